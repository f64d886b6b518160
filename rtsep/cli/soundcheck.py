"""`rtsep soundcheck`: learns each player or talker alone, and saves them as a preset."""

import json
import sys
from argparse import Namespace
from pathlib import Path

from rtsep import DeviceSetup, Session
from rtsep.cli.console import complain, say, show
from rtsep.errors import RtsepError
from rtsep.locate.learnt import verdict_on
from rtsep.methods.registry import BY_POSITION
from rtsep.session.sound_check import check_sound_check, learn_from_file


def _listen(session: Session, name: str, args: Namespace) -> None:
    """At a terminal, each has a turn when they are ready, and another if it fails."""
    if not session.playing:
        session.open_input()
        session.monitor()
    while True:
        if sys.stdin.isatty():
            say(f"Press Enter, then have {name} talk or play alone for {args.seconds:g} seconds.")
            sys.stdin.readline()
        try:
            session.learn_source(name, args.seconds)
            return
        except RtsepError as error:
            if not (sys.stdin.isatty() and session.playing):
                raise
            complain(error)


def soundcheck(args: Namespace) -> int:
    turns = [
        (name, Path(file) if file else None)
        for name, _, file in (t.partition("=") for t in args.names)
    ]
    check_sound_check([name for name, _ in turns], args.seconds, args.out, force=args.force)
    from_files = [learn_from_file(name, file) for name, file in turns if file]
    devices = DeviceSetup(input=args.input, input_channels=args.input_channels, output=args.output)
    with Session(BY_POSITION, "live", devices=devices) as session:
        session.configure(learnt=from_files)
        for name in (name for name, file in turns if not file):
            session["master"].mute = True  # Speakers would be heard as part of the source.
            _listen(session, name, args)
        session["master"].mute = False
        session.stop()
        session.configure(sources=len(turns))
        session.save(args.out, force=args.force)
        learnt = session.settings.learnt
    if args.json:
        sources = [{"name": s.name, "pan": s.pan, "clarity": s.clarity} for s in learnt]
        print(json.dumps({"path": str(args.out), "sources": sources}, indent=2))
    else:
        for source in learnt:
            say(f"{source.name}: {verdict_on(source.clarity)}.")
        say(f"Use them with: rtsep live --preset {args.out}")
        show(str(args.out))
    return 0
