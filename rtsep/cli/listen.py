"""`rtsep play`, `rtsep live`, and the playing half of `rtsep karaoke`."""

import json
import shutil
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from rtsep import DeviceSetup, Ended, Notice, Opened, Saved, Session, Topic
from rtsep.cli.console import complain, say, show
from rtsep.cli.dashboard import describe, draw, summary
from rtsep.cli.keyboard import keyboard
from rtsep.cli.keys import Keys
from rtsep.cli.options import key_name_from, state_from
from rtsep.cli.servers import serve
from rtsep.errors import RtsepError, check_count, check_number
from rtsep.files.naming import unused_name
from rtsep.files.reading import PIPE
from rtsep.files.remixes import Remix
from rtsep.session.batch import songs_in
from rtsep.session.installed import main_thread
from rtsep.system.text import clock

_REDRAW_SECONDS = 0.06
_BREAK_SECONDS = 15
_DEVICE_FLAGS = ("input", "output", "input_channels", "output_channels", "sample_rate")


def _as_file(path: Path, stack: ExitStack) -> Path:
    """A session seeks and rereads, so what comes down a pipe is copied aside."""
    if path != PIPE and (path.is_file() or path.is_dir() or not path.exists()):
        return path
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "standard input")
    with copy.open("wb") as file:
        shutil.copyfileobj(
            sys.stdin.buffer if path == PIPE else stack.enter_context(path.open("rb")), file
        )
    return copy


def _devices_from(args: Namespace, *, live: bool) -> DeviceSetup:
    given = vars(args)
    if given.get("system") and (not live or args.input or args.input_channels):
        raise RtsepError(
            "--system listens to other programs, so it takes no song and no --input. For the "
            "microphone's device, use --mic-device."
        )
    flags: dict[str, Any] = {flag: given.get(flag) for flag in _DEVICE_FLAGS}
    for flag, field in (("mic", "microphone"), ("mic2", "second_microphone")):
        channel, device = given.get(flag), given.get(f"{flag}_device")
        if channel is not None:
            check_count("The microphone's channel", channel, 1, 1024)
        flags |= {field: channel or (1 if device else None), f"{field}_device": device}
    return DeviceSetup(
        **flags,
        buffer_frames=args.buffer,
        system=bool(given.get("system")),
        direct_outs=bool(args.direct_outs),
        direct_channels=tuple(args.direct_out or ()),
        wait=bool(args.wait),
    )


