"""The store of sources: each follows its own clues, and keeps its slot while it moves or rests.

This is the thesis's pan window store (section 4.3). Its fixed auto-regressive update becomes a
Kalman filter on angle and speed, which trusts a frame as far as the frame's clues deserve.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, fill
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.locate.candidates import Candidate, breadth
from rtsep.locate.clues import CELL_HZ, CELLS, Clues, agreement, phase_miss
from rtsep.locate.delay_votes import MAX_DELAY_SECONDS
from rtsep.locate.scene import MAX_SOURCES

_EXPLAINING_VARIANCE = f32(0.0066)  # A source explains away the clues about this near.
_CLUE_NOISE = f32(0.66)  # The Kalman filter's noises: this one scales the clues' variance,
_ANGLE_NOISE = f32(1e-05)  # and these are radians squared a second,
_SPEED_NOISE = f32(0.00033)  # and the same for speed.
_SPEED_SECONDS = f32(2.5)  # An unheard source coasts for about this long.
_FIRST_SPEED_VARIANCE = f32(0.0037)
_MOST_VARIANCE = f32(0.00041)  # Doubt stops growing here, or it would claim its neighbours' clues.
_DELAY_MEMORY_SECONDS = f32(6.5)
_STRENGTH_SECONDS = f32(1.4)
_HEARD = f32(0.4)  # The weight of clues in a step at which a source counts as heard.
_PROBATION_SECONDS = f32(0.55)  # A source may rest this long,
_PATIENCE = f32(5.5)  # plus this many times as long as it has been heard,
_LONGEST_REST_SECONDS = f32(12)  # up to this.
_ESTABLISHED_SECONDS = f32(1.4)  # One heard for less may have been a false start.
_SAME_PLACE = f32(0.098)  # Radians. No new source starts nearer than this to a known one.
_RETURN_ANGLE = f32(0.064)  # A silent source may come back this far from where it was,
_TRAVEL_REACH = f32(0.79)  # plus this share of how far it has moved.
_USURP = f32(2.8)  # With no slot free, a candidate replaces a source below this times its score.
_TYPICAL_HZ = f32(1800)


class Tracks(State):
    """One entry for each slot. A slot is empty while its `serial` is 0."""

    step_seconds: float
    limit: int
    with_delay: int
    last_serial: int
    serial: Ints
    awake: Ints  # Sleeping sources get no sound, but keep their slot until it is needed.
    held: Ints  # Set while a person's controls are on the source, which then keeps its slot.
    inverted: Ints
    angle: Floats
    speed: Floats
    covariance: Floats2  # Of angle, of angle with speed, and of speed.
    delay_seconds: Floats
    delay_stiffness: Floats
    first_angle: Floats
    heard_seconds: Floats
    idle_seconds: Floats
    support: Floats2  # Recent, by frequency cell.
    pulls: Floats2  # This step's sums: weight, then pull and stiffness for angle and for delay.
    fits: Floats2  # (slot, clue)


def make_tracks(step_seconds: float, most_clues: int, limit: int, with_delay: bool) -> Tracks:
    flags = ("serial", "awake", "held", "inverted")
    values = ("angle", "speed", "delay_seconds", "delay_stiffness", "first_angle")
    return Tracks(
        step_seconds=step_seconds,
        limit=limit,
        with_delay=with_delay,
        covariance=zeros(MAX_SOURCES, 3),
        support=zeros(MAX_SOURCES, CELLS),
        pulls=zeros(MAX_SOURCES, 5),
        fits=zeros(MAX_SOURCES, most_clues),
        **{name: np.zeros(MAX_SOURCES, np.int64) for name in flags},
        **{name: zeros(MAX_SOURCES) for name in (*values, "heard_seconds", "idle_seconds")},
    )


@kernel
def explain(tracks: Tracks, slot: int, clues: Clues, fits: Floats) -> None:
    """Find how well one source fits each clue, and take that from their unexplained weight."""
    angle, delay, inverted = (
        tracks.angle[slot],
        tracks.delay_seconds[slot],
        tracks.inverted[slot] != 0,
    )
    doubt, unexplained = tracks.covariance[slot, 0], clues.unexplained
    for index in range(clues.count):
        off = clues.angle[index] - angle
        miss = phase_miss(clues.turns[index], clues.hz[index], delay, inverted)
        fits[index] = off * off + clues.reach[index] * miss * miss
    for index in range(clues.count):
        distance, variance = fits[index], clues.variance[index]
        unexplained[index] *= f32(1) - agreement(distance, variance + _EXPLAINING_VARIANCE)
        fits[index] = agreement(distance, variance + doubt)


@inline
def _share_out(tracks: Tracks, clues: Clues) -> None:
    """Give each clue to the source that fits it best."""
    fits, pulls = tracks.fits, tracks.pulls
    for index in range(clues.count):
        slot, fit = 0, f32(0)
        for other in range(MAX_SOURCES):
            if tracks.awake[other] and fits[other, index] > fit:
                slot, fit = other, fits[other, index]
        if fit < f32(0.01):
            continue
        hz, weight = clues.hz[index], clues.weight[index] * fit
        miss = phase_miss(
            clues.turns[index], hz, tracks.delay_seconds[slot], tracks.inverted[slot] != 0
        )
        stiffness = weight / clues.variance[index]
        tracks.support[slot, int(hz * f32(1 / CELL_HZ))] += weight
        pulls[slot, 0] += weight
        pulls[slot, 1] += stiffness * (clues.angle[index] - tracks.angle[slot])
        pulls[slot, 2] += stiffness
        pulls[slot, 3] += stiffness * clues.reach[index] * hz * miss
        pulls[slot, 4] += stiffness * (clues.reach[index] * hz * hz + f32(1e5))


@inline
def _move(tracks: Tracks, slot: int) -> None:
    step, p, pulls = tracks.step_seconds, tracks.covariance[slot], tracks.pulls[slot]
    gain = f32(1) / (_CLUE_NOISE + pulls[2] * p[0])
    tracks.angle[slot] += p[0] * gain * pulls[1]
    tracks.speed[slot] += p[1] * gain * pulls[1]
    p[2] -= p[1] * p[1] * gain * pulls[2]
    p[0], p[1] = p[0] * gain * _CLUE_NOISE, p[1] * gain * _CLUE_NOISE

    drag = f32(1) - step / _SPEED_SECONDS
    tracks.angle[slot] = clamp(
        tracks.angle[slot] + step * tracks.speed[slot], f32(0), f32(np.pi / 2)
    )
    tracks.speed[slot] *= drag
    if p[0] < _MOST_VARIANCE:
        p[0] += step * (f32(2) * p[1] + step * p[2] + _ANGLE_NOISE)
        p[1] = drag * (p[1] + step * p[2])
        p[2] = drag * drag * p[2] + step * _SPEED_NOISE
    if tracks.with_delay and pulls[4] > 0:
        stiffness = (
            tracks.delay_stiffness[slot] * (f32(1) - step / _DELAY_MEMORY_SECONDS) + pulls[4]
        )
        delay, longest = tracks.delay_seconds[slot] + pulls[3] / stiffness, f32(MAX_DELAY_SECONDS)
        tracks.delay_stiffness[slot], tracks.delay_seconds[slot] = (
            stiffness,
            clamp(delay, -longest, longest),
        )


@inline
def distance_to(
    tracks: Tracks, slot: int, angle: float, delay_seconds: float, inverted: int
) -> float:
    """The angle between two positions, at a frequency typical of music."""
    turns = abs(tracks.delay_seconds[slot] - delay_seconds) * _TYPICAL_HZ
    turns = f32(0.5) if inverted != tracks.inverted[slot] else min(turns, f32(0.5))
    reach = np.sin(f32(2) * angle) * np.sin(f32(2) * tracks.angle[slot])
    return np.sqrt((tracks.angle[slot] - angle) ** 2 + abs(reach) * (f32(np.pi) * turns) ** 2)


@kernel
def follow(tracks: Tracks, clues: Clues, may_sleep: bool) -> None:
    """Move each source towards its clues, and put to sleep those long unheard. Audio thread."""
    for index in range(clues.count):
        clues.unexplained[index] = clues.weight[index]
    fade = f32(1) - tracks.step_seconds / _STRENGTH_SECONDS
    for slot in range(MAX_SOURCES):
        fill(tracks.pulls[slot], f32(0))
        if tracks.awake[slot]:
            explain(tracks, slot, clues, tracks.fits[slot])
            support = tracks.support[slot]
            for cell in range(CELLS):
                support[cell] *= fade
    _share_out(tracks, clues)
    for slot in range(MAX_SOURCES):
        if not tracks.awake[slot]:
            continue
        _move(tracks, slot)
        heard = min(f32(1), tracks.pulls[slot, 0] / _HEARD)
        tracks.heard_seconds[slot] += tracks.step_seconds * heard * heard
        if not may_sleep:
            continue
        tracks.idle_seconds[slot] = (tracks.idle_seconds[slot] + tracks.step_seconds) * (
            1 - heard**2
        )
        patience = _PROBATION_SECONDS + _PATIENCE * tracks.heard_seconds[slot]
        if (
            tracks.idle_seconds[slot] > min(patience, _LONGEST_REST_SECONDS)
            and not tracks.held[slot]
        ):
            tracks.awake[slot] = 0
        angle, delay = tracks.angle[slot], tracks.delay_seconds[slot]
        for other in range(slot):
            apart = distance_to(tracks, other, angle, delay, tracks.inverted[slot])
            if tracks.awake[other] and tracks.awake[slot] and apart < f32(0.6) * _SAME_PLACE:
                tracks.awake[_visitor(tracks, slot, other)] = 0


@inline
def _visitor(tracks: Tracks, one: int, other: int) -> int:
    """Of two sources that have met, the one that gives way: a newcomer, else the traveller."""
    heard, angle, first = tracks.heard_seconds, tracks.angle, tracks.first_angle
    if min(heard[one], heard[other]) < _ESTABLISHED_SECONDS:
        return one if heard[one] < heard[other] else other
    return one if abs(angle[one] - first[one]) > abs(angle[other] - first[other]) else other


@inline
def _returning_slot(tracks: Tracks, candidate: Candidate) -> int:
    """The slot of a source that has fallen silent and could be this candidate, or -1."""
    best, nearest = -1, f32(1)
    for slot in range(MAX_SOURCES):
        if tracks.serial[slot] and (
            not tracks.awake[slot] or tracks.idle_seconds[slot] > f32(0.15)
        ):
            apart = distance_to(
                tracks, slot, candidate.angle, candidate.delay_seconds, candidate.inverted
            )
            travelled = min(abs(tracks.angle[slot] - tracks.first_angle[slot]), f32(0.25))
            apart /= _RETURN_ANGLE + _TRAVEL_REACH * travelled
            if apart < nearest:
                best, nearest = slot, apart
    return best


@inline
def _spare_slot(tracks: Tracks, score: float) -> int:
    """A slot to take: a false start's, an empty one, a sleeper's or a weakling's. Or -1."""
    best, cheapest = -1, f32(np.inf)
    for slot in range(tracks.limit):
        heard = tracks.heard_seconds[slot]
        if not tracks.serial[slot]:
            cost = _ESTABLISHED_SECONDS
        elif tracks.held[slot]:
            continue
        elif not tracks.awake[slot]:
            cost = min(heard, f32(1e3))
        else:
            strength = breadth(tracks.support[slot]) * (f32(1) + min(heard, f32(10)))
            if strength > _USURP * score:
                continue
            cost = f32(2e3) + strength
        if cost < cheapest:
            best, cheapest = slot, cost
    return best


