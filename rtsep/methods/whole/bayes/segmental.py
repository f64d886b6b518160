"""The segmental state model (eq. 13 and 14): whole notes in monophonic voices, by beam search.

A *path* is one story of what every voice has played so far. At each hop, each voice in turn may
hold its note, rest or start another. Of the paths that reach the same notes, the best lives on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from rtsep.dsp.kernel import entry, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, Ints2, State, f32, floats, zeros
from rtsep.methods.whole.bayes.mixture import (
    LOG_POWER_MEAN,
    MOST_NOTES,
    NO_NOTE,
    Mixture,
    fit_notes,
)
from rtsep.methods.whole.bayes.spectra import HOP_SECONDS, Array

_PATHS = 48
_MEDIAN_NOTE_SECONDS, _LOG_DURATION_DEVIATION = 0.4, 0.9
_SHORTEST_NOTE_SECONDS = 0.09
# Costs are in units of -log P.
_CHANGE_COST, _REST_COST = 10.0, 6.0
_SEMITONE_COST, _WIDEST_SEMITONES = 2.0, 14  # A wider leap is no less likely.
_SOUNDING_COST = -1.0  # For each hop, so that a voice would rather play softly than rest.
_MARGIN = 150.0  # A path that costs this much more than the best is dropped.
_AGES = 256
_HOPS_AT_ONCE = 32
_MEMO_SLOTS = 1 << 14
_MOST_TRIALS = _MEMO_SLOTS // 2
_IMPOSSIBLE = 1e30


@dataclass(frozen=True)
class Voices:
    """Who can play what."""

    instrument: Array  # Each voice's.
    pitch: Array  # Each row's.
    row_cost: Array  # -log P of each row, for every hop that it sounds.


class _Paths(State):
    count: int
    cost: Floats  # Relative to the best path's.
    rows: Ints2  # (path, voice): the note that sounds,
    last: Ints2  # the pitch that last sounded, or 0,
    age: Ints2  # and the hops since the last change.
    parent: Ints  # The path that this was at the previous hop.


class _Trials(State):
    """A hash table of the sets of notes that were tried at this hop."""

    count: int
    limit: int
    key: Ints
    hop: Ints
    fit: Floats  # -log P of the observation.
    turn: Ints  # The last turn in which a path reached the set,
    cost: Floats  # the best such path's cost,
    path: Ints  # which it was,
    row: Ints  # and the note that it moved to.
    reached: Ints  # The slots of this turn.
    reached_cost: Floats


class _Search(State):
    instrument: Ints
    pitch: Ints
    row_cost: Floats
    hold_cost: Floats  # By age.
    end_cost: Floats  # By age.
    leap_cost: Floats  # By semitones.
    choices: Ints2  # (hop, choice): the rows worth trying, ended by NO_NOTE.
    now: _Paths
    next: _Paths
    trials: _Trials
    chord: Ints
    parents: Ints2  # (hop, path).
    history: Ints2  # (hop * _PATHS + path, voice).


def _make_paths(voices: int) -> _Paths:
    return _Paths(
        cost=zeros(_PATHS),
        rows=np.full((_PATHS, voices), NO_NOTE),
        last=np.zeros((_PATHS, voices), np.int64),
        age=np.full((_PATHS, voices), round(_MEDIAN_NOTE_SECONDS / HOP_SECONDS)),
        parent=np.zeros(_PATHS, np.int64),
    )


def _duration_costs() -> tuple[Array, Array]:
    """-log P of holding and of ending a note of each age, under eq. 13's log-Gaussian law."""
    seconds = np.arange(1, _AGES + 2) * HOP_SECONDS
    survival = log_ndtr(-np.log(seconds / _MEDIAN_NOTE_SECONDS) / _LOG_DURATION_DEVIATION)
    hold = -np.diff(survival)
    too_short = np.maximum(1 - seconds[:-1] / _SHORTEST_NOTE_SECONDS, 0)
    return hold, _CHANGE_COST - np.log(-np.expm1(-hold)) + 60 * too_short


@kernel
def _fit_chord(mixture: Mixture, chord: Ints, hop: int, steps: int) -> float:
    count = 0
    for row in chord:
        if row != NO_NOTE:
            mixture.rows[count], mixture.log_powers[count] = row, f32(LOG_POWER_MEAN - 0.5)
            count += 1
    return fit_notes(mixture, hop, count, steps)


