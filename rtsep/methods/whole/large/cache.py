"""Keeps each segment's result on disk, and drops the songs that were used longest ago.

A song's entry is a folder, with its layout and a file for each segment that is done. Each file
appears whole, by a rename, so programs can share an entry, and one that is killed loses nothing.
Each also has a checksum: one that is damaged is dropped, and so separated again.
"""

import hashlib
import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtsep.errors import RtsepError
from rtsep.methods.whole.large.model import Layout, Segment, Sound
from rtsep.system.checked import read_checked, write_checked
from rtsep.system.folders import cache_folder

LIMIT_BYTES = 4 * 2**30  # About 75 minutes of four stems at 44.1 kHz.
FORMAT = 3
FRAME_BYTES = 4
"""A part is 16-bit, scaled to its peak in the segment. The residual takes up the rounding."""

_FULL_SCALE = 32767
_LAYOUT, _SEGMENT = "layout", ".segment"
_in_use: dict[int, Path] = {}


def note_path(identity: str) -> Path:
    """Where to keep a few bytes about a model that would be slow to find out again."""
    return cache_folder() / "models" / hashlib.sha256(identity.encode()).hexdigest()


def _size(path: Path) -> int:
    return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))


def _make_room(root: Path) -> None:
    in_use = list(_in_use.values())
    with suppress(OSError):  # Another program is at it too.
        entries = sorted((path.stat().st_mtime, _size(path), path) for path in root.iterdir())
        excess = sum(size for _, size, _ in entries) - LIMIT_BYTES
        for _, size, path in entries:
            if excess > 0 and path not in in_use:
                (shutil.rmtree if path.is_dir() else os.unlink)(path)
                excess -= size


def _release(user: int, root: Path) -> None:
    del _in_use[user]
    _make_room(root)


class Entry:
    """Where the cache cannot be written, a temporary folder serves until `close`."""

    def __init__(self, key: str, parts: int) -> None:
        self._root, self._parts = cache_folder() / "stems", parts
        self.folder = self._root / key
        self._checked: dict[int, object] = {}  # By segment: its file as it was when found whole.
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
            os.utime(self.folder)
        except OSError:
            self.folder = Path(tempfile.mkdtemp(prefix="rtsep-"))
            self._close: Callable[[], object] = weakref.finalize(
                self, shutil.rmtree, self.folder, True
            )
        else:
            _in_use[id(self)] = self.folder
            self._close = weakref.finalize(self, _release, id(self), self._root)

    def close(self) -> None:
        self._close()

    def _write(self, name: str, content: bytes) -> None:
        try:
            write_checked(self.folder / name, content)
        except OSError as error:
            raise RtsepError(
                f"Cannot keep the separated sound: {str(error.strerror).lower()}. "
                "Free some space, or set RTSEP_CACHE_DIR to a folder that has it."
            ) from None

    def keep_layout(self, layout: Layout) -> None:
        self._write(_LAYOUT, json.dumps([layout.segments, layout.taper]).encode())

    def layout(self) -> Layout | None:
        if not (content := read_checked(self.folder / _LAYOUT)):
            return None
        segments, taper = json.loads(content)
        return Layout(tuple(Segment(*segment) for segment in segments), taper)

    def done(self) -> frozenset[int]:
        names = (path.stem for path in self.folder.glob(f"*{_SEGMENT}"))
        return frozenset(int(name) for name in names if name.isdecimal())

    def keep(self, index: int, parts: Sound) -> None:
        steps = np.abs(parts).max(axis=(1, 2), initial=1e-20) / np.float32(_FULL_SCALE)
        samples = np.rint(parts / steps[:, None, None]).astype("<i2")
        self._write(f"{index}{_SEGMENT}", steps.astype("<f4").tobytes() + samples.tobytes())
        _make_room(self._root)

    def _is_whole(self, index: int, path: Path) -> bool:
        """A segment is read in many pieces, so it is checked again only if its file changes."""
        status = path.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns
        if self._checked.get(index) != stamp and read_checked(path) is None:
            return False
        self._checked[index] = stamp
        return True

    def recall(self, index: int, frames: int, first: int, last: int) -> Sound | None:
        """Read part of a segment of `frames`. One that is gone or damaged gives None."""
        path, header = self.folder / f"{index}{_SEGMENT}", 4 * self._parts
        samples = np.zeros((self._parts, last - first, 2), "<i2")
        with suppress(OSError):
            if not self._is_whole(index, path):
                path.unlink()
                return None
            with path.open("rb") as file:
                steps = np.frombuffer(file.read(header), "<f4")
                for part, wanted in enumerate(samples):
                    file.seek(header + (part * frames + first) * FRAME_BYTES)
                    file.readinto(wanted.data)
            return samples * steps[:, None, None]
        return None
