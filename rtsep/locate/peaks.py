"""Spectral peaks that one source has almost to itself, and so show where it is."""

import numpy as np

from rtsep.dsp.fastmath import atan2, exp, log, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, unsigned, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes, angle_of, measure_stokes, smooth_stokes
from rtsep.dsp.stft import Spectrum

HIGHEST_HZ = 11000
CELL_HZ = 32
CELLS = HIGHEST_HZ // CELL_HZ + 1
"""Support is counted by frequency cell, so that one long partial cannot pass for a source."""

_NEIGHBOURS = f32(0.3)  # The weight of each neighbouring bin in a covariance.
_SMOOTHING_STEP = f32(0.67)  # Likewise of the latest frame.
_LOUDNESS_STEP = f32(0.02)
_QUIETEST = f32(1e-8)  # Of the running loudness.
_LEVEL_EXPONENT = f32(0.15)  # A peak's weight grows this slowly with its power,
_PURE = f32(0.0013)  # and halves at this impurity.
_MOST_IMPURE = f32(0.016)
_BASE_VARIANCE = f32(0.00029)  # Radians squared.
_VARIANCE_PER_IMPURITY = f32(0.071)
_SILENCE = f32(1e-14)


class Peaks(State):
    """A list of peaks, one array for each property."""

    count: int
    hz: Floats
    angle: Floats
    turns: Floats  # The phase by which right lags left, in whole turns.
    reach: (
        Floats  # Squared distance per squared turn: phase means nothing at the far left or right.
    )
    variance: Floats  # How far from its source the peak is expected to lie, in radians squared.
    weight: Floats
    unexplained: Floats  # The part of the weight that no known source accounts for.


def make_peaks(capacity: int) -> Peaks:
    names = ("hz", "angle", "turns", "reach", "variance", "weight", "unexplained")
    return Peaks(**{name: zeros(capacity) for name in names})


class PeakPicker(State):
    bin_hz: float
    loudness: float
    power: float
    instant: Stokes
    smoothed: Stokes
    impurity: Floats
    is_peak: Floats  # 1 for each bin that is a pure peak.
    kept: Floats2


def make_peak_picker(framing: Framing) -> PeakPicker:
    bins = framing.bins_below(HIGHEST_HZ)
    arrays = {name: zeros(4, bins) for name in ("instant", "smoothed", "kept")}
    return PeakPicker(bin_hz=framing.bin_hz, impurity=zeros(bins), is_peak=zeros(bins), **arrays)


@kernel
def _pick(source: Floats, picked: Ints, target: Floats) -> None:
    for index in range(len(picked)):
        target[index] = source[unsigned(picked[index])]


@kernel
def copy_peaks(source: Peaks, picked: Ints, target: Peaks, to: int) -> None:
    """Put the peaks at the `picked` places in `target`, from `to` on. Audio thread."""
    _pick(source.hz, picked, target.hz[to:])
    _pick(source.angle, picked, target.angle[to:])
    _pick(source.turns, picked, target.turns[to:])
    _pick(source.reach, picked, target.reach[to:])
    _pick(source.variance, picked, target.variance[to:])
    _pick(source.weight, picked, target.weight[to:])
    _pick(source.unexplained, picked, target.unexplained[to:])


@inline
def phase_miss(turns: float, hz: float, delay_seconds: float, inverted: bool) -> float:
    """By how much of a turn (±½) a peak's phase exceeds that of a source."""
    miss = turns - hz * delay_seconds - (f32(0.5) if inverted else f32(0))
    return miss - np.floor(miss + f32(0.5))


@inline
def agreement(distance_squared: float, variance: float) -> float:
    """1 for a peak that lies on a source, falling to 0 with a heavy tail."""
    closeness = variance / (variance + f32(0.5) * distance_squared)
    return closeness * closeness


@kernel
def measure_purity(picker: PeakPicker, spectrum: Spectrum) -> None:
    """Update each bin's covariance, and the share of it that no one direction holds.

    Audio thread.
    """
    stokes, impurity = picker.smoothed, picker.impurity
    measure_stokes(spectrum, picker.instant)
    smooth_stokes(picker.instant, _NEIGHBOURS, _SMOOTHING_STEP, stokes)
    picker.power = total(picker.instant[0, 2:])
    picker.loudness = max(
        picker.power, picker.loudness + _LOUDNESS_STEP * (picker.power - picker.loudness)
    )
    for k in range(len(impurity)):
        inverse = f32(1) / (stokes[0, k] + TINY_POWER)
        x, y, z = stokes[1, k] * inverse, stokes[2, k] * inverse, stokes[3, k] * inverse
        impurity[k] = f32(0.5) * abs(f32(1) - np.sqrt(x * x + y * y + z * z))


@inline
def is_silent(picker: PeakPicker) -> bool:
    return picker.power < max(_SILENCE, f32(1e-5) * picker.loudness)


@kernel
def pick_peaks(picker: PeakPicker, peaks: Peaks) -> None:
    """List the pure peaks of the latest spectrum. Audio thread."""
    stokes, impurity, kept, hz = picker.smoothed, picker.impurity, picker.kept, peaks.hz
    power, floor, count, is_peak = stokes[0], _QUIETEST * picker.loudness, 0, picker.is_peak
    for k in range(len(power) - 2):
        here = power[k + 1]
        peak = (here > power[k]) & (here >= power[k + 2]) & (here > floor)
        is_peak[k + 1] = f32(1) if peak & (impurity[k + 1] < _MOST_IMPURE) else f32(0)
    for k in range(2, 2 if is_silent(picker) else len(power) - 1):
        hz[unsigned(count)] = k
        count += is_peak[k] != 0
    peaks.count = count
    for index in range(count):
        k = unsigned(int(hz[index]))
        kept[0, index], kept[1, index] = power[k], stokes[1, k] / power[k]
        kept[2, index], kept[3, index] = stokes[2, k] / power[k], stokes[3, k] / power[k]
        peaks.variance[index] = impurity[k]
        hz[index] *= picker.bin_hz
    angle, turns, reach = peaks.angle, peaks.turns, peaks.reach
    for index in range(count):
        angle[index] = angle_of(kept[1, index], kept[2, index], kept[3, index])
    for index in range(count):
        re, im = kept[2, index], kept[3, index]
        turns[index] = atan2(im, re) * f32(0.5 / np.pi)
        reach[index] = f32(np.pi**2) * (re * re + im * im)
    weight, variance, loudness = peaks.weight, peaks.variance, picker.loudness
    for index in range(count):
        level = exp(_LEVEL_EXPONENT * log(f32(1e3) * kept[0, index] / loudness))
        weight[index] = level * _PURE / (_PURE + variance[index])
        variance[index] = _BASE_VARIANCE + _VARIANCE_PER_IMPURITY * variance[index]
