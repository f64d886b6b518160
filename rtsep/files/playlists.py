"""Lists of songs: `.m3u` and `.m3u8`. Only local files count; nothing is ever fetched."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from rtsep.errors import RtsepError
from rtsep.files.code_pages import decode_unmarked
from rtsep.files.lyrics.text import Skipped, naming, printable, read_bytes, rows, unicode_encoding

SUFFIXES = (".m3u", ".m3u8")
MAX_BYTES, MAX_SONGS = 16 * 2**20, 50_000
_LONGEST_PATH = 4096
_FILE_ADDRESS = re.compile(r"(?i)file:(?://(?:localhost)?(?=/))?(?:/(?=[a-z]:))?")
_OTHER_ADDRESS = re.compile(r"(?i)[a-z][a-z0-9+.-]{1,20}://")


def parse_playlist(data: bytes) -> tuple[list[tuple[int, str]], Skipped]:
    """Each path as it is written, with its line's number."""
    encoding = unicode_encoding(data)
    entries, skipped = [], Skipped()
    text = data.decode(encoding, "replace") if encoding else decode_unmarked(data)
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


def read_playlist(path: Path) -> tuple[list[Path], tuple[str, ...]]:
    """The songs that are there, and sentences about those that are not."""
    with naming("playlist", path):
        entries, skipped = parse_playlist(read_bytes(path, MAX_BYTES))
        songs = []
        for number, written in entries:
            if song := next(filter(os.path.exists, _places(path.parent, written)), None):
                songs.append(song)
            else:
                skipped.add(number, f"{printable(written)[-120:]} is not there")
        if not songs:
            raise RtsepError(" ".join(["It lists no song that is here.", *skipped.remarks[:1]]))
        return songs, skipped.remarks
