"""A head between the microphones, as in a binaural recording, and how to tell that there is one.

A head shades the far ear more as frequency rises, and low sound takes longer to go round it.
Both follow from the side that a source is on, so its delay alone says where it is.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.kernel import inline
from rtsep.dsp.state import Floats, f32
from rtsep.locate.onsets import Onsets

LONGEST_DELAY_SECONDS = f32(7.5e-4)
_SIDE_SECONDS = f32(6.5e-4)  # The delay of a source beside one ear.
_DEEPEST_SHADOW, _HALF_SHADOW_HZ = f32(0.95), f32(1500)
_DETOUR, _HALF_DETOUR_HZ = f32(0.4), f32(1200)  # Low sound is later by this share of the delay.
_TREBLE_HZ = f32(4000)  # A source's angle is given here, since it serves for all that lies above.

# The signs of a head, as mean squares of the onsets' vectors. Diffuse sound has a third in each.
_LOW_HZ, _HIGH_HZ = 150, 1000
_LEAST_HIGH_LEVEL = f32(0.32)  # Spaced omnis differ in level by their echoes alone.
_LEAST_LOW_PHASE = f32(0.2)  # Pan pots and crossed pairs hear nearly one phase,
_LEAST_PHASE_OVER_LEVEL = f32(-0.05)  # and differ far more in level than in phase.
_MARGIN = f32(0.02)  # By this much less, a head that was heard is still believed in.
_CHANCE = f32(0.6)  # A new one needs this much more, over the root of the number of onsets.


@inline
def shadow(hz: float, delay_seconds: float) -> float:
    """A source's difference in power, left less right, over its whole power."""
    side = clamp(delay_seconds * (f32(1) / _SIDE_SECONDS), f32(-1), f32(1))
    return _DEEPEST_SHADOW * side * hz / (hz + _HALF_SHADOW_HZ)


@inline
def turns_per_second(hz: float) -> float:
    """The phase by which right lags left, for each second of a source's delay."""
    ratio = hz * hz * (f32(1) / (_HALF_DETOUR_HZ * _HALF_DETOUR_HZ))
    return hz * (f32(1) + _DETOUR / (f32(1) + ratio * ratio))


@inline
def angle_at(delay_seconds: float) -> float:
    return f32(0.5) * np.arccos(shadow(_TREBLE_HZ, delay_seconds))


@inline
def sounds_like_a_head(onsets: Onsets, weight: Floats, so_far: bool) -> bool:
    """Whether the channels differ in phase at low frequencies, and in level at high ones."""
    hz, level, phase = onsets.hz, onsets.direction[1], onsets.direction[3]
    low = low_level = low_phase = high = high_level = f32(0)
    for index in range(len(weight)):
        above = weight[index] if hz[index] > _HIGH_HZ else f32(0)
        below = weight[index] - above if hz[index] > _LOW_HZ else f32(0)
        low, high = low + below, high + above
        low_level += below * level[index] * level[index]
        low_phase += below * phase[index] * phase[index]
        high_level += above * level[index] * level[index]
    margin = _MARGIN if so_far else -_CHANCE / np.sqrt(f32(len(weight) + 1))
    return (
        high_level > (_LEAST_HIGH_LEVEL - margin) * high
        and low_phase > (_LEAST_LOW_PHASE - margin) * low
        and low_phase - low_level > (_LEAST_PHASE_OVER_LEVEL - margin) * low
    )
