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

import numpy as np
import platformdirs

from rtsep.engine.rules import MICROPHONE_NAMES
from rtsep.errors import RtsepError
from rtsep.files.bundles import find_sheet, members_of, read_sheet
from rtsep.files.lyrics import cdg
from rtsep.files.lyrics.reading import COMPANION_SUFFIXES, LANGUAGE, folded
from rtsep.files.lyrics.text import read_bytes
from rtsep.files.naming import is_sound
from rtsep.files.reading import AudioFile
from rtsep.files.stemsets import open_input
from rtsep.files.subtitle_tracks import text_tracks
from rtsep.files.writing import replacing
from rtsep.karaoke.belongings import names_of
from rtsep.system.folders import cache_folder

MAX_SONGS = 200_000
_VERSION = 2
_BATCH = 2000
_LARGEST_COVER_BYTES = 16 * 2**20
_COVER_NAMES = re.compile(r"(?i)(?:cover|folder|front|album)\.(?:jpe?g|png|webp)")
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "æ": "ae", "œ": "oe", "&": "and"})


class Listing(NamedTuple):
    path: str
    title: str  # Empty for a file that turned out to be no song.
    artist: str
    stamp: str  # Its size and time when its tags were read, or empty before that.
    seconds: float = 0  # 0 until it is known.
    inside: str = ""  # The marks for what its own file holds: "w" words, "n" notes, "v" video.
    beside: str = ""  # The same, for the files that go with it.

    @property
    def has_words(self) -> bool:
        return "w" in self.inside + self.beside

    @property
    def has_notes(self) -> bool:
        return "n" in self.inside + self.beside

    @property
    def has_video(self) -> bool:
        return "v" in self.inside + self.beside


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
        # One run of bytes is searched much faster than a list, which fifty phones need.
        lines = [f"{key}\n".encode() for _, key, _ in keyed]
        self._text = np.frombuffer(b"".join(lines), np.uint8)
        self._starts = np.cumsum([0, *map(len, lines)])[:-1]

    def __len__(self) -> int:
        return len(self.listings)

    def search(self, text: str) -> Sequence[Listing]:
        """The songs that have every word of the text, in any order."""
        found = np.ones(len(self), bool)
        for word in map(str.encode, set(searchable(text).split())):
            begins = self._text == word[0]
            for offset, byte in enumerate(word[1:], 1):  # No match can pass the last line's end.
                begins[:-offset] &= self._text[offset:] == byte
            found &= np.logical_or.reduceat(begins, self._starts)
        return [self.listings[index] for index in np.flatnonzero(found).tolist()]


def _stamp(path: str) -> str:
    with suppress(OSError):
        status = os.stat(path)
        return f"{status.st_size} {status.st_mtime_ns}"
    return ""


def recordings_folder() -> Path:
    """Where the app saves what it records."""
    return Path(platformdirs.user_music_dir(), "rtsep")


def _is_performance(sounds: Sequence[str]) -> bool:
    stems = {Path(name).stem for name in sounds}
    return "backing" in stems and not stems.isdisjoint(MICROPHONE_NAMES)


def _stems_with_words(names: list[str]) -> set[str]:
    """The names, without suffix or language, of the files that may hold a song's words."""
    stems = {folded(Path(n).stem) for n in names if n.lower().endswith(COMPANION_SUFFIXES)}
    return stems | {LANGUAGE.sub("", stem) for stem in stems}