@kernel
def _chord_prior(search: _Search) -> float:
    chord, cost = search.chord, f32(0)
    for voice in range(len(chord)):
        if chord[voice] == NO_NOTE:
            continue
        cost += search.row_cost[chord[voice]]
        for other in range(voice):
            if chord[other] == chord[voice]:
                return f32(_IMPOSSIBLE)
    return cost


@kernel
def _look_up(search: _Search, mixture: Mixture, hop: int) -> int:
    """Return the slot of `search.chord`, or -1 if none is left. It is fitted once in a hop."""
    trials, key = search.trials, 0
    for row in search.chord:
        key = key * 1000003 + row + 1  # May wrap; two chords of one hop will not meet in 64 bits.
    slot = ((key * 0x1E3779B97F4A7C15) >> 40) & (_MEMO_SLOTS - 1)
    while trials.hop[slot] == hop:
        if trials.key[slot] == key:
            return slot
        slot = (slot + 1) & (_MEMO_SLOTS - 1)
    if trials.count >= trials.limit:
        return -1
    trials.count += 1
    trials.key[slot], trials.hop[slot] = key, hop
    trials.fit[slot] = _fit_chord(mixture, search.chord, hop, 3) + _chord_prior(search)
    return slot


@kernel
def _move_cost(search: _Search, path: int, voice: int, row: int) -> float:
    now = search.now
    held, last, age = now.rows[path, voice], now.last[path, voice], now.age[path, voice]
    if row == held:
        return f32(0) if held == NO_NOTE else search.hold_cost[age]
    cost = f32(_REST_COST) if held == NO_NOTE else search.end_cost[age]
    if row == NO_NOTE:
        return cost + f32(_REST_COST)
    return cost + search.leap_cost[abs(search.pitch[row] - last) if last else 2]


@kernel
def _extend(search: _Search, mixture: Mixture, hop: int, voice: int) -> int:
    """Try every move of one voice on every path. Return how many sets of notes were reached."""
    now, trials, chord, choices = search.now, search.trials, search.chord, search.choices[hop]
    turn, reached = hop * len(chord) + voice, 0
    for path in range(now.count):
        for other in range(len(chord)):
            chord[other] = now.rows[path, other]
        for choice in range(-1, len(choices)):
            row = now.rows[path, voice] if choice < 0 else choices[choice]
            if row != NO_NOTE and mixture.owner[row] != search.instrument[voice]:
                continue
            chord[voice] = row
            slot = _look_up(search, mixture, hop)
            if slot >= 0:
                cost = now.cost[path] + _move_cost(search, path, voice, row)
                if trials.turn[slot] != turn:
                    trials.turn[slot], trials.cost[slot] = turn, f32(_IMPOSSIBLE)
                    trials.reached[reached] = slot
                    reached += 1
                if cost < trials.cost[slot]:
                    trials.cost[slot], trials.path[slot], trials.row[slot] = cost, path, row
            if row == NO_NOTE and choice >= 0:
                break
    return reached


@kernel
def _prune(search: _Search, voice: int, reached: int) -> None:
    """Keep the best paths, the best first: the paper's histogram and acoustic pruning."""
    now, kept, trials = search.now, search.next, search.trials
    costs, voices = trials.reached_cost, len(search.chord)
    for index in range(reached):
        costs[index] = trials.cost[trials.reached[index]] + trials.fit[trials.reached[index]]
    count, least = 0, f32(0)
    while count < min(reached, len(kept.cost)):
        best = 0
        for index in range(reached):
            best = index if costs[index] < costs[best] else best
        least = least if count else costs[best]
        if costs[best] > least + f32(_MARGIN):
            break
        slot = trials.reached[best]
        path, row = trials.path[slot], trials.row[slot]
        # A hop's fit is paid once, when its last voice has moved.
        kept.cost[count] = costs[best] - least if voice == voices - 1 else trials.cost[slot]
        kept.parent[count] = now.parent[path] if voice else path
        for other in range(voices):
            kept.rows[count, other] = now.rows[path, other]
            kept.last[count, other] = now.last[path, other]
            kept.age[count, other] = now.age[path, other]
        held = row == now.rows[path, voice]
        kept.age[count, voice] = min(now.age[path, voice] + 1, _AGES - 1) if held else 0
        kept.rows[count, voice] = row
        if row != NO_NOTE:
            kept.last[count, voice] = search.pitch[row]
        costs[best] = f32(_IMPOSSIBLE)
        count += 1
    for path in range(count):
        now.cost[path], now.parent[path] = kept.cost[path], kept.parent[path]
        for other in range(voices):
            now.rows[path, other] = kept.rows[path, other]
            now.last[path, other] = kept.last[path, other]
            now.age[path, other] = kept.age[path, other]
    now.count = count


