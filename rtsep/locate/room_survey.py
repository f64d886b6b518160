"""The part of a survey that hears the room. It keeps onsets, and steps spread over the recording.

With those it does what the stream does, but many times over before any sound is split.
"""

from typing import NamedTuple

import numpy as np

from rtsep.dsp.dense import copy_rows
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, Floats3, State, f32
from rtsep.locate.acoustics import (
    OWNED,
    Acoustics,
    Adapter,
    adapted_bins,
    forget,
    hear_mix,
    make_acoustics,
    make_adapter,
    revise,
    set_clarity,
    sum_up_mix,
    tally,
)
from rtsep.locate.bearings import Bearings, take_onsets
from rtsep.locate.dryness import DIFFUSE_SHARE, SHARE_PER_STEP, Dryness, hear_peaks
from rtsep.locate.exchange import JOBS, Exchange, do_job, make_exchange
from rtsep.locate.learnt import LearntSource
from rtsep.locate.locator import Locator
from rtsep.locate.onsets import Onsets, collect, make_onsets
from rtsep.locate.peaks import is_silent
from rtsep.locate.scene import MAX_POSITIONS
from rtsep.locate.teaching import teach

_ONSETS = 4096
_KEPT_STEPS = 2048  # 48 seconds.
_FOR_EVER_SECONDS = 1e6
_ROUNDS = 16
_PASSES = 10


class RoomSurvey(State):
    dryness: Dryness
    onsets: Onsets
    steps: int  # That were not silent.
    stride: int  # One in this many is kept. It doubles whenever there is no more room.
    kept: Floats3  # (step, Stokes parameter, bin)


class RoomLayout(NamedTuple):
    """Where the sources stand in a room, and what was learnt of them. They fill the first slots."""

    sources: int
    bearings: Bearings
    adapter: Adapter

    @property
    def acoustics(self) -> Acoustics:
        return self.adapter.acoustics

    def energies(self) -> Floats:
        """Roughly, each source's."""
        owned = self.adapter.tallies[: self.sources, OWNED] + f32(1e-9)
        return (owned / owned.sum(axis=0)) @ self.adapter.mix[0] + f32(1e-30)


def make_room_survey(framing: Framing, *, wanted: bool) -> RoomSurvey:
    return RoomSurvey(
        dryness=Dryness(),
        onsets=make_onsets(framing, _ONSETS, _FOR_EVER_SECONDS),
        stride=1,
        kept=np.zeros((_KEPT_STEPS if wanted else 0, 4, adapted_bins(framing)), np.float32),
    )


@inline
def hear_room(room: RoomSurvey, locator: Locator) -> None:
    """Take the step that the locator has just made."""
    if not len(room.kept) or is_silent(locator.picker):
        return
    hear_peaks(room.dryness, locator.fresh, locator.tracks, f32(1))
    collect(room.onsets, locator.picker.instant, locator.picker.loudness)
    if room.steps == room.stride * len(room.kept):
        room.stride *= 2
        for step in range(len(room.kept) // 2):
            copy_rows(room.kept[2 * step], room.kept[step])
    if room.steps % room.stride == 0:
        copy_rows(locator.picker.instant, room.kept[room.steps // room.stride])
    room.steps += 1


def sounds_diffuse(room: RoomSurvey) -> bool:
    dryness = room.dryness
    share = min(DIFFUSE_SHARE, 0.5 * SHARE_PER_STEP * dryness.steps)
    return room.onsets.count > 0 and dryness.explained < share * dryness.weight


@entry
def _search(kept: Floats3, exchange: Exchange, adapter: Adapter, rounds: int) -> None:
    for step in range(len(kept)):
        hear_mix(adapter, kept[step], len(kept))
    sum_up_mix(adapter, exchange.bearings)
    for _ in range(rounds):
        for _ in range(JOBS):
            do_job(exchange, adapter.coherence)
        for slot in range(MAX_POSITIONS):  # No source is merely resting: all was heard.
            exchange.patience[slot] = 0


@entry
def _learn(kept: Floats3, exchange: Exchange, adapter: Adapter) -> None:
    bearings = exchange.bearings
    take_onsets(bearings, adapter.coherence)
    set_clarity(adapter.acoustics, exchange.clarity)
    for done in range(_PASSES + 1):
        for slot in range(MAX_POSITIONS):
            revise(adapter, bearings, slot)
        for slot in range(MAX_POSITIONS if done < _PASSES else 0):
            forget(adapter, slot)
        for step in range(len(kept) if done < _PASSES else 0):
            tally(adapter, bearings.active, kept[step], f32(1))


def lay_out(
    room: RoomSurvey, framing: Framing, count: int | None, learnt: tuple[LearntSource, ...]
) -> RoomLayout:
    """Find the sources, and learn their covariances. The learnt come first, then left to right."""
    exchange = make_exchange(room.onsets, count or 0)
    exchange.insistent = bool(count)
    adapter, bearings = make_adapter(framing, make_acoustics(framing)), exchange.bearings
    teach(learnt, exchange, adapter)
    kept = room.kept[: -(-room.steps // room.stride)]
    _search(kept, exchange, adapter, _ROUNDS if room.onsets.count else 0)
    found = [slot for slot in range(len(learnt), MAX_POSITIONS) if bearings.active[slot]]
    angles, delays = bearings.angle.tolist(), bearings.delay_seconds.tolist()
    found.sort(key=lambda slot: leftness(angles[slot], delays[slot]))
    order = [*range(len(learnt)), *reversed(found)]
    for values in (bearings.angle, bearings.delay_seconds):
        values[: len(order)] = values[order]
    bearings.active[:] = np.arange(len(bearings.active)) < len(order)
    _learn(kept, exchange, adapter)
    adapter.acoustics.diffuse = True
    return RoomLayout(len(order), bearings, adapter)


def leftness(angle: float, delay_seconds: float) -> float:
    """Level and delay together, as the ear trades them: a millisecond is as good as hard left."""
    return float(1 - angle * 4 / np.pi + delay_seconds * 1e3)
