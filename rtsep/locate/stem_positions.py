"""Finds the sources that stand apart inside one stem, and keeps each in its place in the list.

A small network reads the stem's votes (`pan_votes.py`), and gives the chance that a source is at
each pan. It has learnt what leaks into a stem and what a wide sound looks like, and takes neither
for a source. `tools/training/split_networks.py` is the same network in PyTorch.
"""

from collections.abc import Sequence

import numpy as np

from rtsep.dsp.blocks import Blocks, hear_neighbours, load_blocks
from rtsep.dsp.dense import TILE_COLUMNS, layer
from rtsep.dsp.fastmath import clamp, copy, fill, rectified, sigmoid, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import entry, inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, floats, zeros
from rtsep.dsp.weights import SHIPPED, Weights
from rtsep.locate.pan_votes import (
    COLUMN_RADIANS,
    COLUMNS,
    FEATURES,
    FIRST_RADIANS,
    PanVotes,
    cast_votes,
    describe_votes,
    make_pan_votes,
)
from rtsep.locate.scene import MAX_PER_STEM, Scene, Stage, due

CHANNELS = 16
REACHES = (1, 2, 4, 8)
STEPS_PER_JUDGEMENT = 8

Chances = tuple[float, float, float, float]
"""What a source needs at a side and in the centre, as one of the first two and as a later one.

The other stems leak in at the centre, so that is a poor reason to split a stem. But where two
sources have been found, a third is more likely there.
"""

_CONVINCING = f32(0.65), f32(0.8), f32(0.7), f32(0.5)  # A stream cannot take a source back.
_CONVINCING_IN_THE_END = f32(0.33), f32(0.5), f32(0.45), f32(0.35)
_CENTRE_RADIANS = f32(np.radians(8))
_STILL_THERE = f32(0.15)
_SAME_PLACE_RADIANS = f32(np.radians(11))
_PEAK_COLUMNS = 4  # To either side of a peak, these belong to it.
_PEAK_AREA = 2.8  # In columns, of a source that is certain.
_FOLLOWING = f32(0.25)  # How far a source moves towards its peak in one judgement.
_LEASH_RADIANS = f32(np.radians(6))  # From where it was found. A name must keep its meaning.
_BELIEVING = f32(0.45)  # How far one judgement moves the chances, so that a flicker is no source.
_BELIEVING_AS_IT_WATCHES = f32(0.15)  # No sound waits for an offer, so it can take longer.
_PATIENCE_SECONDS = f32(40)  # A source that has no support for this long goes to sleep.
_USUAL_SHARE = 0.8  # The quantile over a recording. So a source must play for a fifth of it.


class StemPositions(State):
    stem: int
    first_slot: int  # Of the stem's sources in the scene, or -1 if it only watches.
    lanes: int
    fidelity: float
    steps: int
    votes: PanVotes
    hear: Floats2
    hear_bias: Floats
    blocks: Blocks
    decide: Floats
    decide_bias: float
    features: Floats2
    x: Floats2  # (channel, column), with a margin of zeros at either end.
    summary: Floats2
    change: Floats2
    chances: Floats
    unclaimed: Floats  # The chances, without the peaks that have been dealt with.
    last_serial: int
    serial: Ints  # All are 0 until two sources convince at once.
    awake: Ints
    held: Ints
    angle: Floats
    found_at: Floats
    unsupported_seconds: Floats


