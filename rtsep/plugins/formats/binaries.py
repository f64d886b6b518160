"""Opens the library of a CLAP or VST3 plugin, and lays out what C code is handed."""

import ctypes
import functools
import platform
import plistlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError


@functools.cache
def c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


@contextmanager
def same_float_mode() -> Iterator[None]:
    """Many plugins turn denormal numbers off for whichever thread loads or runs them."""
    saved = ctypes.create_string_buffer(256)
    c_library().fegetenv(saved)
    try:
        yield
    finally:
        c_library().fesetenv(saved)


def open_library(location: str) -> ctypes.CDLL:
    """It may be a file, or a bundle with one for each system. It is never closed."""
    path = Path(location)
    if path.is_dir():
        machine = platform.machine().lower().replace("amd64", "x86_64")
        folder, name = {
            "darwin": ("MacOS", path.stem),
            "win32": (f"{machine}-win", path.name),
        }.get(sys.platform, (f"{machine}-linux", f"{path.stem}.so"))
        if sys.platform == "darwin":
            with suppress(OSError, KeyError, ValueError):
                listed = plistlib.loads((path / "Contents/Info.plist").read_bytes())
                name = Path(listed["CFBundleExecutable"]).name
        path = path / "Contents" / folder / name
        if not path.is_file():
            raise RtsepError(f"it has no build for this system ({folder})")
    return ctypes.CDLL(str(path))


def structure(**fields: Any) -> Any:
    return type("Structure", (ctypes.Structure,), {"_fields_": list(fields.items())})


def decoded(text: bytes | None) -> str:
    return (text or b"").decode(errors="replace").strip()


class Keeper:
    """Holds what a plugin has pointers to."""

    def __init__(self) -> None:
        self._kept: list[object] = []

    def address(self, thing: Any) -> int:
        self._kept.append(thing)
        return ctypes.addressof(thing)

    def text(self, text: str) -> int:
        return self.address(ctypes.create_string_buffer(text.encode()))

    def pointers(self, addresses: Iterable[int]) -> int:
        listed = list(addresses)
        return self.address((ctypes.c_void_p * len(listed))(*listed))

    def function(self, function: Any, result: Any, *arguments: Any) -> int:
        """A C function that enters the interpreter, and so is never for the audio thread."""
        self._kept.append(wrapped := ctypes.CFUNCTYPE(result, *arguments)(function))
        return ctypes.cast(wrapped, ctypes.c_void_p).value or 0
