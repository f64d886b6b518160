"""Finds the sources in a room, in rounds: add the most promising position, then drop the weakest.

A round is cut into short jobs, so that a stream can do a few in each hop.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, fill
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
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
from rtsep.locate.scene import MAX_SOURCES

_DELAY_STEP_SECONDS = f32(2e-5)
_DELAYS = 105  # Up to a millisecond either way, each at five angles.
_COARSE_RADIANS = f32(np.radians(12))
_PANS = 46  # With no delay, every two degrees.
_PANS_PER_JOB = 8

# The kinds of position that a round proposes, and what each gives away for its greater freedom.
_PANNED, _DELAYED, _BOTH = range(3)
_HANDICAP = f32(0.02)

# A position this near a source is only a part of it, such as its low notes.
_NEAR_RADIANS = f32(0.17)
_NEAR_RADIANS_WHEN_SPACED = f32(0.4)  # There the room moves levels, and the delay tells more.
_NEAR_SHARE_OF_DELAY = f32(0.2)  # Of the longest that any source has.

# What a source must add to the mean log density of the onsets.
_NEEDED = f32(0.004)
_NEEDED_WITH_ECHOES = f32(0.03)  # Early reflections make clusters of their own.
_CLARITY_WITH_ECHOES, _CLARITY_WITHOUT = f32(0.47), f32(0.62)
_NEEDED_AS_AN_ECHO = f32(0.07)  # More, where a floor or a ceiling would mirror another source,
_LEAST_ECHO_SHARE = f32(0.5)  # which leaves it at least this share of its delay.
_NEEDED_IN_ALL = f32(11)  # More, over the number of onsets: a few agree by chance.
_EAGERNESS = f32(0.05)  # Scales all that while fewer are known than were asked for,
_LOYALTY = f32(0.5)  # and for a source that is known already.
_REPLACING_RATIO = f32(1.3)  # With no slot free, a candidate must be worth this times a source.
_ROUNDS_PER_GOOD_ROUND = 4  # How long a source may rest, for each round in which it convinced,
_MOST_RESTING_ROUNDS = 60  # up to about 12 seconds.

# The first job of each part of a round.
_MEASURE = 1
_REFINE = _MEASURE + MAX_SOURCES
_SWEEP = _REFINE + 3 * MAX_SOURCES
_SWEEP_DELAYS = _SWEEP + -(-_PANS // _PANS_PER_JOB)
_PROPOSE = _SWEEP_DELAYS + _DELAYS
_SETTLE = _PROPOSE + 3
_JUDGE = _SETTLE + 4
_DECIDE = _JUDGE + 1 + MAX_SOURCES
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
    arrived: Ints  # Set when the slot passes to a new source. The caller clears it.
    patience: Ints  # Rounds that it may yet fail to convince.
    worth: Floats  # What the likelihood loses without it.
    proposals: Floats2  # (kind; promise, angle, delay)


def make_exchange(onsets: Onsets, expected: int) -> Exchange:
    flags = ("fixed", "held", "arrived", "patience")
    return Exchange(
        bearings=make_bearings(onsets),
        expected=expected,
        worth=zeros(BACKGROUND),
        proposals=zeros(3, 3),
        **{name: np.zeros(BACKGROUND, np.int64) for name in flags},
    )


@kernel
def _is_taken(bearings: Bearings, angle: float, delay_seconds: float) -> bool:
    longest, taken = f32(0), False
    for slot in range(MAX_SOURCES):
        longest = max(longest, abs(bearings.delay_seconds[slot]) * f32(bearings.active[slot]))
    reach = _NEAR_RADIANS_WHEN_SPACED if bearings.spaced else _NEAR_RADIANS
    for slot in range(MAX_SOURCES):
        lag = abs(bearings.delay_seconds[slot] - delay_seconds) * np.sin(f32(2) * angle)
        level = bearings.active[slot] != 0 and abs(bearings.angle[slot] - angle) < reach
        taken |= level and lag < _NEAR_SHARE_OF_DELAY * longest + _DELAY_STEP_SECONDS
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
    for step in range(job * _PANS_PER_JOB, min((job + 1) * _PANS_PER_JOB, _PANS)):
        _consider(exchange, _PANNED, f32(step) * f32(np.pi / 2 / (_PANS - 1)), f32(0))


@inline
def _sweep_delay(exchange: Exchange, job: int) -> None:
    delay = f32(job - _DELAYS // 2) * _DELAY_STEP_SECONDS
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
    score = likelihood(bearings) - f32(kind) * _HANDICAP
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
        bearings.active[slot] = 0
        exchange.worth[slot] = exchange.best - likelihood(bearings)
        bearings.active[slot] = 1


@inline
def _may_be_an_echo(bearings: Bearings, slot: int) -> bool:
    mirrored = False
    for other in range(MAX_SOURCES):
        share = bearings.delay_seconds[slot] / (bearings.delay_seconds[other] + f32(1e-12))
        mirrored |= other != slot and bearings.active[other] != 0 and _LEAST_ECHO_SHARE < share < 1
    return mirrored


@kernel
def _needed(exchange: Exchange, slot: int) -> float:
    bearings, echoes = exchange.bearings, f32(1)
    if not (bearings.spaced or bearings.delay_seconds[slot] != 0):
        echoes = (_CLARITY_WITHOUT - exchange.clarity) / (_CLARITY_WITHOUT - _CLARITY_WITH_ECHOES)
    needed = _NEEDED + clamp(f32(echoes), f32(0), f32(1)) * (_NEEDED_WITH_ECHOES - _NEEDED)
    needed += _NEEDED_IN_ALL / f32(bearings.size)
    needed += _NEEDED_AS_AN_ECHO if _may_be_an_echo(bearings, slot) else f32(0)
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


@inline
def _seat_candidate(exchange: Exchange, slot: int) -> None:
    bearings = exchange.bearings
    bearings.active[slot], bearings.shares[slot] = 1, bearings.shares[CANDIDATE]
    bearings.angle[slot] = bearings.angle[CANDIDATE]
    bearings.delay_seconds[slot] = bearings.delay_seconds[CANDIDATE]
    exchange.arrived[slot], exchange.patience[slot] = 1, 0
    measure(bearings, slot)


@inline
def _decide(exchange: Exchange) -> None:
    """Only one source changes in a round, since each one's worth depends on the others."""
    bearings, worth = exchange.bearings, exchange.worth
    weakest, free = -1, -1
    for slot in range((exchange.expected or MAX_SOURCES) - 1, -1, -1):
        if not bearings.active[slot]:
            free = slot
        elif not (exchange.fixed[slot] or exchange.held[slot]):
            convinced = worth[slot] > _LOYALTY * _needed(exchange, slot)
            change = _ROUNDS_PER_GOOD_ROUND if convinced else -1
            exchange.patience[slot] = min(exchange.patience[slot] + change, _MOST_RESTING_ROUNDS)
            weakest = slot if weakest < 0 or worth[slot] < worth[weakest] else weakest
    spent = weakest >= 0 and exchange.patience[weakest] < 0
    convinces = bearings.active[CANDIDATE] != 0
    outdone = convinces and weakest >= 0 and worth[CANDIDATE] > _REPLACING_RATIO * worth[weakest]
    if outdone and (spent or free < 0):
        _seat_candidate(exchange, weakest)
    elif free >= 0 and (convinces or exchange.insistent):
        _seat_candidate(exchange, free)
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
        _refine(exchange, (job - _REFINE) % MAX_SOURCES)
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
