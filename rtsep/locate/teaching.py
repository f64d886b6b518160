"""Gives learnt sources their slots in a room for good, and keeps the others in theirs."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rtsep.dsp.stereo import pan_to_angle
from rtsep.locate.acoustics import Adapter
from rtsep.locate.exchange import MOST_RESTING_ROUNDS, SEAT_RADIANS, SEAT_SECONDS, Exchange
from rtsep.locate.learnt import LearntSource, unpack_covariance

_TRUST = 3  # A step of a source alone is worth this many in a mix.


class Seat(NamedTuple):
    """Where a source was, in the engine that a new one takes over from."""

    name: str
    pan: float
    delay_seconds: float
    is_heard: bool = True


def _distance(seat: Seat, source: LearntSource) -> float:
    turn = pan_to_angle(seat.pan) - pan_to_angle(source.pan)
    lag = seat.delay_seconds - source.delay_seconds
    return float(abs(turn) / SEAT_RADIANS + abs(lag) / SEAT_SECONDS)


def reseat(
    before: Mapping[int, Seat], learnt: Collection[LearntSource], slots: int
) -> dict[int, Seat]:
    """By slot, where each source goes when the learnt ones change. No other changes its number.

    A newly learnt source takes the slot of the one that was heard at its place, or else a free one.
    """
    names = {source.name.casefold() for source in learnt}
    seats = {
        slot: seat if seat.name.casefold() in names else seat._replace(name=f"source-{slot + 1}")
        for slot, seat in before.items()
        if slot < slots
    }
    for source in learnt:
        taken = {seat.name.casefold(): slot for slot, seat in seats.items()}
        costs = {
            slot: _distance(seats[slot], source) if slot in seats else 1
            for slot in range(slots)
            if slot not in seats or seats[slot].name.casefold() not in names
        }
        slot = taken.get(source.name.casefold())
        slot = min(costs, key=costs.__getitem__) if slot is None else slot
        seats[slot] = Seat(source.name, source.pan, source.delay_seconds)
    return seats


def teach(
    learnt: tuple[LearntSource, ...],
    exchange: Exchange,
    adapter: Adapter,
    seats: Mapping[int, Seat] | None = None,
) -> None:
    """Without `seats`, the learnt sources take the first slots."""
    bearings, hz = exchange.bearings, np.arange(adapter.taught.shape[2]) * adapter.bin_hz
    slots = {source.name: slot for slot, source in enumerate(learnt)}
    for slot, seat in (seats or {}).items():
        slots[seat.name], bearings.active[slot] = slot, seat.is_heard
        exchange.reserved[slot], exchange.patience[slot] = 1, MOST_RESTING_ROUNDS
        bearings.angle[slot] = pan_to_angle(seat.pan)
        bearings.delay_seconds[slot] = seat.delay_seconds
    for source in learnt:
        slot = slots[source.name]
        exchange.fixed[slot] = bearings.active[slot] = 1
        bearings.angle[slot] = pan_to_angle(source.pan)
        bearings.delay_seconds[slot] = source.delay_seconds
        rows = unpack_covariance(source.covariance)
        rows[1:] *= rows[0] / np.maximum(np.linalg.norm(rows[1:], axis=0), 1)
        for row, taught in zip(rows, adapter.taught[slot], strict=True):
            taught[:] = _TRUST * np.interp(hz, np.arange(len(row)) * source.bin_hz, row, right=0)
