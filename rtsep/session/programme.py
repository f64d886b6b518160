"""A karaoke night's programme: the queue, the history, the song list and the house rules."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rtsep.engine.settings import MOST_SOURCES, PathLike, to_path
from rtsep.errors import RtsepError, check_choice
from rtsep.files import playlists
from rtsep.files.bundles import read_sheet
from rtsep.files.naming import is_sound, unused_name
from rtsep.karaoke.belongings import names_of
from rtsep.karaoke.merging import write_night
from rtsep.karaoke.night import (
    MAX_HISTORY,
    MAX_TURNS,
    Bookmark,
    Habit,
    HouseRules,
    NewerNightError,
    Night,
    Performance,
    Standing,
    Turn,
    check_key,
    check_tempo,
    checked_rules,
    habit_key,
    new_turn_id,
    read_night,
    singer_key,
    singer_name,
    standings,
    tonight,
)
from rtsep.karaoke.rotation import with_turns
from rtsep.karaoke.songbook import Listing, Songbook
from rtsep.session import words
from rtsep.session.events import Edited, Reports, Topic
from rtsep.session.song_finder import SongFinder, as_song
from rtsep.session.tasks import Workers
from rtsep.system.folders import cache_folder

_SAVE_SECONDS = 1.0
_PLAIN_RULES = HouseRules(even_loudness=False, break_seconds=0)


def is_collection(path: Path) -> bool:
    """Whether it is a folder that cannot be one song's stems, and may hold many songs."""
    with suppress(OSError):
        inside = list(path.iterdir())
        sounds = sum(is_sound(Path(each.name)) for each in inside)
        return sounds > MOST_SOURCES or (not sounds and any(map(Path.is_dir, inside)))
    return False


def _sung_as(turn: Turn, key: float | None, tempo: float | None) -> Turn:
    key, tempo = (
        None if key is None else check_key(key),
        None if tempo is None else check_tempo(tempo),
    )
    return replace(turn, key=key, tempo=tempo)