class _Run:
    """Shows a session and obeys the keys, until it ends or is told to."""

    def __init__(self, session: Session, args: Namespace) -> None:
        has_actions = any(binding.action for binding in session.settings.bindings)
        self._is_controlled = args.remote is not None or args.osc is not None or has_actions
        """Whether a controller can start the sound again, so that silence is not the end."""

        self._session, self._args = session, args
        self._keys = Keys(session, stays=bool(args.songs))
        self._started_turns: set[str] = set()
        self._began, self._first_frame, self._timed_out = time.monotonic(), 0, False
        self.reports: list[dict[str, Any]] = []
        self.failed = False

    def read_events(self) -> None:
        for event in self._session.events():
            if isinstance(event, Opened):
                self.reports.append({"input": str(event.path), "outputs": []})
                self._began, self._timed_out = time.monotonic(), False
                # One stream plays all the songs, and its count of frames goes on.
                self._first_frame += self.reports[-2].get("frames", 0) if self.reports[1:] else 0
            elif isinstance(event, Saved):
                for report in self.reports[-1:]:
                    report["outputs"] += map(str, event.paths)
                for path in event.paths:
                    (say if self._args.json else show)(str(path))
            elif isinstance(event, Notice) and event.topic is Topic.OPENING:
                complain(event.text)
                self.failed = True
            elif isinstance(event, Notice) and event.topic in (Topic.FILE, Topic.SPLIT):
                say(event.text)
            elif isinstance(event, Ended):
                self._update_report()

    def _update_report(self) -> None:
        session, status = self._session, self._session.status
        if not (status and self.reports):
            return
        keys = (
            "method",
            "sample_rate",
            "latency_seconds",
            "processing_seconds",
            "buffer_frames",
            "dropouts",
        )
        sources = [c for c in session.channels.values() if c.is_source or c.region]
        self.reports[-1] |= {key: getattr(status, key) for key in keys} | {
            "frames": status.frames - self._first_frame,
            "input": str(session.song.path if session.song else status.input),
            "sources": [
                {"name": c.name, "pan": round(c.position, 3)} for c in sources if c.present
            ],
        }

    def _is_over(self) -> bool:
        session, status, seconds = self._session, self._session.status, self._args.seconds
        if seconds and status and not self._timed_out:
            waited = self.lost and time.monotonic() > self._began + seconds
            if status.frames - self._first_frame >= seconds * status.sample_rate or waited:
                self._timed_out = True
                self._keys.press("n" if session.queue else "q")
        if self._keys.quit or session.playing:
            return self._keys.quit
        if self._is_controlled:
            return not status and any(n.error and n.topic is Topic.DEVICE for n in session.notices)
        return not (self._keys.paused and status)

    def _start_a_guest_s_song(self) -> None:
        """When the stage is free. Each is tried once, since one whose file is missing stays."""
        session = self._session
        turn = interlude.turn if (interlude := session.interlude) else None
        is_waiting = turn and turn in session.programme.turns and not session.playing
        if turn and is_waiting and turn.id not in self._started_turns:
            self._started_turns.add(turn.id)
            session.play_next()

    @property
    def lost(self) -> bool:
        return any(notice.topic is Topic.DEVICE_LOST for notice in self._session.notices)

    def attend(self) -> None:
        console, last = Console(stderr=True), ""
        with ExitStack() as stack:
            read_keys = stack.enter_context(keyboard())
            screen = Live(console=console, auto_refresh=False) if console.is_terminal else None
            if screen:
                stack.enter_context(screen)
            with suppress(KeyboardInterrupt):  # The usual way to stop listening, so no failure.
                while not self._is_over():
                    main_thread.pump()
                    self.read_events()
                    self._update_report()
                    if self._args.songs:
                        self._start_a_guest_s_song()
                    if screen:
                        screen.update(draw(self._session, self._keys.selected), refresh=True)
                    elif (line := describe(self._session)) != last:
                        say(last := line)
                    for key in read_keys(_REDRAW_SECONDS):
                        self._keys.press(key)
            self.read_events()
            self._update_report()
            if not screen:
                say(summary(self._session))


def _save_unfinished_takes(session: Session) -> list[Path]:
    """Nobody may be there to ask, and saving one replaces nothing. Return their files."""
    saved: list[Path] = []
    session.takes.look()
    for take in list(session.takes.unfinished):
        say(f"rtsep stopped while it was recording {take.path}.")
        try:
            files = session.takes.recover(take)
        except RtsepError as error:
            complain(error)
        else:
            say(f"{clock(take.seconds)} of it is now saved as {', '.join(map(str, files))}.")
            saved += files
    session.dismiss(Topic.TAKES)
    session.events()  # They are not this run's results.
    return saved


@contextmanager
def _closing(session: Session) -> Iterator[None]:
    """A second Ctrl-C does not wait for a take to be saved, so say where its sound is."""
    try:
        with session:
            yield
    except KeyboardInterrupt:
        for file in session.takes.unsaved_files:
            say(f"The recording is in {file}. rtsep will finish saving it when it next starts.")
        raise


def _choose_recording(session: Session, args: Namespace) -> None:
    """Even with --force, a take that has only just been rescued is not replaced."""
    rescued = _save_unfinished_takes(session)
    places = {place.resolve() for file in rescued for place in (file, file.parent)}
    if args.record and args.record.resolve() in places:
        args.record = unused_name(args.record)
    session.takes.name = args.record


