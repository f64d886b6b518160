"""The beat network's examples on disk: what was measured in a piece, and its true beats and key."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.engine.hearing import mono_stems
from rtsep.music.spectra import Measures, join, measure


def measure_sound(sound: Audio, sample_rate: int) -> Measures:
    stereo = sound if sound.ndim == 2 else np.column_stack([sound, sound])
    return join(measure(mono_stems([stereo], sample_rate)))


def save_example(
    path: Path,
    measures: Measures,
    beats: Sequence[float],
    downbeats: Sequence[float],
    key: int = -1,
) -> None:
    """Its name is `PIECE-SEED-NUMBER.npz`. `key` counts in `KEYS`, and is negative if unknown."""
    np.savez(path, **measures._asdict(), beats=beats, downbeats=downbeats, key=key)


def read_measures(path: Path) -> Measures:
    with np.load(path) as file:
        return Measures(*(file[name] for name in Measures._fields))


def is_held_out(path: Path) -> bool:
    """One piece in eight is never trained on."""
    return zlib.crc32(path.stem.rsplit("-", 2)[0].encode()) % 8 == 0
