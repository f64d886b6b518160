"""What a room does to each source: a full-rank covariance at each frequency, learnt as it plays.

A covariance of unit power is held as its last three Stokes parameters, a *vector* whose length is
1 for one exact direction and 0 for diffuse sound. It starts from the source's position (Duong,
Vincent and Gribonval, 2010). Each step then shares every bin among the sources by a mixture of
angular Gaussians (Ito, Araki and Nakatani, 2016), whose weights are how active each source is now,
times how much of that frequency it usually owns. Those tie the frequencies together.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, copy, fill, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Ints, State, f32, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes
from rtsep.locate import head
from rtsep.locate.bearings import Bearings, cos_sin
from rtsep.locate.scene import MAX_POSITIONS

_MOST_BINS = 384  # About 4 kHz. Above, the position alone gives the covariance.
_PRIOR_STEPS = f32(20)  # The position counts as much as this many steps that the source has alone.
_LONGEST = f32(0.985)
_ACTIVITY_EXPONENT = f32(0.6)
_OWNERSHIP_BINS = 4  # Either way.
_NEARBY_BINS = 7
_LEAST_ACTIVITY, _LEAST_OWNERSHIP = f32(0.3), f32(0.05)  # In bins, and in steps.
_LEAST_DIRECTNESS, _MOST_DIRECTNESS = f32(0.5), f32(0.96)
_DIRECTNESS_AT_NO_CLARITY, _DIRECTNESS_PER_CLARITY = f32(0.5), f32(0.8)
_SPACED_COHERENCE, _COINCIDENT_COHERENCE = f32(0.97), f32(0.5)  # The reverb's, over the mix's.
_POLARITY_HZ = 300  # Below, any two microphones hear a room in phase.

WEIGHT, OWNED, EXPECTED = 0, 4, 5
"""Rows of a source's tallies. Between the first two lies the weighted sum of its bins' vectors."""


class Acoustics(State):
    """What a method needs to know of the room."""

    diffuse: int  # Whether there is one. If not, the rest means nothing.
    clarity: float
    directness: float  # The share of a source's power that comes straight from it.
    active: Ints
    vectors: Floats3  # (slot, 3, bin)
    ownership: Floats2  # (slot, bin): how much likelier than the others it is to be heard there.


def adapted_bins(framing: Framing) -> int:
    return min(_MOST_BINS, framing.bins // 16 * 16)


def make_acoustics(framing: Framing) -> Acoustics:
    bins = adapted_bins(framing)
    return Acoustics(
        active=np.zeros(MAX_POSITIONS, np.int64),
        vectors=zeros(MAX_POSITIONS, 3, bins),
        ownership=zeros(MAX_POSITIONS, bins),
    )


def copy_acoustics(source: Acoustics, target: Acoustics) -> None:
    target.diffuse, target.clarity = source.diffuse, source.clarity
    target.directness, target.active[:] = source.directness, source.active
    target.vectors[:], target.ownership[:] = source.vectors, source.ownership


class Adapter(State):
    """What is needed to learn the acoustics."""

    acoustics: Acoustics
    bin_hz: float
    steps: int
    tallies: Floats3  # (slot, row, bin)
    taught: Floats3  # Likewise up to the vector, from hearing the source alone.
    activity: Floats
    mix: Floats2  # By bin: the mean power, the weight heard, and that times the real coherence.
    level: Floats  # The mean power near each bin,
    coherence: Floats  # and the mean coherence.
    heard: Stokes  # This step's bins: how well each stands above its level, and its vector.
    fits: Floats3  # (slot; the density, and the weight that the bin would have; bin)
    scratch: Floats2


def make_adapter(framing: Framing, acoustics: Acoustics) -> Adapter:
    bins = adapted_bins(framing)
    return Adapter(
        acoustics=acoustics,
        bin_hz=framing.bin_hz,
        tallies=zeros(MAX_POSITIONS, 6, bins),
        taught=zeros(MAX_POSITIONS, 4, bins),
        activity=zeros(MAX_POSITIONS),
        mix=zeros(3, bins),
        level=zeros(bins),
        coherence=zeros(bins),
        heard=zeros(4, bins),
        fits=zeros(MAX_POSITIONS, 2, bins),
        scratch=zeros(4, bins),
    )


@kernel
def _blur(values: Floats, reach: int, out: Floats) -> None:
    """The sum of each bin and `reach` on either side."""
    copy(values, out)
    for offset in range(1, reach + 1):
        above, later = values[offset:], out[offset:]
        for k in range(len(later)):
            out[k] += above[k]
        for k in range(len(later)):
            later[k] += values[k]


@kernel
def hear_mix(adapter: Adapter, stokes: Stokes, memory_steps: int) -> None:
    """Add a step to the mix's level and coherence. Audio thread."""
    adapter.steps += 1
    power, weight, cross = adapter.mix[0], adapter.mix[1], adapter.mix[2]
    step = f32(1 / min(adapter.steps, memory_steps))
    for k in range(len(power)):
        power[k] += step * (stokes[0, k] - power[k])
    for k in range(len(power)):
        now = np.sqrt(stokes[0, k] / (stokes[0, k] + power[k] + TINY_POWER))
        weight[k] += step * (now - weight[k])
        cross[k] += step * (now * stokes[2, k] / (stokes[0, k] + TINY_POWER) - cross[k])


