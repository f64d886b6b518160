"""What a karaoke night remembers: the song folders, the queue, and how each song is sung."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError, check_count, check_number
from rtsep.files.lyrics.text import naming, printable, read_bytes
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO

VERSION = 1
MAX_BYTES = 32 * 2**20
MAX_NUDGE_SECONDS = 30
LONGEST_SINGER = 60


class NewerNightError(RtsepError):
    """The file is sound, and must be left as it is."""


@dataclass(frozen=True)
class Turn:
    """A song in the queue."""

    path: Path
    singer: str = ""
    title: str = ""


@dataclass(frozen=True)
class Habit:
    """How a song was last sung."""

    key: float = 0
    tempo: float = 1
    nudge_seconds: float = 0  # By how much its words come later.
    encoding: str = ""  # Of its words, where their file does not say.


@dataclass(frozen=True)
class Night:
    folders: tuple[Path, ...] = ()
    queue: tuple[Turn, ...] = ()
    songs: dict[str, Habit] = field(default_factory=dict)  # By path.

    def to_bytes(self) -> bytes:
        return json.dumps({"version": VERSION, **asdict(self)}, default=str, indent=1).encode()


def _text(value: object) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise TypeError
    return value


def _habit(given: dict[str, Any]) -> Habit:
    values, most = asdict(Habit()) | given, MAX_NUDGE_SECONDS
    return Habit(
        check_number("A key", values["key"], -MAX_SEMITONES, MAX_SEMITONES),
        check_number("A tempo", values["tempo"], MIN_TEMPO, MAX_TEMPO),
        check_number("A nudge", values["nudge_seconds"], -most, most),
        _text(values["encoding"]),
    )


def _turn(given: dict[str, Any]) -> Turn:
    singer, title = (printable(_text(given.get(key, ""))) for key in ("singer", "title"))
    return Turn(Path(_text(given["path"])), singer[:LONGEST_SINGER], title)


def parse_night(data: bytes) -> Night:
    try:
        given = json.loads(data)
        if check_count("Its version", given["version"], 1, 10**6) > VERSION:
            raise NewerNightError("It is from a newer rtsep. Update this one.")
        return Night(
            tuple(Path(_text(folder)) for folder in given.get("folders", ())),
            tuple(map(_turn, given.get("queue", ()))),
            {path: _habit(habit) for path, habit in given.get("songs", {}).items()},
        )
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        raise RtsepError("It is damaged.") from None


def read_night(path: Path) -> Night:
    with naming("karaoke file", path):
        return parse_night(read_bytes(path, MAX_BYTES)) if path.exists() else Night()
