"""Moves the formants of a produced voice apart from its pitch, or lends them to a carrier."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from rtsep.dsp.state import Floats2

_WINDOW_FRAMES, _HOP_FRAMES = 1024, 512
_WINDOW = np.sin(np.pi * (np.arange(_WINDOW_FRAMES) + 0.5) / _WINDOW_FRAMES).astype(np.float32)
_BINS = np.arange(_WINDOW_FRAMES // 2 + 1)
_KNOTS = np.linspace(0, np.sqrt(_BINS[-1]), 48) ** 2
_MOST_GAIN = np.log(5)


def _smoothing(ratio: float) -> Floats2:
    """(bin, knot): averages wide enough to bridge the partials of a voice, at knots / ratio."""
    weights = np.exp(-0.5 * ((_BINS[:, None] - _KNOTS / ratio) / (4 + 0.04 * _KNOTS / ratio)) ** 2)
    weights[weights < 1e-6] = 0
    return (weights / (weights.sum(axis=0) + 1e-9)).astype(np.float32)


_KNOTS_TO_BINS = np.array([np.interp(_BINS, _KNOTS, row) for row in np.eye(48)], np.float32)
_IN_PLACE = _smoothing(1)


def _analyse(sound: Floats2) -> tuple[NDArray[np.complex64], Floats2]:
    """The spectra (channel, step, bin) of (frames, 2), and their power (step, bin)."""
    padded = np.pad(sound.T, ((0, 0), (_HOP_FRAMES, _WINDOW_FRAMES)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW_FRAMES, 1)[:, ::_HOP_FRAMES]
    spectra = rfft(frames * _WINDOW)
    return spectra, (spectra.real**2 + spectra.imag**2).sum(axis=0)


def _play(spectra: NDArray[np.complex64], gains: Floats2, frames: int) -> Floats2:
    pieces = irfft(spectra * (gains @ _KNOTS_TO_BINS)) * _WINDOW
    joined = pieces[:, :-1, _HOP_FRAMES:] + pieces[:, 1:, :_HOP_FRAMES]
    return np.ascontiguousarray(joined.reshape(2, -1)[:, :frames].T)


def move_formants(voice: Floats2, semitones: float) -> Floats2:
    """Filter (frames, 2) by its spectral envelope, transposed, over that envelope as it is.

    The envelope is smooth, so a narrow formant moves only about two thirds of the way.
    """
    spectra, power = _analyse(voice)
    floor = 1e-6 * power.max() + 1e-20
    wanted, given = power @ _smoothing(2 ** (semitones / 12)), power @ _IN_PLACE
    gains = np.exp((np.log((wanted + floor) / (given + floor)) / 2).clip(-_MOST_GAIN, _MOST_GAIN))
    return _play(spectra, gains, len(voice))


def vocode(voice: Floats2, carrier: Floats2) -> Floats2:
    """Give a carrier the spectral envelope of a voice. Both are (frames, 2)."""
    spectra, power = _analyse(carrier)
    given = power @ _IN_PLACE + 1e-4 * power.mean() + 1e-20
    return _play(spectra, np.sqrt(_analyse(voice)[1] @ _IN_PLACE / given), len(voice))
