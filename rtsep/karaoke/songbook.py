"""The songs in some folders, found by any part of their titles or artists."""

import json
import os
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rtsep.errors import RtsepError
from rtsep.files.bundles import members_of, read_sheet
from rtsep.files.lyrics.reading import folded
from rtsep.files.naming import is_sound
from rtsep.files.reading import AudioFile
from rtsep.files.writing import replacing
from rtsep.karaoke.belongings import names_of
from rtsep.system.folders import cache_folder

MAX_SONGS = 200_000
_VERSION = 1
_BATCH = 2000
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "æ": "ae", "œ": "oe", "&": "and"})


class Listing(NamedTuple):
    path: str
    title: str  # Empty for a file that turned out to be no song.
    artist: str
    stamp: str  # Its size and time when its tags were read, or empty before that.


def searchable(text: str) -> str:
    """Without case, accents or punctuation, which nobody types at a party."""
    bare = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
    return re.sub(r"[^\w\s]", "", bare)


class Songbook:
    """In order of artist and title. It never changes: a scan makes new ones."""

    def __init__(self, listings: Iterable[Listing] = ()) -> None:
        keyed = sorted(
            (not each.artist, searchable(f"{each.artist}\t{each.title}"), each)
            for each in listings
            if each.title
        )
        self.listings = [each for *_, each in keyed]
        self.by_path = {each.path: each for each in self.listings}
        self._keys = [key for _, key, _ in keyed]

    def __len__(self) -> int:
        return len(self.listings)

    def search(self, text: str) -> Sequence[Listing]:
        """The songs that have every word of the text, in any order."""
        found: Sequence[int] = range(len(self))
        for word in sorted(set(searchable(text).split()), key=len, reverse=True):
            found = [index for index in found if word in self._keys[index]]
        return [self.listings[index] for index in found]


def _stamp(path: str) -> str:
    with suppress(OSError):
        status = os.stat(path)
        return f"{status.st_size} {status.st_mtime_ns}"
    return ""


def _songs_among(folder: str, names: list[str], known: dict[str, Listing]) -> Iterator[Listing]:
    """An UltraStar file stands for all the sound and video that it names."""
    names, taken = [name for name in names if name[0] != "."], set[str]()
    sounds = [name for name in names if is_sound(Path(name))]
    for name in names if sounds else ():
        if name.lower().endswith(".txt") and (sheet := read_sheet(Path(folder, name))):
            files = sheet.sound, sheet.instrumental, sheet.vocals, sheet.video
            taken |= {folded(file.name) for file in files if file}
            if sheet.sound:
                yield Listing(str(sheet.path), *names_of(sheet.path, None, sheet), "sheet")
    for name in [*sounds, *(name for name in names if name.lower().endswith(".zip"))]:
        if folded(name) not in taken and os.path.isfile(path := os.path.join(folder, name)):
            unchanged = path in known and known[path].stamp == _stamp(path)
            yield known[path] if unchanged else Listing(path, *names_of(Path(path)), "")


def list_songs(folders: Sequence[Path], known: dict[str, Listing]) -> dict[str, Listing]:
    """Quick: a new song goes by its file's name, until `with_tags` has seen it."""
    found: dict[str, Listing] = {}
    for top in folders:
        for folder, inner, names in os.walk(top):
            inner[:] = [name for name in inner if name[0] != "."]
            found |= {each.path: each for each in _songs_among(folder, names, known)}
            if len(found) > MAX_SONGS:
                raise RtsepError(
                    f"The folders hold more than the limit of {MAX_SONGS} songs. Choose fewer."
                )
    return found


def with_tags(listings: Sequence[Listing]) -> list[Listing]:
    def read(path: Path) -> tuple[str, str]:
        with suppress(Exception):  # No one file, however odd, may end the scan.
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as archive:
                    members_of(archive)
                return names_of(path)
            with AudioFile(path) as file:
                return names_of(path, file.tags)
        return "", ""

    return [Listing(each.path, *read(Path(each.path)), _stamp(each.path)) for each in listings]


def _index_path() -> Path:
    return cache_folder() / f"songbook-{_VERSION}.json"


def _recall() -> dict[str, Listing]:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        rows = json.loads(_index_path().read_bytes())
        return {each.path: each for each in (Listing(*map(str, row)) for row in rows)}
    return {}


def scan(
    folders: Sequence[Path], call: Callable[..., Any] = lambda work, *given: work(*given)
) -> Iterator[tuple[Songbook, float]]:
    """Yields ever better books, with the share that is done. `call` runs the slow parts.

    What was read is kept, so the last scan's songs come at once and only new files are opened.
    """
    known, tops = _recall(), tuple(os.path.join(folder, "") for folder in folders)
    yield Songbook(each for each in known.values() if each.path.startswith(tops)), 0
    found: dict[str, Listing] = call(list_songs, folders, known)
    unread = [each for each in found.values() if not each.stamp]
    batch = max(_BATCH, len(unread) // 10)
    for start in range(0, len(unread) or 1, batch):
        yield Songbook(found.values()), start / (len(unread) or 1)
        found |= {each.path: each for each in call(with_tags, unread[start : start + batch])}
        elsewhere = {p: each for p, each in known.items() if not p.startswith(tops)}
        with suppress(RtsepError), replacing(_index_path()) as file:
            file.write(json.dumps(list((elsewhere | found).values())).encode())
    yield Songbook(found.values()), 1
