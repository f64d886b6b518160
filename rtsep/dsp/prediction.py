"""Continues a stream a few milliseconds past its newest sample, by linear prediction.

A window that ends just after the sound that it must give back falls steeply, and smears every
partial. With a predicted end it can keep its shape, and only real samples are ever heard. Both
channels go through one filter, so each source is continued at its own position.
"""

from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtsep.dsp.fastmath import clamp, copy, fill, larger
from rtsep.dsp.fft import Fft, run_fft
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, State, f32, unsigned, zeros
from rtsep.dsp.stft import Spectrum

_Doubles = Annotated[NDArray[np.float64], types.float64[::1]]

_ORDERS_IN_A_WINDOW = 8  # 12 ms of the past. Twice as much scores the same, and half 0.3 dB less.
_NOISE = 1e-5  # Of the power. It bounds the filter's gain.
_HEADROOM = f32(1.5)  # Over the recent peak. A click would ring far above it.


class Predictor(State):
    frames: int
    hops_per_fit: int
    correlation: _Doubles
    forward: _Doubles  # The filter that leaves the error,
    backward: _Doubles  # and the same reversed.
    weights: Floats  # Of the past samples, oldest first.
    channels: Floats2  # The past and then the prediction.
    window: Floats  # Interleaved.


def make_predictor(framing: Framing) -> Predictor:
    order = framing.window_frames // _ORDERS_IN_A_WINDOW
    return Predictor(
        frames=framing.predicted_frames,
        hops_per_fit=framing.lanes,
        weights=zeros(order),
        channels=zeros(2, order + framing.predicted_frames),
        window=zeros(2 * framing.window_frames),
        **{name: np.full(order + 1, 0.0) for name in ("correlation", "forward", "backward")},
    )


@kernel
def _correlate(fft: Fft, spectrum: Spectrum, correlation: _Doubles) -> None:
    power, last = fft.data[0], spectrum.shape[1] - 1
    fill(fft.data[1], f32(0))
    for k in range(last + 1):
        left = spectrum[0, k] * spectrum[0, k] + spectrum[1, k] * spectrum[1, k]
        power[k] = left + spectrum[2, k] * spectrum[2, k] + spectrum[3, k] * spectrum[3, k]
    for k in range(1, last):
        power[unsigned(2 * last - k)] = power[k]
    run_fft(fft, True)
    for lag in range(len(correlation)):
        correlation[lag] = power[lag]


@kernel
def fit_predictor(predictor: Predictor, fft: Fft, spectrum: Spectrum) -> None:
    """To a recent spectrum, by Levinson and Durbin's recursion. Audio thread."""
    correlation, forward, order = predictor.correlation, predictor.forward, len(predictor.weights)
    _correlate(fft, spectrum, correlation)
    for lag in range(order + 1):
        forward[lag], predictor.backward[lag] = lag == 0, lag == order
    error, later = correlation[0] * (1 + _NOISE) + 1e-30, correlation[1:]
    for done in range(order):
        backward, miss = predictor.backward[order - done - 1 :], 0.0
        for lag in range(done + 1):
            miss += backward[lag + 1] * later[lag]
        reflection = -miss / error
        if not abs(reflection) < 1:  # Rounding has used up what there was to know.
            break
        for lag in range(done + 2):
            ahead, behind = forward[lag], backward[lag]
            forward[lag], backward[lag] = ahead + reflection * behind, behind + reflection * ahead
        error *= 1 - reflection * reflection
    for lag in range(order):
        predictor.weights[lag] = -predictor.backward[lag]


@kernel
def predict(predictor: Predictor, samples: Floats) -> None:
    """Set `window` to the end of interleaved `samples`, and then what may follow. Audio thread."""
    weights, left, right = predictor.weights, predictor.channels[0], predictor.channels[1]
    order, known = len(weights), len(samples) - 2 * predictor.frames
    past, future, peak = samples[len(samples) - 2 * order :], predictor.window[known:], f32(0)
    copy(samples[2 * predictor.frames :], predictor.window[:known])
    for n in range(order):
        left[n], right[n] = past[2 * n], past[2 * n + 1]
        peak = larger(peak, larger(abs(left[n]), abs(right[n])))
    limit = _HEADROOM * peak
    for n in range(predictor.frames):
        recent_left, recent_right, next_left, next_right = left[n:], right[n:], f32(0), f32(0)
        for lag in range(order):
            next_left += weights[lag] * recent_left[lag]
            next_right += weights[lag] * recent_right[lag]
        future[2 * n] = recent_left[order] = clamp(next_left, -limit, limit)
        future[2 * n + 1] = recent_right[order] = clamp(next_right, -limit, limit)
