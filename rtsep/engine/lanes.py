"""Moves as the audio thread reads them. Before each hop is mixed, it makes those that are due.

A *lane* is one control's moves, in order of time. Its value follows from the place in the song
alone, so playing, seeking, looping and exporting all give the same.
"""

import math

import numpy as np

from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.native import fence, floats_at, state_at
from rtsep.dsp.state import Address, Addresses, Floats2, Ints, Ints2, State, f32
from rtsep.engine.controls import BETWEEN, GAIN, NEAREST, Controls
from rtsep.locate.scene import MAX_SOURCES, Scene
from rtsep.plugins.clock import Doubles
from rtsep.plugins.rack_state import MOVED_ANY

RAMP_STEP_SECONDS = 0.02  # The mixer and the plugins glide between steps.
RAMP_FLOOR_DB = -60  # A fade to silence heads for this, and drops the rest at its end.

FIRST, STOP, SLOT, COLUMN, SHAPE, OWNER = range(6)
"""Columns of `Lanes.table`. SLOT may be BETWEEN or NEAREST, and then `angles` says where."""

SMOOTH, WHOLE, SWITCH = range(3)
"""A lane's SHAPE: what becomes of the values on a ramp."""


class Lanes(State):
    """Only the audio thread changes it once it has been handed over."""

    sample_rate: int
    table: Ints2
    angles: Floats2  # (lane; low and high)
    effects: Addresses  # Of the `moved` array of each lane's effect, or 0 for a mixer's control.
    # What a control has before its first move. With NaN the lane gives only its changes, so that
    # a value that is set by hand holds until the next one.
    resting: Doubles
    made: Doubles  # The value that each lane last gave.
    made_move: Ints
    seconds: Doubles  # These four have a row for each move.
    frames: Ints
    values: Doubles
    ramps: Ints


class LaneHandover(State):
    offered: Address
    taken: Address  # The audio thread may be using these lanes, and none that came before them.


_LANES = Lanes._numba_type_
_NOT_MADE = -2


def not_made(count: int) -> Ints:
    return np.full(count, _NOT_MADE, np.int64)


@inline
def _last_move(lanes: Lanes, lane: int, frame: int) -> int:
    """Its row, or -1 before the lane's first."""
    first, high = lanes.table[lane, FIRST], lanes.table[lane, STOP]
    low = first
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if lanes.frames[middle] <= frame else (low, middle)
    return low - 1 if low > first else -1


@inline
def _value(lanes: Lanes, lane: int, move: int, frame: int) -> float:
    row = lanes.table[lane]
    is_gain = lanes.effects[lane] == 0 and row[COLUMN] == GAIN
    value = lanes.values[move]
    if move + 1 < row[STOP] and lanes.ramps[move + 1] and lanes.values[move + 1] != value:
        start, goal = lanes.seconds[move], lanes.values[move + 1]
        length = lanes.seconds[move + 1] - start
        steps = math.floor(((frame + 0.499) / lanes.sample_rate - start) / RAMP_STEP_SECONDS)
        steps = min(steps, math.ceil(length / RAMP_STEP_SECONDS) - 1)
        if steps > 0 and row[SHAPE] != SWITCH:
            if is_gain:
                value, goal = max(value, RAMP_FLOOR_DB), max(goal, RAMP_FLOOR_DB)
            value += steps * RAMP_STEP_SECONDS / length * (goal - value)
            value = math.floor(value + 0.5) if row[SHAPE] == WHOLE else value
    if is_gain:
        return 10.0 ** (value / 20) if value > -1e30 else 0.0
    return value


@inline
def _set_effect(lanes: Lanes, lane: int, value: float) -> None:
    column = lanes.table[lane, COLUMN]
    moved = floats_at(lanes.effects[lane], column + 1)
    moved[column], moved[MOVED_ANY] = value, f32(1)


@inline
def _set_by_place(lanes: Lanes, lane: int, value: float, controls: Controls, scene: Scene) -> None:
    """A stream's sources have no known places, so those count that are there at this moment."""
    row, low, high = lanes.table[lane], lanes.angles[lane, 0], lanes.angles[lane, 1]
    nearest = -1
    for slot in range(MAX_SOURCES):
        if scene.serial[slot] and scene.parent[slot] < 0 and scene.awake[slot] | scene.held[slot]:
            angle = scene.angle[slot]
            if row[SLOT] == BETWEEN and low <= angle < high:
                controls.values[slot, row[COLUMN]] = value
            if nearest < 0 or abs(angle - low) < abs(scene.angle[nearest] - low):
                nearest = slot
    if row[SLOT] == NEAREST and nearest >= 0:
        controls.values[nearest, row[COLUMN]] = value


@kernel
def make_moves(handover: LaneHandover, frame: int, controls: Controls, scene: Scene) -> None:
    """`frame` is the place in the song. Audio thread."""
    offered = handover.offered
    fence()
    if handover.taken and handover.taken != offered:
        lanes = state_at(_LANES, handover.taken)
        for lane in range(len(lanes.effects)):
            if lanes.effects[lane]:
                _set_effect(lanes, lane, np.nan)
    fence()
    handover.taken = offered
    lanes = state_at(_LANES, offered)
    for lane in range(len(lanes.table)):
        row, move = lanes.table[lane], _last_move(lanes, lane, frame)
        value = lanes.resting[lane] if move < 0 else _value(lanes, lane, move, frame)
        owner = controls.owner[row[SLOT]] if row[SLOT] >= 0 else 0
        is_same = move == lanes.made_move[lane] and (move < 0 or value == lanes.made[lane])
        if is_same and owner == row[OWNER] and math.isnan(lanes.resting[lane]):
            continue
        lanes.made_move[lane], lanes.made[lane], row[OWNER] = move, value, owner
        if lanes.effects[lane]:
            _set_effect(lanes, lane, value)
        elif row[SLOT] >= 0:
            if not math.isnan(value):
                controls.values[row[SLOT], row[COLUMN]] = value
        elif move >= 0:
            _set_by_place(lanes, lane, value, controls, scene)