class Programme:
    """Any thread may call it. A turn is named by its `id`, which stays while the queue moves."""

    def __init__(self, workers: Workers, reports: Reports, *, interactive: bool) -> None:
        self._workers, self._reports, self._interactive = workers, reports, interactive
        self._night = self._saved = Night()
        self._saved_when = 0.0
        self._folder: Path | None = None
        self._finder, self._scanned = SongFinder(workers, self._tell), False
        self._bookmark: Bookmark | None = None  # This session's own, among the night's.
        self._own_rules: HouseRules | None = _PLAIN_RULES  # None while the night's apply.

    def remember_in(self, folder: PathLike) -> None:
        """Take up the programme that is kept in this folder, and keep it there from now on."""
        path = (to_path("A folder", folder) or Path()) / "karaoke.json"
        with self._workers.lock:
            if self._interactive:
                self._own_rules = None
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

    @property
    def words_folder(self) -> Path:
        """Where words that were looked up are kept."""
        return self._folder or cache_folder()

    def _change(self, what: str, **changes: Any) -> None:
        self._night = replace(self._night, **changes)
        self._reports.emit(Edited(what))

    @property
    def rules(self) -> HouseRules:
        """The app's are remembered. A program starts with no breaks, and its songs' own levels."""
        return self._own_rules or self._night.rules

    def change_rules(self, **changes: Any) -> None:
        """Such as `even_loudness=True`, `music_db=-6` or `break_seconds=None`."""
        with self._workers.lock:
            for name in changes:
                check_choice("rule", name, asdict(self.rules))
            rules = checked_rules(asdict(self.rules) | changes)
            if self._own_rules:
                self._own_rules = rules
            self._change("house rules", rules=self._night.rules if self._own_rules else rules)

    # How songs are sung

    def habit_of(self, song: Path) -> Habit:
        return self._night.songs.get(str(song.absolute()), Habit())

    def change_habit(self, song: Path, **changes: Any) -> None:
        with self._workers.lock:
            habit = replace(self.habit_of(song), **changes)
            if habit != self.habit_of(song):
                songs = self._night.songs | {str(song.absolute()): habit}
                self._night = replace(self._night, songs=songs)

    def key_and_tempo_of(self, turn: Turn) -> tuple[float, float]:
        """Those that were set for this turn, or else those in which its singer last sang it."""
        own = self._night.singers.get(habit_key(turn.singer, turn.path.absolute()))
        habit = own or self.habit_of(turn.path)
        return habit.key if turn.key is None else turn.key, turn.tempo or habit.tempo

    def remember_key_and_tempo(self, turn: Turn) -> None:
        """The session calls this. One singer's key never passes to another."""
        key, tempo = self.key_and_tempo_of(turn)
        if not turn.singer:
            self.change_habit(turn.path, key=key, tempo=tempo)
        elif (key, tempo) != self.key_and_tempo_of(Turn(turn.path, turn.singer)):
            habit = {habit_key(turn.singer, turn.path.absolute()): Habit(key, tempo)}
            self._night = replace(self._night, singers=self._night.singers | habit)

    # The queue

    @property
    def turns(self) -> tuple[Turn, ...]:
        """The queue: each has a `path`, a `title` and a `singer`. Assign to reorder it."""
        return self._night.queue

    @turns.setter
    def turns(self, turns: Iterable[Turn]) -> None:
        with self._workers.lock:
            by_id: dict[str, Turn] = {}
            for turn in turns:
                turn = replace(turn, id=new_turn_id()) if turn.id in by_id else turn
                by_id[turn.id] = turn
            self._change("queue", queue=tuple(by_id.values()))

    def turn_for(self, path: Path, singer: str = "") -> Turn:
        listed = self.book.by_path.get(str(path))
        title = listed.title if listed else names_of(path, None, read_sheet(path))[0]
        return Turn(path, singer_name(singer), title)

    def _join(self, turns: list[Turn]) -> None:
        if len(self.turns) + len(turns) > MAX_TURNS:
            raise RtsepError(f"The queue would be longer than the limit of {MAX_TURNS} songs.")
        if self.rules.fair_turns:
            self.turns = with_turns(self.turns, turns, [self.current] if self.current else [])
        else:
            self.turns = (*self.turns, *turns)

    def enqueue(
        self,
        path: PathLike,
        singer: str = "",
        *,
        key: float | None = None,
        tempo: float | None = None,
    ) -> Turn:
        """Put one song in the queue, at its singer's fair place. This never starts a song."""
        turn = self.turn_for((to_path("A song", path) or Path()).absolute(), singer)
        turn = _sung_as(turn, key, tempo)
        with self._workers.lock:
            self._join([turn])
        return turn

    def place_of(self, turn_id: str) -> int | None:
        """0 is next. It is None for a turn that is not in the queue."""
        return next((place for place, turn in enumerate(self.turns) if turn.id == turn_id), None)

    def withdraw(self, turn_id: str) -> bool:
        """Take a turn out of the queue. Return whether it was still there."""
        with self._workers.lock:
            if was_there := self.place_of(turn_id) is not None:
                self.turns = (turn for turn in self.turns if turn.id != turn_id)
            return was_there

    def move(self, turn_id: str, place: int) -> bool:
        """Give a turn another place. Return whether it was still in the queue."""
        with self._workers.lock:
            if (old := self.place_of(turn_id)) is not None:
                turns = list(self.turns)
                turns.insert(max(0, min(place, len(turns))), turns.pop(old))
                self.turns = turns
            return old is not None

    def change(
        self, turn_id: str, singer: str, *, key: float | None = None, tempo: float | None = None
    ) -> None:
        """Say who sings a turn that is in the queue, and how. It keeps its place."""
        with self._workers.lock:
            self.turns = (
                _sung_as(replace(turn, singer=singer_name(singer)), key, tempo)
                if turn.id == turn_id
                else turn
                for turn in self.turns
            )

    def name_singer(self, index: int, singer: str) -> None:
        with self._workers.lock:
            if 0 <= index < len(self.turns):
                turn = self.turns[index]
                self.change(turn.id, singer, key=turn.key, tempo=turn.tempo)

    def retitle(self, song: Path, title: str) -> None:
        """The session calls this, once it has read a queued song's tags."""
        if any(turn.path == song and turn.title != title for turn in self.turns):
            self.turns = (replace(t, title=title) if t.path == song else t for t in self.turns)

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
            elif song := as_song(path) if path.is_dir() else path:
                songs.append(song)
            else:
                folders.append(path)
        discs = {song.with_suffix(".cdg") for song in songs if song.suffix.lower() != ".cdg"}
        turns = [self.turn_for(song, singer) for song in songs if song not in discs]
        with self._workers.lock:
            self._join(turns)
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

    # The night so far

    @property
    def current(self) -> Turn | None:
        """The turn that is being sung, or whose singer has been called."""
        return bookmark.turn if (bookmark := self._bookmark) else None

    @property
    def history(self) -> tuple[Performance, ...]:
        """Tonight's turns that are over, oldest first. Each has its `turn` and its `scores`."""
        return tonight(self._night.history, time.time())

    @property
    def standings(self) -> list[Standing]:
        """Each `singer` of tonight, with a count of `songs` and the `best_score`."""
        return standings(self.history)

    @property
    def singers(self) -> list[str]:
        turns = (*(each.turn for each in self.history), *filter(None, [self.current]), *self.turns)
        return sorted({singer_key(t.singer): t.singer for t in turns if t.singer}.values())

    @property
    def interrupted(self) -> Bookmark | None:
        """The `turn` that an earlier run was in, and its place in `seconds`."""
        return next((b for b in self._night.bookmarks if b is not self._bookmark), None)

    def _record(self, *performances: Performance) -> None:
        history = (*self._night.history, *performances)[-MAX_HISTORY:]
        self._bookmark = None
        self._change("history", history=history, bookmarks=())

    def mark_turn(self, turn: Turn, seconds: float) -> None:
        """The session calls this as a turn goes on. An interrupted one then counts as skipped."""
        if self.interrupted:
            left = (bookmark.turn for bookmark in self._night.bookmarks)
            self._record(*(Performance(each, time.time(), skipped=True) for each in left))
        if (bookmark := Bookmark(turn, seconds)) != self._bookmark:
            self._bookmark, self._night = bookmark, replace(self._night, bookmarks=(bookmark,))

    def end_turn(self, scores: tuple[int | None, ...], *, skipped: bool) -> None:
        """The session calls this when the turn's song has ended, or has made way for another."""
        if turn := self.current:
            self._record(Performance(turn, time.time(), () if skipped else scores, skipped))

    def take_up_bookmark(self) -> float:
        """Put the interrupted turn back at the head of the queue, and return its place."""
        if not (bookmark := self.interrupted):
            return 0
        others = tuple(each for each in self._night.bookmarks if each is not bookmark)
        self._night = replace(self._night, bookmarks=others)
        self.turns = (bookmark.turn, *(t for t in self.turns if t.id != bookmark.turn.id))
        return bookmark.seconds

    @property
    def previous(self) -> Performance | None:
        """What came before the present turn, also when that is itself being sung again."""
        history, current = self.history, self.current
        places = [n for n, each in enumerate(history) if current and each.turn.id == current.id]
        place = max(places, default=len(history))
        return history[place - 1] if place else None

    def step_back(self) -> bool:
        """Put the previous turn and the present one back in the queue. Return whether it could."""
        if not (previous := self.previous):
            return False
        back = (previous.turn, *filter(None, [self.current]))
        history = tuple(p for p in self._night.history if not (p is previous and p.skipped))
        bookmarks = tuple(each for each in self._night.bookmarks if each is not self._bookmark)
        self._bookmark, self._night = (
            None,
            replace(self._night, history=history, bookmarks=bookmarks),
        )
        ids = {turn.id for turn in back}
        self.turns = (*back, *(turn for turn in self.turns if turn.id not in ids))
        return True

    # The song list

    @property
    def book(self) -> Songbook:
        """Replaced whenever the scan knows more."""
        return self._finder.book

    def has_words(self, song: Listing) -> bool:
        """Those that were pasted or looked up count too."""
        return song.has_words or words.has_own_copy(Path(song.path), self.words_folder)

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
        self._scanned = True
        self._finder.scan(self.folders)

    def search(self, text: str = "") -> Sequence[Listing]:
        """The songs found so far with these words: each has a `title`, `artist` and `path`."""
        if self.folders and not self._scanned:
            with self._workers.lock:
                self._scan()
        return self.book.search(text)