@entry
def _advance(search: _Search, mixture: Mixture, first_hop: int, stop_hop: int) -> None:
    now, voices = search.now, len(search.chord)
    for hop in range(first_hop, stop_hop):
        search.trials.count = 0
        for voice in range(voices):
            # Each voice may fill its share of the table, so the last can still move.
            search.trials.limit = _MOST_TRIALS * (voice + 1) // voices
            _prune(search, voice, _extend(search, mixture, hop, voice))
        for path in range(now.count):
            search.parents[hop, path] = now.parent[path]
            for voice in range(voices):
                search.history[hop * len(now.cost) + path, voice] = now.rows[path, voice]


@entry
def _trace_back(search: _Search, mixture: Mixture, rows: Ints2, log_powers: Floats2) -> None:
    path = 0
    for hop in range(len(rows) - 1, -1, -1):
        chord, note = search.history[hop * len(search.now.cost) + path], 0
        _fit_chord(mixture, chord, hop, 6)
        for voice in range(len(chord)):
            if chord[voice] != NO_NOTE:
                rows[hop, voice], log_powers[hop, voice] = chord[voice], mixture.log_powers[note]
                note += 1
        path = search.parents[hop, path]


def search_paths(
    mixture: Mixture,
    voices: Voices,
    allowed: Array,
    opening: Array | None,
    pause: Callable[[], None],
) -> tuple[Array, Array]:
    """Return the best path's rows and log powers, both (hop, MOST_NOTES).

    `allowed` is (hop, row). `opening` holds the rows that sounded just before the first hop.
    """
    hops, count = len(allowed), len(voices.instrument)
    order = np.argsort(~allowed, axis=1, kind="stable")
    choices = np.where(np.take_along_axis(allowed, order, 1), order, NO_NOTE)
    hold_cost, end_cost = _duration_costs()
    slots = {name: np.full(_MEMO_SLOTS, -1) for name in ("key", "hop", "turn", "path", "row")}
    search = _Search(
        instrument=voices.instrument,
        pitch=voices.pitch,
        row_cost=floats(voices.row_cost + _SOUNDING_COST),
        hold_cost=floats(hold_cost),
        end_cost=floats(end_cost),
        leap_cost=floats(_SEMITONE_COST * np.minimum(np.arange(128), _WIDEST_SEMITONES)),
        choices=np.pad(choices, ((0, 0), (0, 1)), constant_values=NO_NOTE),
        now=_make_paths(count),
        next=_make_paths(count),
        trials=_Trials(
            **slots,
            fit=zeros(_MEMO_SLOTS),
            cost=zeros(_MEMO_SLOTS),
            reached=np.zeros(_MEMO_SLOTS, np.int64),
            reached_cost=zeros(_MEMO_SLOTS),
        ),
        chord=np.zeros(count, np.int64),
        parents=np.zeros((hops, _PATHS), np.int64),
        history=np.zeros((hops * _PATHS, count), np.int64),
    )
    search.now.count = 1
    if opening is not None:
        search.now.rows[0] = opening[:count]
        search.now.last[0] = np.where(opening == NO_NOTE, 0, voices.pitch[opening])[:count]
    for hop in range(0, hops, _HOPS_AT_ONCE):
        _advance(search, mixture, hop, min(hop + _HOPS_AT_ONCE, hops))
        pause()
    rows, log_powers = np.full((hops, MOST_NOTES), NO_NOTE), zeros(hops, MOST_NOTES)
    _trace_back(search, mixture, rows, log_powers)
    return rows, log_powers
