"""`rtsep play`, `rtsep live`, and the playing half of `rtsep karaoke`."""

import json
import os
import sys
import time
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from rtsep.cli.console import complain, pan_label, say, show
from rtsep.cli.dashboard import draw, figures, states
from rtsep.cli.keyboard import keyboard
from rtsep.cli.options import key_and_tempo, open_saved_remix, settings_from
from rtsep.cli.panel import Panel
from rtsep.device.stream import DeviceSetup, Stream
from rtsep.engine.planning import Plan, plan_stream
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError, check_count, check_number
from rtsep.files.encoding import check_suffix
from rtsep.files.exporting import Export, open_for
from rtsep.files.naming import find_inputs
from rtsep.files.reading import AudioFile, UnreadableError
from rtsep.files.writing import check_destination
from rtsep.methods.registry import READY

_REDRAW_SECONDS = 0.06


def _wiring(args: Namespace, inputs: list[Path]) -> DeviceSetup:
    record, given = args.record, vars(args)
    sources = bool(record) and (record.is_dir() or not record.suffix)
    if record and len(inputs) > 1:
        raise RtsepError("--record takes one song at a time. Name one file.")
    if (
        sources
        and os.path.lexists(record)
        and (not record.is_dir() or (any(record.iterdir()) and not args.force))
    ):
        raise RtsepError(f"{record} already exists. Choose an empty folder, or add --force.")
    if sources and any(path.resolve().parent == record.resolve() for path in inputs):
        raise RtsepError(
            f"{record} holds the input, which a source could replace. Choose another folder."
        )
    if record and not sources:
        check_suffix(record)
        check_destination(record, force=args.force, inputs=inputs)
    if given.get("mic") is not None:
        check_count("The microphone's channel", args.mic, 1, 1024)
    flags = ("input", "output", "input_channels", "output_channels", "sample_rate")
    devices: dict[str, Any] = {flag: given.get(flag) for flag in flags}
    return DeviceSetup(
        **devices, microphone=given.get("mic"), record=record, record_sources=sources
    )


def _describe(panel: Panel) -> str:
    """One line for a log, which changes only when something happens."""
    names = [source.name for source in panel.stream.processor.sources().values()]
    return ". ".join(
        [f"Sources: {', '.join(names) or 'none yet'}", *states(panel), panel.advice]
    ).rstrip(" ")


def _attend(panel: Panel, seconds: float | None) -> None:
    """Show the stream and obey the keys, until it ends or is told to."""
    stream, console, last = panel.stream, Console(stderr=True), ""
    began = time.monotonic()
    with ExitStack() as stack:
        read_keys = stack.enter_context(keyboard())
        screen = (
            stack.enter_context(Live(console=console, auto_refresh=False))
            if console.is_terminal
            else None
        )
        while not (
            panel.quit
            or panel.skip
            or stream.finished
            or (seconds and stream.desk.frames >= seconds * stream.sample_rate)
            or (seconds and stream.lost and time.monotonic() > began + seconds)
        ):
            if screen:
                screen.update(draw(panel), refresh=True)
            elif (line := _describe(panel)) != last:
                say(last := line)
            for key in read_keys(_REDRAW_SECONDS):
                panel.press(key)
            panel.tend()
        if not screen:
            places = (
                f"{s.name} at {pan_label(s.pan)}, {s.level_db:.0f} dB"
                for s in stream.processor.sources().values()
            )
            say("; ".join([*places, figures(panel)]))


def _plan(settings: Settings, file: AudioFile | None) -> Plan:
    if not file or (settings.latency != "offline" and settings.method != READY):
        return plan_stream(settings)
    say(f"Analysing {file.name} before it plays.")
    plan = Export(file, settings, lambda *_: None, say).make_plan()
    for note in plan.notes:
        say(f"{file.name}: {note}")
    return plan


def _run(
    args: Namespace,
    settings: Settings,
    wiring: DeviceSetup,
    path: Path | None,
    reports: list[dict[str, Any]],
) -> bool:
    """Return whether to go on to the next song."""
    semitones, tempo = key_and_tempo(args)
    with ExitStack() as stack:
        file = stack.enter_context(open_for(path, settings)) if path else None
        stream = Stream(
            _plan(settings, file),
            wiring,
            file,
            semitones if file or args.key is not None else None,
            tempo,
        )
        for note in file.notes if file else ():
            say(f"{path}: {note}")
        if stream.input and sys.stderr.isatty():
            say("If a microphone can hear the speakers, it will howl: use headphones.")
        panel = stack.enter_context(closing(Panel(stream)))
        try:
            with stream:
                try:
                    _attend(panel, args.seconds)
                except KeyboardInterrupt:  # The usual way to stop listening, so no failure.
                    panel.quit = True
                reports.append(_report(stream, path))
        finally:
            for saved in stream.recorded:
                (say if args.json else show)(str(saved))
        reports[-1]["outputs"] = [str(saved) for saved in stream.recorded]
        if stream.lost:
            raise RtsepError(f"{stream.output} stopped, and did not come back. Reconnect it.")
    return not panel.quit


def _report(stream: Stream, path: Path | None) -> dict[str, Any]:
    return {
        "input": str(path or stream.input),
        "method": stream.processor.settings.method,
        "sample_rate": stream.sample_rate,
        "frames": stream.desk.frames,
        "latency_seconds": stream.latency_seconds,
        "processing_seconds": stream.processing_seconds,
        "dropouts": stream.desk.dropouts,
        "sources": [
            {"name": s.name, "pan": round(s.position, 3)}
            for s in stream.processor.sources().values()
        ],
    }


def play_inputs(args: Namespace, settings: Settings) -> int:
    """Play each input in turn or, with none, the sound card's input."""
    inputs = find_inputs(getattr(args, "inputs", []), whole_folders=settings.method == READY)
    paths = [path for path, _ in inputs]
    if args.seconds is not None:
        check_number("--seconds", args.seconds, 0.001, 1e9)
    if not paths and key_and_tempo(args)[1] != 1:
        raise RtsepError("Live input cannot change its tempo. Leave out --tempo, or give a file.")
    wiring, reports, status = _wiring(args, paths), list[dict[str, Any]](), 0
    queue: list[Path | None] = [*paths] or [None]
    for path in queue:
        try:
            if not _run(args, settings, wiring, path, reports):
                break
        except UnreadableError as error:
            complain(error)
            status = 1
    if args.json:
        print(json.dumps(reports, indent=2))
    return status


def listen(args: Namespace) -> int:
    if args.command == "live":
        return play_inputs(args, settings_from(args, latency="live"))
    defaults: dict[str, Any] = {"latency": "playback"} | open_saved_remix(args)
    return play_inputs(args, settings_from(args, **defaults))