@kernel
def sum_up_mix(adapter: Adapter, bearings: Bearings) -> None:
    """Bring `level`, `coherence` and the polarity up to date. Audio thread."""
    level, coherence, weight = adapter.level, adapter.coherence, adapter.scratch[0]
    _blur(adapter.mix[0], _NEARBY_BINS, level)
    _blur(adapter.mix[1], _NEARBY_BINS, weight)
    _blur(adapter.mix[2], _NEARBY_BINS, coherence)
    floor = f32(0.02) * total(adapter.mix[0]) / f32(len(level)) + TINY_POWER
    for k in range(len(level)):
        level[k] = level[k] * f32(1 / (2 * _NEARBY_BINS + 1)) + floor
        coherence[k] /= weight[k] + f32(1e-9)
    low = coherence[: int(_POLARITY_HZ / adapter.bin_hz)]
    bearings.inverted = total(low) < f32(-0.2) * f32(len(low))


@inline
def _fit(adapter: Adapter, slot: int) -> None:
    u, heard, ownership = (
        adapter.acoustics.vectors[slot],
        adapter.heard,
        adapter.acoustics.ownership[slot],
    )
    density, weight = adapter.fits[slot, 0], adapter.fits[slot, 1]
    for k in range(len(weight)):
        density[k] = f32(1) / (
            f32(1) - u[0, k] * heard[1, k] - u[1, k] * heard[2, k] - u[2, k] * heard[3, k]
        )
    for k in range(len(weight)):
        spread = f32(1) - u[0, k] * u[0, k] - u[1, k] * u[1, k] - u[2, k] * u[2, k]
        weight[k] = spread * density[k]
    for k in range(len(weight)):
        density[k] *= weight[k] * ownership[k]


@kernel
def _weigh_activity(adapter: Adapter, active: Ints) -> None:
    """Leave in the first row of scratch 1 over each bin's density."""
    mixed = adapter.scratch[0]
    fill(mixed, f32(1e-20))
    for slot in range(MAX_POSITIONS):
        activity, density = adapter.activity[slot], adapter.fits[slot, 0]
        for k in range(len(mixed) if active[slot] else 0):
            mixed[k] += activity * density[k]
    for k in range(len(mixed)):
        mixed[k] = f32(1) / mixed[k]


@inline
def _find_activity(adapter: Adapter, active: Ints) -> None:
    activity, loud, inverse = adapter.activity, adapter.heard[0], adapter.scratch[0]
    fill(activity, f32(1))
    for _ in range(3):
        _weigh_activity(adapter, active)
        for slot in range(MAX_POSITIONS):
            claim, density = f32(0), adapter.fits[slot, 0]
            for k in range(len(loud) if active[slot] else 0):
                claim += loud[k] * density[k] * inverse[k]
            bins = activity[slot] * claim + _LEAST_ACTIVITY
            activity[slot] = bins**_ACTIVITY_EXPONENT if active[slot] else f32(0)
        whole = total(activity) + f32(1e-20)
        for slot in range(MAX_POSITIONS):
            activity[slot] /= whole
    _weigh_activity(adapter, active)


