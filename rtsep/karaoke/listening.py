"""The slow work on a song's voice. Each function suits a child process."""

import functools
import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from rtsep.errors import RtsepError
from rtsep.files.lyrics import Lyrics, Note
from rtsep.files.writing import replacing
from rtsep.karaoke.alignment import align, check_text, in_short_lines
from rtsep.karaoke.melody import find_melody
from rtsep.karaoke.speech import LETTER_MODEL, WORD_MODEL, Letters, hear_letters, write_down
from rtsep.karaoke.voice import Progress, separate_voice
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


def _kept(
    song: Path, kind: str, make: Callable[[], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """From the cache, if this song has not changed. The entries used longest ago go."""
    folder = cache_folder() / "karaoke"
    try:
        status = song.stat()
    except OSError:
        return make()
    identity = ascii((_VERSION, kind, song.resolve(), status.st_size, status.st_mtime_ns))
    entry = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.npz"
    with suppress(OSError, ValueError, EOFError, BadZipFile), np.load(entry) as arrays:
        entry.touch()
        return dict(arrays)
    made = make()
    with suppress(OSError, RtsepError):
        with replacing(entry) as file:
            np.savez(file, allow_pickle=False, **made)
        room = _KEPT_BYTES
        for path in sorted(folder.iterdir(), key=os.path.getmtime, reverse=True):
            if (room := room - path.stat().st_size) < 0:
                path.unlink()
    return made


def melody_of(song: Path) -> tuple[Note, ...]:
    def make() -> dict[str, np.ndarray]:
        notes = find_melody(separate_voice(song, _between(0, 0.8)))
        return {"notes": np.array([note[:3] for note in notes])}

    return tuple(Note(*row) for row in _kept(song, "melody", make)["notes"].tolist())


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
