"""A bank of complex Morlet wavelets, which are Gaussian filters, over one stretch of sound.

A *step* is one column of the scalogram. Each band is sampled a whole number of times in a step.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rtsep.dsp.framing import symmetric_framing
from rtsep.dsp.state import Floats, Floats2

Coefficients = list[NDArray[np.complex64]]
"""For each group of bands, (channel, band, time)."""

STEP_SECONDS = 0.023  # Nearly: see `step_frames`.
_Q = 120  # A band's centre over its standard deviation.
_NARROWEST_HZ = 7.0  # A constant Q would smear a bass note over half a second.
_SPACING = 1.2  # Between centres, in standard deviations.
_REACH = 4  # Likewise, to where a filter is cut off.


@dataclass(frozen=True)
class _Group:
    """Bands that share a sampling rate."""

    bands: slice
    bins: NDArray[np.int32]  # (band, place) in the spectrum. A band is shifted down to 0 Hz.
    gains: Floats2


def step_frames(sample_rate: int) -> int:
    return symmetric_framing(sample_rate).hop_frames


def band_to_hz(band: NDArray[np.floating]) -> Floats:
    return (_Q * _NARROWEST_HZ * np.sinh(band * (_SPACING / _Q))).astype(np.float32)


def hz_to_band(hz: NDArray[np.floating]) -> Floats:
    return (np.arcsinh(hz / (_Q * _NARROWEST_HZ)) * (_Q / _SPACING)).astype(np.float32)


def width_hz(hz: Floats) -> Floats:
    """The standard deviation of a filter centred there."""
    return np.sqrt(np.square(hz / _Q) + _NARROWEST_HZ**2)


def centres_hz(sample_rate: int) -> Floats:
    return band_to_hz(np.arange(float(hz_to_band(np.array(sample_rate / 2))) + 1))


class Bank:
    """It treats the stretch as a loop, so the ends need a margin."""

    def __init__(self, sample_rate: int, steps: int) -> None:
        self.steps, self.frames = steps, steps * step_frames(sample_rate)
        centres, bin_hz = centres_hz(sample_rate), sample_rate / self.frames
        widths, last_bin = width_hz(centres), self.frames // 2
        sizes = steps * np.ceil(2 * _REACH * widths / bin_hz / steps).astype(int)
        sizes = steps * np.array([scipy.fft.next_fast_len(n, True) for n in sizes // steps])
        self._groups, self._power = [], np.zeros(last_bin + 1)
        for size, first, count in zip(*np.unique(sizes, True, return_counts=True), strict=True):
            bands = slice(first, first + count)
            bins = (centres[bands, None] / bin_hz).astype(int) + np.arange(size) - size // 2
            gains = np.exp(
                -0.5 * ((bins * bin_hz - centres[bands, None]) / widths[bands, None]) ** 2
            )
            gains = (gains * ((bins >= 0) & (bins <= last_bin))).astype(np.float32)
            bins = bins.clip(0, last_bin).astype(np.int32)
            self._power += np.bincount(bins.ravel(), np.square(gains).ravel(), last_bin + 1)
            self._groups.append(_Group(bands, bins, gains))

    def analyse(self, sound: Floats2) -> Coefficients:
        """Take (channel, frame). A sinusoid at a band's centre gives half of its amplitude."""
        spectrum = scipy.fft.rfft(sound, norm="forward")
        return [
            scipy.fft.ifft(spectrum.take(group.bins, axis=1) * group.gains, norm="forward")
            for group in self._groups
        ]

    def scalogram(self, coefficients: Coefficients) -> Floats2:
        """Return the size of the coefficients over all channels, as (step, band)."""
        at_steps = np.concatenate([c[..., :: c.shape[-1] // self.steps] for c in coefficients], 1)
        return np.sqrt(np.square(np.abs(at_steps)).mean(axis=0)).T.copy()

    def synthesise(self, coefficients: Coefficients, mask: Floats2) -> Floats2:
        """Sum the bands under a mask of (step, band), by the dual filters. Ones invert exactly."""
        spectrum = np.zeros((len(coefficients[0]), len(self._power)), np.complex64)
        slope = np.roll(mask, -1, axis=0) - mask
        for group, bands in zip(self._groups, coefficients, strict=True):
            within = np.linspace(0, 1, bands.shape[-1] // self.steps, False, dtype=np.float32)
            smooth = mask.T[group.bands, :, None] + slope.T[group.bands, :, None] * within
            parts = scipy.fft.fft(bands * smooth.reshape(bands.shape[1:]), norm="forward")
            for channel, part in zip(spectrum, parts * group.gains, strict=True):
                np.add.at(channel, group.bins.ravel(), part.ravel())
        return scipy.fft.irfft(spectrum / self._power.astype(np.float32), norm="forward")
