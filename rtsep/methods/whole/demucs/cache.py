"""Keeps stems on disk for next time, and drops those that were used longest ago."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtsep.methods.whole.tape import Tape
from rtsep.system.folders import cache_folder

LIMIT_BYTES = 4 * 2**30  # About fifty minutes of songs at 44.1 kHz.
_FORMAT = 1
_FRAME_BYTES = 8
_BLOCK_FRAMES = 2**18


def entry_for(recording: Tape, model_identity: str, tick: Callable[[], None]) -> Path:
    digest = hashlib.sha256(f"{_FORMAT} {recording.sample_rate} {model_identity}\n".encode())
    for block in recording.blocks():
        digest.update(block.data)
        tick()
    root = cache_folder()
    return Path(root, "stems", f"{digest.hexdigest()}.f32")


def recall(entry: Path, recording: Tape, count: int, tick: Callable[[], None]) -> list[Tape] | None:
    """Return None if the entry is absent, unreadable or cut short."""
    tapes = [Tape(recording.sample_rate) for _ in range(count)]
    try:
        with entry.open("rb") as file:
            if os.fstat(file.fileno()).st_size != count * recording.frames * _FRAME_BYTES:
                return None
            for tape in tapes:
                for start in range(0, recording.frames, _BLOCK_FRAMES):
                    data = file.read(min(_BLOCK_FRAMES, recording.frames - start) * _FRAME_BYTES)
                    tape.write(start, np.frombuffer(data, np.float32).reshape(-1, 2))
                    tick()
    except OSError:
        return None
    with suppress(OSError):
        entry.touch()
    return tapes


def _make_room(folder: Path, needed_bytes: int) -> None:
    """What a killed run left half written is counted too, and goes in its turn."""
    entries = sorted((path.stat().st_mtime, path.stat().st_size, path) for path in folder.iterdir())
    needed_bytes += sum(size for _, size, _ in entries)
    for _, size, path in entries:
        if needed_bytes > LIMIT_BYTES:
            path.unlink(missing_ok=True)
            needed_bytes -= size


def keep(entry: Path, tapes: list[Tape], tick: Callable[[], None]) -> None:
    """A cache that cannot be written only costs time, so that is no error."""
    size_bytes = sum(tape.frames for tape in tapes) * _FRAME_BYTES
    if size_bytes > LIMIT_BYTES:
        return
    with suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        _make_room(entry.parent, size_bytes)
        handle, partial = tempfile.mkstemp(".partial", dir=entry.parent)
        try:
            with open(handle, "wb") as file:
                for tape in tapes:
                    for block in tape.blocks():
                        file.write(block.data)
                        tick()
            os.replace(partial, entry)
        finally:
            Path(partial).unlink(missing_ok=True)
