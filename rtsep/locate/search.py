"""Looks for new sources among the recent peaks that no known source explains."""

import numpy as np

from rtsep.dsp.fastmath import total
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, State, f32, unsigned, zeros
from rtsep.locate.candidates import Candidate, convinces, gather, make_candidate, refine
from rtsep.locate.delay_votes import make_ballot, vote_on_delay
from rtsep.locate.pan_windows import PanAxis, make_pan_axis, next_window
from rtsep.locate.peaks import Peaks, agreement, copy_peaks, make_peaks, phase_miss
from rtsep.locate.scene import MAX_POSITIONS
from rtsep.locate.tracks import Tracks, admit, explain

_RECENT_PEAKS = 1024  # A power of two.
_RECENT_SECONDS = f32(1.5)
_WORTH_KEEPING = f32(0.0064)
_CONVINCING = f32(0.65)  # The score that a candidate needs. These scale it:
_POLARITY_SCEPTICISM = f32(8)  # for a polarity that the others lack,
_DELAY_SCEPTICISM = f32(2.9)  # for the first delay,
_DELAY_WHEN_SEEN = f32(2)  # for further delays,
_PAN_AMONG_DELAYS = f32(2.3)  # for no delay where others have one,
_EAGERNESS = f32(0.63)  # while fewer are known than were asked for,
_FIRST_EAGERNESS = f32(0.82)  # and while fewer than two are.
_DELAYED_SECONDS = f32(1e-5)
_ALERT_STEPS = 32  # It tries in every step for this long after a hint of a new source,
_IDLE_STRIDE = 8  # and otherwise in one of this many.
_SURGE = f32(1.2)  # A hint is unexplained weight of this many times its mean,
_PROMISING = f32(0.5)  # or a candidate with this share of the score that it needs.


class Search(State):
    expected: int  # How many sources are known to exist, or 0.
    recent: Peaks  # A ring.
    newest: int
    idle_steps: int
    usual_weight: float
    weights: Floats
    pan_axis: PanAxis
    level_axis: PanAxis
    ballot: Floats
    candidate: Candidate


def make_search(expected: int) -> Search:
    recent = make_peaks(_RECENT_PEAKS)
    recent.count = _RECENT_PEAKS
    recent.variance[:] = 1
    return Search(
        expected=expected,
        recent=recent,
        weights=zeros(_RECENT_PEAKS),
        pan_axis=make_pan_axis(_RECENT_PEAKS),
        level_axis=make_pan_axis(_RECENT_PEAKS),
        ballot=make_ballot(),
        candidate=make_candidate(_RECENT_PEAKS),
    )


@kernel
def remember(search: Search, fresh: Peaks, step_seconds: float) -> None:
    """Fade the old peaks, and add those of the fresh ones that are unexplained. Audio thread."""
    recent, fade = search.recent, f32(1) - step_seconds / _RECENT_SECONDS
    weight, unexplained = recent.weight, recent.unexplained
    for index in range(len(weight)):
        kept = fade if weight[index] > f32(1e-3) else f32(0)
        weight[index], unexplained[index] = weight[index] * kept, unexplained[index] * kept
    picked, news, count = search.candidate.picked, fresh.unexplained, 0
    for index in range(fresh.count):
        picked[unsigned(count)] = index
        count += news[index] > _WORTH_KEEPING
    to = (search.newest + 1) & (len(weight) - 1)
    to_end = min(count, len(weight) - to)
    copy_peaks(fresh, picked[:to_end], recent, to)
    copy_peaks(fresh, picked[to_end:count], recent, 0)
    search.newest = (search.newest + count) & (len(weight) - 1)


@inline
def is_worth_trying(search: Search, step_seconds: float) -> bool:
    """Call it once a step. While nothing hints at a new source, most steps can be skipped."""
    weight = total(search.recent.unexplained)
    search.idle_steps = 0 if weight > _SURGE * search.usual_weight else search.idle_steps + 1
    search.usual_weight += step_seconds / _RECENT_SECONDS * (weight - search.usual_weight)
    return search.idle_steps < _ALERT_STEPS or search.idle_steps % _IDLE_STRIDE == 0


@inline
def _next_panned_window(search: Search, inverted: bool) -> float:
    recent, weights = search.recent, search.weights
    for index in range(len(weights)):
        miss = phase_miss(recent.turns[index], f32(0), f32(0), inverted)
        fit = agreement(recent.reach[index] * miss * miss, recent.variance[index])
        weights[index] = recent.unexplained[index] * fit
    return next_window(search.pan_axis, recent.angle, weights)


@inline
def _needed_score(search: Search, tracks: Tracks, delayed: bool) -> float:
    """A delayed candidate had more ways to fit by chance, unless other delays are known."""
    needed, awake, delays_seen = _CONVINCING, 0, False
    opposed = False
    for slot in range(MAX_POSITIONS):
        if tracks.awake[slot]:
            awake += 1
            lag = abs(tracks.delay_seconds[slot]) * np.sin(f32(2) * tracks.angle[slot])
            delays_seen |= lag > _DELAYED_SECONDS
            inside = np.sin(f32(2) * tracks.angle[slot]) > f32(0.2)
            opposed |= inside and tracks.inverted[slot] != search.candidate.inverted
    if opposed:  # A swapped wire inverts every source, not one.
        needed *= _POLARITY_SCEPTICISM
    if delayed:
        needed *= _DELAY_WHEN_SEEN if delays_seen else _DELAY_SCEPTICISM
    elif delays_seen:
        needed *= _PAN_AMONG_DELAYS
    if awake < search.expected:
        needed *= _EAGERNESS
    return needed * _FIRST_EAGERNESS if awake < 2 else needed


@kernel
def try_candidate(search: Search, tracks: Tracks, delayed: bool) -> None:
    """Propose one position, with or without a delay, and admit it if it convinces. Audio thread."""
    recent, candidate = search.recent, search.candidate
    if total(recent.unexplained) <= 0:
        return
    # Now and then, look among the peaks whose channels are in opposite phase.
    candidate.inverted = inverted = not delayed and search.pan_axis.turn % 7 == 6
    if delayed:
        candidate.angle = next_window(search.level_axis, recent.angle, recent.unexplained)
    else:
        candidate.angle = _next_panned_window(search, inverted)
    if candidate.angle < 0:
        return
    gather(candidate, recent, search.newest)
    candidate.delay_seconds = (
        vote_on_delay(candidate.nearby, candidate.angle, search.ballot) if delayed else 0
    )
    refine(candidate, delayed)
    needed = _needed_score(search, tracks, delayed)
    if convinces(candidate, _PROMISING * needed):
        search.idle_steps = 0
        slot = admit(tracks, candidate) if candidate.score > needed else -1
        if slot >= 0:
            explain(tracks, slot, recent, search.weights)
