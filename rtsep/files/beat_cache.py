"""Listens to a file for its beat and key, and keeps what was heard for the next time."""

import functools
import hashlib
import io
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.dsp.weights import SHIPPED
from rtsep.engine.hearing import hear_beat
from rtsep.files.reading import PIPE, AudioFile
from rtsep.music.evidence import MODEL
from rtsep.music.tracking import Evidence
from rtsep.system.checked import read_checked, write_checked
from rtsep.system.folders import cache_folder

MOST_CACHED_SONGS = 400  # A song of four minutes takes half of a megabyte.

_FORMAT = 1  # Raise it when the same model would hear something else in the same song.


@functools.cache
def _model_digest() -> str:
    models = MODEL, SHIPPED / "stems-playback.npz"
    return hashlib.sha256(b"".join(model.read_bytes() for model in models)).hexdigest()


def _cache_path(file: AudioFile) -> Path | None:
    """Return None for an input that may hold something else the next time, such as a pipe."""
    with suppress(OSError):
        paths = sorted(file.path.iterdir()) if file.path.is_dir() else [file.path]
        stamps = [(p.name, p.stat().st_size, p.stat().st_mtime_ns) for p in paths if p.is_file()]
        if stamps and file.path != PIPE:
            key = ascii((_FORMAT, _model_digest(), file.path.resolve(), file.track, stamps))
            return cache_folder() / "beats" / hashlib.sha256(key.encode()).hexdigest()[:32]
    return None


def _keep(path: Path, evidence: Evidence) -> None:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **evidence._replace(key=evidence.key or "")._asdict())
    with suppress(OSError):  # With nowhere to write, the song is simply heard again next time.
        write_checked(path, content.getvalue())
        for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-MOST_CACHED_SONGS]:
            old.unlink()


def hear_file(file: AudioFile, progress: Callable[[float], None] = lambda _: None) -> Evidence:
    """Listen to a whole file, unless the cache has it. `progress` takes the share that is done."""
    path = _cache_path(file)
    if path and (content := read_checked(path)):
        with suppress(OSError):
            os.utime(path)
        with np.load(io.BytesIO(content)) as kept:
            *arrays, key = (kept[name] for name in Evidence._fields)
        return Evidence._make([*arrays, str(key) or None])

    def blocks() -> Iterator[Audio]:
        frames, whole = 0, (file.seconds or np.inf) * file.sample_rate
        for block in file.blocks():
            progress(min(1, (frames := frames + len(block)) / whole))
            yield block

    evidence = hear_beat(blocks(), file.sample_rate)
    if path:
        _keep(path, evidence)
    return evidence
