"""`rtsep play`, `rtsep live`, and the playing half of `rtsep karaoke`."""

import json
import shutil
import sys
import tempfile
import time
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from rtsep import DeviceSetup, Ended, Notice, Opened, Saved, Session, Topic
from rtsep.cli.console import complain, say, show
from rtsep.cli.dashboard import describe, draw, summary
from rtsep.cli.keyboard import keyboard
from rtsep.cli.keys import Keys
from rtsep.cli.options import state_from
from rtsep.errors import RtsepError, check_count, check_number
from rtsep.files.remixes import Remix
from rtsep.session.batch import songs_in
from rtsep.session.installed import main_thread
from rtsep.session.values import PIPE

_REDRAW_SECONDS = 0.06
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
    )


class _Run:
    """Shows a session and obeys the keys, until it ends or is told to."""

    def __init__(self, session: Session, args: Namespace) -> None:
        self._session, self._args, self._keys = session, args, Keys(session)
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
                self.reports[-1]["outputs"] += map(str, event.paths)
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
        return self._keys.quit or not (session.playing or (self._keys.paused and status))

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


def _start(session: Session, args: Namespace, paths: list[Path]) -> None:
    if len(paths) == 1:
        session.open(paths[0])
    elif not paths:
        session.open_input()
    if args.record:
        session.record(args.record, force=args.force)
    if len(paths) > 1:
        session.queue = paths
        session.play_next()
    elif not paths:
        session.monitor(key_change=args.key is not None)
    else:
        waits = args.record or (session.settings.latency == "offline" and not session.studio)
        if session.provisional and waits:
            say(f"Analysing {paths[0]} before it plays.")
            session.settle()
        session.play()


def listen(args: Namespace, state: Remix | None = None) -> int:
    """Play each input in turn or, with none, the sound card's input."""
    state = state or state_from(args, latency="live" if args.command == "live" else "playback")
    paths = songs_in(args.inputs, state, say)
    if args.seconds is not None:
        check_number("--seconds", args.seconds, 0.001, 1e9)
    if not paths and state.tempo != 1:
        raise RtsepError("Live input cannot change its tempo. Leave out --tempo, or give a file.")
    if args.record and len(paths) > 1:
        raise RtsepError("--record takes one song at a time. Name one file.")
    devices = _devices_from(args, live=not paths)
    with ExitStack() as stack:
        paths = [_as_file(path, stack) for path in paths]
        session = Session(preset=state, devices=devices, karaoke=args.command == "karaoke")
        run = _Run(session, args)
        stack.callback(run.read_events)
        stack.enter_context(session)
        _start(session, args, paths)
        may_howl = devices.microphone or devices.second_microphone or not (paths or devices.system)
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
