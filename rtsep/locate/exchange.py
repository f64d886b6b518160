"""Finds the sources in a room, in rounds: add the most promising position, then drop the weakest.

A round is cut into short jobs, so that a stream can do a few in each hop.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, fill
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.locate import head
from rtsep.locate.bearings import (
    BACKGROUND,
    CANDIDATE,
    Bearings,
    centre,
    clarity,
    fit_shares,
    likelihood,
    make_bearings,
    measure,
    promise,
    take_onsets,
    turn,
)
from rtsep.locate.onsets import Onsets
from rtsep.locate.scene import MAX_POSITIONS

_DELAY_STEP_SECONDS = f32(2e-5)
_DELAYS = 105  # Up to a millisecond either way, each at five angles.
_COARSE_RADIANS = f32(np.radians(12))
_PANS = 46  # With no delay, every two degrees.
_PANS_PER_JOB = 8

# The kinds of position that a round proposes, and what each gives away for its greater freedom.
# Around a head there is one kind, so a round proposes the best in each third of the delays.
_PANNED, _DELAYED, _BOTH = range(3)
_HANDICAP = f32(0.02)

# A position this near a source is only a part of it, such as its low notes.
_NEAR_RADIANS = f32(0.17)
_NEAR_RADIANS_WHEN_SPACED = f32(0.4)  # There the room moves levels, and the delay tells more.
_NEAR_SHARE_OF_DELAY = f32(0.2)  # Of the longest that any source has.
_NEAR_SECONDS_AROUND_HEAD = f32(1.9e-4)  # About 22 degrees.
_TWIN_REACH = f32(0.8)  # Scales those for two that are known, so that a near pair does not dither.

# What a source must add to the mean log density of the onsets.
_NEEDED = f32(0.004)
_NEEDED_IN_ALL = f32(8)  # More, over the number of onsets: a few agree by chance.
# More of each, where early reflections make clusters of their own.
_NEEDED_WITH_ECHOES, _NEEDED_IN_ALL_WITH_ECHOES = f32(0.022), f32(14)
_CLARITY_WITH_ECHOES, _CLARITY_WITHOUT = f32(0.47), f32(0.62)
# And more with a delay of up to each of these shares of another source's.
_NEEDED_AS_AN_ECHO = (0.5, f32(0.06)), (1.0, f32(0.14)), (1.5, f32(0.04))
_ECHOES_AROUND_HEAD = f32(0.15)  # Scales only that, since wide clusters hold most of their echoes.
_EAGERNESS = f32(0.05)  # Scales all that while fewer are known than were asked for,
_LOYALTY = f32(0.7)  # and for a source that is known already.
_REPLACING_RATIO = f32(1.3)  # With no slot free, a candidate must be worth this times a source.
_LEFT_TO_AN_ECHO = f32(0.5)  # Of its worth, at most, once its own source is on trial.
_RESTING_WORTH = f32(0.03)  # With less, it has no onsets for a candidate to take.
MOST_RESTING_ROUNDS = 40  # A source may rest for as long as it has convinced, up to 8 seconds.

# A source is the one that was in a seat before if its differences, in these units, sum to under 1.
SEAT_RADIANS, SEAT_SECONDS = f32(0.3), f32(2e-4)

# The first job of each part of a round.
_MEASURE = 1
_REFINE = _MEASURE + MAX_POSITIONS
_SWEEP = _REFINE + 3 * MAX_POSITIONS
_SWEEP_DELAYS = _SWEEP + -(-_PANS // _PANS_PER_JOB)
_PROPOSE = _SWEEP_DELAYS + _DELAYS
_SETTLE = _PROPOSE + 3
_JUDGE = _SETTLE + 4
_DECIDE = _JUDGE + 1 + MAX_POSITIONS
JOBS = _DECIDE + 1


class Exchange(State):
    bearings: Bearings
    expected: int  # How many sources are known to exist, or 0.
    insistent: int  # Whether to find that many, however little they are worth.
    job: int
    clarity: float
    best: float  # The likelihood with the candidate.
    fixed: Ints  # These by slot. A source that was learnt never moves or goes,
    held: Ints  # and one with a person's controls on it never goes.
    reserved: Ints  # Whether the slot waits for the source that was last at its position.
    arrived: Ints  # Set when the slot passes to a new source. The caller clears it.
    patience: Ints  # Rounds that it may yet fail to convince.
    worth: Floats  # What the likelihood loses without it.
    last_worth: Floats  # A round ago.
    proposals: Floats2  # (kind; promise, angle, delay)


def make_exchange(onsets: Onsets, expected: int) -> Exchange:
    flags = ("fixed", "held", "reserved", "arrived", "patience")
    return Exchange(
        bearings=make_bearings(onsets),
        expected=expected,
        worth=zeros(BACKGROUND),
        last_worth=zeros(BACKGROUND),
        proposals=zeros(3, 3),
        **{name: np.zeros(BACKGROUND, np.int64) for name in flags},
    )


@kernel
def _lies_on(
    bearings: Bearings, slot: int, angle: float, delay_seconds: float, reach: float
) -> bool:
    """Whether a position is only a part of a source. `reach` scales how near that is."""
    if bearings.around_head:
        lag = abs(bearings.delay_seconds[slot] - delay_seconds)
        return bearings.active[slot] != 0 and lag < reach * _NEAR_SECONDS_AROUND_HEAD
    longest = f32(0)
    for other in range(MAX_POSITIONS):
        longest = max(longest, abs(bearings.delay_seconds[other]) * f32(bearings.active[other]))
    radians = _NEAR_RADIANS_WHEN_SPACED if bearings.spaced else _NEAR_RADIANS
    lag = abs(bearings.delay_seconds[slot] - delay_seconds) * np.sin(f32(2) * angle)
    level = bearings.active[slot] != 0 and abs(bearings.angle[slot] - angle) < reach * radians
    return level and lag < reach * (_NEAR_SHARE_OF_DELAY * longest + _DELAY_STEP_SECONDS)


@kernel
def _is_taken(bearings: Bearings, angle: float, delay_seconds: float) -> bool:
    taken = False
    for slot in range(MAX_POSITIONS):
        taken |= _lies_on(bearings, slot, angle, delay_seconds, f32(1))
    return taken


@kernel
def _consider(exchange: Exchange, kind: int, angle: float, delay_seconds: float) -> None:
    score, best = promise(exchange.bearings, angle), exchange.proposals[kind]
    if score > best[0] and not _is_taken(exchange.bearings, angle, delay_seconds):
        best[0], best[1], best[2] = score, angle, delay_seconds


@inline
def _sweep_pans(exchange: Exchange, job: int) -> None:
    if job == 0:
        fit_shares(exchange.bearings, exchange.bearings.shares, 2)
        turn(exchange.bearings, f32(0))
        for kind in range(3):
            fill(exchange.proposals[kind], f32(0))
    if exchange.bearings.around_head:
        return
    for step in range(job * _PANS_PER_JOB, min((job + 1) * _PANS_PER_JOB, _PANS)):
        _consider(exchange, _PANNED, f32(step) * f32(np.pi / 2 / (_PANS - 1)), f32(0))


@inline
def _sweep_delay(exchange: Exchange, job: int) -> None:
    delay = f32(job - _DELAYS // 2) * _DELAY_STEP_SECONDS
    if exchange.bearings.around_head:
        if abs(delay) < head.LONGEST_DELAY_SECONDS:
            turn(exchange.bearings, delay)
            third = int(f32(1.5) * (f32(1) + delay / head.LONGEST_DELAY_SECONDS))
            _consider(exchange, third, head.angle_at(delay), delay)
        return
    turn(exchange.bearings, delay)
    for step in range(-2, 3):
        angle = f32(np.pi / 4) + f32(step) * _COARSE_RADIANS
        _consider(exchange, _BOTH if step else _DELAYED, angle, delay)


@inline
def _propose(exchange: Exchange, kind: int) -> None:
    """Try the best of one kind. The winner so far is kept in the first row of the proposals."""
    bearings, proposals = exchange.bearings, exchange.proposals
    bearings.active[CANDIDATE], bearings.shares[CANDIDATE] = 1, f32(0.15)
    bearings.angle[CANDIDATE], bearings.delay_seconds[CANDIDATE] = (
        proposals[kind, 1],
        proposals[kind, 2],
    )
    measure(bearings, CANDIDATE)
    handicap = _needed(exchange, CANDIDATE) if bearings.around_head else f32(kind) * _HANDICAP
    score = likelihood(bearings) - handicap
    if kind == _PANNED or score > proposals[0, 0]:
        proposals[0, 0], proposals[0, 1], proposals[0, 2] = (
            score,
            proposals[kind, 1],
            proposals[kind, 2],
        )
    if kind == _BOTH:
        bearings.angle[CANDIDATE], bearings.delay_seconds[CANDIDATE] = (
            proposals[0, 1],
            proposals[0, 2],
        )
        measure(bearings, CANDIDATE)


@kernel
def _refine(exchange: Exchange, slot: int) -> None:
    bearings = exchange.bearings
    if bearings.active[slot] and not exchange.fixed[slot]:
        fit_shares(bearings, bearings.shares, 1)
        centre(bearings, slot)


@kernel
def _judge(exchange: Exchange, slot: int) -> None:
    bearings = exchange.bearings
    if bearings.active[slot]:
        bearings.active[slot], exchange.last_worth[slot] = 0, exchange.worth[slot]
        exchange.worth[slot] = exchange.best - likelihood(bearings)
        bearings.active[slot] = 1


@kernel
def _suspicion(bearings: Bearings, slot: int, other: int) -> float:
    """What more a source must be worth, if it lies where an echo of another would. Or 0.

    A floor, a ceiling and diffuse sound all show a source again, with less of its delay. A wall
    can add a little.
    """
    delay = bearings.delay_seconds[other]
    if other == slot or not bearings.active[other] or abs(delay) < 2 * _DELAY_STEP_SECONDS:
        return f32(0)
    share = bearings.delay_seconds[slot] / delay
    for most_share, needed in _NEEDED_AS_AN_ECHO:
        if 0 < share < most_share:
            return needed
    return f32(0)


@kernel
def _needed(exchange: Exchange, slot: int) -> float:
    bearings, echoes, suspicion = exchange.bearings, f32(1), f32(0)
    if not (bearings.spaced or bearings.delay_seconds[slot] != 0):
        echoes = (_CLARITY_WITHOUT - exchange.clarity) / (_CLARITY_WITHOUT - _CLARITY_WITH_ECHOES)
    for other in range(BACKGROUND):
        suspicion = max(suspicion, _suspicion(bearings, slot, other))
    size, echoes = f32(bearings.size), clamp(f32(echoes), f32(0), f32(1))
    needed = _NEEDED + _NEEDED_IN_ALL / size + suspicion
    needed += echoes * (_NEEDED_WITH_ECHOES + _NEEDED_IN_ALL_WITH_ECHOES / size)
    if bearings.around_head:
        needed = _NEEDED + _NEEDED_IN_ALL / size + _ECHOES_AROUND_HEAD * suspicion
    return needed * _EAGERNESS if exchange.expected else needed


@inline
def _judge_candidate(exchange: Exchange) -> None:
    """One that fails leaves at once, or it would make a source beside it look worthless."""
    bearings = exchange.bearings
    exchange.best = likelihood(bearings)
    _judge(exchange, CANDIDATE)
    if _is_taken(bearings, bearings.angle[CANDIDATE], bearings.delay_seconds[CANDIDATE]):
        exchange.worth[CANDIDATE] = 0
    if exchange.worth[CANDIDATE] <= _needed(exchange, CANDIDATE):
        bearings.active[CANDIDATE] = 0
        exchange.best = likelihood(bearings)


@kernel
def _move_to_candidate(exchange: Exchange, slot: int) -> None:
    bearings = exchange.bearings
    bearings.active[slot], bearings.shares[slot] = 1, bearings.shares[CANDIDATE]
    bearings.angle[slot] = bearings.angle[CANDIDATE]
    bearings.delay_seconds[slot] = bearings.delay_seconds[CANDIDATE]
    measure(bearings, slot)


@inline
def _seat_candidate(exchange: Exchange, slot: int) -> None:
    _move_to_candidate(exchange, slot)
    exchange.arrived[slot], exchange.patience[slot] = 1, 0


@inline
def _convinces(exchange: Exchange, slot: int) -> bool:
    return exchange.worth[slot] > _LOYALTY * _needed(exchange, slot)


@inline
def _echo_of_candidate(exchange: Exchange) -> int:
    """A source that was found by its echo, now that the candidate explains it better; or -1."""
    bearings = exchange.bearings
    for slot in range(MAX_POSITIONS):
        last, movable = (
            exchange.last_worth[slot],
            bearings.active[slot] and not exchange.fixed[slot],
        )
        explained = last > _RESTING_WORTH and exchange.worth[slot] < _LEFT_TO_AN_ECHO * last
        suspect = movable and explained and _suspicion(bearings, slot, CANDIDATE) > 0
        if suspect and not _convinces(exchange, slot):
            return slot
    return -1


@inline
def _is_lesser_twin(exchange: Exchange, slot: int) -> bool:
    """Two that began apart can drift onto one source."""
    bearings, lesser = exchange.bearings, False
    place = bearings.angle[slot], bearings.delay_seconds[slot]
    for other in range(MAX_POSITIONS):
        kept = exchange.fixed[other] != 0 or exchange.held[other] != 0
        greater = kept or bearings.shares[other] > bearings.shares[slot]
        lesser |= greater and _lies_on(bearings, other, place[0], place[1], _TWIN_REACH)
    return lesser


@inline
def _slot_for_candidate(exchange: Exchange, free: int) -> int:
    """The slot that is reserved at its place. Failing that, `free`, unless that is another's."""
    bearings, best, least = exchange.bearings, free, f32(np.inf)
    for slot in range(exchange.expected or MAX_POSITIONS):
        if not bearings.active[slot]:
            distance = f32(1)  # A slot that is nobody's beats one that is reserved far away.
            if exchange.reserved[slot]:
                turn = bearings.angle[slot] - bearings.angle[CANDIDATE]
                lag = bearings.delay_seconds[slot] - bearings.delay_seconds[CANDIDATE]
                distance = abs(turn) / SEAT_RADIANS + abs(lag) / SEAT_SECONDS
            if distance < least:
                best, least = slot, distance
    return best


