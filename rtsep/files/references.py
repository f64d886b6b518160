"""How a remix refers to another file, and finds it again after it has been moved or renamed."""

import hashlib
import itertools
import os
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import av

from rtsep.errors import check_choice
from rtsep.files.naming import is_sound
from rtsep.files.reading import open_container

MOST_SEARCHED = 20_000
"""Files and folders that are looked at around each place, for a file that has moved."""

_SAMPLED_BYTES = 65536
_SOUND_BYTES = 2 * 1024 * 1024
_KEYS = ("path", "absolute", "bytes", "fingerprint", "sound")

Reference = dict[str, Any]


@dataclass(frozen=True)
class Identity:
    """What a file is known by, whatever its name."""

    bytes: int
    fingerprint: str
    sound: str  # Of the coded audio alone, which new tags do not change. Empty if it has none.
    is_folder: bool


def _members(path: Path) -> list[Path]:
    """A folder of stems is known by its sound files."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    return [p for p in sorted(path.iterdir()) if is_sound(Path(p.name)) and p.is_file()]


def _size_bytes(path: Path) -> int:
    return sum(member.stat().st_size for member in _members(path))


def _fingerprint(path: Path) -> str:
    """Of the start, the middle and the end, so that it is quick at any length."""
    digest = hashlib.sha256()
    for member in _members(path):
        size_bytes = member.stat().st_size
        with member.open("rb") as file:
            for start in (0, size_bytes // 2, max(size_bytes - _SAMPLED_BYTES, 0)):
                file.seek(start)
                digest.update(file.read(_SAMPLED_BYTES))
    return digest.hexdigest()[:32]


def _sound_fingerprint(path: Path) -> str:
    coded = bytearray()
    with (
        suppress(OSError, IndexError, av.FFmpegError),
        path.open("rb") as file,
        open_container(file) as container,
    ):
        for packet in container.demux(container.streams.audio[0]):
            coded += bytes(packet)
            if len(coded) >= _SOUND_BYTES:
                break
    return hashlib.sha256(coded[:_SOUND_BYTES]).hexdigest()[:32] if coded else ""


def identify(path: Path) -> Identity | None:
    """None if there is nothing to read."""
    with suppress(OSError, ValueError):
        if _members(path):
            marks = _size_bytes(path), _fingerprint(path), _sound_fingerprint(path)
            return Identity(*marks, path.is_dir())
    return None


def refer_to(path: Path, folder: Path, identity: Identity | None = None) -> Reference:
    """`folder` is the remix's. `identity` is the file's when it was opened, if that is known."""
    path = relative = Path(os.path.abspath(path))
    with suppress(ValueError):  # On another drive.
        relative = Path(os.path.relpath(path.parent.resolve() / path.name, folder))
    now = identify(path)
    if not identity or (now and now.sound == identity.sound):  # Then only its tags have changed.
        identity = now
    reference: Reference = {"path": relative.as_posix(), "absolute": path.as_posix()}
    if identity:  # The settings are worth keeping even without one.
        reference |= {"bytes": identity.bytes, "fingerprint": identity.fingerprint}
        if identity.sound:
            reference["sound"] = identity.sound
        if identity.is_folder:
            reference["path"] += "/"
    return reference


def check_reference(value: object) -> Reference | None:
    """A bare path counts too. None if it is neither."""
    table = {"path": value} if isinstance(value, str) else value
    if not isinstance(table, dict):
        return None
    for key in table:
        check_choice("key", key, _KEYS)
    has_texts = all(isinstance(table.get(key, ""), str) for key in ("path", "absolute"))
    return table if table.get("path") and has_texts else None


def name_in(reference: Reference) -> str:
    return PureWindowsPath(reference["path"]).name


def _around(folder: Path) -> Iterator[Path]:
    """The files and folders below `folder`: nearest first, and only so many."""
    waiting, left = deque([folder]), MOST_SEARCHED
    while waiting and left > 0:
        with suppress(OSError, ValueError), os.scandir(waiting.popleft()) as entries:
            for entry in itertools.islice(entries, left):
                left -= 1
                if entry.is_dir(follow_symlinks=False) and not entry.name.startswith("."):
                    waiting.append(Path(entry.path))
                yield Path(entry.path)


def find_file(reference: Reference, folder: Path) -> Path | None:
    """The very file, under any name. Failing that, one of its name that may have been edited."""
    texts = [reference[key] for key in ("path", "absolute") if key in reference]
    spellings = dict.fromkeys([*texts, texts[0].replace("\\", "/"), name_in(reference)])
    named = [Path(os.path.normpath(folder / text)) for text in spellings]
    present = [path for path in named if os.path.isfile(path) or os.path.isdir(path)]
    if "bytes" not in reference or "fingerprint" not in reference:
        return next(iter(present), None)

    def is_same(path: Path) -> bool:
        with suppress(OSError, ValueError):
            same_size = _size_bytes(path) == reference["bytes"]
            return same_size and _fingerprint(path) == reference["fingerprint"]
        return False

    def has_same_sound(path: Path) -> bool:
        return _sound_fingerprint(path) == reference.get("sound")

    old_folder = named[len(texts) - 1].parent
    places = dict.fromkeys([folder, old_folder, folder.parent, old_folder.parent])
    is_folder = texts[0].endswith("/")
    nearby = (p for place in places for p in _around(place) if os.path.isdir(p) == is_folder)
    candidates = itertools.chain(
        filter(is_same, present),
        filter(has_same_sound, present),
        filter(is_same, nearby),
        () if "sound" in reference else present,
    )
    return next(candidates, None)
