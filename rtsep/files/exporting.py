"""Saves a recording's new mix, or its sources. The commands and the app both come here."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.engine.click import ClickTrack
from rtsep.engine.hearing import needs_beat
from rtsep.engine.planning import Plan, plan_recording
from rtsep.engine.rendering import REST_OF, Rendered, Rendering
from rtsep.engine.ring_out import LONGEST_TAIL_SECONDS, SILENT_PEAK, ring_out, up_to
from rtsep.engine.rules import slot_of
from rtsep.engine.settings import Settings
from rtsep.engine.stem_survey import needs_stem_survey, survey_stems
from rtsep.errors import RtsepError
from rtsep.files.beat_cache import hear_file
from rtsep.files.bundles import read_sheet, sound_of
from rtsep.files.changes import WHOLE, Change, Span
from rtsep.files.companions import copy_companions
from rtsep.files.encoding import Encoding, check_suffix
from rtsep.files.music_tags import MusicTags, music_tags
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
from rtsep.locate.scene import MAX_SOURCES
from rtsep.methods.registry import METHODS
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import Tape
from rtsep.music.grid import Grid
from rtsep.music.tracking import fit_grid

if TYPE_CHECKING:
    from rtsep.files.plot import Plot

_BLOCK_FRAMES = 65536  # Fewer, longer blocks are quicker. A pipe keeps its short ones.
_LOOK_AHEAD_SECONDS = 3
_SILENT_DB = -100  # Over a whole song.
_MIXING_SHARE = 0.85  # Of the time that saving the sources as they are heard takes.
_PLOT = "plot.png"
_CLICK_SLOT = -1  # The click is saved like a source, but the engine has no slot for it.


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
    run_up_seconds: float | None = None  # The work starts this long before the span, not at 0.
    heard: bool = False  # Sources get their controls, their effects, the key and the tempo.
    alone: str | None = None  # A mix holds only this source.
    ring_out: bool = False  # The input stops at the end, and effects go on until they are silent.
    keep_silent: bool = True  # Whether a source that is silent gets a file.
    grid: Grid | None = None  # The input's. Without it, one is found if it is needed.
    tagged: bool = False  # Whether the files say the tempo and the key that `grid` comes to.
    click_db: float | None = None  # Of a click in the mix, or in a file beside the sources.

    @property
    def change(self) -> Change:
        start, end = self.span or WHOLE
        tail_seconds = LONGEST_TAIL_SECONDS if self.ring_out else 0
        return Change(self.semitones, self.tempo, (start, end + tail_seconds))

    @property
    def music(self) -> MusicTags:
        if not (self.tagged and self.grid):
            return MusicTags()
        change = Change(self.semitones, self.tempo, self.span or WHOLE)
        return music_tags(self.grid, change, rings_out=self.ring_out)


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
            settings = replace(self.settings, method=self.plan.settings.method)
            plan = replace(self.plan, settings=settings)
            if needs_stem_survey(plan) and not plan.tapes:  # A rendering can read tapes itself.
                return survey_stems(plan, self.file.sample_rate, self.blocks("Listening to"))
            return plan
        if isinstance(self.file, StemSet):
            return self.file.plan(self.settings, lambda share: self.progress("Reading", share))
        return plan_recording(
            self.settings,
            self.file.sample_rate,
            lambda: self.blocks("Listening to"),
            lambda share: self.progress("Analysing", share),
            self.announce,
        )

    def find_grid(self) -> Grid:
        return fit_grid(
            hear_file(self.file, lambda share: self.progress("Finding the beat of", share))
        )

    def title(self, report: Report) -> str:
        return f"{self.file.path.stem}: {report['method']}"


def _plot(rendering: Rendering) -> "Plot":
    from rtsep.files.plot import Plot  # matplotlib is slow to load.

    return Plot(rendering.processor)


def open_for(
    path: Path, settings: Settings, *, twice: bool = True, track: int | None = None
) -> AudioFile:
    ready = METHODS[settings.method].ready_made or path.is_dir()
    if ready:
        return open_input(path) if read_sheet(path) else StemSet(path)
    return AudioFile(sound_of(path), twice=twice, track=track)


def _with_grid(export: Export, output: Output, *, with_effects: bool) -> Output:
    """Find the beat if the tags, the click or the effects need it. A pipe is heard only once."""
    file, clicks = export.file, output.click_db is not None
    is_needed = output.tagged or clicks or (with_effects and needs_beat(export.settings))
    if is_needed and not output.grid and (file.path.is_file() or file.path.is_dir()):
        output = replace(output, grid=export.find_grid())
    if clicks and not (output.grid and output.grid.beats):
        raise RtsepError(f"No beat was found in {file.path.name}, so it can have no click.")
    return output


def _click_track(export: Export, output: Output) -> ClickTrack | None:
    """It stops with the song or the span, while effects may ring on."""
    if output.click_db is None or not output.grid:
        return None
    end = min((output.span or WHOLE)[1], export.file.seconds or np.inf)
    return ClickTrack(output.grid, export.file.sample_rate, output.click_db, end, output.tempo)


def _rendering(export: Export, output: Output, plan: Plan, *, mix: bool, parts: bool) -> Rendering:
    rendering = Rendering(export.file.sample_rate, plan, mix=mix, parts=parts)
    rendering.processor.rack.grid = output.grid
    if output.span and output.run_up_seconds is not None:
        rendering.start_near(output.span[0] - output.run_up_seconds)
    return rendering


def _render(
    export: Export, output: Output, rendering: Rendering, doing: str, *, fine: bool = False
) -> Iterator[Rendered]:
    rate, end = export.file.sample_rate, (output.span or WHOLE)[1]
    # Each source that is heard takes a pass, so none goes further than needed.
    stops_early = output.heard or output.alone or output.run_up_seconds is not None
    whole, begin = export.file.seconds or np.inf, rendering.first_frame / rate
    last = min(end, whole) if stops_early or output.ring_out else whole

    def progress(doing: str, share: float) -> None:
        if whole < np.inf and begin < last:
            share = min(max((share * whole - begin) / (last - begin), 0), 1)
        export.progress(doing, share)

    blocks = replace(export, progress=progress).blocks(doing)
    if output.ring_out:
        return ring_out(rendering, up_to(np.rint(end * rate), blocks))
    if stops_early:
        blocks = up_to((end + _LOOK_AHEAD_SECONDS) * rate, blocks)
    return rendering.run(blocks, fine=fine)


def _silence(frames: int) -> Iterator[Audio]:
    for at in range(0, frames, _BLOCK_FRAMES):
        yield np.zeros((min(_BLOCK_FRAMES, frames - at), 2), np.float32)


def save_mix(export: Export, output: Output, path: Path, vocals: Path | None = None) -> Report:
    """`vocals` is a second file, for the voice alone."""
    file, paths = export.file, [path, vocals] if vocals else [path]
    shape = file.sample_rate, min(file.channels, 2)
    picture = path.with_suffix(".png") if output.plot else None
    written = [each for each in [*paths, picture] if each and each != PIPE]
    for each in written:
        check_destination(each, force=output.force, inputs=[file.path, *output.protected])
    output = _with_grid(export, output, with_effects=True)
    depth, change = output.depth or file.depth, output.change
    if change.cuts and PIPE in paths:
        raise RtsepError("A span cannot go down a pipe. Save it as a file.")
    encodings = {  # Beside a pipe, the input may be one too, and cannot be read again for a cover.
        each: Encoding(check_suffix(each), *shape, depth, file, path != PIPE, change, output.music)
        for each in paths
        if each != PIPE
    }
    rendering = _rendering(export, output, export.make_plan(), mix=True, parts=bool(vocals))
    if output.alone:
        rendering.hear_only(slot_of(output.alone, rendering.processor.names), with_its_parts=True)
    plot = _plot(rendering) if output.plot else None
    voice = slot_of("vocals", rendering.processor.names) if vocals else 0
    transposers = [
        Transposer(file.sample_rate, change.semitones, change.tempo)
        for _ in paths
        if change.transposes
    ]
    click = _click_track(export, output)
    with ExitStack() as stack:
        sinks = [
            Pipe(*shape) if each == PIPE else stack.enter_context(Spool(each, *shape))
            for each in paths
        ]

        def write(index: int, sound: Audio) -> None:
            sinks[index].write(click.add_to(sound) if click and not index else sound)

        for passed_over in _silence(round(rendering.first_frame / change.tempo)):
            for index in range(len(sinks)):
                write(index, passed_over)
        pieces = _render(export, output, rendering, "Remixing", fine=plot is not None)
        for start, mix, parts in pieces:
            for index in range(len(sinks)):
                sound = rendering.whole(parts, voice) if index else mix
                write(index, transposers[index].process(sound) if transposers else sound)
            if plot:
                plot.sample(start)
        for index, transposer in enumerate(transposers):
            write(index, transposer.flush())
        spools = {sink: encodings[sink.path] for sink in sinks if isinstance(sink, Spool)}
        report = make_report(file, rendering, *finish(spools, depth_was_asked=bool(output.depth)))
    if plot and picture:
        plot.save(picture, export.title(report), rendering.summaries())
    if path != PIPE:
        copies, notes = copy_companions(file.path, path, change, force=output.force)
        written, report["notes"] = written + copies, report["notes"] + notes
    return report | {"outputs": [str(each) for each in written]}


def _hear_each(
    export: Export, output: Output, first: Rendering, stack: ExitStack
) -> dict[int, Tape]:
    """Mix the song once for each source, with the others silent.

    So each has its moves, its effects and their side-chains just as it has them in the mix.
    `first` tells which sources there are.
    """
    rate, tapes = export.file.sample_rate, dict[int, Tape]()
    slots = [min(first.processor.names)]
    passes = max(sum(slot < MAX_SOURCES for slot in first.processor.names), 1)

    def progress(doing: str, share: float) -> None:
        done = (len(tapes) - 1 + share) / passes
        export.progress(doing, _MIXING_SHARE * min(done, 1))

    while slots:
        slot = slots.pop(0)
        rendering = (
            _rendering(export, output, first.plan, mix=True, parts=False) if tapes else first
        )
        rendering.hear_only(slot, with_its_parts=False)
        tapes[slot] = stack.enter_context(closing(Tape(rate)))
        pieces = _render(replace(export, progress=progress), output, rendering, "Separating")
        for start, mix, _ in pieces:
            tapes[slot].write(start, mix)
        if rendering is first:
            slots = [
                s.slot for s in first.summaries() if s.slot != slot and s.level_db > _SILENT_DB
            ]
            passes = 1 + len(slots)
    return tapes


def _transposed(
    export: Export, tapes: dict[int, Tape], change: Change, first: int
) -> Iterator[Rendered]:
    """All go through one transposer, so that they stay in phase and still add up to their mix."""
    rate, frames = export.file.sample_rate, max(tape.frames for tape in tapes.values())
    transposer, start = (
        Transposer(rate, change.semitones, change.tempo),
        round(first / change.tempo),
    )
    for at in (*range(first, frames, _BLOCK_FRAMES), None):
        if at is None:
            sound = transposer.flush()
        else:
            share = (at - first) / (frames - first)
            export.progress("Saving", _MIXING_SHARE + (1 - _MIXING_SHARE) * share)
            stop = min(at + _BLOCK_FRAMES, frames)
            sound = transposer.process(np.hstack([tape.read(at, stop) for tape in tapes.values()]))
        parts = {slot: sound[:, 2 * n : 2 * n + 2] for n, slot in enumerate(tapes)}
        yield Rendered(start, sound[:0, :2], parts)
        start += len(sound)


def _write_sources(export: Export, output: Output, folder: Path, suffix: str) -> Report:
    if not output.heard:
        output = replace(output, semitones=0, tempo=1, ring_out=False)
    output = _with_grid(export, output, with_effects=output.heard)
    file, channels, change = export.file, min(export.file.channels, 2), output.change
    shape = file.sample_rate, channels, output.depth or file.depth
    encoding = Encoding(suffix, *shape, file, change=change, music=output.music)
    rendering = _rendering(export, output, export.make_plan(), mix=output.heard, parts=True)
    plot = _plot(rendering) if output.plot and not output.heard else None
    spools, sounding, frames = dict[int, Spool](), set[int](), 0
    span = change.frames(file.sample_rate, sys.maxsize)
    with ExitStack() as stack:

        def spool(slot: int) -> Spool:
            if slot not in spools:
                name = "click" if slot == _CLICK_SLOT else safe_name(rendering.title(slot))
                if name.casefold() in {other.path.stem.casefold() for other in spools.values()}:
                    name += f" ({slot + 1})"
                path = folder / (name + suffix)
                spools[slot] = stack.enter_context(Spool(path, file.sample_rate, channels))
            return spools[slot]

        if output.heard:
            tapes = _hear_each(export, output, rendering, stack)
            pieces = _transposed(export, tapes, change, rendering.first_frame)
        else:
            pieces = _render(export, output, rendering, "Separating", fine=plot is not None)
        for start, _, parts in pieces:
            for slot, part in parts.items():
                spool(slot).write(part, start)
                frames = start + len(part)
                saved = part[max(span.start - start, 0) : max(span.stop - start, 0)]
                if slot not in sounding and np.abs(saved).max(initial=0) > SILENT_PEAK:
                    sounding.add(slot)
            if plot:
                plot.sample(start)
        summaries = rendering.summaries()
        kept = [s.slot for s in summaries if output.keep_silent or s.slot in sounding]
        if not kept:
            raise RtsepError("All the sources are silent there. Check the mutes and the loop.")
        for slot in kept:
            spool(slot).write(np.zeros((0, 2), np.float32), frames)
        saved_slots = list(kept)
        if click := _click_track(export, output):
            saved_slots.append(_CLICK_SLOT)
            for silence in _silence(frames):
                spool(_CLICK_SLOT).write(click.add_to(silence))
        encodings = {each: encoding for slot, each in spools.items() if slot in saved_slots}
        report = make_report(
            file, rendering, *finish(encodings, depth_was_asked=bool(output.depth))
        )
    for slot in kept:  # On a stream, a stem turns out to be split only after its file was begun.
        path = spools[slot].path
        if rendering.is_split(slot) and not path.name.startswith(REST_OF):
            spools[slot].path = path.rename(path.with_name(REST_OF + path.name))
    names = [spools[slot].path.name for slot in saved_slots]
    for source, summary in zip(report["sources"], summaries, strict=False):
        if summary.slot in kept:
            source["file"] = spools[summary.slot].path.name
    for name, content in split.files.items() if (split := rendering.plan.split) else ():
        (folder / name).write_bytes(content)
        names.append(name)
    if plot:
        plot.save(folder / _PLOT, export.title(report), summaries)
    report["files"] = [*names, _PLOT, REPORT_NAME] if plot else [*names, REPORT_NAME]
    (folder / REPORT_NAME).write_text(json.dumps(report, indent=2) + "\n", "ascii")
    return report


def _earlier_files(folder: Path) -> list[Path]:
    """What the last run left, by its own report. Anything else there is the user's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        names = json.loads((folder / REPORT_NAME).read_text("ascii"))["files"]
        return [folder / Path(name).name for name in names]
    return []


def save_sources(export: Export, output: Output, folder: Path, suffix: str = ".wav") -> Report:
    """Each source, the residual, and `report.json`. Unless `heard`, they are as in the input."""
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
