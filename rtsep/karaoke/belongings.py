"""What goes with a song: its name, words, notes and picture, from wherever they are kept."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.bundles import Sheet, find_sheet, sound_of
from rtsep.files.lyrics import Lyrics, beside, parse_lyrics, read_lyrics
from rtsep.files.lyrics.reading import SUFFIXES, from_timed_tag
from rtsep.files.lyrics.text import printable, read_bytes
from rtsep.files.stemsets import StemSet, open_input
from rtsep.files.subtitle_tracks import read_subtitle_tracks
from rtsep.files.tags import Tags

_LARGEST_COVER_BYTES = 16 * 2**20
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Belongings:
    title: str = ""
    artist: str = ""
    lyrics: Lyrics = Lyrics()  # noqa: RUF009
    needs_encoding: bool = False  # The code page of the words was guessed, or chosen by the user.
    graphics: Path | None = None  # A .cdg file.
    video: Path | None = None
    video_start_seconds: float = 0  # Where the sound starts, by the video's own clock.
    cover: bytes = b""


def names_of(path: Path, tags: Tags | None = None, sheet: Sheet | None = None) -> tuple[str, str]:
    """Title and artist. Failing all else, from a name like `SC8123-04 - Artist - Title`."""
    name = path.name if path.is_dir() else path.stem.removesuffix(".stem")
    *before, title = name.split(" - ")
    artist = before[-1] if before and not before[-1].strip().isdigit() else ""
    if sheet and sheet.title:
        title, artist = sheet.title, sheet.artist
    elif tags and tags.text.get("title", "").strip():
        title, artist = tags.text["title"], tags.text.get("artist", artist)
    title, artist = (printable(text).strip()[:_LONGEST_NAME] for text in (title, artist))
    return title or printable(name), artist


def _readers(
    song: Path, tags: Tags, sheet: Sheet | None, code_page: str | None
) -> Iterator[Callable[[], Lyrics]]:
    lrc, *others = (beside(song, suffix) for suffix in SUFFIXES)
    for path in dict.fromkeys(filter(None, (lrc, sheet.path if sheet else None, *others))):
        own_page = sheet.encoding if sheet and path == sheet.path else None
        yield partial(read_lyrics, path, code_page or own_page)
    yield partial(from_timed_tag, tags.timed_lyrics)
    for name in ("syncedlyrics", "lyrics"):
        if tags.text.get(name, "").strip():
            yield partial(parse_lyrics, tags.text[name])


def _detail(lyrics: Lyrics) -> tuple[bool, ...]:
    return any(line.syllables for line in lyrics.lines), bool(lyrics.lines), bool(lyrics)


def find_belongings(path: Path, code_page: str | None = None) -> Belongings:
    """The words that are timed most finely win. Those that cannot be read become remarks."""
    sheet, sound = find_sheet(path, code_page), sound_of(path)
    found, tracks, failures = list[Lyrics](), list[Lyrics](), list[RtsepError]()
    with open_input(path) as file:
        tags, start_seconds = file.tags, file.start_seconds
        video = sound if file.has_picture else None
        try:
            tracks = [] if isinstance(file, StemSet) else read_subtitle_tracks(file)
        except RtsepError as error:
            failures.append(RtsepError(f"The subtitles of {printable(path.name)}: {error}"))
    if sheet and sheet.video and sheet.video != video:
        video, start_seconds = sheet.video, sheet.video_gap_seconds
    for read in _readers(sound if sheet else path, tags, sheet, code_page):
        try:
            found.append(read())
        except RtsepError as error:
            failures.append(error)
    lyrics = max(found + tracks, key=_detail, default=Lyrics())
    melody = next((each.melody for each in found if each.melody), ())
    cover = tags.cover.image if tags.cover else b""
    with suppress(OSError, RtsepError):
        cover = (
            read_bytes(sheet.picture, _LARGEST_COVER_BYTES) if sheet and sheet.picture else cover
        )
    return Belongings(
        *names_of(path, None if path.is_dir() else tags, sheet),
        replace(lyrics, melody=melody, remarks=(*map(str, failures), *lyrics.remarks)),
        needs_encoding=bool(lyrics.guessed_encoding or code_page),
        graphics=beside(sound, ".cdg"),
        video=video,
        video_start_seconds=start_seconds,
        cover=cover,
    )
