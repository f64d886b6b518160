"""A store of bins whose power has just risen. In them the direct sound leads the reverb."""

import numpy as np

from rtsep.dsp.fastmath import exp, larger, log, smaller, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Ints, State, f32, floats, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes, smooth_stokes

_HIGHEST_HZ = 6000  # Above, a small error in a delay is a large one in phase.
_LOWEST_BIN = 3
_RISE = f32(1.2)  # Small, so that soft attacks count. It is over the bin's recent peak, which is
_PEAK_DECAY = f32(0.7)  # this much lower each step,
_NEIGHBOURS = f32(0.5)  # and counts this much of the next bins, so that vibrato is no onset.
_MOST_RISE = f32(300)
_QUIETEST = f32(1e-7)  # Of the running loudness.
_LEVEL_EXPONENT = f32(0.3)  # Weight grows slowly with power,
_TILT_EXPONENT = -0.8  # and falls with frequency, or cymbals would outvote a bass.
_CROWD_EXPONENT = f32(-0.5)  # A drum's hit fills every bin, and must not win by numbers.
_EDGE_STEPS = 4  # An abrupt start is a click that all sources share.
_MOST_PER_STEP = f32(16)  # On average.
_USUAL_STEPS = 64
_HEAVIEST = f32(4)


class Onsets(State):
    """One array for each property of the first `count` onsets. New ones replace old at random."""

    count: int
    bin_hz: float
    steps: int
    memory_steps: int
    usual_weight: float  # Of all of a step's onsets.
    owed: float  # Light onsets add up here, until one is kept that stands for them all.
    random: int
    stokes: Stokes  # These by bin.
    recent_peak: Floats
    tilt: Floats
    offered: Floats
    hz: Floats
    step: Ints  # In which it came.
    direction: Stokes  # Its weight, and then a unit vector: see `rtsep.dsp.stereo`.


def make_onsets(framing: Framing, capacity: int, memory_seconds: float) -> Onsets:
    bins = framing.bins_below(_HIGHEST_HZ)
    return Onsets(
        bin_hz=framing.bin_hz,
        memory_steps=round(memory_seconds / framing.hop_seconds),
        stokes=zeros(4, bins),
        recent_peak=zeros(bins),
        tilt=floats((np.arange(bins) * framing.bin_hz + 150) ** _TILT_EXPONENT),
        offered=zeros(bins),
        hz=zeros(capacity),
        step=np.zeros(capacity, np.int64),
        direction=zeros(4, capacity),
    )


@inline
def _weigh(onsets: Onsets, loudness: float) -> None:
    power, peak, offered = onsets.stokes[0], onsets.recent_peak, onsets.offered
    floor, scale = _QUIETEST * loudness + TINY_POWER, f32(1) / (loudness + TINY_POWER)
    for k in range(len(power)):
        rise = smaller(power[k] / (peak[k] + floor), _MOST_RISE) / _RISE
        weight = np.sqrt(log(f32(1.2) * larger(rise, f32(1))))
        level = exp(_LEVEL_EXPONENT * log(power[k] * scale + _QUIETEST))
        offered[k] = weight * level * onsets.tilt[k] * f32(rise > 1)
    for k in range(len(power) - 2):
        beside = _NEIGHBOURS * larger(power[k], power[k + 2])
        peak[k + 1] = larger(_PEAK_DECAY * peak[k + 1], larger(power[k + 1], beside))


@inline
def _keep(onsets: Onsets, k: int, weight: float) -> None:
    stokes, place = onsets.stokes, onsets.count
    if place < len(onsets.hz):
        onsets.count += 1
    else:
        onsets.random = (onsets.random * 1103515245 + 12345) & 0x7FFFFFFF
        place = (onsets.random >> 8) % len(onsets.hz)
    x, y, z = stokes[1, k] / stokes[0, k], stokes[2, k] / stokes[0, k], stokes[3, k] / stokes[0, k]
    length = np.sqrt(x * x + y * y + z * z) + f32(1e-9)
    onsets.hz[place], onsets.direction[0, place] = f32(k) * onsets.bin_hz, weight
    onsets.step[place] = onsets.steps
    for row, value in enumerate((x, y, z)):
        onsets.direction[1 + row, place] = value / length


@kernel
def collect(onsets: Onsets, instant: Stokes, loudness: float) -> None:
    """Keep some of a step's onsets, each with a chance that follows its weight. Audio thread."""
    smooth_stokes(instant, f32(0.25), f32(1), onsets.stokes)
    _weigh(onsets, loudness)
    onsets.steps += 1
    heard_steps, offered = onsets.steps - _EDGE_STEPS, onsets.offered[:-1]
    if heard_steps < 1:
        return
    weight = total(offered[_LOWEST_BIN:])
    discount = (weight + f32(1e-9)) ** _CROWD_EXPONENT
    weight *= discount
    onsets.usual_weight += (weight - onsets.usual_weight) / f32(min(heard_steps, _USUAL_STEPS))
    wanted = min(_MOST_PER_STEP, f32(len(onsets.hz) / min(heard_steps, onsets.memory_steps)))
    worth, owed = discount * wanted / (onsets.usual_weight + f32(1e-20)), onsets.owed
    for k in range(_LOWEST_BIN, len(offered)):
        owed += min(offered[k] * worth, f32(1))
        if owed >= 1:
            owed -= f32(1)
            _keep(onsets, k, min(max(offered[k] * worth, f32(1)), _HEAVIEST))
    onsets.owed = owed
