"""Saves the mixes or the sources of many files. One bad file does not stop the rest."""

import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError, check_count
from rtsep.files import playlists
from rtsep.files.bundles import find_sheet
from rtsep.files.encoding import FORMATS, check_suffix, suffix_for
from rtsep.files.exporting import Export, Output, open_for, save_mix, save_sources
from rtsep.files.naming import find_inputs, names_a_folder
from rtsep.files.reading import PIPE, AudioFile
from rtsep.files.remixes import Remix
from rtsep.files.reports import REPORT_NAME
from rtsep.files.stemsets import holds_stems
from rtsep.methods.registry import METHODS, READY
from rtsep.plugins import main_thread
from rtsep.session.declared import CLICK_DB
from rtsep.session.edits import with_method
from rtsep.session.song import find_song
from rtsep.session.timekeeper import check_click_db, semitones_for, tempo_for

Report = dict[str, Any]


class Watcher(Protocol):
    """Any thread may call it."""

    def progress(self, name: str) -> AbstractContextManager[Callable[[str, float], None]]:
        """For one input. What it gives takes what is being done, and how far that is."""

    def say(self, sentence: str) -> None: ...

    def finished(self, report: Report) -> None:
        """A report has `error` if its input failed, and `skipped` if it was done before."""


def _listed_in(path: Path, announce: Callable[[str], object]) -> list[Path]:
    if path.suffix.lower() not in playlists.SUFFIXES:
        return [path]
    songs, remarks = playlists.read_playlist(path)
    for remark in remarks:
        announce(f"{path.name}: {remark}")
    return songs


def songs_in(paths: list[Path], state: Remix, announce: Callable[[str], object]) -> list[Path]:
    """To be played, so `.m3u` lists count too."""
    listed = [song for path in paths for song in _listed_in(path, announce)]
    ready = METHODS[state.settings.method].ready_made
    return [path for path, _ in find_inputs(listed, whole_folders=ready)]


def _as_sung(path: Path, settings: Settings) -> tuple[Path, Settings]:
    """A song that has stems or a backing of its own is not separated, as when it is played."""
    if path != PIPE and (holds_stems(path) or find_sheet(path)):
        song, _ = find_song(path, singing=True)
        if song.has_stems:
            return song.path, with_method(settings, READY)
    return path, settings