@inline
def _decide(exchange: Exchange) -> None:
    """Only one source changes in a round, since each one's worth depends on the others."""
    bearings, worth, patience = exchange.bearings, exchange.worth, exchange.patience
    weakest, free, spent = -1, -1, False
    for slot in range((exchange.expected or MAX_POSITIONS) - 1, -1, -1):
        if not bearings.active[slot]:
            free = slot
        elif not (exchange.fixed[slot] or exchange.held[slot]):
            change = 1 if _convinces(exchange, slot) else -1
            patience[slot] = min(patience[slot] + change, MOST_RESTING_ROUNDS)
            if _is_lesser_twin(exchange, slot):
                patience[slot] = -1
            if weakest < 0 or (patience[slot] >= 0, worth[slot]) < (not spent, worth[weakest]):
                weakest, spent = slot, patience[slot] < 0
    convinces, echo = bearings.active[CANDIDATE] != 0, _echo_of_candidate(exchange)
    outdone = convinces and weakest >= 0 and worth[CANDIDATE] > _REPLACING_RATIO * worth[weakest]
    if echo >= 0:  # It keeps its name, and whatever a person has done to it.
        _move_to_candidate(exchange, echo)
    elif outdone and (spent or free < 0):
        _seat_candidate(exchange, weakest)
    elif free >= 0 and (convinces or exchange.insistent):
        _seat_candidate(exchange, _slot_for_candidate(exchange, free))
    elif spent and not exchange.expected:
        bearings.active[weakest] = 0
    bearings.active[CANDIDATE] = 0
    exchange.clarity = clarity(bearings)


@kernel
def do_job(exchange: Exchange, coherence: Floats) -> None:
    """Do the next of a round's `JOBS`. `coherence` is the mix's, by bin. Audio thread."""
    bearings, job = exchange.bearings, exchange.job
    exchange.job = (job + 1) % JOBS
    if job < _MEASURE:
        take_onsets(bearings, coherence)
    elif job < _REFINE:
        if bearings.active[job - _MEASURE]:
            measure(bearings, job - _MEASURE)
    elif job < _SWEEP:
        _refine(exchange, (job - _REFINE) % MAX_POSITIONS)
    elif job < _SWEEP_DELAYS:
        _sweep_pans(exchange, job - _SWEEP)
    elif job < _PROPOSE:
        _sweep_delay(exchange, job - _SWEEP_DELAYS)
    elif job < _SETTLE:
        _propose(exchange, job - _PROPOSE)
    elif job < _JUDGE:
        _refine(exchange, CANDIDATE)
    elif job == _JUDGE:
        _judge_candidate(exchange)
    elif job < _DECIDE:
        _judge(exchange, job - _JUDGE - 1)
    else:
        _decide(exchange)
