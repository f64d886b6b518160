"""`rtsep compile`, `rtsep add` and `rtsep report`."""

import importlib
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.progress import Progress

from rtsep.cli.console import say, show
from rtsep.errors import RtsepError
from rtsep.session.bug_report import bug_report
from rtsep.session.extras import EXTRAS, add_extra, bytes_to_download
from rtsep.session.warming import Step, is_warm, warm
from rtsep.system.folders import cache_folder

_LINES = 10


@contextmanager
def _progress(title: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Elsewhere, as in an installer's window, a line for each tenth."""
    console, told = Console(stderr=True), set[int]()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1)

        def tell(share: float) -> None:
            bar.update(task, completed=share)
            if not console.is_terminal and (line := int(share * _LINES)) not in told:
                told.add(line)
                say(f"{title}: {line / _LINES:.0%}")

        yield tell


def compile_ahead(_: Namespace) -> int:
    of_the_app: list[Step] = []
    with suppress(ImportError):  # A server may lack the libraries that Qt needs.
        importlib.import_module("rtsep.gui.application")  # Python saves its bytecode, too.
        of_the_app.append(importlib.import_module("rtsep.gui.stage.glow").compile_glow)
    if not is_warm():
        with _progress("Compiling for this computer") as progress:
            warm(progress, of_the_app, background=False)
    if not is_warm():
        raise RtsepError(f"Compiling did not finish. Check that {cache_folder()} has room.")
    say("Everything is compiled.")
    return 0


def add(args: Namespace) -> int:
    size, title = bytes_to_download(args.extra), EXTRAS[args.extra].title
    with _progress(f"Adding {title}, {size / 1e6:.0f} MB") as progress:
        add_extra(args.extra, progress)
    say(f"rtsep has {title} now.")
    return 0


def report(_: Namespace) -> int:
    for line in bug_report().splitlines():
        show(line)
    return 0