def make_stem_positions(
    framing: Framing, stem: int, fidelity: float, first_slot: int = -1
) -> StemPositions:
    weights = Weights(SHIPPED / "split-positions.npz", "split")
    return StemPositions(
        stem=stem,
        first_slot=first_slot,
        lanes=framing.lanes,
        fidelity=fidelity,
        votes=make_pan_votes(framing),
        hear=floats(weights.array("hear.weight", CHANNELS, FEATURES)),
        hear_bias=floats(weights.array("hear.bias", CHANNELS)),
        blocks=load_blocks(weights, CHANNELS, REACHES),
        decide=floats(weights.array("decide.weight", 1, CHANNELS)[0]),
        decide_bias=weights.array("decide.bias", 1)[0],
        features=zeros(FEATURES, COLUMNS),
        x=zeros(CHANNELS, COLUMNS + 2 * TILE_COLUMNS),
        **{name: zeros(CHANNELS, COLUMNS) for name in ("summary", "change")},
        **{name: zeros(COLUMNS) for name in ("chances", "unclaimed")},
        **{name: np.zeros(MAX_PER_STEM, np.int64) for name in ("serial", "awake", "held")},
        **{name: zeros(MAX_PER_STEM) for name in ("angle", "found_at", "unsupported_seconds")},
    )


def finding(positions: StemPositions) -> Stage:
    return Stage(_step, positions)


def angles_in(positions: StemPositions) -> list[float]:
    """Of the sources that are playing, if two or more are. Any thread."""
    angles = positions.angle[positions.awake != 0].tolist()
    return angles if len(angles) > 1 else []


def take_over(old: StemPositions, new: StemPositions) -> None:
    """Let an engine that has not yet started carry on from another's findings in the same stem."""
    new.votes.votes[:] = old.votes.votes
    for name in ("heard_seconds", "mix_size", "mix_level"):
        setattr(new.votes, name, getattr(old.votes, name))
    for name in ("chances", "serial", "awake", "angle", "found_at", "unsupported_seconds"):
        getattr(new, name)[:] = getattr(old, name)
    new.last_serial = old.last_serial


def settle(positions: StemPositions, chances: Sequence[Floats]) -> None:
    """Keep a whole recording's sources, given the chances at even steps through it."""
    positions.chances[:] = np.quantile(chances, _USUAL_SHARE, axis=0)
    positions.last_serial = positions.serial[:] = positions.awake[:] = 0
    _follow_peaks(positions, _CONVINCING_IN_THE_END)


@kernel
def _judge(positions: StemPositions) -> None:
    x, change, summary, chances = (
        positions.x,
        positions.change,
        positions.summary,
        positions.chances,
    )
    describe_votes(positions.votes, positions.fidelity, positions.features)
    layer(positions.hear, positions.hear_bias, positions.features, change)
    for channel in range(CHANNELS):
        for column in range(COLUMNS):
            x[channel, TILE_COLUMNS + column] = rectified(change[channel, column])
    blocks = positions.blocks
    for block in range(len(blocks.reaches)):
        for channel in range(CHANNELS):
            fill(summary[channel], total(x[channel]) / f32(COLUMNS))
        layer(blocks.others[block], blocks.bias[block], summary, change)
        hear_neighbours(blocks, block, change, x)
    step = _BELIEVING if positions.first_slot >= 0 else _BELIEVING_AS_IT_WATCHES
    for column in range(COLUMNS):
        logit = positions.decide_bias
        for channel in range(CHANNELS):
            logit += positions.decide[channel] * x[channel, TILE_COLUMNS + column]
        chances[column] += step * (sigmoid(logit) - chances[column])


@inline
def _take_peak(unclaimed: Floats) -> tuple[float, float]:
    """Return the chance and the angle of the highest peak, and remove it.

    A source whose place is in doubt makes a low, wide peak, so it is the area that counts.
    """
    top = 0
    for column in range(COLUMNS):
        if unclaimed[column] > unclaimed[top]:
            top = column
    weight, moment = f32(1e-12), f32(0)
    for column in range(COLUMNS):
        if abs(column - top) <= _PEAK_COLUMNS:
            weight, moment = weight + unclaimed[column], moment + unclaimed[column] * f32(column)
        if f32(abs(column - top) * COLUMN_RADIANS) < _SAME_PLACE_RADIANS:
            unclaimed[column] = 0
    angle = f32(FIRST_RADIANS) + f32(COLUMN_RADIANS) * moment / weight
    return weight / f32(_PEAK_AREA), clamp(angle, f32(0), f32(np.pi / 2))


