"""How large each family's harmonics are, when some of them fall on another family's.

A shared partial is split in proportion to what each family's other partials lead one to expect.
Arrays are (family, step, harmonic).
"""

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

from rtsep.dsp.state import Floats2, Floats3, f32
from rtsep.methods.whole.wavelet.bank import STEP_SECONDS, band_to_hz, hz_to_band, width_hz

_HARMONICS = np.arange(1, 41, dtype=np.float32)
_ROUNDS = 2
_COMPRESSION = 0.36  # Sizes are averaged at this power, so that one formant does not rule.
_NEIGHBOURS = np.array([1, 1, 1, 0.1, 1, 1, 1])
_SMOOTHING_SECONDS = 0.045
_LEAST_TRUST = 0.05
_FLATTENING = 0.1  # Pulls a family's spectrum towards flat where little of it is heard alone.
_COMPARISON_SECONDS = 0.12
_FAR_DISTANCE = 0.1
_TINY = f32(1e-12)


def _partials_at(scalogram: Floats2, hz: Floats3) -> tuple[Floats3, Floats3]:
    """The scalogram's size at each frequency, and the frequency of the peak that it is part of."""
    bands, steps = hz_to_band(hz), np.arange(len(scalogram))[:, None]
    nearest = np.rint(bands).clip(1, scalogram.shape[1] - 2)
    logarithm, offset = np.log(scalogram + _TINY), (bands - nearest).clip(-0.5, 0.5)
    below, here, above = (logarithm[steps, nearest.astype(int) + side] for side in (-1, 0, 1))
    slope, curve = (above - below) / 2, below + above - 2 * here
    sizes = np.exp(here + offset * (slope + offset * curve / 2))
    peaks = nearest + (-slope / np.minimum(curve, -0.3)).clip(-1.5, 1.5)
    return sizes * ((hz > 0) & (bands < scalogram.shape[1] - 1)), band_to_hz(peaks)


def _over_time(values: Floats3, seconds: float) -> Floats3:
    return gaussian_filter1d(values, seconds / STEP_SECONDS, axis=1, truncate=2)


def distances(sizes: Floats3, tunings: Floats3, weights: Floats3) -> Floats3:
    """How unlike the weighted mean of its family each partial moves, in frequency and in size.

    Beltrán and Ponce de León, eqs. 6 to 8, over a sliding window.
    """

    def misfit(values: Floats3) -> Floats3:
        course = values / (_over_time(values, _COMPARISON_SECONDS) + _TINY)
        family = np.average(course, 2, weights + _TINY, keepdims=True)
        return _over_time(np.square(course - family), _COMPARISON_SECONDS)

    return 0.9 * misfit(tunings) + 0.1 * misfit(sizes)


def _shares(expected: Floats3, hz: Floats3) -> Floats3:
    """Each harmonic's share of the power that its filter passes."""
    power, steps, widths_hz = np.square(expected) + _TINY, np.arange(hz.shape[1]), width_hz(hz)
    total = power.copy()
    for family, pitch_hz in enumerate(hz[..., :1]):
        nearest = np.rint(hz / np.maximum(pitch_hz, 1)).clip(1, len(_HARMONICS))
        misses = np.minimum(np.square((hz - nearest * pitch_hz) / widths_hz), 30)
        leaks = power[family][steps[:, None], nearest.astype(int) - 1] * np.exp(-misses)
        leaks[family] = 0
        total += leaks * (pitch_hz > 0)
    return power / total


def _expect(sizes: Floats3, trust: Floats3) -> Floats3:
    """The family's usual spectrum, scaled to fit the trusted harmonics beside each one."""

    def nearby(values: Floats3) -> Floats3:
        beside = convolve1d(values, _NEIGHBOURS, axis=2, mode="constant")
        return _over_time(beside, _SMOOTHING_SECONDS)

    seen = trust * sizes**_COMPRESSION
    gain = seen.sum(axis=2, keepdims=True) / (trust.sum(axis=2, keepdims=True) + _TINY)
    pull = _FLATTENING * gain.sum(axis=1, keepdims=True) + _TINY
    usual = seen.sum(axis=1, keepdims=True) + pull
    usual /= (trust * gain).sum(axis=1, keepdims=True) + pull
    return (usual * nearby(seen) / (nearby(trust * usual) + _TINY)) ** (1 / _COMPRESSION)


def harmonic_sizes(scalogram: Floats2, pitches_hz: Floats2) -> Floats3:
    hz = pitches_hz[..., None] * _HARMONICS
    heard, heard_hz = _partials_at(scalogram, hz)
    playing = (hz > 0).astype(np.float32)
    shares = _shares(playing, hz)
    # A partial that moves unlike its family holds something else too, and says less about it.
    tunings = np.where(hz > 0, heard_hz / np.maximum(hz, 1), 1)
    likeness = playing / (1 + distances(heard, tunings, heard * shares**4) / _FAR_DISTANCE)
    for _ in range(_ROUNDS):
        trust = ((np.square(shares) + _LEAST_TRUST) * likeness).astype(np.float32)
        shares = _shares(_expect(heard * np.sqrt(shares), trust) * playing, hz)
    return (heard * np.sqrt(shares)).astype(np.float32)
