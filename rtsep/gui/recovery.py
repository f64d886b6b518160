"""A copy of unsaved work, which a later run offers back if this one never closes."""

import secrets
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QLockFile

from rtsep.files.remixes import SUFFIX, Remix, save_remix
from rtsep.gui.jobs import Jobs


def _lock_for(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # Only its owner's death frees it, however long that one runs.
    return lock


class Recovery:
    def __init__(self, folder: Path, jobs: Jobs) -> None:
        self.path, self._jobs = folder / f"{secrets.token_hex(6)}{SUFFIX}", jobs
        self._lock = _lock_for(self.path)
        self._kept: Remix | None = None
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        self._lock.tryLock(0)

    def orphan(self) -> Path | None:
        """The latest work of a run that has died."""
        with suppress(OSError):
            for path in sorted(
                self.path.parent.glob(f"*{SUFFIX}"), key=lambda p: -p.stat().st_mtime
            ):
                if path != self.path and (lock := _lock_for(path)).tryLock(0):
                    lock.unlock()
                    return path
        return None

    def keep(self, remix: Remix | None) -> None:
        """None says that nothing is unsaved."""
        if remix != self._kept:
            self._kept, path = remix, self.path
            self._jobs.start(
                "files", "", lambda _: save_remix(path, remix) if remix else self.discard(path)
            )

    @staticmethod
    def discard(path: Path) -> None:
        with suppress(OSError):
            path.unlink()

    def close(self) -> None:
        """Call it once the jobs have ended."""
        self.discard(self.path)
        self._lock.unlock()
