"""Saves a recording's new mix, or its sources. The commands and the app both come here."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.engine.planning import Plan, plan_recording
from rtsep.engine.rendering import Rendering
from rtsep.engine.rules import slot_of
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.bundles import read_sheet, sound_of
from rtsep.files.changes import WHOLE, Change, Span
from rtsep.files.companions import copy_companions
from rtsep.files.encoding import Encoding, check_suffix
from rtsep.files.naming import safe_name
from rtsep.files.reading import PIPE, AudioFile
from rtsep.files.reports import REPORT_NAME, Report, make_report
from rtsep.files.stemsets import StemSet, open_input
from rtsep.files.transposing import Transposer
from rtsep.files.writing import (
    Pipe,
    Spool,
    check_destination,
    explaining,
    finish,
    temporary_beside,
)
from rtsep.methods.registry import READY
from rtsep.methods.whole.request import Request

if TYPE_CHECKING:
    from rtsep.files.plot import Plot

_BLOCK_FRAMES = 65536  # Fewer, longer blocks are quicker. A pipe keeps its short ones.
_PLOT = "plot.png"


@dataclass(frozen=True)
class Output:
    """How to save."""

    force: bool = False
    depth: str | None = None
    semitones: float = 0
    tempo: float = 1
    protected: Sequence[Path] = ()  # Other inputs, which nothing may replace.
    plot: bool = False
    span: Span | None = None  # Save only from one time of the input to another, in seconds.

    @property
    def change(self) -> Change:
        return Change(self.semitones, self.tempo, self.span or WHOLE)


@dataclass
class Export:
    """One input on its way through. `progress` takes what is being done and how far that is."""

    file: AudioFile
    settings: Settings
    progress: Callable[[str, float], None]
    announce: Callable[[str], None] = Request.announce
    plan: Plan | None = None  # An analysis that has been made already.

    def blocks(self, doing: str) -> Iterator[Audio]:
        frames, whole = 0, (self.file.seconds or np.inf) * self.file.sample_rate
        if self.file.path != PIPE:
            self.file.block_frames = _BLOCK_FRAMES
        for block in self.file.blocks():
            self.progress(doing, min(1, (frames := frames + len(block)) / whole))
            yield block

    def make_plan(self) -> Plan:
        if self.plan:
            return replace(
                self.plan, settings=replace(self.settings, method=self.plan.settings.method)
            )
        if isinstance(self.file, StemSet):
            return self.file.plan(self.settings, lambda share: self.progress("Reading", share))
        return plan_recording(
            self.settings,
            self.file.sample_rate,
            lambda: self.blocks("Listening to"),
            lambda share: self.progress("Analysing", share),
            self.announce,
        )

    def title(self, report: Report) -> str:
        return f"{self.file.path.stem}: {report['method']}"


def _plot(rendering: Rendering) -> "Plot":
    from rtsep.files.plot import Plot  # matplotlib is slow to load.

    return Plot(rendering.processor)


def open_for(
    path: Path, settings: Settings, *, twice: bool = True, track: int | None = None
) -> AudioFile:
    ready = settings.method == READY or path.is_dir()
    if ready:
        return open_input(path) if read_sheet(path) else StemSet(path)
    return AudioFile(sound_of(path), twice=twice, track=track)


def save_mix(export: Export, output: Output, path: Path, vocals: Path | None = None) -> Report:
    """`vocals` is a second file, for the voice alone."""
    file, paths = export.file, [path, vocals] if vocals else [path]
    shape = file.sample_rate, min(file.channels, 2)
    picture = path.with_suffix(".png") if output.plot else None
    written = [each for each in [*paths, picture] if each and each != PIPE]
    for each in written:
        check_destination(each, force=output.force, inputs=[file.path, *output.protected])
    depth, change = output.depth or file.depth, output.change
    if change.cuts and PIPE in paths:
        raise RtsepError("A span cannot go down a pipe. Save it as a file.")
    encodings = {  # Beside a pipe, the input may be one too, and cannot be read again for a cover.
        each: Encoding(check_suffix(each), *shape, depth, file, path != PIPE, change)
        for each in paths
        if each != PIPE
    }
    rendering = Rendering(file.sample_rate, export.make_plan(), mix=True, parts=bool(vocals))
    plot = _plot(rendering) if output.plot else None
    voice = slot_of("vocals", rendering.processor.names) if vocals else 0
    transposers = [
        Transposer(file.sample_rate, change.semitones, change.tempo)
        for _ in paths
        if change.transposes
    ]
    with ExitStack() as stack:
        sinks = [
            Pipe(*shape) if each == PIPE else stack.enter_context(Spool(each, *shape))
            for each in paths
        ]
        for start, mix, parts in rendering.run(export.blocks("Remixing"), fine=plot is not None):
            for index, sink in enumerate(sinks):
                sound = parts[voice] if index else mix
                sink.write(transposers[index].process(sound) if transposers else sound)
            if plot:
                plot.sample(start)
        for sink, transposer in zip(sinks, transposers, strict=False):
            sink.write(transposer.flush())
        spools = {sink: encodings[sink.path] for sink in sinks if isinstance(sink, Spool)}
        report = make_report(file, rendering, *finish(spools, depth_was_asked=bool(output.depth)))
    if plot and picture:
        plot.save(picture, export.title(report), rendering.summaries())
    if path != PIPE:
        copies, notes = copy_companions(file.path, path, change, force=output.force)
        written, report["notes"] = written + copies, report["notes"] + notes
    return report | {"outputs": [str(each) for each in written]}


def _write_sources(export: Export, output: Output, folder: Path, suffix: str) -> Report:
    file, channels = export.file, min(export.file.channels, 2)
    depth, change = output.depth or file.depth, Change(span=output.span or WHOLE)
    encoding = Encoding(suffix, file.sample_rate, channels, depth, file, change=change)
    rendering = Rendering(file.sample_rate, export.make_plan(), mix=False, parts=True)
    plot = _plot(rendering) if output.plot else None
    spools: dict[int, Spool] = {}
    with ExitStack() as stack:

        def spool(slot: int) -> Spool:
            if slot not in spools:
                name = safe_name(rendering.title(slot))
                taken = {other.path.stem.casefold() for other in spools.values()}
                name += f" ({slot + 1})" * (name.casefold() in taken) + suffix
                spools[slot] = stack.enter_context(Spool(folder / name, file.sample_rate, channels))
            return spools[slot]

        for start, _, parts in rendering.run(export.blocks("Separating"), fine=plot is not None):
            for slot, part in parts.items():
                spool(slot).write(part, start)
            if plot:
                plot.sample(start)
        summaries = rendering.summaries()
        for summary in summaries:
            spool(summary.slot).write(np.zeros((0, 2), np.float32), rendering.frames)
        encodings = dict.fromkeys(spools.values(), encoding)
        report = make_report(
            file, rendering, *finish(encodings, depth_was_asked=bool(output.depth))
        )
    names = [spools[summary.slot].path.name for summary in summaries]
    for source, name in zip(report["sources"], names, strict=False):
        source["file"] = name
    for name, content in split.files.items() if (split := rendering.plan.split) else ():
        (folder / name).write_bytes(content)
        names.append(name)
    if plot:
        plot.save(folder / _PLOT, export.title(report), summaries)
    report["files"] = names + [_PLOT] * bool(plot) + [REPORT_NAME]
    (folder / REPORT_NAME).write_text(json.dumps(report, indent=2) + "\n", "ascii")
    return report


def _earlier_files(folder: Path) -> list[Path]:
    """What the last run left, by its own report. Anything else there is the user's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        names = json.loads((folder / REPORT_NAME).read_text("ascii"))["files"]
        return [folder / Path(name).name for name in names]
    return []


def save_sources(export: Export, output: Output, folder: Path, suffix: str = ".wav") -> Report:
    """Each source as it is in the input, the residual, and `report.json`."""
    inputs = [export.file.path, *output.protected]
    with explaining(folder):
        if folder.exists() and any(path.exists() and folder.samefile(path) for path in inputs):
            raise RtsepError(f"The output {folder} is also an input. Choose another name.")
        if os.path.lexists(folder) and (
            not folder.is_dir() or (any(folder.iterdir()) and not output.force)
        ):
            raise RtsepError(
                f"{folder} already exists. Choose another folder, or add --force to replace "
                "its results."
            )
        partial = temporary_beside(folder)
        partial.mkdir()
        try:
            report = _write_sources(export, output, partial, suffix)
            outputs = [folder / name for name in report["files"]]
            stale = [
                path for path in _earlier_files(folder) if path not in outputs and path.is_file()
            ]
            for path in outputs + stale:
                check_destination(path, force=output.force, inputs=inputs)
            folder.mkdir(exist_ok=True)
            for path in outputs:
                os.replace(partial / path.name, path)
            for path in stale:
                path.unlink()
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return report | {"outputs": [str(path) for path in outputs]}
