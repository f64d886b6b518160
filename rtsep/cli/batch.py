"""Runs a job on each of several files, with progress. One bad file does not stop the rest."""

import json
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from rtsep.audio.reading import PIPE, AudioFile
from rtsep.cli.console import complain, pan_label, printable, say, show
from rtsep.dsp.samples import Audio
from rtsep.engine.planning import plan_recording
from rtsep.engine.rendering import Rendering
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError, check_count

REPORT_VERSION = 1
Report = dict[str, Any]


@dataclass
class Job:
    """One input on its way through."""

    file: AudioFile
    name: Path  # Relative and without a suffix. No other job has it.
    progress: Progress
    cancelled: threading.Event

    def blocks(self, doing: str) -> Iterator[Audio]:
        task = self.progress.add_task(
            printable(f"{doing} {self.name.name}"), total=self.file.seconds
        )
        try:
            for block in self.file.blocks():
                if self.cancelled.is_set():
                    raise CancelledError
                self.progress.advance(task, len(block) / self.file.sample_rate)
                yield block
        finally:
            self.progress.remove_task(task)

    def render(self, settings: Settings, *, mix: bool, parts: bool) -> Rendering:
        plan = plan_recording(settings, self.file.sample_rate, lambda: self.blocks("Listening to"))
        return Rendering(self.file.sample_rate, plan, mix=mix, parts=parts)

    def report(self, rendering: Rendering, gain: float, notes: list[str]) -> Report:
        *sources, residual = rendering.summaries()
        return {
            "version": REPORT_VERSION,
            "input": str(self.file.path),
            "sample_rate": self.file.sample_rate,
            "frames": rendering.frames,
            "method": rendering.plan.settings.method,
            "latency": rendering.plan.settings.latency,
            "sources": [
                {
                    "name": s.name,
                    "pan": round(s.pan, 3),
                    "delay_frames": round(s.delay_frames, 2),
                    "level_db": round(s.level_db, 1),
                }
                for s in sources
            ],
            "residual_level_db": round(residual.level_db, 1),
            "gain": gain,
            "notes": [*self.file.notes, *rendering.notes(), *notes],
        }


def _tell(report: Report, *, listing: bool) -> None:
    for note in report["notes"]:
        say(f"{report['input']}: {note}")
    if listing:
        places = {
            s["name"]: f"  (pan {pan_label(s['pan'])}, {s['level_db']:.0f} dB)"
            for s in report["sources"]
        }
        for path in report["outputs"]:
            show(
                path
                + places.get(Path(path).stem, "") * ("file" in next(iter(report["sources"]), ()))
            )


def run_batch(
    args: Namespace,
    inputs: list[tuple[Path, Path]],
    settings: Settings,
    work: Callable[[Job], Report],
) -> int:
    """Return the exit status. With `--json`, print a list with one report for each input."""
    workers, cancelled = check_count("The number of jobs", args.jobs, 1, 256), threading.Event()
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    progress = Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=Console().is_terminal,
    )
    once = settings.method != "auto" and (
        settings.latency != "offline" or settings.method in ("stems", "centre")
    )

    def attempt(path: Path, name: Path) -> Report:
        try:
            with AudioFile(path, twice=not once or args.out != PIPE) as file:
                early = list(file.notes)
                for note in early:
                    say(f"{path}: {note}")
                report = work(Job(file, name, progress, cancelled))
                _tell(
                    report | {"notes": [n for n in report["notes"] if n not in early]},
                    listing=not args.json and args.out != PIPE,
                )
                return report
        except RtsepError as error:
            complain(error)
            return {"input": str(path), "error": str(error)}

    with progress, ThreadPoolExecutor(workers) as pool:
        try:
            reports = list(pool.map(attempt, *zip(*inputs, strict=True)))
        except BaseException:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
            raise
    if args.json:
        print(json.dumps(reports, indent=2))
    return int(any("error" in report for report in reports))
