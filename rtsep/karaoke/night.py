"""What karaoke remembers: the queue, who sang what and how, the song folders, and its settings."""

import hashlib
import json
import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from rtsep.errors import RtsepError, check_count, check_number
from rtsep.files.lyrics.text import naming, printable, read_bytes
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO

VERSION = 2
MAX_BYTES = 32 * 2**20
MAX_NUDGE_SECONDS = 30
MAX_BREAK_SECONDS = 600
MAX_HISTORY = 1000
MAX_TURNS = 50_000
QUIETEST_DB, LOUDEST_DB = -48, 12
LONGEST_SINGER = 60
NIGHTS_APART_SECONDS = 6 * 3600
_LATEST = 1e11


class NewerNightError(RtsepError):
    """The file is sound, and must be left as it is."""


def new_turn_id() -> str:
    return secrets.token_hex(6)


@dataclass(frozen=True)
class Turn:
    """A song in the queue."""

    path: Path
    singer: str = ""
    title: str = ""
    key: float | None = None  # In semitones. None is the key in which this singer last sang it.
    tempo: float | None = None
    id: str = field(default_factory=new_turn_id)  # It keeps this for as long as it is remembered.


@dataclass(frozen=True)
class Performance:
    """A turn that is over."""

    turn: Turn
    when: float  # It ended then, by `time.time`.
    scores: tuple[int | None, ...] = ()  # Out of 100, for each microphone.
    skipped: bool = False  # The host went on before half of it was sung.

    @property
    def best_score(self) -> int | None:
        return max((score for score in self.scores if score is not None), default=None)


@dataclass(frozen=True)
class Bookmark:
    """The turn that is being sung, so that the night can go on after a crash."""

    turn: Turn
    seconds: float = 0


@dataclass(frozen=True)
class Habit:
    """How a song was last sung."""

    key: float = 0
    tempo: float = 1
    nudge_seconds: float = 0  # By how much its words come later.
    encoding: str = ""  # Of its words, where their file does not say.


@dataclass(frozen=True)
class HouseRules:
    """How the host runs the night."""

    music_db: float = 0  # The music's volume, which is off at its lowest.
    even_loudness: bool = True
    fair_turns: bool = True
    break_seconds: float | None = 15  # Before each song. None waits for Play.
    break_music: Path | None = None  # A folder.
    look_up_words: bool | None = None  # On LRCLIB. None until the user has been asked.

    @property
    def music_gain(self) -> float:
        return 10 ** (self.music_db / 20) if self.music_db > QUIETEST_DB else 0


@dataclass(frozen=True)
class Night:
    folders: tuple[Path, ...] = ()
    queue: tuple[Turn, ...] = ()
    songs: dict[str, Habit] = field(default_factory=dict)  # By path.
    singers: dict[str, Habit] = field(default_factory=dict)  # By `habit_key`.
    history: tuple[Performance, ...] = ()
    bookmarks: tuple[Bookmark, ...] = ()  # One for each program that is, or was, in a song.
    rules: HouseRules = HouseRules()

    def to_bytes(self) -> bytes:
        return json.dumps({"version": VERSION, **asdict(self)}, default=str, indent=1).encode()


class Standing(NamedTuple):
    singer: str
    songs: int
    best_score: int | None


def singer_name(typed: str) -> str:
    return printable(typed).strip()[:LONGEST_SINGER].strip()


def singer_key(singer: str) -> str:
    """People do not type their names the same way twice."""
    return singer.casefold()


def habit_key(singer: str, song: Path) -> str:
    return f"{singer_key(singer)}\n{song}"


def tonight(history: Sequence[Performance], now: float) -> tuple[Performance, ...]:
    """What has been sung since the last long pause."""
    ordered = sorted(history, key=lambda performance: performance.when)
    gaps = enumerate(pairwise([*(performance.when for performance in ordered), now]), 1)
    pauses = [index for index, (before, after) in gaps if after - before > NIGHTS_APART_SECONDS]
    return tuple(ordered[max(pauses, default=0) :])


