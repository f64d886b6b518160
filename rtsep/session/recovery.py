"""Keeps a copy of unsaved work, which a later session offers back if this one never saves it."""

import secrets
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from rtsep.files.remixes import SUFFIX
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.saving import save_state
from rtsep.session.tasks import Task, Workers

_KEEP_SECONDS = 2.0
_OFFER = "rtsep did not close properly, and a remix was not saved."


def _lock_for(path: Path) -> FileLock:
    """The system frees it when its owner dies, however that happens."""
    return FileLock(path.with_suffix(".lock"), blocking=False, thread_local=False)


def _when(path: Path) -> str:
    with suppress(OSError):
        return time.strftime("%d %B at %H:%M:%S", time.localtime(path.stat().st_mtime))
    return "an earlier run"


def _remove(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


class Recovery:
    def __init__(
        self, history: History, player: Player, workers: Workers, reports: Reports
    ) -> None:
        self._history, self._player = history, player
        self._workers, self._reports = workers, reports
        self.offer: Path | None = None
        """The latest unsaved remix of a session that has ended. Open it, or `discard` it."""

        self._path: Path | None = None
        self._lock: FileLock | None = None
        self._kept: object = None
        self._kept_when = 0.0

    def keep_in(self, folder: Path) -> None:
        self.close()
        path = folder.absolute() / f"{secrets.token_hex(6)}{SUFFIX}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (lock := _lock_for(path)).acquire()
            self._path, self._lock, self._kept = path, lock, None
        self._look()

    def holds(self, path: Path) -> bool:
        return self._path is not None and path.absolute().parent == self._path.parent

    def discard(self) -> None:
        """Delete the remix that is on offer, and offer the next if there is one."""
        with self._workers.lock:
            if self.offer:
                _remove(self.offer, self.offer.with_suffix(".lock"))
            self._look()

    def _look(self) -> None:
        self.offer = None
        with suppress(OSError):
            copies = self._path.parent.glob(f"*{SUFFIX}") if self._path else ()
            for path in sorted(copies, key=lambda path: -path.stat().st_mtime):
                with suppress(OSError), _lock_for(path):
                    self.offer = path
                    break
        text = f"{_OFFER} It is from {_when(self.offer)}." if self.offer else None
        self._reports.tell(Topic.RECOVERY, text)

    def take_over_after(self, opening: Task, path: Path) -> None:
        """If the file that is opening is a copy, it then becomes this session's own."""
        begin, own = opening.done, self._path
        if not (begin and own and self.holds(path)):
            return

        def done(found: object) -> None:
            begin(found)
            with suppress(OSError):
                path.replace(own)
            _remove(path.with_suffix(".lock"))
            self._kept = path
            self._look()

        opening.done = done

    def refresh(self, *, now: bool = False) -> None:
        if not (path := self._path) or not (now or time.monotonic() > self._kept_when):
            return
        history, plan = self._history, self._player.final
        song, remix = history.song, history.declared.remix
        unsaved = (song, remix) if song and history.unsaved else None
        if unsaved == self._kept:
            return

        def work(_: Task) -> None:
            save_state(path, remix, song, plan) if unsaved else _remove(path)

        self._kept, self._kept_when = unsaved, time.monotonic() + _KEEP_SECONDS
        self._workers.start("files", "", work, None, lambda _: None)  # The disk may be full.

    def close(self) -> None:
        """Call it once the workers have finished."""
        if self._lock and self._path:
            self._lock.release()
            _remove(self._path.with_suffix(".lock"))
        self._path = self._lock = None
