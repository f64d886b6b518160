"""The slow work on a song's voice. Each function suits a child process."""

import functools
import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from rtsep.errors import RtsepError
from rtsep.files.lyrics import Lyrics, Note
from rtsep.files.writing import replacing
from rtsep.karaoke.alignment import align, check_text, in_short_lines, refine
from rtsep.karaoke.melody import find_melody
from rtsep.karaoke.speech import LETTER_MODEL, WORD_MODEL, Letters, hear_letters, write_down
from rtsep.karaoke.voice import Progress, separate_voice, voice_and_backing_lufs
from rtsep.system.child import report
from rtsep.system.folders import cache_folder

_VERSION = 1  # Of what is cached.
_KEPT_BYTES = 200 * 2**20


@dataclass(frozen=True)
class SpeechModels:
    """Names on the Hugging Face hub, or folders."""

    letters: str = LETTER_MODEL
    words: str = WORD_MODEL
    language: str | None = None  # Of the song, as in "en". By default it is heard.


def _between(first: float, last: float) -> Progress:
    return lambda share: report(first + share * (last - first))


def _entry_of(song: Path, kind: str) -> Path | None:
    with suppress(OSError):
        status = song.stat()
        identity = ascii((_VERSION, kind, song.resolve(), status.st_size, status.st_mtime_ns))
        name = hashlib.sha256(identity.encode()).hexdigest()[:32]
        return cache_folder() / "karaoke" / f"{name}.npz"
    return None


def _recalled(entry: Path | None) -> dict[str, np.ndarray] | None:
    if entry:
        with suppress(OSError, ValueError, EOFError, BadZipFile), np.load(entry) as arrays:
            entry.touch()
            return dict(arrays)
    return None


def _kept(
    song: Path, kind: str, make: Callable[[], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """From the cache, if this song has not changed. The entries used longest ago go."""
    if not (entry := _entry_of(song, kind)):
        return make()
    if recalled := _recalled(entry):
        return recalled
    made = make()
    with suppress(OSError, RtsepError):
        with replacing(entry) as file:
            np.savez(file, allow_pickle=False, **made)
        room = _KEPT_BYTES
        for path in sorted(entry.parent.iterdir(), key=os.path.getmtime, reverse=True):
            if (room := room - path.stat().st_size) < 0:
                path.unlink()
    return made


class Hearing(NamedTuple):
    """What one separation of a song tells."""

    melody: tuple[Note, ...]
    backing_lufs: float | None


def _hearing_from(arrays: dict[str, np.ndarray]) -> Hearing:
    melody = tuple(Note(*row) for row in arrays["notes"].tolist())
    return Hearing(melody, next(iter(arrays["lufs"].tolist()), None))


def recall_hearing(song: Path) -> Hearing | None:
    """Quick: it is None unless the song has been heard before."""
    arrays = _recalled(_entry_of(song, "hearing"))
    return _hearing_from(arrays) if arrays else None


def hear_song(song: Path) -> Hearing:
    def make() -> dict[str, np.ndarray]:
        voice, lufs = voice_and_backing_lufs(song, _between(0, 0.8))
        notes = np.array([note[:3] for note in find_melody(voice)])
        return {"notes": notes, "lufs": np.array([] if lufs is None else [lufs])}

    return _hearing_from(_kept(song, "hearing", make))


def refined_words(song: Path, lyrics: Lyrics, models: SpeechModels) -> Lyrics:
    """Time the words within lines that are timed already."""

    def make() -> dict[str, np.ndarray]:
        voice = separate_voice(song, _between(0, 0.1))
        return hear_letters(voice, models.letters, _between(0.1, 1))._asdict()

    return refine(lyrics, Letters(**_kept(song, f"letters {models.letters}", make)))


def timed_words(song: Path, rows: Sequence[str] | None, models: SpeechModels) -> Lyrics:
    """Time these lines or, given None, whatever is heard. A corrected text is timed at once."""
    if rows is not None:
        check_text(rows)
    voice = functools.cache(lambda: separate_voice(song, _between(0, 0.1)))
    heard = rows or write_down(voice(), models.words, models.language, _between(0.1, 0.7))
    if not heard:
        raise RtsepError(f"No words were heard in {song.name}. Give its text instead.")

    def make() -> dict[str, np.ndarray]:
        letters = hear_letters(voice(), models.letters, _between(0.1 if rows else 0.7, 1))
        return letters._asdict()

    lyrics = align(heard, Letters(**_kept(song, f"letters {models.letters}", make)))
    return lyrics if rows else in_short_lines(lyrics)
