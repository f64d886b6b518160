"""Which files a command reads, and what their outputs are called."""

import re
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.encoding import FORMATS
from rtsep.files.reading import PIPE
from rtsep.system import windows

_SOUND_SUFFIXES = {
    *FORMATS,
    ".aifc",
    ".ape",
    ".caf",
    ".m4b",
    ".mka",
    ".mp2",
    ".mpg",
    ".oga",
    ".rf64",
    ".w64",
    ".wma",
    ".wv",
}
_LONGEST_NAME_BYTES = 200


def safe_name(text: str) -> str:
    """Text as one part of a path. It keeps whatever this system's file names may hold."""
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|]' if windows.IS_WINDOWS else r"[\x00/]", "_", text)
    if windows.names_a_device(name):
        name = f"_{name}"
    while len(name.encode(errors="replace")) > _LONGEST_NAME_BYTES:
        name = name[:-1]
    return name.rstrip(". ") or "unnamed"


def is_sound(relative: Path) -> bool:
    """By its name alone. Hidden files and folders do not count."""
    hidden = any(part[0] == "." for part in relative.parts)
    return relative.suffix.lower() in _SOUND_SUFFIXES and not hidden


def find_inputs(paths: list[Path], *, whole_folders: bool = False) -> list[tuple[Path, Path]]:
    """Return each input file, with a relative name for its output that no other shares.

    Folders are searched to any depth, and their layout is kept, unless each is one input.
    """
    found: list[tuple[Path, Path]] = []
    for path in paths:
        if path == PIPE or whole_folders or not path.is_dir():
            found.append((path, Path("stdin" if path == PIPE else path.absolute().name)))
            continue
        files = [
            (file, file.relative_to(path)) for file in sorted(path.rglob("*")) if file.is_file()
        ]
        files = [(file, relative) for file, relative in files if is_sound(relative)]
        if not files:
            raise RtsepError(
                f"The folder {path} holds no audio or video files. Name a file instead."
            )
        found += files
    named, taken = [], set()
    for file, relative in dict(found).items():
        name, number = relative.parent / safe_name(relative.stem), 1
        while str(name).casefold() in taken:
            number += 1
            name = relative.parent / f"{safe_name(relative.stem)} ({number})"
        taken.add(str(name).casefold())
        named.append((file, name))
    return named