@kernel
def admit(tracks: Tracks, candidate: Candidate) -> int:
    """Give a convincing candidate a slot, and return it, or -1 if it needs none. Audio thread."""
    angle, delay = candidate.angle, candidate.delay_seconds
    for slot in range(MAX_SOURCES):
        if (
            tracks.awake[slot]
            and distance_to(tracks, slot, angle, delay, candidate.inverted) < _SAME_PLACE
        ):
            return -1
    slot = _returning_slot(tracks, candidate)
    if slot < 0:
        slot = _spare_slot(tracks, candidate.score)
        if slot < 0:
            return -1
        tracks.last_serial += 1
        tracks.serial[slot], tracks.first_angle[slot] = tracks.last_serial, angle
        tracks.heard_seconds[slot] = tracks.speed[slot] = 0
    tracks.awake[slot], tracks.idle_seconds[slot], tracks.inverted[slot] = 1, 0, candidate.inverted
    tracks.angle[slot], tracks.delay_seconds[slot], tracks.delay_stiffness[slot] = (
        angle,
        delay,
        1e10,
    )
    p = tracks.covariance[slot]
    p[0], p[1], p[2] = f32(1e-4), f32(0), _FIRST_SPEED_VARIANCE
    for cell in range(CELLS):
        tracks.support[slot, cell] = candidate.support[0, cell]
    return slot
