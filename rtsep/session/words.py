"""Making and keeping a song's words. All of this is slow, and runs on workers' threads."""

import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.bundles import read_sheet
from rtsep.files.lyrics import Lyrics, beside, read_lyrics, to_lrc
from rtsep.files.lyrics.reading import SUFFIXES, TIMED_SUFFIXES, decode_lyrics
from rtsep.files.lyrics.text import naming, read_bytes
from rtsep.files.stemsets import open_input
from rtsep.files.writing import check_destination, replacing
from rtsep.karaoke import lrclib
from rtsep.karaoke.alignment import check_text
from rtsep.karaoke.belongings import Belongings, find_belongings
from rtsep.karaoke.listening import SpeechModels, refined_words, timed_words
from rtsep.karaoke.speech import check_extra, has_extra
from rtsep.system.child import ChildProcess

__all__ = ["Belongings", "SpeechModels", "check_extra", "read_lyrics"]  # And its own functions.
_OURS = "[re:rtsep]\n"
_LOOKED_UP = "[re:LRCLIB]\n"  # It marks words that may still be timed more finely.


def _own_copy(song: Path, folder: Path) -> Path:
    name = hashlib.sha256(ascii(str(song.absolute())).encode()).hexdigest()[:24]
    return folder / "words" / f"{name}.lrc"


def has_own_copy(song: Path, folder: Path) -> bool:
    return os.path.exists(_own_copy(song, folder))


def load(song: Path, code_page: str | None = None, folder: Path | None = None) -> Belongings:
    """Words that were kept in `folder` win, until timed words beside the song are newer."""
    found = find_belongings(song, code_page)
    if folder:
        with suppress(OSError, RtsepError):
            own, theirs = _own_copy(song, folder), beside(song, *TIMED_SUFFIXES)
            if not theirs or theirs.stat().st_mtime <= own.stat().st_mtime:
                lyrics = replace(read_lyrics(own), melody=found.lyrics.melody)
                return replace(found, lyrics=lyrics, needs_encoding=False)
    return found


def is_words(path: Path) -> bool:
    """Whether a file holds only words, and names no sound of its own."""
    return path.suffix.lower() in SUFFIXES and not read_sheet(path)


def read_words(path: Path) -> str:
    """For a person to look over, so an encoding that is not stated may be guessed."""
    with naming("lyrics", path):
        return decode_lyrics(read_bytes(path)).text


def time_words(
    song: Path,
    rows: Sequence[str] | None,
    models: SpeechModels,
    progress: Callable[[float], None],
    *,
    background: bool = True,
) -> Lyrics:
    """With no `rows`, it writes down what is sung first."""
    check_extra()
    if rows is not None:
        check_text(rows)
    with ChildProcess("Timing the words", background=background) as child:
        return child.call(timed_words, song, rows, models, progress=progress)


def check_target(path: Path, inputs: list[Path], *, force: bool) -> None:
    if path.suffix.lower() != ".lrc":
        raise RtsepError(f"Lyrics are saved as .lrc, so {path.name} must end in that.")
    check_destination(path, force=force, inputs=inputs)


def write_lrc(path: Path, found: Belongings, *, mark: str = "") -> None:
    with replacing(path) as file:
        file.write((mark + to_lrc(found.lyrics, found.title, found.artist)).encode())


def keep(song: Path, found: Belongings, folder: Path | None) -> Path | None:
    """Timed words also go beside the song, but never over somebody else's file. Return that."""
    saved, lrc = None, beside(song, ".lrc")
    with suppress(OSError, RtsepError):
        if found.lyrics.lines and (not lrc or read_bytes(lrc).startswith(_OURS.encode())):
            lrc = lrc or song.with_name(f"{song.name if song.is_dir() else song.stem}.lrc")
            write_lrc(lrc, found, mark=_OURS)
            saved = lrc
    if folder:
        write_lrc(_own_copy(song, folder), found)
    return saved


def from_lrclib(song: Path, found: Belongings) -> Lyrics | None:
    with open_input(song) as file:
        seconds = file.seconds
    return lrclib.look_up(found.title, found.artist, seconds)


def look_up(song: Path, found: Belongings, folder: Path) -> bool:
    """Ask LRCLIB, unless the song has timed words or the user's own. Return whether it had better.

    A karaoke disc or video has its words in the picture.
    """
    is_pictured = found.graphics or (found.video and "karaoke" in song.name.casefold())
    if found.lyrics.lines or is_pictured or has_own_copy(song, folder):
        return False
    lyrics = from_lrclib(song, found)
    if not lyrics or (found.lyrics and not lyrics.lines) or has_own_copy(song, folder):
        return False
    write_lrc(_own_copy(song, folder), replace(found, lyrics=lyrics), mark=_LOOKED_UP)
    return True


def can_be_refined(song: Path, folder: Path) -> bool:
    """Whether the song's words were looked up, lack word times, and the extra can give them."""
    with suppress(OSError, RtsepError):
        if read_bytes(own := _own_copy(song, folder)).startswith(_LOOKED_UP.encode()):
            return has_extra() and not any(line.syllables for line in read_lyrics(own).lines)
    return False


def refine(
    song: Path, folder: Path, models: SpeechModels, progress: Callable[[float], None]
) -> None:
    """Give word times to words that were looked up."""
    own = _own_copy(song, folder)
    coarse = read_lyrics(own)
    if coarse.lines:
        with ChildProcess("Timing the words") as child:
            fine = child.call(refined_words, song, coarse, models, progress=progress)
    else:
        fine = time_words(song, coarse.rows, models, progress)
    if can_be_refined(song, folder):  # The user may have given other words meanwhile.
        write_lrc(own, Belongings(lyrics=fine), mark=_LOOKED_UP)
