"""Making and keeping a song's words. All of this is slow, and runs on workers' threads."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.bundles import read_sheet
from rtsep.files.code_pages import decode_unmarked
from rtsep.files.lyrics import Lyrics, beside, read_lyrics, to_lrc
from rtsep.files.lyrics.reading import SUFFIXES
from rtsep.files.lyrics.text import decode, naming, read_bytes, unicode_encoding
from rtsep.files.writing import check_destination, replacing
from rtsep.karaoke.alignment import check_text
from rtsep.karaoke.belongings import Belongings, find_belongings
from rtsep.karaoke.listening import SpeechModels, timed_words
from rtsep.karaoke.speech import check_extra
from rtsep.system.child import ChildProcess

__all__ = ["Belongings", "SpeechModels", "check_extra"]  # Beside its own, for the faces.
_OURS = "[re:rtsep]\n"


def _own_copy(song: Path, folder: Path) -> Path:
    name = hashlib.sha256(ascii(str(song.absolute())).encode()).hexdigest()[:24]
    return folder / "words" / f"{name}.lrc"


def load(song: Path, code_page: str | None = None, folder: Path | None = None) -> Belongings:
    """Words that were kept in `folder` win, until the song's `.lrc` file is newer."""
    found = find_belongings(song, code_page)
    if folder:
        with suppress(OSError, RtsepError):
            own, lrc = _own_copy(song, folder), beside(song, ".lrc")
            if not lrc or lrc.stat().st_mtime <= own.stat().st_mtime:
                lyrics = replace(read_lyrics(own), melody=found.lyrics.melody)
                return replace(found, lyrics=lyrics, needs_encoding=False)
    return found


def is_words(path: Path) -> bool:
    """Whether a file holds only words, and names no sound of its own."""
    return path.suffix.lower() in SUFFIXES and not read_sheet(path)


def read_words(path: Path) -> str:
    """For a person to look over, so an encoding that is not stated may be guessed."""
    with naming("lyrics", path):
        data = read_bytes(path)
        return decode(data) if unicode_encoding(data) else decode_unmarked(data)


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
