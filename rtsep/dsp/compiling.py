"""Shares the first run's compiling among the cores. Child processes fill the cache."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import Any

from rtsep.dsp.kernel import c_function, needs_compiling
from rtsep.system.cores import count_cores

Routine = tuple[Callable[..., Any], Any]
"""The arguments of `c_function`."""

_CHILD = """
import pickle, sys
sys.path = pickle.load(sys.stdin.buffer)
from rtsep.dsp.kernel import c_function
for routine in pickle.load(sys.stdin.buffer):
    c_function(*routine)
"""


def _start(stack: ExitStack, routines: list[Routine]) -> "subprocess.Popen[bytes]":
    command, quiet = [sys.executable, "-P", "-c", _CHILD], subprocess.DEVNULL
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
    stack.enter_context(child)
    stack.callback(child.kill)
    assert child.stdin
    with child.stdin as pipe:
        pipe.write(pickle.dumps(sys.path) + pickle.dumps(routines))
    return child


def compile_together(routines: Iterable[Routine]) -> None:
    """Put the slowest first. Whatever a child fails to do, `c_function` does when it is needed."""
    missing = [routine for routine in routines if needs_compiling(*routine)]
    if (count := min(count_cores(), len(missing))) < 2:
        return
    with ExitStack() as stack, suppress(OSError):
        children = [_start(stack, missing[first::count]) for first in range(1, count)]
        for routine in missing[::count]:
            c_function(*routine)
        for child in children:
            child.wait()
