"""The cache of compiled kernels: one file for each function and signature.

A file is named by a hash of what the compiler reads: the function's bytecode, the constants and
kernels that it names, and the layout of its arguments. numba's own cache goes by the function's
source file, so it would outlive a change to a callee, and be lost for a change to a comment.
"""

import enum
import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.core.typing import Signature

from rtsep.system.checked import read_checked, write_checked
from rtsep.system.folders import cache_folder

_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names} - {"__main__"}
"""Their versions stand for their code."""

_PLAIN = (type(None), int, float, complex, str, bytes, range, np.generic, np.dtype, ir.Type)


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _named_values(namespace: dict[str, Any], names: list[str]) -> Iterator[object]:
    """The globals that a function names, and the attributes that it names of modules among them."""
    modules = [namespace]
    for module in modules:
        for name in filter(module.__contains__, names):
            value = module[name]
            yield name, value
            is_own_module = isinstance(value, ModuleType) and not _is_library(value.__name__)
            if is_own_module and not any(vars(value) is seen for seen in modules):
                modules.append(vars(value))


@functools.cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes()


def _parts(value: Any) -> list[object]:
    """What a value is made of, as far as the machine code can depend on it."""
    match value:
        case tuple() | list():
            return [getattr(value, "_fields", None), *value]
        case set() | frozenset():
            return sorted(value, key=repr)
        case dict():
            return list(value.items())
        case np.ndarray():
            return [value.dtype, value.shape, value.strides, value.tobytes()]
        case Dispatcher():
            return [value.py_func, value.targetoptions]
        case _Intrinsic():
            return [value._defn]
        case Signature():
            return [value.return_type, value.args]
        case numba.types.Type() if not _is_library(type(value).__module__):
            # The module that defines a type also tells the compiler how to treat it.
            source = _source(inspect.getfile(type(value)))
            return [value.name, getattr(value, "fields", None), source]
        case numba.types.Type():
            return [value.name, getattr(value, "types", None)]
        case ModuleType():
            return [value.__name__]
        case CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case FunctionType() if not _is_library(value.__module__):
            code = value.__code__
            constants = [c for c in code.co_consts if c is not value.__doc__ or c is None]
            return [
                *(value.__module__, value.__qualname__, value.__defaults__),
                *(code.co_code, code.co_names, code.co_varnames, constants),
                [cell.cell_contents for cell in value.__closure__ or ()],
                *_named_values(value.__globals__, list(dict.fromkeys(_names_in(code)))),
            ]
        case enum.EnumMeta():
            return list(map(repr, value.__members__.values()))
        case type() if hasattr(value, "_numba_type_"):
            return [value._numba_type_]
        case type() if not _is_library(value.__module__):
            methods = [member for member in vars(value).values() if inspect.isfunction(member)]
            return [value.__qualname__, getattr(value, "_fields", None), *methods]
    return [getattr(value, "__name__", None)]


def _fingerprint(*roots: object) -> str:
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, object]] = {}  # It holds each value, so that no id is used again.
    waiting = list(roots)
    while waiting:
        value = waiting.pop()
        if isinstance(value, _PLAIN):
            digest.update(f"{value!r};".encode())
            continue
        if isinstance(value, FunctionType | type | numba.types.Type):
            if id(value) in seen:
                digest.update(f"again {seen[id(value)][0]};".encode())
                continue
            seen[id(value)] = len(seen), value
        parts = _parts(value)
        digest.update(f"{type(value).__name__} of {len(parts)};".encode())
        waiting += parts
    return digest.hexdigest()[:24]


def kernel_folder() -> Path:
    return cache_folder() / "kernels"


class KernelCache(NullCache):
    """It goes by content and not by path, so that every install of one version shares the code.

    `compiler` is whatever else shapes the machine code: flags, and classes that extend numba.
    """

    def __init__(self, function: Callable[..., Any], compiler: object) -> None:
        self._function, self._compiler = function, compiler
        self._names: dict[Any, str] = {}  # A fingerprint walks every callee, which is slow.

    def _path(self, signature: Any) -> Path:
        if signature not in self._names:
            self._names[signature] = self._name(signature)
        return kernel_folder() / self._names[signature]

    def _name(self, signature: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        processor = cpu_target.target_context.codegen().magic_tuple()
        setting = versions, processor, numba.config.BOUNDSCHECK, self._compiler
        module = self._function.__module__.rpartition(".")[2]
        name = f"{module}.{self._function.__name__.strip('<>')}"
        digest = _fingerprint(self._function, signature, setting)
        return f"{name}-{digest}.kernel"

    def holds(self, signature: Any) -> bool:
        return read_checked(self._path(signature)) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """It leaves `context` unrefreshed: importing numba's compiler doubles the time to start."""
        content = read_checked(self._path(signature))
        return CompileResult._rebuild(context, *pickle.loads(content)) if content else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        with suppress(OSError):  # With a full disk or nowhere to write, every run compiles.
            write_checked(self._path(signature), dumps(compiled._reduce()))
