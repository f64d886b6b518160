"""Saves the mixes or the sources of many files. One bad file does not stop the rest."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from rtsep.errors import RtsepError, check_count
from rtsep.files.encoding import FORMATS, check_suffix, suffix_for
from rtsep.files.exporting import Export, Output, open_for, save_mix, save_sources
from rtsep.files.naming import find_inputs
from rtsep.files.reading import PIPE, AudioFile
from rtsep.methods.registry import METHODS, READY
from rtsep.session.history import State

Report = dict[str, Any]


class Watcher(Protocol):
    """Any thread may call it."""

    def progress(self, name: str) -> AbstractContextManager[Callable[[str, float], None]]:
        """For one input. What it gives takes what is being done, and how far that is."""

    def say(self, sentence: str) -> None: ...

    def finished(self, report: Report) -> None:
        """A report has `error` if its input failed."""


def songs_in(paths: list[Path], state: State) -> list[Path]:
    return [path for path, _ in find_inputs(paths, whole_folders=state.settings.method == READY)]


def _is_folder(path: Path) -> bool:
    return path != PIPE and (path.is_dir() or not (path.suffix or path.exists()))


@dataclass(frozen=True)
class Batch:
    inputs: list[Path]  # Files, folders or the pipe.
    state: State
    out: Path
    format: str | None = None
    depth: str | None = None
    force: bool = False
    plot: bool = False
    jobs: int = 1

    def save_sources(self, watcher: Watcher) -> list[Report]:
        """Each input gets a folder of its own."""
        if self.out == PIPE:
            raise RtsepError(
                "Several files cannot go down one pipe. Give -o a folder, or use "
                "`rtsep remix --solo`."
            )
        suffix = check_suffix(Path(f"source{self._suffix or '.wav'}"))
        return self._run(
            watcher, lambda e, output, name: save_sources(e, output, self.out / name, suffix)
        )

    def save_mixes(self, watcher: Watcher, vocals: Path | None = None) -> list[Report]:
        """`vocals` is a second file or folder, for the voice alone."""
        ready, bases = self.state.settings.method == READY, [self.out, *filter(None, [vocals])]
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
            if several and not base.is_dir() and (base.exists() or base.suffix.lower() in FORMATS):
                raise RtsepError(
                    f"Several inputs need a folder to go to, and {base} is a file's name."
                )
            if (
                self.format
                and not (several or _is_folder(base))
                and base.suffix.lower() != self._suffix
            ):
                raise RtsepError(
                    f"--format is for a folder. To write one file, end the name {base} with its "
                    "suffix."
                )

        def destinations(source: AudioFile, name: Path) -> Iterator[Path]:
            file = name.with_name(name.name + (self._suffix or suffix_for(source)))
            return (b / file if b != PIPE and (several or _is_folder(b)) else b for b in bases)

        return self._run(
            watcher, lambda e, output, name: save_mix(e, output, *destinations(e.file, name))
        )

    @property
    def _suffix(self) -> str:
        return f".{self.format.lstrip('.')}" if self.format else ""

    def _run(
        self, watcher: Watcher, work: Callable[[Export, Output, Path], Report]
    ) -> list[Report]:
        """`work` also takes a relative name, without a suffix, that no other input has."""
        state, cancelled = self.state, threading.Event()
        settings, method = state.settings, METHODS[state.settings.method]
        inputs = find_inputs(self.inputs, whole_folders=settings.method == READY)
        output = Output(
            self.force, self.depth, state.semitones, state.tempo, [p for p, _ in inputs], self.plot
        )
        once = method.streams and (settings.latency != "offline" or bool(method.parts))

        def attempt(path: Path, name: Path) -> Report:
            def advance(doing: str, share: float) -> None:
                if cancelled.is_set():
                    raise CancelledError
                show(doing, share)

            early = list[str]()
            try:
                with (
                    watcher.progress(name.name) as show,
                    open_for(path, settings, twice=not once or self.out != PIPE) as file,
                ):
                    for note in (early := list(file.notes)):
                        watcher.say(f"{path}: {note}")
                    report = work(Export(file, settings, advance, watcher.say), output, name)
            except RtsepError as error:
                report = {"input": str(path), "error": str(error)}
            for note in report.get("notes", ()):
                if note not in early:
                    watcher.say(f"{path}: {note}")
            watcher.finished(report)
            return report

        with ThreadPoolExecutor(check_count("The number of jobs", self.jobs, 1, 256)) as pool:
            try:
                return list(pool.map(attempt, *zip(*inputs, strict=True)))
            except BaseException:
                cancelled.set()
                pool.shutdown(cancel_futures=True)
                raise
