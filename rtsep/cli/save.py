"""`rtsep separate`, `rtsep remix`, and the saving half of `rtsep karaoke`."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from rtsep.cli.console import complain, say, show
from rtsep.cli.options import key_name_from, state_from
from rtsep.errors import RtsepError
from rtsep.files.reading import PIPE
from rtsep.files.remixes import Remix
from rtsep.session.batch import Batch, Report
from rtsep.system.text import pan_label, printable


class _Terminal:
    say = staticmethod(say)

    def __init__(self, *, listing: bool) -> None:
        self._listing, console = listing, Console(stderr=True)
        self.bars = Progress(
            TextColumn("{task.description}", markup=False),
            *(BarColumn(), TaskProgressColumn(), TimeRemainingColumn()),
            console=console,
            transient=True,
            disable=not console.is_terminal,
            redirect_stdout=Console().is_terminal,
        )

    @contextmanager
    def progress(self, name: str) -> Iterator[Callable[[str, float], None]]:
        bar, last = self.bars.add_task("", visible=False), ""

        def advance(doing: str, share: float) -> None:
            nonlocal last
            if doing != last:
                description = printable(f"{(last := doing)} {name}")
                self.bars.reset(bar, total=1, description=description, visible=True)
            self.bars.update(bar, completed=share)

        try:
            yield (lambda *_: None) if self.bars.disable else advance
        finally:
            self.bars.remove_task(bar)

    def finished(self, report: Report) -> None:
        if "error" in report:
            complain(report["error"])
        elif self._listing and "outputs" in report:
            places = {
                s.get("file"): f"  (pan {pan_label(s['pan'])}, {s['level_db']:.0f} dB)"
                for s in report["sources"]
            }
            for path in report["outputs"]:
                show(path + places.get(Path(path).name, ""))


def save(args: Namespace, state: Remix | None = None) -> int:
    """With `--json`, print a list with one report for each input."""
    state, given = state or state_from(args), vars(args)
    if args.out == PIPE and args.command != "separate":
        if args.json:
            raise RtsepError("A pipe carries one WAV of floats. Leave out --json.")
        if sys.stdout.isatty():
            raise RtsepError("Standard output is a terminal. Pipe it somewhere, or give -o a file.")
    keys: tuple[str, ...] = (
        "format",
        "depth",
        "force",
        "plot",
        "jobs",
        "track",
        "skip_existing",
        "folders",
    )
    keys += "bpm", "click", "click_gain", "tagged"
    options = {key: given[key] for key in keys if given.get(key) is not None}
    options["key_name"] = key_name_from(args)
    if args.command == "karaoke":
        options["own_backing"] = not (args.method or args.studio or args.model or args.track)
    batch = Batch(args.inputs, state, args.out, **options)
    terminal = _Terminal(listing=not args.json and args.out != PIPE)
    with terminal.bars:
        if args.command == "separate":
            reports = batch.save_sources(terminal)
        else:
            reports = batch.save_mixes(terminal, given.get("vocals"))
    if args.json:
        print(json.dumps(reports, indent=2))
    return int(any("error" in report for report in reports))
