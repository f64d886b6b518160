"""Keeps the song list up to date, and tells a folder of songs from a folder that is one song."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from rtsep.engine.rules import is_voice
from rtsep.engine.settings import MOST_SOURCES
from rtsep.errors import RtsepError
from rtsep.files.bundles import read_sheet
from rtsep.files.naming import is_sound
from rtsep.karaoke.songbook import Songbook, cover_of, scan, searchable
from rtsep.session.tasks import Task, Workers
from rtsep.system.child import ChildProcess

__all__ = ["cover_of", "searchable"]  # Beside its own, for the faces.


def as_song(folder: Path) -> Path | None:
    """A folder is one song if it holds stems or one UltraStar file, and else a collection."""
    with suppress(OSError):
        sounds = [path for path in folder.iterdir() if is_sound(Path(path.name))]
        if len(sounds) <= MOST_SOURCES:
            sheets = [path for path in folder.glob("*.[tT][xX][tT]") if read_sheet(path)]
            if len(sheets) == 1:
                return sheets[0]
            if any(is_voice(path.stem) and len(path.stem) < 16 for path in sounds):
                return folder
    return None


class SongFinder:
    def __init__(self, workers: Workers, tell: Callable[[str | RtsepError], object]) -> None:
        self._workers, self._tell = workers, tell
        self.book = Songbook()
        self.scanning: Task | None = None

    def scan(self, folders: Sequence[Path]) -> None:
        if self.scanning:
            self.scanning.stop()
        if absent := [str(folder) for folder in folders if not folder.is_dir()]:
            self._tell(f"The song list cannot reach {', '.join(absent)}. Is its drive plugged in?")

        def work(task: Task) -> None:
            with ChildProcess("The search for songs") as child:
                call = partial(child.call, progress=lambda _: task.progress(task.share or 0))
                for book, share in scan(folders, call):
                    task.progress(share)
                    self.book = book

        def forget(_: Task) -> None:
            self.book = Songbook()

        job = work if folders else forget
        self.scanning = self._workers.start("songs", "Finding songs", job, None, self._tell)
        self.scanning.cancel = self.scanning.stop
