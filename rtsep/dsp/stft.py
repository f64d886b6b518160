"""The short-time Fourier transform of a stereo stream, one hop at a time.

A *spectrum* is float32, shaped (4, bins): the real and imaginary parts of left, then of right. It
is scaled so that a full-scale sine reads about 1, at any rate. Both channels share one complex
transform, as L + iR.
"""

import numpy as np
from rocket_fft import c2c

from rtsep.dsp.fastmath import copy, fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Complexes, Floats, Floats2, Ints, State, f32, floats, unsigned, zeros

Spectrum = Floats2


class Transform(State):
    """Windows and scratch space. The arrays of floats interleave their two channels."""

    analysis: Floats
    synthesis: Floats
    given: Floats
    given_complex: Complexes
    result: Floats
    result_complex: Complexes
    heard: Floats  # The end of `result`, under the synthesis window.
    axes: Ints


def make_transform(framing: Framing) -> Transform:
    analysis, synthesis = framing.windows()
    scale = 2 / analysis.sum()
    given, result = zeros(2 * framing.window_frames), zeros(2 * framing.window_frames)
    return Transform(
        analysis=floats(np.repeat(analysis * scale / 2, 2)),
        synthesis=floats(np.repeat(synthesis / scale / framing.window_frames, 2)),
        given=given,
        given_complex=given.view(np.complex64),
        result=result,
        result_complex=result.view(np.complex64),
        heard=result[-2 * len(synthesis) :],
        axes=np.zeros(1, np.int64),
    )


@kernel
def run_fft(transform: Transform, forward: bool) -> None:
    """Transform `given` into `result`, unscaled. Audio thread."""
    c2c(transform.given_complex, transform.result_complex, transform.axes, forward, f32(1), 1)


@kernel
def analyse(transform: Transform, samples: Floats, spectrum: Spectrum) -> None:
    """Find the spectrum of one window of interleaved stereo samples. Audio thread."""
    window, given, z = transform.analysis, transform.given, transform.result
    for index in range(len(window)):
        given[index] = samples[index] * window[index]
    run_fft(transform, True)
    left_re, left_im, right_re, right_im = spectrum[0], spectrum[1], spectrum[2], spectrum[3]
    left_re[0], left_im[0], right_re[0], right_im[0] = f32(2) * z[0], 0, f32(2) * z[1], 0
    for k in range(1, len(left_re)):
        mirror = len(z) - 2 * k
        re, im = z[unsigned(2 * k)], z[unsigned(2 * k + 1)]
        mirror_re, mirror_im = z[unsigned(mirror)], z[unsigned(mirror + 1)]
        at = unsigned(k)
        left_re[at], left_im[at] = re + mirror_re, im - mirror_im
        right_re[at], right_im[at] = im + mirror_im, mirror_re - re


@kernel
def invert(transform: Transform, spectrum: Spectrum) -> None:
    """Leave a spectrum's samples in `heard`, before the synthesis window. Audio thread."""
    z = transform.given
    left_re, left_im, right_re, right_im = spectrum[0], spectrum[1], spectrum[2], spectrum[3]
    last = len(left_re) - 1
    for k in range(last):
        z[2 * k], z[2 * k + 1] = left_re[k] - right_im[k], left_im[k] + right_re[k]
    upper = z[2 * last :]
    for k in range(last):
        at = unsigned(last - k)
        upper[2 * k], upper[2 * k + 1] = left_re[at] + right_im[at], right_re[at] - left_im[at]
    # The lowest and highest bins of a real signal have no imaginary part.
    z[0], z[1], upper[0], upper[1] = left_re[0], right_re[0], left_re[last], right_re[last]
    run_fft(transform, False)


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
