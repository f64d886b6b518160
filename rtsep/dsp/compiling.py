"""Shares the first run's compiling among the cores. Child processes fill the cache."""

import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import Any

from numba.core import event

from rtsep.dsp.kernel import c_function, needs_compiling
from rtsep.dsp.kernel_cache import kernel_folder
from rtsep.errors import RtsepError
from rtsep.system.child import ChildProcess
from rtsep.system.cores import count_cores

Routine = tuple[Callable[..., Any], Any]
"""The arguments of `c_function`."""


def _compile(routines: list[Routine]) -> None:
    for routine in routines:
        c_function(*routine)


def _tell_listeners(_share: float) -> None:
    """Those who listen for numba's own steps show that it is compiling, or raise to stop it."""
    with event.trigger_event("numba:run_pass"):
        pass


def compile_together(routines: Iterable[Routine]) -> None:
    """Put the slowest first. Whatever a child fails to do, `c_function` does when it is needed.

    Only the main thread takes a share itself. Another thread may be given up on at any time, and
    inside the compiler it would hold up every other kernel, and the program's exit.
    """
    missing = [routine for routine in routines if needs_compiling(*routine)]
    if not missing:
        return
    count = min(count_cores(), len(missing))
    shares = [missing[first::count] for first in range(count)]
    own_share = shares.pop(0) if threading.current_thread() is threading.main_thread() else []
    with ExitStack() as stack, suppress(OSError, RtsepError):
        kernel_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=kernel_folder()).close()  # Or the children's work would be lost.
        children = []
        for share in shares:
            children.append(stack.enter_context(ChildProcess("The compiler", background=False)))
            children[-1].begin(_compile, share)
        _compile(own_share)
        for child in children:
            child.result(_tell_listeners)
