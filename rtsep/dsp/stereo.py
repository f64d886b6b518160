"""The pan law, and a bin's 2x2 covariance as four real numbers.

An *angle* runs from 0 (left) to π/2 (right): L = s cos(angle), R = s sin(angle). The covariance of
(L, R) is held as its Stokes parameters: |L|² + |R|², |L|² - |R|², 2 Re(L R*) and 2 Im(L R*). For a
lone source the last three, over the first, are the unit vector
(cos 2·angle, sin 2·angle · cos φ, sin 2·angle · sin φ), where φ is the phase by which R lags.
"""

import numpy as np

from rtsep.dsp.fastmath import atan2
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, f32
from rtsep.dsp.stft import Spectrum

Stokes = Floats2
"""Shaped (4, bins)."""

TINY_POWER = f32(1e-24)


def angle_to_pan(angle: float) -> float:
    return float(angle * 4 / np.pi - 1)


def pan_to_angle(pan: float) -> float:
    return float((pan + 1) * np.pi / 4)


@kernel
def measure_stokes(spectrum: Spectrum, stokes: Stokes) -> None:
    """Audio thread."""
    for k in range(stokes.shape[1]):
        left = spectrum[0, k] * spectrum[0, k] + spectrum[1, k] * spectrum[1, k]
        right = spectrum[2, k] * spectrum[2, k] + spectrum[3, k] * spectrum[3, k]
        stokes[0, k], stokes[1, k] = left + right, left - right
    for k in range(stokes.shape[1]):
        stokes[2, k] = f32(2) * (spectrum[0, k] * spectrum[2, k] + spectrum[1, k] * spectrum[3, k])
        stokes[3, k] = f32(2) * (spectrum[1, k] * spectrum[2, k] - spectrum[0, k] * spectrum[3, k])


@kernel
def smooth(values: Floats, neighbours: float, step: float, smoothed: Floats) -> None:
    """Blend each bin with its two neighbours, and go `step` of the way there. Audio thread."""
    own, last = f32(1) - f32(2) * neighbours, len(smoothed) - 1
    for k in range(last - 1):
        blend = own * values[k + 1] + neighbours * (values[k] + values[k + 2])
        smoothed[k + 1] += step * (blend - smoothed[k + 1])
    smoothed[0] += step * (values[0] - smoothed[0])
    smoothed[last] += step * (values[last] - smoothed[last])


@kernel
def smooth_stokes(stokes: Stokes, neighbours: float, step: float, smoothed: Stokes) -> None:
    """Audio thread."""
    for row in range(4):
        smooth(stokes[row], neighbours, step, smoothed[row])


@inline
def angle_of(difference: float, cross_re: float, cross_im: float) -> float:
    """The angle that a bin's levels give, from its last three Stokes parameters.

    Palanichamy 2007, eq. 3.24, with left and right put back in order.
    """
    return f32(0.5) * atan2(np.sqrt(cross_re * cross_re + cross_im * cross_im), difference)
