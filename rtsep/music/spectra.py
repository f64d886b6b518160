"""Measures a song's stems as they pass: band levels, pitch classes and attacks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy  # Its subpackages are slow to load, and this way they wait until they are used.
from numpy.typing import NDArray

Values = NDArray[np.float32]

RATE = 22050
STEP_FRAMES = 441
STEPS_PER_SECOND = RATE // STEP_FRAMES
"""Beats are looked for in steps of 20 ms."""
PITCH_STEPS = 4
"""Pitch classes are measured at every fourth step."""
ATTACKS_PER_STEP = 9
"""Attacks are measured more finely, to place a grid exactly."""

VOCALS, DRUMS, BASS, OTHER = range(4)
BANDS = 48
BINS_PER_SEMITONE = 3
PITCH_BINS = 12 * BINS_PER_SEMITONE
PITCH_RANGES_HZ = {VOCALS: (110, 1100), BASS: (32, 260), OTHER: (80, 2100)}

_BAND_WINDOW, _PITCH_WINDOW = 1024, 4096
_BATCH_STEPS = 200
_C_HZ = 440 * 2 ** (-9 / 12)


class Measures(NamedTuple):
    """A stretch of a song. Every array's first axis is time."""

    bands: Values  # (steps, stems, bands): magnitudes.
    pitches: Values  # (steps / PITCH_STEPS, stems, pitch bins from C): magnitudes of the partials.
    attacks: Values  # (steps * ATTACKS_PER_STEP,): the level of the mix's treble.


def join(stretches: Iterable[Measures]) -> Measures:
    return Measures(*(np.concatenate(arrays) for arrays in zip(*stretches, strict=True)))


def _band_filters() -> Values:
    """Triangles that are one bin wide in the bass, and a fixed part of an octave above."""
    knee = 9
    centres = np.geomspace(1 + knee, 480 + knee, BANDS + 2) - knee
    bins = np.arange(_BAND_WINDOW // 2 + 1)
    filters = np.stack([np.interp(bins, centres[b : b + 3], [0, 1, 0]) for b in range(BANDS)], 1)
    return (filters / filters.sum(axis=0)).astype(np.float32)


def _magnitudes(sound: Values, window_frames: int, hop_frames: int) -> Values:
    """`sound` has half of the longest window to spare at both ends."""
    spare = (_PITCH_WINDOW - window_frames) // 2
    view = np.lib.stride_tricks.sliding_window_view(sound[spare:], window_frames)
    frames = view[: len(sound) - _PITCH_WINDOW : hop_frames]
    window = (np.hanning(window_frames) * 4 / window_frames).astype(np.float32)
    return np.abs(scipy.fft.rfft(frames * window))


def _pitch_classes(sound: Values, low_hz: float, high_hz: float) -> Values:
    """Add up the spectral peaks by their exact pitch, whatever their octave."""
    low, high = (round(hz * _PITCH_WINDOW / RATE) for hz in (low_hz, high_hz))
    spectra = _magnitudes(sound, _PITCH_WINDOW, PITCH_STEPS * STEP_FRAMES)[:, low - 1 : high + 1]
    logs = np.log(spectra + 1e-9)
    below, middle, above = logs[:, :-2], logs[:, 1:-1], logs[:, 2:]
    step, peak = at = np.nonzero((middle > below) & (middle > above))
    offset = 0.5 * (below[at] - above[at]) / (below[at] - 2 * middle[at] + above[at] - 1e-6)
    pitch = PITCH_BINS * np.log2((low + peak + offset) * RATE / _PITCH_WINDOW / _C_HZ)
    height = spectra[step, peak + 1]
    # Peaks far below a step's strongest are noise, and there are many of them.
    height = np.maximum(height - 0.05 * spectra.max(axis=1)[step], 0)
    lower, classes = np.floor(pitch).astype(int), np.zeros((len(spectra), PITCH_BINS), np.float32)
    np.add.at(classes, (step, lower % PITCH_BINS), height * (lower + 1 - pitch))
    np.add.at(classes, (step, (lower + 1) % PITCH_BINS), height * (pitch - lower))
    return classes


def _measure(stems: Values, filters: Values) -> Measures:
    bands = np.stack([_magnitudes(s, _BAND_WINDOW, STEP_FRAMES) @ filters for s in stems], axis=1)
    pitches = np.zeros((len(bands) // PITCH_STEPS, len(stems), PITCH_BINS), np.float32)
    for stem, (low_hz, high_hz) in PITCH_RANGES_HZ.items():
        pitches[:, stem] = _pitch_classes(stems[stem], low_hz, high_hz)
    treble = np.diff(stems[:, _PITCH_WINDOW // 2 - 1 : -_PITCH_WINDOW // 2].sum(axis=0))
    attacks = np.abs(treble).reshape(-1, STEP_FRAMES // ATTACKS_PER_STEP).mean(axis=1)
    return Measures(bands, pitches, attacks)


def measure(blocks: Iterable[Values]) -> Iterator[Measures]:
    """Take blocks of four mono stems at `RATE`, shaped (stems, frames), and measure them.

    Step `n` is centred on frame `n * STEP_FRAMES`. The result does not depend on the blocks' sizes.
    """
    filters, batch_frames = _band_filters(), _BATCH_STEPS * STEP_FRAMES
    waiting = np.zeros((4, _PITCH_WINDOW // 2), np.float32)
    for block in blocks:
        waiting = np.hstack([waiting, block])
        while waiting.shape[1] >= batch_frames + _PITCH_WINDOW:
            yield _measure(waiting[:, : batch_frames + _PITCH_WINDOW], filters)
            waiting = waiting[:, batch_frames:]
    left_frames = max(waiting.shape[1] - _PITCH_WINDOW // 2, 1)
    left_frames += -left_frames % (PITCH_STEPS * STEP_FRAMES)
    silence = left_frames + _PITCH_WINDOW - waiting.shape[1]
    yield _measure(np.pad(waiting, ((0, 0), (0, silence))), filters)
