"""Lists of songs: `.m3u` and `.m3u8`. Only local files count; nothing is ever fetched."""

import functools
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from rtsep.errors import RtsepError
from rtsep.files.code_pages import CODE_PAGES, decode_text
from rtsep.files.lyrics.reading import folded
from rtsep.files.lyrics.text import Skipped, naming, printable, read_bytes, rows

SUFFIXES = (".m3u", ".m3u8")
MAX_BYTES, MAX_SONGS = 16 * 2**20, 50_000
_LONGEST_PATH = 4096
_FILE_ADDRESS = re.compile(r"(?i)file:(?://(?:localhost)?(?=/))?(?:/(?=[a-z]:))?")
_OTHER_ADDRESS = re.compile(r"(?i)[a-z][a-z0-9+.-]{1,20}://")


def parse_playlist(
    data: bytes, code_page: str | None = None
) -> tuple[list[tuple[int, str]], Skipped]:
    """Each path as it is written, with its line's number."""
    entries, skipped = [], Skipped()
    text = decode_text(data, code_page).text
    for number, row in enumerate(map(str.strip, rows(text)), 1):
        if not row or row[0] == "#":
            continue
        row = row[1:-1] if row[0] == row[-1] == '"' else row
        if address := _FILE_ADDRESS.match(row):
            row = unquote(row[address.end() :])
        if _OTHER_ADDRESS.match(row) or (address and row.startswith("//")):
            skipped.add(number, "it is a network address, and only files are played")
        elif not row or len(row) > _LONGEST_PATH or "\0" in row:
            skipped.add(number, "it is not a file's name")
        else:
            entries.append((number, row))
    if len(entries) > MAX_SONGS:
        raise RtsepError(f"It lists more than the limit of {MAX_SONGS} songs.")
    return entries, skipped


def _places(folder: Path, written: str) -> Iterable[Path]:
    """A list may come from another system, or have moved along with its songs."""
    yield folder / written
    parts = written.replace("\\", "/").split("/")
    yield folder / "/".join(parts)
    yield folder / unquote("/".join(parts))
    yield from (folder.joinpath(*parts[-count:]) for count in (3, 2, 1))


def _names_in(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError):
        return {folded(name): name for name in sorted(os.listdir(folder), reverse=True)}
    return {}


def _respelt(path: Path, names_in: Callable[[Path], dict[str, str]]) -> Path | None:
    """Windows ignores letter case, and macOS writes an accent apart from its letter."""
    found = Path(path.anchor)
    for part in path.relative_to(found).parts:
        name = part if os.path.exists(found / part) else names_in(found).get(folded(part))
        if name is None:
            return None
        found /= name
    return found


def _find_songs(folder: Path, data: bytes, code_page: str | None) -> tuple[list[Path], Skipped]:
    entries, skipped = parse_playlist(data, code_page)
    songs, names_in = [], functools.cache(_names_in)
    for number, written in entries:
        places = list(_places(folder, written))
        respelt = filter(None, (_respelt(place, names_in) for place in places))
        if song := next(filter(os.path.exists, places), None) or next(respelt, None):
            songs.append(song)
        else:
            skipped.add(number, f"{printable(written)[-120:]} is not there")
    return songs, skipped


def read_playlist(path: Path) -> tuple[list[Path], tuple[str, ...]]:
    """The songs that are there, and sentences about those that are not."""
    with naming("playlist", path):
        data = read_bytes(path, MAX_BYTES)
        songs, skipped = _find_songs(path.parent, data, None)
        if skipped.remarks and decode_text(data).is_guess:  # The files' names tell the code page.
            tries = (_find_songs(path.parent, data, page) for page in CODE_PAGES)
            songs, skipped = max((songs, skipped), *tries, key=lambda found: len(found[0]))
        if not songs:
            raise RtsepError(" ".join(["It lists no song that is here.", *skipped.remarks[:1]]))
        return songs, skipped.remarks
