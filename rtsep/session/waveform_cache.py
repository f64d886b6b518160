"""Keeps a song's waveforms on disk, so that a remix that is opened again shows them at once."""

import hashlib
import io
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtsep.engine.plan import Plan
from rtsep.session.song import Song
from rtsep.session.waveforms import Waveform
from rtsep.system.checked import read_checked, write_checked
from rtsep.system.folders import cache_folder

_MOST_FILES = 40  # Four stems of five minutes take 5 MB.
_FORMAT = 1  # Raise it when the same song and settings would give other waveforms.


def waveforms_path(song: Song, plan: Plan) -> Path | None:
    """Return None unless the song and the settings alone decide what the sources are."""
    if not song.identity or plan.findings or plan.split or plan.seats or plan.settings.model:
        return None
    key = ascii((_FORMAT, song.identity, plan.settings))
    return cache_folder() / "waveforms" / hashlib.sha256(key.encode()).hexdigest()[:32]


def load_waveforms(path: Path) -> dict[int, Waveform]:
    """A file that is missing or damaged gives none."""
    if not (content := read_checked(path)):
        return {}
    with suppress(OSError):
        os.utime(path)
    file = io.BytesIO(content)
    return {slot: Waveform.read(file) for slot in np.load(file).tolist()}


def keep_waveforms(path: Path, waveforms: dict[int, Waveform]) -> None:
    content = io.BytesIO()
    np.save(content, list(waveforms))
    for waveform in waveforms.values():
        waveform.write(content)
    with suppress(OSError):  # With nowhere to write, they are simply drawn again next time.
        write_checked(path, content.getvalue())
        for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
