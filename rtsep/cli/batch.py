"""Runs a job on each of several files, with progress. One bad file does not stop the rest."""

import json
import threading
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from rtsep.cli.console import complain, pan_label, printable, say, show
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError, check_count
from rtsep.files.exporting import Export, Output, open_for
from rtsep.files.reading import PIPE
from rtsep.files.reports import Report


def output_from(args: Namespace, inputs: list[tuple[Path, Path]]) -> Output:
    plot = None
    if getattr(args, "plot", False):
        from rtsep.cli.plot import Plot

        plot = Plot
    return Output(args.force, args.depth, protected=[path for path, _ in inputs], plot=plot)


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
    work: Callable[[Export, Path], Report],
) -> int:
    """`work` takes an export, and a relative name without a suffix that no other has.

    Return the exit status. With `--json`, print a list with one report for each input.
    """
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
        task, doing = progress.add_task("", visible=False), ""

        def advance(now_doing: str, share: float) -> None:
            nonlocal doing
            if cancelled.is_set():
                raise CancelledError
            if now_doing != doing and not progress.disable:
                description = printable(f"{(doing := now_doing)} {name.name}")
                progress.reset(task, total=1, description=description, visible=True)
            if not progress.disable:
                progress.update(task, completed=share)

        try:
            with open_for(path, settings, twice=not once or args.out != PIPE) as file:
                early = list(file.notes)
                for note in early:
                    say(f"{path}: {note}")
                report = work(Export(file, settings, advance, say), name)
                _tell(
                    report | {"notes": [n for n in report["notes"] if n not in early]},
                    listing=not args.json and args.out != PIPE,
                )
                return report
        except RtsepError as error:
            complain(error)
            return {"input": str(path), "error": str(error)}
        finally:
            progress.remove_task(task)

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
