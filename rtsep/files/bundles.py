"""Karaoke songs that come as several files: UltraStar's, and MP3+G, which is often zipped."""

import hashlib
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from rtsep.errors import RtsepError
from rtsep.files.changes import WHOLE, Span
from rtsep.files.code_pages import CODE_PAGES
from rtsep.files.lyrics import cdg
from rtsep.files.lyrics.reading import beside, decode_lyrics, folded
from rtsep.files.lyrics.text import naming, printable, read_bytes
from rtsep.files.lyrics.ultrastar import SOUND_KEYS, header_of, number_of, span_of
from rtsep.files.naming import is_sound
from rtsep.files.reading import UnreadableError
from rtsep.files.writing import replacing
from rtsep.system.folders import cache_folder

SUFFIXES = (".txt", ".zip", ".cdg")
MAX_MEMBERS, MAX_SOUND_BYTES = 1000, 512 * 2**20
_SOUNDS_OF_DISCS = (".mp3", ".ogg", ".m4a", ".flac", ".wav", ".opus", ".wma")
_MOST_TEXTS = 20  # That are opened in one folder, in search of a song's UltraStar file.
_DEFLATE64 = 9  # Windows packs large archives with it, and Python cannot unpack it.
_LOCAL_HEADER = struct.Struct("<26xHH")  # It ends with the lengths of two fields that follow it.
_UNPACKED_KEPT = 8
_ZIP_FAILURES = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, struct.error)


@dataclass(frozen=True)
class Sheet:
    """An UltraStar file's header. The files that it names are None if they are not there."""

    path: Path
    title: str
    artist: str
    sound: Path | None
    instrumental: Path | None
    vocals: Path | None
    video: Path | None
    video_gap_seconds: float  # How far into the video the sound starts.
    picture: Path | None
    cover: Path | None = None
    span: Span = WHOLE  # The stretch of the sound that is sung.
    encoding: str | None = None  # The code page, if the name of its sound gave that away.


def _named(folder: Path, name: str) -> Path | None:
    """Only a file within the song's folder, in any letter case."""
    with suppress(OSError, ValueError, StopIteration):
        for part in PurePosixPath(name.replace("\\", "/")).parts:
            folder /= next(n for n in sorted(os.listdir(folder)) if folded(n) == folded(part))
        return folder if folder.is_file() else None
    return None


def _header_in(path: Path, code_page: str | None) -> tuple[dict[str, str], str | None]:
    """Also return the code page in which it names a sound that is there, if that tells one."""
    data = read_bytes(path)
    decoded = decode_lyrics(data, code_page)
    header = header_of(decoded.text)
    if not header or decoded.encoding.startswith("utf"):
        return header, None
    # Unzipped on Linux, the files' names are often the same undecoded bytes.
    raw = header_of(data.decode(errors="surrogateescape"))
    for page in (decoded.encoding, *CODE_PAGES):
        other = header if page == decoded.encoding else header_of(data.decode(page, "replace"))
        name = next((other[key] for key in SOUND_KEYS if key in other), "")
        if name.isascii():
            break
        if _named(path.parent, name):
            if decoded.is_guess:
                return other, page
            raw = other
            break
    there = {key: name for key, name in raw.items() if _named(path.parent, name)}
    return header | there, None


def read_sheet(path: Path, code_page: str | None = None) -> Sheet | None:
    """None for any other file."""
    header, encoding = dict[str, str](), None
    with suppress(OSError, ValueError, RtsepError):
        if path.suffix.lower() == ".txt" and path.is_file():
            header, encoding = _header_in(path, code_page)

    def named(*keys: str) -> Path | None:
        return next(
            filter(None, (_named(path.parent, header[k]) for k in keys if k in header)), None
        )

    if not header:
        return None
    return Sheet(
        path,
        title=printable(header.get("TITLE", "")),
        artist=printable(header.get("ARTIST", "")),
        sound=named(*SOUND_KEYS, "INSTRUMENTAL", "VIDEO"),
        instrumental=named("INSTRUMENTAL"),
        vocals=named("VOCALS"),
        video=named("VIDEO"),
        video_gap_seconds=number_of(header.get("VIDEOGAP", "")) or 0,
        picture=named("BACKGROUND", "COVER"),
        cover=named("COVER", "BACKGROUND"),
        span=span_of(header),
        encoding=encoding,
    )


