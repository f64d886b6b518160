"""The numba flags that every compiled function shares, and the cache of their machine code."""

import functools
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_FLAGS = {
    "_nrt": False,  # Without numba's runtime, code that allocates does not compile.
    "error_model": "numpy",
    # Not `nnan` or `ninf`: the input guard has to see those values.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
}


@functools.cache
def _digest(path: Path) -> str:
    """Hash a module with all that it imports from rtsep.

    numba looks only at a function's own file, so its cache would outlive a change to a callee.
    """
    source = path.read_bytes()
    digest = hashlib.sha256(source + f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for name in re.findall(rb"^from rtsep\.([\w.]+) import", source, re.MULTILINE):
        imported = _PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py")
        if imported.is_file():
            digest.update(_digest(imported).encode())
    return digest.hexdigest()[:16]


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    root = os.environ.get("RTSEP_CACHE_DIR") or platformdirs.user_cache_dir("rtsep")
    source = Path(function.__code__.co_filename)
    others_folder = numba.config.CACHE_DIR
    # With nowhere to write, every run compiles: slow, but right.
    with suppress(OSError, RuntimeError):
        numba.config.CACHE_DIR = str(Path(root, "kernels", f"{source.stem}-{_digest(source)}"))
        compiled.enable_caching()
    numba.config.CACHE_DIR = others_folder
    return compiled


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, keywords: Any) -> Any:
        """Compile once for an integer or a truth value, not once for each constant given."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), keywords)


def kernel(function: Function) -> Function:
    """Compile on first use, as a function that cannot allocate and does not hold the GIL."""
    options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, **_FLAGS}
    compiled = _Dispatcher(function, targetoptions=options)
    return cast(Function, _cached(compiled, function))


def inline(function: Function) -> Function:
    """Like `kernel`, for a few lines that only kernels call, inside loops that must vectorise."""
    flags = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**flags, **_FLAGS)(function))


@functools.cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` with the C calling convention. Its `.address` lasts for the process."""
    from numba.core.ccallback import CFunc

    compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(_FLAGS))
    _cached(compiled, function).compile()
    return compiled


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if something has to be compiled, not merely loaded, in this scope."""
    once = functools.cache(announce)

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield
