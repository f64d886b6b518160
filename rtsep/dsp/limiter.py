"""A stereo peak limiter with a very short look-ahead. Below full scale it only delays."""

import math

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, State, f32, floats, zeros

_LOOKAHEAD_SECONDS = 0.0003
_HOLD_SECONDS = 0.025  # Half a cycle of the lowest bass, whose shape the gain must not follow.
_RELEASE_SECONDS = 0.12


class Limiter(State):
    latency_frames: int
    hold_frames: int
    release_step: float
    reduction: float  # 0 when idle. It is 1 minus the gain, which could never quite reach 1.
    holding: int
    position: int
    delayed: Floats2
    needed: Floats  # The reduction that each delayed frame needs.
    recent: Floats  # The last values of `reduction`, whose mean is applied.


def make_limiter(sample_rate: int) -> Limiter:
    frames = int(_LOOKAHEAD_SECONDS * sample_rate)
    return Limiter(
        latency_frames=frames,
        hold_frames=int(_HOLD_SECONDS * sample_rate),
        release_step=-math.expm1(-1 / (_RELEASE_SECONDS * sample_rate)),
        delayed=zeros(frames + 1, 2),
        needed=zeros(frames + 1),
        recent=floats([0] * (frames + 1)),
    )


@kernel
def limit(limiter: Limiter, samples: Floats) -> None:
    """Process interleaved stereo in place. Audio thread."""
    delayed, needed, recent = limiter.delayed, limiter.needed, limiter.recent
    for index in range(0, len(samples), 2):
        at = limiter.position
        left, right = samples[index], samples[index + 1]
        delayed[at, 0], delayed[at, 1] = left, right
        needed[at] = f32(1) - f32(1) / max(abs(left), abs(right), f32(1))
        gain = f32(1)
        if needed[at] > 0 or limiter.reduction > 0:
            most = mean = f32(0)
            for other in range(len(needed)):
                most = max(most, needed[other])
            if most >= limiter.reduction * f32(0.98):
                limiter.reduction, limiter.holding = (
                    max(most, limiter.reduction),
                    limiter.hold_frames,
                )
            elif limiter.holding:
                limiter.holding -= 1
            else:
                released = limiter.reduction * (f32(1) - limiter.release_step)
                limiter.reduction = released if released > f32(1e-5) else f32(0)
            for other in range(len(recent)):
                mean += limiter.reduction if other == at else recent[other]
            gain -= mean / f32(len(recent))
        recent[at] = limiter.reduction
        limiter.position = oldest = at + 1 if at + 1 < len(recent) else 0
        samples[index] = clamp(gain * delayed[oldest, 0], f32(-1), f32(1))
        samples[index + 1] = clamp(gain * delayed[oldest, 1], f32(-1), f32(1))
