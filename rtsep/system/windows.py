"""What Windows does differently with names, open files and errors. Elsewhere, nothing."""

import ctypes
import glob
import os
import re
import sys
from pathlib import Path

IS_WINDOWS = sys.platform == "win32"

_DEVICE_NAME = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.I)
_SHARING_VIOLATION = 32
_ERROR_ICON = 0x10
_DELETE_AND_READ, _SHARE_ALL, _OPEN_EXISTING = 0x8001_0000, 0b111, 3


def is_wine() -> bool:
    if sys.platform == "win32":
        return hasattr(ctypes.windll.ntdll, "wine_get_version")
    return False


def names_a_device(name: str) -> bool:
    """`CON` and `nul.wav` are not files, in any folder."""
    return IS_WINDOWS and bool(_DEVICE_NAME.fullmatch(name))


def expand_wildcards(arguments: list[str]) -> list[str]:
    """Do the shell's job for `*` and `?`. Brackets are common in songs' names, and stay as text."""
    expanded = []
    for argument in arguments:
        is_pattern = IS_WINDOWS and re.search(r"[*?]", argument)
        matches = sorted(glob.glob(argument.replace("[", "[[]"))) if is_pattern else []
        expanded += matches or [argument]
    return expanded


def tell_without_console(text: str) -> None:
    """A program that was started from an icon has no standard error, so this opens a box."""
    if sys.platform == "win32" and sys.__stderr__ is None:
        ctypes.windll.user32.MessageBoxW(None, text, "rtsep", _ERROR_ICON)


def is_held_open(error: Exception, path: Path) -> bool:
    """Whether another program's hold on `path` is why `error` says that access is denied."""
    if sys.platform == "win32" and isinstance(error, PermissionError):
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateFileW.restype = ctypes.c_ssize_t
        access = ctypes.c_uint32(_DELETE_AND_READ)
        handle = kernel.CreateFileW(
            os.fspath(path), access, _SHARE_ALL, None, _OPEN_EXISTING, 0, None
        )
        if handle == -1:
            return ctypes.get_last_error() == _SHARING_VIOLATION
        kernel.CloseHandle(ctypes.c_ssize_t(handle))
    return False
