"""The stage that takes over from the locator when the sound is diffuse, as it is in a room.

The locator wants peaks that lie exactly on a source. While it finds too few, the sources come from
the onsets instead, and their covariances are learnt. It runs on, to tell when the sound is dry.
"""

import numpy as np

from rtsep.dsp.framing import Framing, symmetric_framing
from rtsep.dsp.kernel import inline
from rtsep.dsp.state import Ints, State, f32
from rtsep.locate.acoustics import (
    Acoustics,
    Adapter,
    forget,
    hear_mix,
    make_adapter,
    revise,
    set_clarity,
    sum_up_mix,
    tally,
)
from rtsep.locate.dryness import Dryness, hear_peaks, is_diffuse, is_dry
from rtsep.locate.exchange import JOBS, Exchange, do_job, make_exchange
from rtsep.locate.learnt import LearntSource
from rtsep.locate.locator import Locator
from rtsep.locate.onsets import collect, make_onsets
from rtsep.locate.peaks import is_silent
from rtsep.locate.scene import MAX_POSITIONS, Scene, Stage
from rtsep.locate.teaching import Seat, teach
from rtsep.locate.tracks import is_established, take_over

_ONSETS = 2048
_ONSET_MEMORY_SECONDS = 9
_FEWEST_ONSETS = 32
_JOBS_PER_STEP = 16  # With the store full. With fewer onsets, jobs are shorter and it does more.
_COVARIANCE_MEMORY_STEPS = 1300  # Half a minute.
_DRYNESS_KEPT = f32(0.988)  # In each step: about two seconds.
_TASKS = 3


class Room(State):
    locator: Locator
    dryness: Dryness
    exchange: Exchange
    adapter: Adapter
    taught: int  # Whether any source was learnt. Then it never hands back.
    seated: int  # Whether sources carry on from the engine before it, until it has taken them in.
    steps: int  # The last of the locator's that it has seen.
    task: int  # The next for that step,
    tasks_per_hop: int
    steps_per_hop: float
    jobs_due: float
    serial: Ints


