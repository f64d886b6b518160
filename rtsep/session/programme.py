"""A karaoke night's programme: the queue, the song list, and how each song is sung."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rtsep.engine.rules import is_voice
from rtsep.engine.settings import MOST_SOURCES, PathLike, to_path
from rtsep.errors import RtsepError
from rtsep.files import playlists
from rtsep.files.bundles import read_sheet
from rtsep.files.lyrics.text import printable
from rtsep.files.naming import is_sound, unused_name
from rtsep.karaoke.belongings import names_of
from rtsep.karaoke.merging import write_night
from rtsep.karaoke.night import LONGEST_SINGER, Habit, NewerNightError, Night, Turn, read_night
from rtsep.karaoke.songbook import Listing, Songbook, scan
from rtsep.session.events import Edited, Reports, Topic
from rtsep.session.tasks import Task, Workers
from rtsep.system.child import ChildProcess

_SAVE_SECONDS = 1.0


def _as_song(folder: Path) -> Path | None:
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


def is_collection(path: Path) -> bool:
    """Whether it is a folder that cannot be one song's stems, and may hold many songs."""
    with suppress(OSError):
        inside = list(path.iterdir())
        sounds = sum(is_sound(Path(each.name)) for each in inside)
        return sounds > MOST_SOURCES or (not sounds and any(map(Path.is_dir, inside)))
    return False


class Programme:
    def __init__(self, workers: Workers, reports: Reports) -> None:
        self._workers, self._reports = workers, reports
        self._night = self._saved = Night()
        self._saved_when = 0.0
        self._folder: Path | None = None
        self._scanning: Task | None = None
        self._scanned = False
        self.book = Songbook()
        """Replaced whenever the scan knows more."""

    def remember_in(self, folder: PathLike) -> None:
        """Take up the programme that is kept in this folder, and keep it there from now on."""
        path = (to_path("A folder", folder) or Path()) / "karaoke.json"
        with self._workers.lock:
            try:
                self._night = self._saved = read_night(path)
            except RtsepError as error:
                self._reports.tell(Topic.PROGRAMME, f"{error} The queue starts empty.")
                if isinstance(error, NewerNightError):
                    return
                try:
                    path.rename(unused_name(path.with_suffix(".damaged")))
                except OSError:
                    return
            self._folder, self._scanned = path.parent, False

    def keep(self, *, now: bool = False) -> None:
        """The session calls this. What has changed is written, but not too often."""
        due = now or time.monotonic() > self._saved_when + _SAVE_SECONDS
        if not (self._folder and due and self._night is not self._saved):
            return
        base, night, path = self._saved, self._night, self._folder / "karaoke.json"
        self._saved, self._saved_when = night, time.monotonic()
        self._workers.start(
            "programme", "", lambda _: write_night(path, base, night), None, self._tell
        )

    def _tell(self, what: str | RtsepError) -> None:
        self._reports.tell(Topic.PROGRAMME, what)

    @property
    def own_folder(self) -> Path | None:
        return self._folder

    def habit_of(self, song: Path) -> Habit:
        return self._night.songs.get(str(song.absolute()), Habit())

    def change_habit(self, song: Path, **changes: Any) -> None:
        with self._workers.lock:
            habit = replace(self.habit_of(song), **changes)
            if habit != self.habit_of(song):
                songs = self._night.songs | {str(song.absolute()): habit}
                self._night = replace(self._night, songs=songs)

    @property
    def turns(self) -> tuple[Turn, ...]:
        """The queue: each has a `path`, a `title` and a `singer`. Assign to reorder it."""
        return self._night.queue

    @turns.setter
    def turns(self, turns: Iterable[Turn]) -> None:
        with self._workers.lock:
            self._night = replace(self._night, queue=tuple(turns))
            self._reports.emit(Edited("queue"))

    def turn_for(self, path: Path, singer: str = "") -> Turn:
        listed = self.book.by_path.get(str(path))
        title = listed.title if listed else names_of(path, None, read_sheet(path))[0]
        return Turn(path, printable(singer).strip()[:LONGEST_SINGER], title)

    def name_singer(self, index: int, singer: str) -> None:
        with self._workers.lock:
            self.turns = (
                replace(turn, singer=self.turn_for(turn.path, singer).singer)
                if n == index
                else turn
                for n, turn in enumerate(self.turns)
            )

    def add(self, paths: Iterable[PathLike], singer: str = "") -> None:
        """Songs and `.m3u` lists join the queue. A folder of many songs joins the song list."""
        songs, folders, remarks = list[Path](), list[Path](), list[str]()
        for given in paths:
            path = (to_path("A song", given) or Path()).absolute()
            if path.suffix.lower() in playlists.SUFFIXES:
                try:
                    listed, skipped = playlists.read_playlist(path)
                except RtsepError as error:
                    remarks.append(str(error))
                else:
                    songs += listed
                    if skipped:
                        remarks.append(f"{path.name}: {' '.join(skipped)}")
            elif song := _as_song(path) if path.is_dir() else path:
                songs.append(song)
            else:
                folders.append(path)
        discs = {song.with_suffix(".cdg") for song in songs if song.suffix.lower() != ".cdg"}
        turns = [self.turn_for(song, singer) for song in songs if song not in discs]
        with self._workers.lock:
            self.turns = (*self.turns, *turns)
            self._tell(" ".join(remarks))
            if folders:
                self.folders = (*self.folders, *folders)

    def reorder(self, paths: Iterable[PathLike]) -> None:
        """Make the queue these songs. One that stays in it keeps its singer."""
        if isinstance(paths, str) or not isinstance(paths, Iterable):
            raise RtsepError(f"The queue must be a list of paths, not {paths!r}.")
        known = defaultdict[Path, list[Turn]](list)
        for turn in reversed(self.turns):
            known[turn.path].append(turn)
        self.turns = (
            known[path].pop() if known[path] else self.turn_for(path)
            for path in [to_path("A song", path) or Path() for path in paths]
        )

    @property
    def folders(self) -> tuple[Path, ...]:
        """Those of the song list. Assign to change them, or to look for new songs."""
        return self._night.folders

    @folders.setter
    def folders(self, folders: Iterable[PathLike]) -> None:
        paths = ((to_path("A folder", folder) or Path()).absolute() for folder in folders)
        with self._workers.lock:
            self._night = replace(self._night, folders=tuple(dict.fromkeys(paths)))
            self._scan()

    def _scan(self) -> None:
        folders, self._scanned = self.folders, True
        if self._scanning:
            self._scanning.stop()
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
        self._scanning = self._workers.start("songs", "Finding songs", job, None, self._tell)
        self._scanning.cancel = self._scanning.stop

    def search(self, text: str = "") -> Sequence[Listing]:
        """The songs found so far with these words: each has a `title`, `artist` and `path`."""
        if self.folders and not self._scanned:
            with self._workers.lock:
                self._scan()
        return self.book.search(text)