@dataclass(frozen=True)
class Batch:
    inputs: list[Path]  # Files, folders or the pipe.
    state: Remix
    out: Path
    format: str | None = None
    depth: str | None = None
    force: bool = False
    plot: bool = False
    jobs: int = 1
    track: int | None = None  # From 1.
    skip_existing: bool = False
    folders: Collection[Path] = ()  # Outputs that are folders, whatever their names look like.
    own_backing: bool = False  # Use a song's own stems or backing, if it has them.
    bpm: float | None = None  # Each input is taken to this, in place of the state's tempo.
    key_name: str | None = None  # Likewise, in place of its semitones.
    click: bool = False
    click_gain: float = CLICK_DB
    tagged: bool = False

    def __post_init__(self) -> None:
        if self.force and self.skip_existing:
            raise RtsepError("--force replaces results, and --skip-existing keeps them. Give one.")
        if self.track is not None:
            check_count("The sound track's number", self.track, 1, 999)
        check_click_db(self.click_gain)

    @property
    def _needs_grid(self) -> bool:
        return self.bpm is not None or bool(self.key_name) or self.click or self.tagged

    def _on_grid(self, export: Export, output: Output) -> Output:
        if not self._needs_grid:
            return output
        grid = output.grid or export.find_grid()
        return replace(
            output,
            grid=grid,
            tempo=output.tempo if self.bpm is None else tempo_for(grid, self.bpm),
            semitones=semitones_for(grid, self.key_name) if self.key_name else output.semitones,
            click_db=self.click_gain if self.click else None,
            tagged=self.tagged,
        )

    def _is_folder(self, path: Path) -> bool:
        return path != PIPE and (path in self.folders or names_a_folder(path))

    def save_sources(self, watcher: Watcher) -> list[Report]:
        """Each input gets a folder of its own."""
        if self.out == PIPE:
            raise RtsepError(
                "Several files cannot go down one pipe. Give -o a folder, or use "
                "`rtsep remix --solo`."
            )
        suffix = check_suffix(Path(f"source{self._suffix or '.wav'}"))

        def work(export: Export, output: Output, name: Path) -> Report | None:
            if self.skip_existing and (self.out / name / REPORT_NAME).is_file():
                return None
            return save_sources(export, self._on_grid(export, output), self.out / name, suffix)

        return self._run(watcher, work, [self.out])

    def save_mixes(self, watcher: Watcher, vocals: Path | None = None) -> list[Report]:
        """`vocals` is a second file or folder, for the voice alone."""
        ready = METHODS[self.state.settings.method].ready_made
        bases = [self.out, *filter(None, [vocals])]
        several = len(set(self.inputs)) > 1 or (not ready and any(map(Path.is_dir, self.inputs)))
        if vocals and (vocals == PIPE or vocals.resolve() == self.out.resolve()):
            raise RtsepError(
                "The voice needs a file or folder of its own. Give --vocals another name."
            )
        if self.out == PIPE and (several or self.plot or self.depth or self.format):
            raise RtsepError(
                "A pipe carries one WAV of floats: it takes one input, and none of --plot, "
                "--depth and --format."
            )
        for base in bases:
            file_like = base.exists() or (
                base.suffix.lower() in FORMATS and base not in self.folders
            )
            if several and file_like and not base.is_dir():
                raise RtsepError(
                    f"Several inputs need a folder to go to, and {base} is a file's name."
                )
            if (
                self.format
                and not (several or self._is_folder(base))
                and base.suffix.lower() != self._suffix
            ):
                raise RtsepError(
                    f"--format is for a folder. To write one file, end the name {base} with its "
                    "suffix."
                )

        def destinations(source: AudioFile, name: Path) -> Iterator[Path]:
            file = name.with_name(name.name + (self._suffix or suffix_for(source)))
            return (b / file if b != PIPE and (several or self._is_folder(b)) else b for b in bases)

        def work(export: Export, output: Output, name: Path) -> Report | None:
            paths = list(destinations(export.file, name))
            if self.skip_existing and all(map(Path.is_file, paths)):
                return None
            return save_mix(export, self._on_grid(export, output), *paths)

        return self._run(watcher, work, bases)

    @property
    def _suffix(self) -> str:
        return f".{self.format.lstrip('.')}" if self.format else ""

    def _run(
        self,
        watcher: Watcher,
        work: Callable[[Export, Output, Path], Report | None],
        outs: list[Path],
    ) -> list[Report]:
        """`work` also takes a relative name, without a suffix, that no other input has.

        It returns nothing for an input that it skips.
        """
        state, cancelled = self.state, threading.Event()
        settings, method = state.settings, METHODS[state.settings.method]
        inputs = find_inputs(
            self.inputs,
            whole_folders=method.ready_made,
            outputs=outs,
            announce=watcher.say,
        )
        protected = [path for path, _ in inputs]
        output = Output(
            self.force,
            self.depth,
            state.semitones,
            state.tempo,
            protected,
            self.plot,
            grid=state.grid,
        )
        once = method.streams and (settings.latency != "offline" or bool(method.parts))
        once = once and not (settings.split and settings.latency == "offline")
        twice, track = (
            not once or self.out != PIPE or self._needs_grid,
            self.track and self.track - 1,
        )

        def attempt(path: Path, name: Path) -> Report:
            def advance(doing: str, share: float) -> None:
                if cancelled.is_set():
                    raise CancelledError
                show(doing, share)

            early = list[str]()
            try:
                source, own = _as_sung(path, settings) if self.own_backing else (path, settings)
                with (
                    watcher.progress(name.name) as show,
                    open_for(source, own, twice=twice, track=track) as file,
                ):
                    for note in (early := list(file.notes)):
                        watcher.say(f"{path}: {note}")
                    report = work(Export(file, own, advance, watcher.say), output, name)
                    report = report or {"input": str(path), "skipped": True}
            except RtsepError as error:
                report = {"input": str(path), "error": str(error)}
            for note in report.get("notes", ()):
                if note not in early:
                    watcher.say(f"{path}: {note}")
            watcher.finished(report)
            return report

        with ThreadPoolExecutor(check_count("The number of jobs", self.jobs, 1, 256)) as pool:
            attempts = [pool.submit(attempt, *given) for given in inputs]
            try:
                reports = list(map(main_thread.result_of, attempts))
            except BaseException:
                cancelled.set()
                pool.shutdown(wait=False, cancel_futures=True)
                for each in attempts:
                    main_thread.wait_for(each)
                raise
        if skipped := sum("skipped" in report for report in reports):
            watcher.say(f"Skipped {skipped} of {len(reports)}, whose results are there already.")
        return reports