@kernel
def tally(adapter: Adapter, active: Ints, stokes: Stokes, keep: float) -> None:
    """Share out a step's bins, and add them to `keep` of the tallies. Audio thread."""
    heard, share, weight = adapter.heard, adapter.scratch[1], adapter.scratch[2]
    loud, inverse = heard[0], adapter.scratch[0]
    for k in range(len(loud)):
        loud[k] = stokes[0, k] / (stokes[0, k] + adapter.level[k])
    for row in range(1, 4):
        for k in range(len(loud)):
            heard[row, k] = stokes[row, k] / (stokes[0, k] + TINY_POWER)
    for slot in range(MAX_POSITIONS):
        adapter.acoustics.active[slot] = active[slot]
        if active[slot]:
            _fit(adapter, slot)
    _find_activity(adapter, active)
    for slot in range(MAX_POSITIONS):
        if not active[slot]:
            continue
        tallies, fits, activity = adapter.tallies[slot], adapter.fits[slot], adapter.activity[slot]
        for k in range(len(loud)):
            share[k] = activity * fits[0, k] * inverse[k]
        for k in range(len(loud)):
            weight[k] = share[k] * fits[1, k] * np.sqrt(loud[k])
        for k in range(len(loud)):
            tallies[OWNED, k] = keep * tallies[OWNED, k] + share[k] * loud[k]
            tallies[EXPECTED, k] = keep * tallies[EXPECTED, k] + activity * loud[k]
        for k in range(len(loud)):
            tallies[WEIGHT, k] = keep * tallies[WEIGHT, k] + weight[k]
        for row in range(1, 4):
            for k in range(len(loud)):
                tallies[row, k] = keep * tallies[row, k] + weight[k] * heard[row, k]


@kernel
def forget(adapter: Adapter, slot: int) -> None:
    """Audio thread."""
    for row in range(adapter.tallies.shape[1]):
        fill(adapter.tallies[slot, row], f32(0))


@inline
def set_clarity(acoustics: Acoustics, clarity: float) -> None:
    acoustics.clarity = clarity
    acoustics.directness = clamp(
        _DIRECTNESS_AT_NO_CLARITY + _DIRECTNESS_PER_CLARITY * clarity,
        _LEAST_DIRECTNESS,
        _MOST_DIRECTNESS,
    )


@inline
def _expect_from_position(adapter: Adapter, bearings: Bearings, slot: int) -> None:
    u, direct = adapter.acoustics.vectors[slot], adapter.acoustics.directness
    twice, offset = f32(2) * bearings.angle[slot], f32(0.5) * f32(bearings.inverted)
    turns_per_bin, cross = bearings.delay_seconds[slot] * adapter.bin_hz, direct * np.sin(twice)
    reverb = (f32(1) - direct) * (_SPACED_COHERENCE if bearings.spaced else _COINCIDENT_COHERENCE)
    if bearings.around_head:
        delay = bearings.delay_seconds[slot]
        for k in range(u.shape[1]):
            hz = f32(np.int32(k)) * adapter.bin_hz
            shadow = head.shadow(hz, delay)
            cosine, sine = cos_sin(head.turns_per_second(hz) * delay + offset)
            u[0, k], cross = direct * shadow, direct * np.sqrt(f32(1) - shadow * shadow)
            u[1, k], u[2, k] = cross * cosine + reverb * adapter.coherence[k], cross * sine
        return
    fill(u[0], direct * np.cos(twice))
    for k in range(u.shape[1]):
        cosine, sine = cos_sin(f32(np.int32(k)) * turns_per_bin + offset)
        u[1, k], u[2, k] = cross * cosine + reverb * adapter.coherence[k], cross * sine


@kernel
def revise(adapter: Adapter, bearings: Bearings, slot: int) -> None:
    """Make a source's vectors and ownership from its position and its tallies. Audio thread."""
    acoustics, tallies, taught = adapter.acoustics, adapter.tallies[slot], adapter.taught[slot]
    sums, weight, near = adapter.scratch[0], adapter.scratch[1], adapter.scratch[2]
    _expect_from_position(adapter, bearings, slot)
    for row in range(4):
        _blur(tallies[row], 1, near)
        for k in range(len(sums)):
            sums[k] = f32(0.25) * (near[k] + tallies[row, k]) + taught[row, k]
        if row == WEIGHT:
            for k in range(len(sums)):
                weight[k] = _LONGEST / (sums[k] + _PRIOR_STEPS)
        else:
            u = acoustics.vectors[slot, row - 1]
            for k in range(len(sums)):
                u[k] = weight[k] * (sums[k] + _PRIOR_STEPS * u[k])
    _blur(tallies[OWNED], _OWNERSHIP_BINS, sums)
    _blur(tallies[EXPECTED], _OWNERSHIP_BINS, near)
    least = _LEAST_OWNERSHIP * f32(2 * _OWNERSHIP_BINS + 1)
    for k in range(len(sums)):
        acoustics.ownership[slot, k] = (sums[k] + least) / (near[k] + least)
