"""A copy of unsaved work, which a later run offers back if this one never closes."""

import secrets
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QLockFile

from rtsep import Session
from rtsep.session.tasks import Workers
from rtsep.session.values import REMIX_SUFFIX


def _lock_for(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # Only its owner's death frees it, however long that one runs.
    return lock


class Recovery:
    def __init__(self, folder: Path, session: Session, workers: Workers) -> None:
        self._session = session
        self.path, self._workers = folder / f"{secrets.token_hex(6)}{REMIX_SUFFIX}", workers
        self._lock = _lock_for(self.path)
        self._kept: object = None
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        self._lock.tryLock(0)

    def orphan(self) -> Path | None:
        """The latest work of a run that has died."""
        with suppress(OSError):
            for path in sorted(
                self.path.parent.glob(f"*{REMIX_SUFFIX}"), key=lambda p: -p.stat().st_mtime
            ):
                if path != self.path and (lock := _lock_for(path)).tryLock(0):
                    lock.unlock()
                    return path
        return None

    def keep(self, in_place_of: Path | None = None) -> None:
        session = self._session
        unsaved = (session.song, session.state) if session.unsaved and session.song else None

        def work(_: object) -> None:
            if unsaved and session.song:
                session.save(self.path, force=True, as_copy=True)
            if stale := in_place_of if unsaved else self.path:
                self.discard(stale)

        if unsaved != self._kept or in_place_of:
            self._kept = unsaved
            self._workers.start("files", "", work)

    @staticmethod
    def discard(path: Path) -> None:
        with suppress(OSError):
            path.unlink()

    def close(self) -> None:
        """Call it once the workers have closed."""
        self.discard(self.path)
        self._lock.unlock()
