"""`pan`, `duet` and `dasss`: each bin goes to the sources whose direction it lies nearest.

The papers mask one channel, which loses a source panned hard to the other. Here both channels are
projected onto the source's direction, and what lies across it stays in the residual.
"""

import numpy as np

from rtsep.dsp.fastmath import fill, smaller
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, State, f32, zeros
from rtsep.dsp.stereo import Stokes, measure_stokes
from rtsep.locate.scene import MAX_POSITIONS, Scene, Stage, due
from rtsep.methods.streaming.directions import (
    Directions,
    make_directions,
    measure_misfits,
    steer,
    take_part,
)
from rtsep.methods.streaming.variances import to_shares

_WINDOW_EDGE = f32(0.004)
_SINGLE_SOURCE_SCORE = f32(0.35)


class Masks(State):
    directions: Directions
    stokes: Stokes
    misfits: Floats2  # (rank, bin)
    gains: Floats2
    least: Floats
    score: Floats


def make_masks(framing: Framing) -> Masks:
    return Masks(
        directions=make_directions(framing),
        stokes=zeros(4, framing.bins),
        misfits=zeros(MAX_POSITIONS, framing.bins),
        gains=zeros(MAX_POSITIONS, framing.bins),
        least=zeros(framing.bins),
        score=zeros(framing.bins),
    )


@kernel
def compare(masks: Masks, scene: Scene) -> None:
    """Measure each source's misfit in each bin of the spectrum that is due. Audio thread."""
    steer(masks.directions, scene)
    measure_stokes(scene.spectra[due(scene)], masks.stokes)
    measure_misfits(masks.directions, scene, masks.stokes, masks.misfits)


@kernel
def choose_nearest(masks: Masks) -> None:
    """Set the gains to DUET's binary masks. Audio thread."""
    least, count = masks.least, masks.directions.count
    fill(masks.gains[0], f32(2))
    for rank in range(count):  # Each row of gains first holds the least misfit before its rank.
        misfit, before = masks.misfits[rank], masks.gains[rank]
        so_far = masks.gains[rank + 1] if rank + 1 < count else least
        for k in range(len(least)):
            so_far[k] = smaller(before[k], misfit[k])
    for rank in range(count):
        misfit, gain = masks.misfits[rank], masks.gains[rank]
        for k in range(len(least)):
            gain[k] = f32(1) if (misfit[k] == least[k]) & (gain[k] > least[k]) else f32(0)


@kernel
def score_single_source(masks: Masks) -> None:
    """Set `score` to DASSS's d for the nearest source: 0 where it is alone. Audio thread.

    Woodruff and Pardo, eq. 9. With unit directions, Y is the part of the bin across a direction.
    Each term of the numerator then comes to |Y| of the supposed source, times a cosine that is
    taken here as 1.
    """
    score, count = masks.score, masks.directions.count
    fill(score, f32(1e-6))
    for rank in range(count):
        misfit = masks.misfits[rank]
        for k in range(len(score)):
            score[k] += np.sqrt(misfit[k])
    least = masks.least
    for k in range(len(score)):
        score[k] = f32(count) * np.sqrt(least[k]) / score[k] if count > 1 else np.sqrt(least[k])


@kernel
def _all_spared(scene: Scene) -> bool:
    """Then no mask would be used."""
    spared = True
    for slot in range(MAX_POSITIONS):
        spared &= scene.spared[slot] != 0 or scene.awake[slot] == 0
    return spared


@kernel
def _apply(masks: Masks, scene: Scene) -> None:
    for rank in range(masks.directions.count):
        slot = masks.directions.slots[rank]
        if not scene.spared[slot]:
            take_part(scene, slot, scene.spectra[due(scene)], masks.gains[rank])


def _pan_step(scene: Scene, masks: Masks) -> int:
    """The thesis's windows have hard edges. These overlap, which is quieter and scores better."""
    if _all_spared(scene):
        return 0
    compare(masks, scene)
    for rank in range(masks.directions.count):
        misfit, gain = masks.misfits[rank], masks.gains[rank]
        for k in range(len(gain)):
            nearness = f32(1) / (misfit[k] + _WINDOW_EDGE)
            gain[k] = nearness * nearness
    to_shares(masks.gains[: masks.directions.count], masks.score)
    _apply(masks, scene)
    return 0


def _duet_step(scene: Scene, masks: Masks) -> int:
    if _all_spared(scene):
        return 0
    compare(masks, scene)
    choose_nearest(masks)
    _apply(masks, scene)
    return 0


def _dasss_step(scene: Scene, masks: Masks) -> int:
    if _all_spared(scene):
        return 0
    compare(masks, scene)
    choose_nearest(masks)
    score_single_source(masks)
    for rank in range(masks.directions.count):
        gain, score = masks.gains[rank], masks.score
        for k in range(len(gain)):
            gain[k] *= f32(score[k] < _SINGLE_SOURCE_SCORE)
    _apply(masks, scene)
    return 0


def make_pan(framing: Framing) -> Stage:
    return Stage(_pan_step, make_masks(framing))


def make_duet(framing: Framing) -> Stage:
    return Stage(_duet_step, make_masks(framing))


def make_dasss(framing: Framing) -> Stage:
    return Stage(_dasss_step, make_masks(framing))
