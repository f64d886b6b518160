"""Karaoke songs that come as several files: UltraStar's, and MP3+G, which is often zipped."""

import hashlib
import os
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from rtsep.errors import RtsepError
from rtsep.files.lyrics import cdg
from rtsep.files.lyrics.reading import beside, decode_lyrics, folded
from rtsep.files.lyrics.text import naming, printable
from rtsep.files.lyrics.ultrastar import SOUND_KEYS, header_of, number_of
from rtsep.files.naming import is_sound
from rtsep.files.reading import UnreadableError
from rtsep.files.writing import replacing
from rtsep.system.folders import cache_folder

SUFFIXES = (".txt", ".zip", ".cdg")
MAX_MEMBERS, MAX_SOUND_BYTES = 1000, 512 * 2**20
_SOUNDS_OF_DISCS = (".mp3", ".ogg", ".m4a", ".flac", ".wav", ".opus", ".wma")
_MOST_TEXTS = 20  # That are opened in one folder, in search of a song's UltraStar file.
_HEADER_BYTES = 16384
_UNPACKED_KEPT = 8
_ZIP_FAILURES = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError)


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


def _named(folder: Path, name: str) -> Path | None:
    """Only a file within the song's folder, in any letter case."""
    with suppress(OSError, ValueError, StopIteration):
        for part in PurePosixPath(name.replace("\\", "/")).parts:
            folder /= next(n for n in sorted(os.listdir(folder)) if folded(n) == folded(part))
        return folder if folder.is_file() else None
    return None


def read_sheet(path: Path) -> Sheet | None:
    """None for any other file."""
    header: dict[str, str] = {}
    with suppress(OSError, ValueError, RtsepError):
        if path.suffix.lower() == ".txt" and path.is_file():
            with path.open("rb") as file:
                header = header_of(decode_lyrics(file.read(_HEADER_BYTES))[0])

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
    )


def find_sheet(song: Path) -> Sheet | None:
    """The UltraStar file that is given, or that names this sound."""
    if song.suffix.lower() == ".txt":
        return read_sheet(song)
    with suppress(OSError, ValueError):
        texts = sorted(name for name in os.listdir(song.parent) if name.lower().endswith(".txt"))
        texts.sort(key=lambda name: not folded(name).startswith(folded(song.stem)))
        for sheet in filter(None, map(read_sheet, map(song.with_name, texts[:_MOST_TEXTS]))):
            if song in (sheet.sound, sheet.instrumental, sheet.video):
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


def unzip(source: Path | IO[bytes], sound: IO[bytes], graphics: IO[bytes]) -> None:
    try:
        with zipfile.ZipFile(source) as archive:
            for member, target in zip(members_of(archive), (sound, graphics), strict=True):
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
