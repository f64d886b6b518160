"""The store of sources: each follows its own peaks, and keeps its slot while it moves or rests.

This is the thesis's pan window store (section 4.3). Its fixed auto-regressive update becomes a
Kalman filter on angle and speed, which trusts a frame as far as the frame's peaks deserve.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, fill
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.locate.candidates import Candidate, breadth
from rtsep.locate.delay_votes import MAX_DELAY_SECONDS
from rtsep.locate.peaks import CELL_HZ, CELLS, Peaks, agreement, phase_miss
from rtsep.locate.scene import MAX_POSITIONS

# Angles are in radians, and a whole pan from left to right is π/2.

# Which peaks belong to a source.
_EXPLAINING_RADIANS2 = f32(0.0066)  # (4.7°)²: nearer peaks are its skirt, and start no new source.
_LEAST_FIT = f32(0.01)  # A peak that agrees less with every source would only add noise to one.
_HEARD_WEIGHT = f32(0.4)  # About one clean peak in a step: the source counts as fully heard.
_SUPPORT_SECONDS = f32(1.4)  # Support fades over about a phrase, so it tells of the present.

# The Kalman filter on angle and speed.
_PEAK_VARIANCE_SCALE = f32(0.66)  # Peaks are weighted by their fit already, so they err less.
_ANGLE_DRIFT_RADIANS2_PER_SECOND = f32(1e-05)  # Small: a pan pot stands still or moves smoothly.
_SPEED_DRIFT_RADIANS2_PER_SECOND3 = f32(0.00033)  # Lets a sweep gather about 1°/s each second.
_COAST_SECONDS = f32(2.5)  # An unheard source slows to a stop, or it would leave the stage.
_FIRST_ANGLE_RADIANS2 = f32(1e-4)  # (0.6°)²: how well a candidate has been placed.
_FIRST_SPEED_RADIANS2_PER_SECOND2 = f32(0.0037)  # (3.5°/s)²: it may be moving already.
_MOST_DOUBT_RADIANS2 = f32(0.00041)  # (1.2°)²: with more, it would claim its neighbours' peaks.

# The delay, which is a running least-squares fit.
_DELAY_MEMORY_SECONDS = f32(6.5)  # Long, since microphones and players seldom move.
_DELAY_DAMPING_HZ2 = f32(1e5)  # Keeps low peaks, which say little of delay, from throwing it.
_FIRST_DELAY_STIFFNESS = f32(1e10)  # In hertz² per radian²: what the candidate's peaks were worth.

# How long a silent source stays awake: the longer it has played, the likelier it is to return.
_FIRST_REST_SECONDS = f32(0.55)  # A false start is gone about this soon.
_REST_PER_SECOND_HEARD = f32(5.5)
_LONGEST_REST_SECONDS = f32(12)  # Several bars. After that it only takes sound from the others.
_ESTABLISHED_SECONDS = f32(1.4)  # One heard for less may have been a false start.

# When two positions are one source.
_SAME_PLACE_RADIANS = f32(0.098)  # 5.6°: nearer than this, two sources cannot be told apart.
_MERGING_RADIANS = f32(0.6) * _SAME_PLACE_RADIANS  # Less, so that a new source is not lost at once.
_SILENT_SECONDS = f32(0.15)  # Unheard for a short note's length, it may be back somewhere else:
_RETURN_RADIANS = f32(0.064)  # within 3.7° of where it was,
_RETURN_PER_RADIAN_TRAVELLED = f32(0.79)  # or farther if it was on the move,
_MOST_TRAVEL_RADIANS = f32(0.25)  # but not so far as to take a neighbour's place.
_TYPICAL_HZ = f32(1800)  # Turns a difference in delay into one in angle.

# Who gives way when every slot is taken.
_REPLACING_RATIO = f32(2.8)  # A source weaker than this times a candidate's score.
_MOST_SENIORITY_SECONDS = f32(10)  # Age protects it only so far, or a ghost could stay for ever.
_SLEEPER_COST = f32(1e3)  # The most that a sleeper's slot costs, in seconds heard.
_AWAKE_COST = f32(2e3)  # More than that, so that sleepers always go first.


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
    fits: Floats2  # (slot, peak)


def make_tracks(step_seconds: float, most_peaks: int, limit: int, with_delay: bool) -> Tracks:
    flags = ("serial", "awake", "held", "inverted")
    values = ("angle", "speed", "delay_seconds", "delay_stiffness", "first_angle")
    return Tracks(
        step_seconds=step_seconds,
        limit=limit,
        with_delay=with_delay,
        covariance=zeros(MAX_POSITIONS, 3),
        support=zeros(MAX_POSITIONS, CELLS),
        pulls=zeros(MAX_POSITIONS, 5),
        fits=zeros(MAX_POSITIONS, most_peaks),
        **{name: np.zeros(MAX_POSITIONS, np.int64) for name in flags},
        **{name: zeros(MAX_POSITIONS) for name in (*values, "heard_seconds", "idle_seconds")},
    )


@kernel
def explain(tracks: Tracks, slot: int, peaks: Peaks, fits: Floats) -> None:
    """Find how well one source fits each peak, and take that from their unexplained weight."""
    angle, delay, inverted = (
        tracks.angle[slot],
        tracks.delay_seconds[slot],
        tracks.inverted[slot] != 0,
    )
    doubt, unexplained = tracks.covariance[slot, 0], peaks.unexplained
    for index in range(peaks.count):
        off = peaks.angle[index] - angle
        miss = phase_miss(peaks.turns[index], peaks.hz[index], delay, inverted)
        fits[index] = off * off + peaks.reach[index] * miss * miss
    for index in range(peaks.count):
        distance, variance = fits[index], peaks.variance[index]
        unexplained[index] *= f32(1) - agreement(distance, variance + _EXPLAINING_RADIANS2)
        fits[index] = agreement(distance, variance + doubt)


@inline
def _share_out(tracks: Tracks, peaks: Peaks) -> None:
    """Give each peak to the source that fits it best."""
    fits, pulls = tracks.fits, tracks.pulls
    for index in range(peaks.count):
        slot, fit = 0, f32(0)
        for other in range(MAX_POSITIONS):
            if tracks.awake[other] and fits[other, index] > fit:
                slot, fit = other, fits[other, index]
        if fit < _LEAST_FIT:
            continue
        hz, weight = peaks.hz[index], peaks.weight[index] * fit
        miss = phase_miss(
            peaks.turns[index], hz, tracks.delay_seconds[slot], tracks.inverted[slot] != 0
        )
        stiffness = weight / peaks.variance[index]
        tracks.support[slot, int(hz * f32(1 / CELL_HZ))] += weight
        pulls[slot, 0] += weight
        pulls[slot, 1] += stiffness * (peaks.angle[index] - tracks.angle[slot])
        pulls[slot, 2] += stiffness
        pulls[slot, 3] += stiffness * peaks.reach[index] * hz * miss
        pulls[slot, 4] += stiffness * (peaks.reach[index] * hz * hz + _DELAY_DAMPING_HZ2)


@inline
def _move(tracks: Tracks, slot: int) -> None:
    step, p, pulls = tracks.step_seconds, tracks.covariance[slot], tracks.pulls[slot]
    gain = f32(1) / (_PEAK_VARIANCE_SCALE + pulls[2] * p[0])
    tracks.angle[slot] += p[0] * gain * pulls[1]
    tracks.speed[slot] += p[1] * gain * pulls[1]
    p[2] -= p[1] * p[1] * gain * pulls[2]
    p[0], p[1] = p[0] * gain * _PEAK_VARIANCE_SCALE, p[1] * gain * _PEAK_VARIANCE_SCALE

    drag = f32(1) - step / _COAST_SECONDS
    tracks.angle[slot] = clamp(
        tracks.angle[slot] + step * tracks.speed[slot], f32(0), f32(np.pi / 2)
    )
    tracks.speed[slot] *= drag
    if p[0] < _MOST_DOUBT_RADIANS2:
        p[0] += step * (f32(2) * p[1] + step * p[2] + _ANGLE_DRIFT_RADIANS2_PER_SECOND)
        p[1] = drag * (p[1] + step * p[2])
        p[2] = drag * drag * p[2] + step * _SPEED_DRIFT_RADIANS2_PER_SECOND3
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
def follow(tracks: Tracks, peaks: Peaks, may_sleep: bool) -> None:
    """Move each source towards its peaks, and put to sleep those long unheard. Audio thread."""
    for index in range(peaks.count):
        peaks.unexplained[index] = peaks.weight[index]
    fade = f32(1) - tracks.step_seconds / _SUPPORT_SECONDS
    for slot in range(MAX_POSITIONS):
        fill(tracks.pulls[slot], f32(0))
        if tracks.awake[slot]:
            explain(tracks, slot, peaks, tracks.fits[slot])
            support = tracks.support[slot]
            for cell in range(CELLS):
                support[cell] *= fade
    _share_out(tracks, peaks)
    for slot in range(MAX_POSITIONS):
        if not tracks.awake[slot]:
            continue
        _move(tracks, slot)
        heard = min(f32(1), tracks.pulls[slot, 0] / _HEARD_WEIGHT)
        tracks.heard_seconds[slot] += tracks.step_seconds * heard * heard
        if not may_sleep:
            continue
        tracks.idle_seconds[slot] = (tracks.idle_seconds[slot] + tracks.step_seconds) * (
            1 - heard**2
        )
        patience = _FIRST_REST_SECONDS + _REST_PER_SECOND_HEARD * tracks.heard_seconds[slot]
        if (
            tracks.idle_seconds[slot] > min(patience, _LONGEST_REST_SECONDS)
            and not tracks.held[slot]
        ):
            tracks.awake[slot] = 0
        angle, delay = tracks.angle[slot], tracks.delay_seconds[slot]
        for other in range(slot):
            apart = distance_to(tracks, other, angle, delay, tracks.inverted[slot])
            if tracks.awake[other] and tracks.awake[slot] and apart < _MERGING_RADIANS:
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
    for slot in range(MAX_POSITIONS):
        if tracks.serial[slot] and (
            not tracks.awake[slot] or tracks.idle_seconds[slot] > _SILENT_SECONDS
        ):
            apart = distance_to(
                tracks, slot, candidate.angle, candidate.delay_seconds, candidate.inverted
            )
            travelled = min(
                abs(tracks.angle[slot] - tracks.first_angle[slot]), _MOST_TRAVEL_RADIANS
            )
            apart /= _RETURN_RADIANS + _RETURN_PER_RADIAN_TRAVELLED * travelled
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
            cost = min(heard, _SLEEPER_COST)
        else:
            strength = breadth(tracks.support[slot]) * (
                f32(1) + min(heard, _MOST_SENIORITY_SECONDS)
            )
            if strength > _REPLACING_RATIO * score:
                continue
            cost = _AWAKE_COST + strength
        if cost < cheapest:
            best, cheapest = slot, cost
    return best


@inline
def _start(tracks: Tracks, slot: int, angle: float, delay: float, inverted: int) -> None:
    tracks.awake[slot], tracks.idle_seconds[slot], tracks.inverted[slot] = 1, 0, inverted
    tracks.angle[slot], tracks.delay_seconds[slot], tracks.delay_stiffness[slot] = (
        angle,
        delay,
        _FIRST_DELAY_STIFFNESS,
    )
    p = tracks.covariance[slot]
    p[0], p[1], p[2] = _FIRST_ANGLE_RADIANS2, f32(0), _FIRST_SPEED_RADIANS2_PER_SECOND2


@inline
def is_established(tracks: Tracks, slot: int) -> bool:
    return tracks.heard_seconds[slot] >= _ESTABLISHED_SECONDS


@inline
def take_over(
    tracks: Tracks, slot: int, serial: int, angle: float, delay_seconds: float, inverted: int
) -> None:
    """Follow a source that was found some other way. It outranks any track at the same place."""
    tracks.serial[slot], tracks.first_angle[slot], tracks.speed[slot] = serial, angle, 0
    tracks.heard_seconds[slot] = _MOST_SENIORITY_SECONDS
    _start(tracks, slot, angle, delay_seconds, inverted)


@kernel
def admit(tracks: Tracks, candidate: Candidate) -> int:
    """Give a convincing candidate a slot, and return it, or -1 if it needs none. Audio thread."""
    angle, delay = candidate.angle, candidate.delay_seconds
    for slot in range(MAX_POSITIONS):
        if (
            tracks.awake[slot]
            and distance_to(tracks, slot, angle, delay, candidate.inverted) < _SAME_PLACE_RADIANS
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
    _start(tracks, slot, angle, delay, candidate.inverted)
    for cell in range(CELLS):
        tracks.support[slot, cell] = candidate.support[0, cell]
    return slot