def _open_song_list(session: Session, folders: list[Path], paths: list[Path]) -> None:
    session.programme.change_rules(even_loudness=True, break_seconds=_BREAK_SECONDS)
    session.programme.folders = tuple(folders)
    session.queue = paths


def _set_beat(session: Session, args: Namespace) -> None:
    given = vars(args)
    session.click, session.count_in = bool(given.get("click")), given.get("count_in") or 0
    if given.get("click_gain") is not None:
        session.click_db = args.click_gain
    if args.bpm is not None:
        session.bpm = args.bpm
    if key_name := key_name_from(args):
        session.key_name = key_name
    if session.click and args.command == "live" and args.bpm is None:
        raise RtsepError("A click on live input needs a tempo. Add --bpm.")
    if (session.click or session.count_in) and session.song and not session.find_beats().beats:
        say("No beat was found in this song, so it has no click.")


def _start(session: Session, args: Namespace, paths: list[Path]) -> None:
    if len(paths) == 1:
        session.open(paths[0])
    elif not paths:
        session.open_input()
    _set_beat(session, args)
    if args.record:
        session.record(args.record, force=args.force)
    if len(paths) > 1:
        session.queue = paths
        session.play_next()
    elif not paths:
        session.monitor(key_change=args.key is not None, wait=not args.wait)
    else:
        waits = args.record or (session.settings.latency == "offline" and not session.studio)
        if session.provisional and waits:
            say(f"Analysing {paths[0]} before it plays.")
            session.settle()
        session.play(wait=not args.wait)


def listen(args: Namespace, state: Remix | None = None) -> int:
    """Play each input in turn or, with none, the sound card's input."""
    state = state or state_from(args, latency="live" if args.command == "live" else "playback")
    paths = songs_in(args.inputs, state, say)
    if args.seconds is not None:
        check_number("--seconds", args.seconds, 0.001, 1e9)
    is_live = not (paths or args.songs)
    if args.songs and args.remote is None:
        raise RtsepError("--songs is the list that guests choose from. Add --remote.")
    if args.new_codes and args.remote is None:
        raise RtsepError("--new-codes is for phones. Add --remote.")
    for folder in args.songs or ():
        if not folder.is_dir():
            raise RtsepError(f"{folder} is not a folder. Give --songs the one that has your songs.")
    if is_live and state.tempo != 1:
        raise RtsepError("Live input cannot change its tempo. Leave out --tempo, or give a file.")
    if args.record and (len(paths) > 1 or args.songs):
        raise RtsepError("--record takes one song at a time. Name one file.")
    if (args.bpm is not None or key_name_from(args)) and (len(paths) > 1 or args.songs):
        raise RtsepError("To play, --bpm and a key's name take one song at a time. Name one file.")
    devices = _devices_from(args, live=is_live)
    with ExitStack() as stack:
        paths = [_as_file(path, stack) for path in paths]
        session = Session(preset=state, devices=devices, karaoke=args.command == "karaoke")
        run = _Run(session, args)
        stack.callback(run.read_events)
        stack.enter_context(_closing(session))
        if vars(args).get("even_loudness"):
            session.programme.change_rules(even_loudness=True)
        _choose_recording(session, args)
        serve(session, args, stack)
        if args.songs:
            _open_song_list(session, args.songs, paths)
        else:
            _start(session, args, paths)
        has_microphone = devices.microphone or devices.second_microphone
        may_howl = has_microphone or (is_live and not devices.system)
        if may_howl and sys.stderr.isatty():
            say("If a microphone can hear the speakers, it will howl: use headphones.")
        run.attend()
        if run.lost and session.status:
            raise RtsepError("A device stopped, and did not come back. Reconnect it.")
        for notice in session.notices:
            if notice.error and not session.status and notice.topic is not Topic.OPENING:
                raise notice.error
    if args.json:
        print(json.dumps(run.reports, indent=2))
    return int(run.failed)
