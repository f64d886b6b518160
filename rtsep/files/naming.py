"""Which files a command reads, and what their outputs are called."""

import itertools
import os
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.encoding import FORMATS
from rtsep.files.lyrics.reading import COMPANION_SUFFIXES
from rtsep.files.reading import PIPE, AudioFile
from rtsep.files.reports import REPORT_NAME
from rtsep.system import windows
from rtsep.system.text import counted

_SOUND_SUFFIXES = {
    *(FORMATS.keys() - {".ts"}),  # Programs share that one.
    ".aifc",
    ".ape",
    ".caf",
    ".mp2",
    ".oga",
    ".rf64",
    ".w64",
    ".wma",
    ".wv",
}
_SILENT_MARKS = (b"\xff\xd8\xff", b"\x89PNG", b"PK\x03\x04", b"%PDF", b"Rar!")
_FILE_TYPE = re.compile(r"[.](?=\d?[A-Za-z])[A-Za-z0-9]{1,11}")
_LONGEST_NAME_BYTES = 200
_TIME = "{time}"


def safe_name(text: str) -> str:
    """Text as one part of a path. It keeps whatever this system's file names may hold."""
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|]' if windows.IS_WINDOWS else r"[\x00/]", "_", text)
    if windows.names_a_device(name):
        name = f"_{name}"
    while len(name.encode(errors="replace")) > _LONGEST_NAME_BYTES:
        name = name[:-1]
    return name.rstrip(". ") or "unnamed"


def file_suffix(path: Path) -> str:
    """The suffix, if it looks like a file type's. "Take 19.30.05" and "Mr. Big" have none."""
    return path.suffix if _FILE_TYPE.fullmatch(path.suffix) else ""


def names_a_folder(path: Path) -> bool:
    """Whether a destination is a folder. One that does not exist yet is, unless it has a suffix."""
    return path.is_dir() or not (file_suffix(path) or path.exists())


def has_time(path: Path) -> bool:
    return _TIME in str(path)


def with_time(path: Path) -> Path:
    """Replace each `{time}` with the local date and time, written as every system allows."""
    return Path(str(path).replace(_TIME, time.strftime("%Y-%m-%d %H.%M.%S")))


def unused_name(path: Path) -> Path:
    """The path itself if nothing is there, and otherwise the same with a number."""
    suffix = file_suffix(path)
    stem = path.name.removesuffix(suffix)
    others = (path.with_name(f"{stem} ({n}){suffix}") for n in itertools.count(2))
    return next(p for p in itertools.chain([path], others) if not os.path.lexists(p))


def is_sound(relative: Path) -> bool:
    """By its name alone. Hidden files and folders do not count."""
    hidden = any(part[0] == "." for part in relative.parts)
    return relative.suffix.lower() in _SOUND_SUFFIXES and not hidden


def _holds_sound(path: Path) -> bool:
    """By its content. Pictures and archives are told by their first bytes, which is quicker."""
    with suppress(OSError, RtsepError), path.open("rb") as file:
        if not file.read(4).startswith(_SILENT_MARKS):
            with AudioFile(path) as sound:
                return next(sound.blocks(), None) is not None
    return False


def _is_result(folder: Path, outputs: list[Path]) -> bool:
    """An output folder, or the sources of one input in an output folder."""
    place = folder.resolve()
    return place in outputs or (
        any(map(place.is_relative_to, outputs)) and (folder / REPORT_NAME).is_file()
    )


def _search(top: Path, outputs: list[Path]) -> tuple[list[Path], list[Path]]:
    """Return the files with sound, and the others. A sound's suffix counts, so damage is told."""
    files = []
    for folder, inner, names in os.walk(top):
        inner[:] = [n for n in inner if n[0] != "." and not _is_result(Path(folder, n), outputs)]
        files += [Path(folder, name) for name in names if name[0] != "."]
    files = sorted(file for file in files if file.is_file() and file.resolve() not in outputs)
    sounds = dict.fromkeys(f for f in files if is_sound(Path(f.name)) or _holds_sound(f))
    songs = {file.with_suffix("") for file in sounds}
    return list(sounds), [
        file
        for file in files
        if file not in sounds
        and not (file.suffix.lower() in COMPANION_SUFFIXES and file.with_suffix("") in songs)
    ]


def find_inputs(
    paths: list[Path],
    *,
    whole_folders: bool = False,
    outputs: Sequence[Path] = (),
    announce: Callable[[str], None] = lambda _: None,
) -> list[tuple[Path, Path]]:
    """Return each input file, with a relative name for its output that no other shares.

    Folders are searched to any depth, and their layout is kept, unless each is one input. The
    search keeps out of `outputs`, and `announce` is told what it skipped.
    """
    found: list[tuple[Path, Path]] = []
    for path in paths:
        if path == PIPE or whole_folders or not path.is_dir():
            found.append((path, Path("stdin" if path == PIPE else path.absolute().name)))
            continue
        files, skipped = _search(path, [output.resolve() for output in outputs])
        if not files:
            raise RtsepError(
                f"The folder {path} holds no audio or video files. Name a file instead."
            )
        if skipped:
            names = [str(file.relative_to(path)) for file in skipped[:3]]
            if len(skipped) > 3:
                names.append("...")
            count = counted(len(skipped), "file")
            announce(f"{path}: Skipped {count} with no sound: {', '.join(names)}")
        found += [(file, file.relative_to(path)) for file in files]
    named, taken = [], set()
    for file, relative in dict(found).items():
        stem = safe_name(relative.name if file.is_dir() else relative.stem)
        name, number = relative.parent / stem, 1
        while str(name).casefold() in taken:
            number += 1
            name = relative.parent / f"{stem} ({number})"
        taken.add(str(name).casefold())
        named.append((file, name))
    return named