def find_sheet(song: Path, code_page: str | None = None) -> Sheet | None:
    """The UltraStar file that is given, or that names this sound."""
    if song.suffix.lower() == ".txt":
        return read_sheet(song, code_page)
    with suppress(OSError, ValueError):
        texts = sorted(name for name in os.listdir(song.parent) if name.lower().endswith(".txt"))
        texts.sort(key=lambda name: not folded(name).startswith(folded(song.stem)))
        for name in texts[:_MOST_TEXTS]:
            sheet = read_sheet(song.with_name(name), code_page)
            if sheet and song in (sheet.sound, sheet.instrumental, sheet.video):
                return sheet
    return None


def members_of(archive: zipfile.ZipFile) -> tuple[zipfile.ZipInfo, zipfile.ZipInfo]:
    """The sound and the graphics of a zipped MP3+G."""
    if len(archive.infolist()) > MAX_MEMBERS:
        raise RtsepError(f"It holds more than the limit of {MAX_MEMBERS} files. Unpack it.")
    shown = [m for m in archive.infolist() if PurePosixPath(m.filename).name[:1] not in "."]
    sounds = [m for m in shown if is_sound(Path(PurePosixPath(m.filename).name))]
    graphics = [m for m in shown if m.filename.lower().endswith(".cdg")]
    if len(sounds) != 1 or len(graphics) != 1:
        raise RtsepError("It is not one song with its .cdg file. Unpack it, and open a song.")
    if sounds[0].file_size > MAX_SOUND_BYTES or graphics[0].file_size > cdg.MAX_BYTES:
        raise RtsepError("It unpacks to more than one song could be.")
    return sounds[0], graphics[0]


def _inflated(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A Deflate64 member. It is read in small pieces, each of which may unpack to very much."""
    import inflate64

    file, inflater, size, checksum = archive.fp, inflate64.Inflater(), 0, 0
    if not file or member.flag_bits & 1 or member.header_offset < 0:
        raise zipfile.BadZipFile
    file.seek(member.header_offset)
    file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), os.SEEK_CUR)
    left = member.compress_size
    while size <= member.file_size and (packed := file.read(min(left, 1024))):
        piece = inflater.inflate(packed)
        left, size, checksum = left - len(packed), size + len(piece), zlib.crc32(piece, checksum)
        yield piece
    if (size, checksum) != (member.file_size, member.CRC):
        raise zipfile.BadZipFile


def unzip(source: Path | IO[bytes], sound: IO[bytes], graphics: IO[bytes]) -> None:
    try:
        with zipfile.ZipFile(source) as archive:
            for member, target in zip(members_of(archive), (sound, graphics), strict=True):
                if member.compress_type == _DEFLATE64:
                    target.writelines(_inflated(archive, member))
                    continue
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise RtsepError("It is packed in an unusual way. Unpack it.")
                with archive.open(member) as packed:
                    while piece := packed.read(2**20):
                        target.write(piece)
    except (*_ZIP_FAILURES, OverflowError):
        raise RtsepError(
            "It is damaged, or has a password. Unpack it with another program."
        ) from None


def _unpacked(path: Path) -> Path:
    """In the cache, under our own names: nothing in an archive chooses a path."""
    with naming("archive", path):
        status, folder = path.stat(), cache_folder() / "unpacked"
        identity = ascii((path.resolve(), status.st_size, status.st_mtime_ns))
        sound = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.mp3"
        if not (sound.exists() and sound.with_suffix(".cdg").exists()):
            with replacing(sound) as first, replacing(sound.with_suffix(".cdg")) as second:
                unzip(path, first, second)
        sound.touch()
    with suppress(OSError):
        for old in sorted(folder.glob("*.mp3"), key=os.path.getmtime)[:-_UNPACKED_KEPT]:
            old.unlink()
            old.with_suffix(".cdg").unlink()
    return sound


def sound_of(path: Path) -> Path:
    """The file that holds the sound, for whichever of a song's files was chosen."""
    suffix = path.suffix.lower()
    if suffix == ".zip" and zipfile.is_zipfile(path):
        try:
            return _unpacked(path)
        except RtsepError as error:
            raise UnreadableError(str(error)) from None
    if (sheet := read_sheet(path)) or (suffix == ".cdg" and path.is_file()):
        if sound := sheet.sound if sheet else beside(path, *_SOUNDS_OF_DISCS):
            return sound
        raise UnreadableError(f"Cannot read {path}: its sound file is not in the same folder.")
    return path