def _songs_among(folder: str, names: list[str], known: dict[str, Listing]) -> Iterator[Listing]:
    """An UltraStar file stands for all the sound and video that it names."""

    def listed(path: str, title: str, artist: str, beside: str) -> Listing:
        unchanged = path in known and known[path].stamp == _stamp(path)
        listing = known[path] if unchanged else Listing(path, title, artist, "")
        return listing._replace(beside=beside)

    names, taken = [name for name in names if name[0] != "."], set[str]()
    sounds = [name for name in names if is_sound(Path(name))]
    if _is_performance(sounds):
        return
    for name in names if sounds else ():
        if name.lower().endswith(".txt") and (sheet := read_sheet(Path(folder, name))):
            files = sheet.sound, sheet.instrumental, sheet.vocals, sheet.video
            taken |= {folded(file.name) for file in files if file}
            if sheet.sound:
                marks = "wnv" if sheet.video else "wn"
                yield listed(str(sheet.path), *names_of(sheet.path, None, sheet), marks)
    if not taken and {"vocals", "drums", "other"} <= {Path(name).stem.lower() for name in sounds}:
        yield listed(folder, *names_of(Path(folder)), "")
        return
    with_words = _stems_with_words(names)
    for name in [*sounds, *(name for name in names if name.lower().endswith(".zip"))]:
        if folded(name) not in taken and os.path.isfile(path := os.path.join(folder, name)):
            stem = folded(Path(name).stem)
            has_words = not with_words.isdisjoint((stem, folded(name), stem.removesuffix(".stem")))
            yield listed(path, *names_of(Path(path)), "w" if has_words else "")


def list_songs(folders: Sequence[Path], known: dict[str, Listing]) -> dict[str, Listing]:
    """Quick: a new song goes by its file's name, until `with_tags` has seen it."""
    found, recordings = dict[str, Listing](), recordings_folder()
    for top in folders:
        for folder, inner, names in os.walk(top):
            inner[:] = [n for n in inner if n[0] != "." and Path(folder, n) != recordings]
            found |= {each.path: each for each in _songs_among(folder, names, known)}
            if len(found) > MAX_SONGS:
                raise RtsepError(
                    f"The folders hold more than the limit of {MAX_SONGS} songs. Choose fewer."
                )
    return found


def _read(listing: Listing) -> Listing:
    path = Path(listing.path)
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            packets = members_of(archive)[1].file_size / cdg.PACKET_BYTES
        return listing._replace(seconds=packets / cdg.PACKETS_PER_SECOND, inside="w")
    if (sheet := read_sheet(path)) or path.is_dir():
        with open_input(path) as file:
            start, end = sheet.span if sheet else (0, file.seconds or 0)
            return listing._replace(seconds=max(0, min(end, file.seconds or 0) - start))
    with AudioFile(path) as file:
        tags, (title, artist) = file.tags, names_of(path, file.tags)
        has_words = bool(tags.timed_lyrics or {"lyrics", "syncedlyrics"} & tags.text.keys())
        if file.has_picture and not has_words:
            with file.demuxer() as container:
                has_words = bool(text_tracks(container))
        inside = ("w" if has_words else "") + ("v" if file.has_picture else "")
        return listing._replace(
            title=title, artist=artist, seconds=file.seconds or 0, inside=inside
        )


def with_tags(listings: Sequence[Listing]) -> list[Listing]:
    result = []
    for listing in listings:
        try:
            read = _read(listing)
        except Exception:  # No one file, however odd, may end the scan.
            read = listing._replace(title="")
        result.append(read._replace(stamp=_stamp(listing.path)))
    return result


def cover_of(song: Path) -> bytes:
    """A song's own cover picture, or else its folder's. It is empty if there is none."""
    with suppress(OSError, RtsepError):
        if (sheet := find_sheet(song)) and sheet.cover:
            return read_bytes(sheet.cover, _LARGEST_COVER_BYTES)
        if is_sound(Path(song.name)):
            with AudioFile(song) as file:
                if file.tags.cover:
                    return file.tags.cover.image
        folder = song if song.is_dir() else song.parent
        if name := min(filter(_COVER_NAMES.fullmatch, os.listdir(folder)), default=None):
            return read_bytes(folder / name, _LARGEST_COVER_BYTES)
    return b""


def _index_path() -> Path:
    return cache_folder() / f"songbook-{_VERSION}.json"


def _recall() -> dict[str, Listing]:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        rows = json.loads(_index_path().read_bytes())
        listings = (
            Listing(str(path), str(title), str(artist), str(stamp), float(seconds), str(a), str(b))
            for path, title, artist, stamp, seconds, a, b in rows
        )
        return {each.path: each for each in listings}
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
