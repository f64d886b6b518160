"""Palanichamy's pan windows: maxima in the envelope of the evidence along the pan axis."""

import numpy as np

from rtsep.dsp.fastmath import fill, larger, smaller, total
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Ints, State, f32, unsigned, zeros

_STEPS = 121
_STEP_ANGLE = f32(np.pi / 2 / (_STEPS - 1))
_DETECTOR_DECAY = f32(0.33)  # For each step along the axis.


class PanAxis(State):
    evidence: Floats
    envelope: Floats
    steps: Ints  # Each peak lies between this step and the next,
    above: Floats  # which gets this much of its weight.
    turn: int


def make_pan_axis(peaks: int) -> PanAxis:
    return PanAxis(
        evidence=zeros(_STEPS + 1),
        envelope=zeros(_STEPS + 1),
        steps=np.zeros(peaks, np.int64),
        above=zeros(peaks),
    )


@kernel
def next_window(axis: PanAxis, angles: Floats, weights: Floats) -> float:
    """Return the angle at the centre of one window, or -1 if there is none. Audio thread.

    Every other call gives the highest window, and those between give the runners-up in turn, so
    that a stubborn false maximum cannot hide a true one. Thesis, section 4.2.6.
    """
    evidence, envelope, steps, above = axis.evidence, axis.envelope, axis.steps, axis.above
    fill(evidence, f32(0))
    for index in range(len(angles)):
        place = angles[index] / _STEP_ANGLE
        below = smaller(np.floor(place), f32(_STEPS - 1))
        steps[index], above[index] = np.int32(below), (place - below) * weights[index]
    for index in range(len(angles)):
        at, part = unsigned(steps[index]), above[index]
        evidence[at] += weights[index] - part
        evidence[at + unsigned(1)] += part
    held = f32(0)
    for step in range(_STEPS + 1):
        held = envelope[step] = larger(evidence[step], held * _DETECTOR_DECAY)
    held = squares = f32(0)
    for step in range(_STEPS, -1, -1):
        held = larger(evidence[step], held * _DETECTOR_DECAY)
        envelope[step] = larger(envelope[step], held)
        squares += envelope[step] * envelope[step]
    mean = total(envelope) / f32(len(envelope))
    threshold = mean + np.sqrt(abs(squares / f32(len(envelope)) - mean * mean))

    axis.turn += 1
    chosen, ceiling = -1, f32(np.inf)
    for _ in range(1 if axis.turn % 2 else 2 + axis.turn // 2 % 2):
        best, height = -1, threshold
        for step in range(_STEPS):
            here = envelope[step]
            is_top = here >= envelope[max(step - 1, 0)] and here >= envelope[step + 1]
            if is_top and height < here < ceiling:
                best, height = step, here
        if best < 0:
            break
        chosen, ceiling = best, height
    return f32(chosen) * _STEP_ANGLE if chosen >= 0 else f32(-1)