def standings(history: Sequence[Performance]) -> list[Standing]:
    """Each named singer, with the best score first."""
    by_singer: dict[str, list[Performance]] = {}
    for performance in history:
        if performance.turn.singer and not performance.skipped:
            by_singer.setdefault(singer_key(performance.turn.singer), []).append(performance)
    result = []
    for sung in by_singer.values():
        scores = [each.best_score for each in sung if each.best_score is not None]
        result.append(Standing(sung[0].turn.singer, len(sung), max(scores, default=None)))
    return sorted(result, key=lambda s: (s.best_score is None, -(s.best_score or 0), -s.songs))


def check_key(key: object) -> float:
    return check_number("A key", key, -MAX_SEMITONES, MAX_SEMITONES)


def check_tempo(tempo: object) -> float:
    return check_number("A tempo", tempo, MIN_TEMPO, MAX_TEMPO)


def checked_rules(given: dict[str, Any]) -> HouseRules:
    values = asdict(HouseRules()) | given
    seconds, music, look_up = (values[k] for k in ("break_seconds", "break_music", "look_up_words"))
    return HouseRules(
        check_number("The music's volume", values["music_db"], QUIETEST_DB, LOUDEST_DB),
        bool(values["even_loudness"]),
        bool(values["fair_turns"]),
        None if seconds is None else check_number("A break", seconds, 0, MAX_BREAK_SECONDS),
        None if music is None else Path(_text(str(music))),
        None if look_up is None else look_up is True,
    )


def _text(value: object) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise TypeError
    return value


def _habit(given: dict[str, Any]) -> Habit:
    values, most = asdict(Habit()) | given, MAX_NUDGE_SECONDS
    return Habit(
        check_key(values["key"]),
        check_tempo(values["tempo"]),
        check_number("A nudge", values["nudge_seconds"], -most, most),
        _text(values["encoding"]),
    )


def _turn(given: dict[str, Any], place: int = 0) -> Turn:
    """Version 1 has no ids. Every program that reads it must make up the same ones."""
    path, key, tempo = _text(given["path"]), given.get("key"), given.get("tempo")
    made_up = hashlib.sha256(ascii((place, path)).encode()).hexdigest()[:12]
    return Turn(
        Path(path),
        singer_name(_text(given.get("singer", ""))),
        printable(_text(given.get("title", ""))),
        None if key is None else check_key(key),
        None if tempo is None else check_tempo(tempo),
        _text(given.get("id", "")) or made_up,
    )


def _performance(given: dict[str, Any]) -> Performance:
    scores = (s if s is None else check_count("A score", s, 0, 100) for s in given["scores"])
    when = check_number("A time", given["when"], 0, _LATEST)
    return Performance(_turn(given["turn"]), when, tuple(scores), bool(given.get("skipped")))


def _bookmark(given: dict[str, Any]) -> Bookmark:
    seconds = check_number("A place", given["seconds"], 0, _LATEST)
    return Bookmark(_turn(given["turn"]), seconds)


def parse_night(data: bytes) -> Night:
    try:
        given = json.loads(data)
        if check_count("Its version", given["version"], 1, 10**6) > VERSION:
            raise NewerNightError("It is from a newer rtsep. Update this one.")
        return Night(
            tuple(Path(_text(folder)) for folder in given.get("folders", ())),
            tuple(_turn(turn, place) for place, turn in enumerate(given.get("queue", ()))),
            {path: _habit(habit) for path, habit in given.get("songs", {}).items()},
            {key: _habit(habit) for key, habit in given.get("singers", {}).items()},
            tuple(map(_performance, given.get("history", ()))),
            tuple(map(_bookmark, given.get("bookmarks", ()))),
            checked_rules(given.get("rules", {})),
        )
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        raise RtsepError("It is damaged.") from None


def read_night(path: Path) -> Night:
    with naming("karaoke file", path):
        return parse_night(read_bytes(path, MAX_BYTES)) if path.exists() else Night()