def make_room(
    framing: Framing,
    locator: Locator,
    acoustics: Acoustics,
    count: int | None,
    learnt: tuple[LearntSource, ...],
    seats: dict[int, Seat] | None = None,
) -> Stage:
    """It follows the locator's stage, and keeps `acoustics` up to date for the method."""
    own = symmetric_framing(framing.sample_rate)
    room = Room(
        locator=locator,
        dryness=Dryness(),
        exchange=make_exchange(make_onsets(own, _ONSETS, _ONSET_MEMORY_SECONDS), count or 0),
        adapter=make_adapter(own, acoustics),
        taught=bool(learnt),
        seated=bool(seats),
        tasks_per_hop=-(-_TASKS * framing.hop_frames // own.hop_frames),
        steps_per_hop=framing.hop_frames / own.hop_frames,
        serial=np.zeros(MAX_POSITIONS, np.int64),
    )
    teach(learnt, room.exchange, room.adapter, seats)
    present = np.flatnonzero(room.exchange.bearings.active[:MAX_POSITIONS])
    room.serial[present] = 1 + np.arange(len(present))
    locator.tracks.last_serial = len(present)
    room.exchange.clarity = float(np.mean([source.clarity for source in learnt] or 0.4))
    return Stage(_step, room)


@inline
def _enter(room: Room) -> None:
    """Sources that have proved themselves, or that a person has taken hold of, carry on."""
    tracks, exchange, bearings = room.locator.tracks, room.exchange, room.exchange.bearings
    room.adapter.acoustics.diffuse, exchange.job, room.seated = 1, 0, 0
    bearings.active[MAX_POSITIONS] = 0
    sum_up_mix(room.adapter, bearings)
    set_clarity(room.adapter.acoustics, exchange.clarity)
    for slot in range(MAX_POSITIONS):
        if not (exchange.fixed[slot] or exchange.reserved[slot]):
            stays = tracks.awake[slot] != 0 and (
                tracks.held[slot] != 0 or is_established(tracks, slot)
            )
            bearings.active[slot], exchange.patience[slot] = stays, 0
            room.serial[slot] = tracks.serial[slot] if stays else 0
            bearings.angle[slot] = tracks.angle[slot]
            bearings.delay_seconds[slot] = tracks.delay_seconds[slot]
        forget(room.adapter, slot)
        revise(room.adapter, bearings, slot)


@inline
def _leave(room: Room) -> None:
    bearings, room.adapter.acoustics.diffuse = room.exchange.bearings, 0
    for slot in range(MAX_POSITIONS):
        if bearings.active[slot] and room.exchange.held[slot]:
            place = bearings.angle[slot], bearings.delay_seconds[slot], bearings.inverted
            take_over(room.locator.tracks, slot, room.serial[slot], *place)


@inline
def _listen(room: Room) -> None:
    locator, diffuse = room.locator, room.adapter.acoustics.diffuse
    collect(room.exchange.bearings.onsets, locator.picker.instant, locator.picker.loudness)
    hear_mix(room.adapter, locator.picker.instant, _COVARIANCE_MEMORY_STEPS)
    hear_peaks(room.dryness, locator.fresh, locator.tracks, _DRYNESS_KEPT)
    if diffuse and not room.taught and is_dry(room.dryness):
        _leave(room)


@inline
def _do_task(room: Room) -> None:
    adapter, bearings, task = room.adapter, room.exchange.bearings, room.task
    room.task += 1
    if task == 0:
        _listen(room)
    elif task == 1 and adapter.acoustics.diffuse:
        sum_up_mix(adapter, bearings)
        keep = f32(1 - 1 / _COVARIANCE_MEMORY_STEPS)
        tally(adapter, bearings.active, room.locator.picker.instant, keep)
    elif adapter.acoustics.diffuse:
        set_clarity(adapter.acoustics, room.exchange.clarity)
        for slot in range(MAX_POSITIONS):
            if bearings.active[slot]:
                revise(adapter, bearings, slot)


@inline
def _search(room: Room) -> None:
    exchange, tracks, onsets = room.exchange, room.locator.tracks, room.exchange.bearings.onsets
    if onsets.count < _FEWEST_ONSETS or is_silent(room.locator.picker):
        return
    room.jobs_due += room.steps_per_hop * f32(min(JOBS, _JOBS_PER_STEP * _ONSETS / onsets.count))
    while room.jobs_due >= 1:
        room.jobs_due -= f32(1)
        do_job(exchange, room.adapter.coherence)
    for slot in range(MAX_POSITIONS):
        if exchange.arrived[slot]:
            tracks.last_serial += 1
            exchange.arrived[slot], room.serial[slot] = 0, tracks.last_serial
            forget(room.adapter, slot)
            revise(room.adapter, exchange.bearings, slot)


def _step(scene: Scene, room: Room) -> int:
    acoustics, bearings = room.adapter.acoustics, room.exchange.bearings
    for slot in range(MAX_POSITIONS):
        room.exchange.held[slot] = scene.held[slot]
    if room.steps != room.locator.steps and not is_silent(room.locator.picker):
        room.steps, room.task = room.locator.steps, 0
    for _ in range(min(room.tasks_per_hop, _TASKS - room.task) if room.steps else 0):
        _do_task(room)
    if not acoustics.diffuse and (room.taught or room.seated or is_diffuse(room.dryness)):
        _enter(room)
    if not acoustics.diffuse:
        return 0
    _search(room)
    for slot in range(MAX_POSITIONS):
        scene.serial[slot], scene.awake[slot] = room.serial[slot], bearings.active[slot]
        scene.angle[slot], scene.inverted[slot] = bearings.angle[slot], bearings.inverted
        scene.delay_seconds[slot] = bearings.delay_seconds[slot]
    return 0