@inline
def _known_at(positions: StemPositions, angle: float) -> int:
    """The source that is at an angle, or -1."""
    nearest, least = -1, _SAME_PLACE_RADIANS
    for index in range(MAX_PER_STEM):
        if positions.serial[index] and abs(positions.angle[index] - angle) < least:
            nearest, least = index, abs(positions.angle[index] - angle)
    return nearest


@inline
def _admit(positions: StemPositions, angle: float) -> None:
    """Give a new source an empty place in the list, or else a sleeper's."""
    chosen = -1
    for index in range(MAX_PER_STEM - 1, -1, -1):
        if not positions.serial[index] or (chosen < 0 and not positions.awake[index]):
            chosen = index
    if chosen >= 0:
        positions.last_serial += 1
        positions.serial[chosen], positions.awake[chosen] = positions.last_serial, 1
        positions.angle[chosen] = positions.found_at[chosen] = angle
        positions.unsupported_seconds[chosen] = 0


@inline
def _begin(positions: StemPositions) -> None:
    """One source alone is no reason to split. The first that come together go left to right."""
    count, angle = positions.last_serial, positions.angle
    if count == 1:
        positions.last_serial = positions.serial[0] = positions.awake[0] = 0
    for done in range(count):
        for index in range(done + 1, count):
            if angle[index] < angle[done]:
                angle[index], angle[done] = angle[done], angle[index]
    copy(angle, positions.found_at)


@entry
def _follow_peaks(positions: StemPositions, needed: Chances) -> None:
    has_begun = positions.last_serial > 0
    copy(positions.chances, positions.unclaimed)
    for _ in range(MAX_PER_STEM):
        chance, angle = _take_peak(positions.unclaimed)
        known = _known_at(positions, angle)
        at_side, in_centre = needed[:2] if positions.last_serial < 2 else needed[2:]
        convincing = in_centre if abs(angle - f32(np.pi / 4)) < _CENTRE_RADIANS else at_side
        if known < 0:
            if chance > convincing:
                _admit(positions, angle)
        elif chance > (_STILL_THERE if positions.awake[known] else convincing):
            home = positions.found_at[known]
            angle = clamp(angle, home - _LEASH_RADIANS, home + _LEASH_RADIANS)
            positions.angle[known] += _FOLLOWING * (angle - positions.angle[known])
            positions.awake[known], positions.unsupported_seconds[known] = 1, 0
    if not has_begun:
        _begin(positions)


@inline
def _hear(positions: StemPositions, scene: Scene) -> None:
    if not cast_votes(positions.votes, scene.parts[positions.stem], scene.spectra[due(scene)]):
        return
    positions.steps += 1
    if positions.steps % STEPS_PER_JUDGEMENT:
        return
    _judge(positions)
    for index in range(MAX_PER_STEM):
        positions.unsupported_seconds[index] += STEPS_PER_JUDGEMENT * positions.votes.step_seconds
        if positions.unsupported_seconds[index] > _PATIENCE_SECONDS and not positions.held[index]:
            positions.awake[index] = 0
    _follow_peaks(positions, _CONVINCING)


def _step(scene: Scene, positions: StemPositions) -> int:
    first = positions.first_slot
    for index in range(MAX_PER_STEM if first >= 0 else 0):
        positions.held[index] = scene.held[first + index]
    if (scene.hops + positions.stem) % positions.lanes == 0:  # The stems take turns.
        _hear(positions, scene)
    for index in range(MAX_PER_STEM if first >= 0 else 0):
        scene.serial[first + index] = positions.serial[index]
        scene.awake[first + index] = positions.awake[index]
        scene.angle[first + index] = positions.angle[index]
    return 0
