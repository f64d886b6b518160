"""The short-time Fourier transform of a stereo stream, one hop at a time.

A *spectrum* is float32, shaped (4, bins): the real and imaginary parts of left, then of right. It
is scaled so that a full-scale sine reads about 1, at any rate. Both channels share one complex
transform, as L + iR.
"""

import numpy as np

from rtsep.dsp.fastmath import copy, fill
from rtsep.dsp.fft import Fft, make_fft, run_fft
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, State, f32, floats, unsigned, zeros

Spectrum = Floats2


class Transform(State):
    """The arrays interleave their two channels, as samples do."""

    fft: Fft
    analysis: Floats
    synthesis: Floats
    heard: Floats  # What `invert` gives: the end of the window, which the synthesis window covers.


def make_transform(framing: Framing) -> Transform:
    analysis, synthesis = framing.windows()
    scale = 2 / analysis.sum()
    return Transform(
        fft=make_fft(framing.window_frames),
        analysis=floats(np.repeat(analysis * scale / 2, 2)),
        synthesis=floats(np.repeat(synthesis / scale / framing.window_frames, 2)),
        heard=zeros(2 * len(synthesis)),
    )


@kernel
def analyse(transform: Transform, samples: Floats, spectrum: Spectrum) -> None:
    """Find the spectrum of one window of interleaved stereo samples. Audio thread."""
    window, re, im = transform.analysis, transform.fft.data[0], transform.fft.data[1]
    size = len(window) // 2
    for n in range(size):
        re[n], im[n] = samples[2 * n] * window[2 * n], samples[2 * n + 1] * window[2 * n + 1]
    run_fft(transform.fft, False)
    re[size], im[size] = re[0], im[0]
    for k in range(spectrum.shape[1]):
        mirror = re[unsigned(size - k)]
        spectrum[0, k], spectrum[3, k] = re[k] + mirror, mirror - re[k]
    for k in range(spectrum.shape[1]):
        mirror = im[unsigned(size - k)]
        spectrum[1, k], spectrum[2, k] = im[k] - mirror, im[k] + mirror


@kernel
def invert(transform: Transform, spectrum: Spectrum) -> None:
    """Leave a spectrum's samples in `heard`, before the synthesis window. Audio thread."""
    re, im, heard = transform.fft.data[0], transform.fft.data[1], transform.heard
    last = spectrum.shape[1] - 1
    for k in range(last):
        re[k], im[k] = spectrum[0, k] - spectrum[3, k], spectrum[1, k] + spectrum[2, k]
    upper_re, upper_im = re[last:], im[last:]
    for k in range(last):
        at = unsigned(last - k)
        upper_re[k], upper_im[k] = (
            spectrum[0, at] + spectrum[3, at],
            spectrum[2, at] - spectrum[1, at],
        )
    # The lowest and highest bins of a real signal have no imaginary part.
    re[0], im[0], re[last], im[last] = (
        spectrum[0, 0],
        spectrum[2, 0],
        spectrum[0, last],
        spectrum[2, last],
    )
    run_fft(transform.fft, True)
    left, right = re[2 * last - len(heard) // 2 :], im[2 * last - len(heard) // 2 :]
    for n in range(len(heard) // 2):
        heard[2 * n], heard[2 * n + 1] = left[n], right[n]


@kernel
def overlap_add(transform: Transform, spectrum: Spectrum, pending: Floats) -> None:
    """Add a spectrum's sound to `pending`, whose first hop is then complete. Audio thread."""
    invert(transform, spectrum)
    heard, window = transform.heard, transform.synthesis
    for index in range(len(window)):
        pending[index] += heard[index] * window[index]


@kernel
def advance(samples: Floats, count: int) -> None:
    """Drop the first `count` samples, and end with as many zeros. Audio thread."""
    for start in range(0, len(samples) - count, count):
        copy(samples[start + count :], samples[start : start + count])
    fill(samples[len(samples) - count :], f32(0))
