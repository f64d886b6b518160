"""Remembers which plugins were inside a process that did not end well.

Each process lists its plugins in a file that it keeps locked, and removes on a clean exit. So a
list that is not locked was left by a crash, and its plugins are isolated from then on.
"""

import atexit
import json
import os
import sys
import tempfile
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import IO

from rtsep.plugins.scan import cache

_LIST_SUFFIX = ".loaded"


def _lock(file: IO[str], *, wait: bool) -> None:
    """Without `wait`, raise `OSError` if another process has it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


class _Journal:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._file: IO[str] | None = None
        self._lock = threading.RLock()  # The garbage collector may free a plugin while it is held.
        atexit.register(self._close)

    def count(self, plugin: str, change: int) -> None:
        with self._lock, suppress(OSError):  # With nowhere to write, nothing is remembered.
            self._counts[plugin] += change
            if not +self._counts:
                self._close()
                return
            if not self._file:
                cache.folder().mkdir(parents=True, exist_ok=True)
                self._file = tempfile.NamedTemporaryFile(  # noqa: SIM115
                    "w", dir=cache.folder(), suffix=_LIST_SUFFIX, delete=False
                )
                _lock(self._file, wait=True)
            self._file.seek(0)
            json.dump(list(+self._counts), self._file)
            self._file.truncate()

    def _close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.truncate(0)
                file.close()
                os.unlink(file.name)


_journal = _Journal()


def note_loaded(plugin: str) -> None:
    _journal.count(plugin, 1)


def note_freed(plugin: str) -> None:
    _journal.count(plugin, -1)


def _read_abandoned(path: Path) -> list[str]:
    with suppress(OSError, ValueError):
        with path.open("r+") as file:
            _lock(file, wait=False)
            plugins = json.load(file)
        path.unlink()
        return plugins if isinstance(plugins, list) else []
    return []


def is_suspect(plugin: str) -> bool:
    for path in cache.folder().glob(f"*{_LIST_SUFFIX}"):
        for loaded in _read_abandoned(path):
            cache.remember(("crash", loaded), "", {"suspect": True})
    return bool(cache.recall(("crash", plugin), ""))


def acquit(plugin: str) -> None:
    """Let a plugin back into the process."""
    if is_suspect(plugin):
        cache.remember(("crash", plugin), "", {})
