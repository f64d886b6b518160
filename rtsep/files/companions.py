"""Lyrics, karaoke graphics and subtitles that lie beside a song go with its new mix."""

import os
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.bundles import find_sheet
from rtsep.files.changes import Change
from rtsep.files.lyrics import beside, retimed
from rtsep.files.lyrics.reading import COMPANION_SUFFIXES
from rtsep.files.writing import replacing

_LARGEST_BYTES = 100_000_000  # Nearly four hours of CD+G.


def _copy(
    original: Path, saved: Path, change: Change, code_page: str | None, *, force: bool
) -> Path | None:
    """Return the copy, unless it is there already."""
    copy = saved.with_suffix(original.suffix.lower())
    if change.cuts:
        raise RtsepError("only a part of the song was saved.")
    if original.stat().st_size > _LARGEST_BYTES:
        raise RtsepError(f"it is larger than {_LARGEST_BYTES // 10**6} MB.")
    content = retimed(
        original.read_bytes(), copy.suffix, change.tempo, change.semitones, saved.name, code_page
    )
    if copy.is_file() and copy.stat().st_size == len(content) and copy.read_bytes() == content:
        return None
    if os.path.lexists(copy) and (not force or not copy.is_file() or copy.samefile(original)):
        raise RtsepError(f"{copy} already exists, and differs.")
    with replacing(copy) as file:
        file.write(content)
    return copy


def copy_companions(
    song: Path, saved: Path, change: Change, *, force: bool
) -> tuple[list[Path], list[str]]:
    """Return the copies, and a note for each that could not be made."""
    copies, notes, sheet = [], [], find_sheet(song)
    originals = {suffix: beside(song, suffix) for suffix in COMPANION_SUFFIXES}
    if sheet:  # Its name need not be that of its sound.
        originals[".txt"] = sheet.path
    for original in filter(None, originals.values()):
        code_page = sheet.encoding if sheet and original == sheet.path else None
        try:
            if copy := _copy(original, saved, change, code_page, force=force):
                copies.append(copy)
        except OSError as error:
            notes.append(f"{original.name} was not copied: {str(error.strerror).lower()}.")
        except RtsepError as error:
            notes.append(f"{original.name} was not copied: {error}")
    return copies, notes
