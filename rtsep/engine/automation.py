"""Hands a processor's moves to the audio thread, and tells what they come to at any moment."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rtsep.dsp.atomics import barrier
from rtsep.dsp.state import floats
from rtsep.engine.controls import COLUMN_OF, MASTER
from rtsep.engine.lanes import (
    RAMP_FLOOR_DB,
    SMOOTH,
    SWITCH,
    WHOLE,
    LaneHandover,
    Lanes,
    not_made,
)
from rtsep.engine.rules import EFFECT_CONTROL, Move
from rtsep.errors import RtsepError, check_number
from rtsep.plugins.rack import Rack
from rtsep.plugins.rack_state import MOVED_BYPASS, MOVED_PARAMETERS, MOVED_WET
from rtsep.plugins.values import to_number, to_numbers

if TYPE_CHECKING:  # Most runs have no effect, and need not load the host.
    from rtsep.plugins.insert import Insert

_SHAPES = {"number": SMOOTH, "whole": WHOLE}


class ControlLane(NamedTuple):
    pick: tuple[int, float, float]  # The first three columns of a row of `Controls.rules`.
    chain: int  # Of the effects that it picks, or -1 if it has none.
    control: str
    moves: Sequence[Move]  # In order of time.
    resting: float | None = None  # Before its first move, in the engine's units. See `Lanes`.


def move_at(lane: Sequence[Move], seconds: float) -> Move | None:
    """The last move that has been made. A *lane* is one control's moves, in order of time."""
    index = bisect_right(lane, seconds, key=lambda move: move.seconds)
    return lane[index - 1] if index else None


def _between(before: Move, after: Move, seconds: float) -> float:
    floor = RAMP_FLOOR_DB if after.control == "gain_db" else -math.inf
    share = (seconds - before.seconds) / (after.seconds - before.seconds)
    if not share or before.value == after.value:
        return before.value
    return (1 - share) * max(before.value, floor) + share * max(after.value, floor)


def lane_value(lane: Sequence[Move], seconds: float) -> float | None:
    """None before the first move."""
    index = bisect_right(lane, seconds, key=lambda move: move.seconds)
    if 0 < index < len(lane) and lane[index].ramp:
        return _between(lane[index - 1], lane[index], seconds)
    return lane[index - 1].value if index else None


def _effect_row(insert: "Insert", name: str, moves: Sequence[Move]) -> tuple[int, int, list[float]]:
    """Return a parameter's place in the slot's `moved`, its shape, and its moves' values."""
    info = insert.info
    if name == "bypass":
        return MOVED_BYPASS, SMOOTH, [move.value for move in moves]
    if name == "wet":
        return MOVED_WET, SMOOTH, [check_number(f"wet of {info.id}", m.value, 0, 1) for m in moves]
    for place, parameter in enumerate(info.parameters):
        if parameter.name == name:
            values = [to_number(info.id, parameter, move.value) for move in moves]
            return MOVED_PARAMETERS + place, _SHAPES.get(parameter.kind, SWITCH), values
    to_numbers(info, {name: 0})  # It names the nearest parameter.
    raise RtsepError(f"{name} of {info.id} cannot have moves.")


class Automation:
    """With `strict`, a move that an effect cannot make is an error. Otherwise it is left out."""

    def __init__(self, rack: Rack, handover: LaneHandover, *, strict: bool) -> None:
        self._rack, self._handover, self._strict = rack, handover, strict
        self._lanes: list[ControlLane] = []
        self._inserts: list[Insert | None] = []
        self._handed: list[tuple[Lanes, object]] = []  # With the effects that each writes to.

    def has_lane(self, slot: int, column: int) -> bool:
        """Whether moves set that control. A lane that picks by place may set it too."""
        return any(
            COLUMN_OF.get(lane.control) == column and (lane.pick[0] == slot or lane.pick[0] < 0)
            for lane in self._lanes
        )

    def _insert_of(self, lane: ControlLane) -> "Insert | None":
        match = EFFECT_CONTROL.fullmatch(lane.control)
        if not match or lane.chain < 0:
            return None
        return self._rack.insert(lane.chain, int(match[1]) - 1)

    def follow(self, lanes: Iterable[ControlLane] | None = None) -> None:
        """Play these lanes from now on. Call it again whenever an effect may have been loaded."""
        lanes = self._lanes if lanes is None else list(lanes)
        inserts = list(map(self._insert_of, lanes))
        if (lanes, inserts) != (self._lanes, self._inserts):
            made = self._make(lanes, inserts)
            self._lanes, self._inserts = lanes, inserts
            self._handed.append((made, inserts))
            barrier()
            self._handover.offered = made.address
        if self._handed[1:] and self._handover.taken == self._handed[-1][0].address:
            del self._handed[:-1]

    def show(self, seconds: float) -> None:
        """Turn the knobs in any plugin's own window to where the moves have them."""
        shown: dict[Insert, list[float]] = {}
        for lane, insert in zip(self._lanes, self._inserts, strict=True):
            if not (insert and insert.instance.window_size):
                continue
            values = shown.setdefault(insert, list(insert.values))
            for place, parameter in enumerate(insert.info.parameters):
                is_its_lane = lane.control.partition(".")[2] == parameter.name
                if is_its_lane and (value := lane_value(lane.moves, seconds)) is not None:
                    values[place] = value
        for insert, values in shown.items():
            insert.instance.show(values)

    def _make(self, lanes: list[ControlLane], inserts: "list[Insert | None]") -> Lanes:
        table, angles, effects, resting = [], [], [], []
        moves, values = list[Move](), list[float]()
        for lane, insert in zip(lanes, inserts, strict=True):
            slot, column, shape = lane.pick[0], COLUMN_OF.get(lane.control, -1), SMOOTH
            own = [move.value for move in lane.moves]
            if insert:
                try:
                    column, shape, own = _effect_row(
                        insert, lane.control.partition(".")[2], lane.moves
                    )
                except RtsepError:
                    if self._strict:
                        raise
                    continue
            elif column < 0 or (slot == MASTER and lane.control not in ("gain_db", "mute")):
                continue
            table.append((len(moves), len(moves) + len(own), slot, column, shape, 0))
            angles.append(lane.pick[1:])
            effects.append(insert.slot.moved.ctypes.data if insert else 0)
            resting.append(math.nan if lane.resting is None else lane.resting)
            moves += lane.moves
            values += own
        seconds, rate = np.array([move.seconds for move in moves], float), self._rack.sample_rate
        return Lanes(
            sample_rate=rate,
            table=np.array(table, np.int64).reshape(-1, 6),
            angles=floats(np.reshape(angles, (-1, 2))),
            effects=np.array(effects, np.int64),
            resting=np.array(resting, float),
            made=np.zeros(len(table)),
            made_move=not_made(len(table)),
            seconds=seconds,
            frames=np.round(seconds * rate).astype(np.int64),
            values=np.array(values, float),
            ramps=np.array([move.ramp for move in moves], np.int64),
        )
