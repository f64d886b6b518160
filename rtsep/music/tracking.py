"""From the network's odds to a grid: the likeliest beats, their bars, and their exact times."""

from typing import NamedTuple

import numpy as np
import scipy  # Its subpackages are slow to load, and this way they wait until they are used.
from numpy.typing import NDArray

from rtsep.music.grid import Grid
from rtsep.music.spectra import ATTACKS_PER_STEP, STEPS_PER_SECOND, Values

Times = NDArray[np.float64]
Steps = NDArray[np.int64]

SLOWEST_BPM, FASTEST_BPM = 50, 215

# Scores and costs are in nats.
_BEAT_BONUS = 1.0
_TEMPO_CHANGE_COST = 60.0  # For a change by 100 %.
_USUAL_BPM, _UNUSUAL_TEMPO_COST = 112, 1.0  # Each second, at an octave from the usual tempo.
_THREE_BEATS_COST = 0.05  # Each beat.
_METRE_CHANGE_COST, _ODD_BAR_COST = 12.0, 8.0

_FEWEST_BEATS = 4
_LEAST_CONFIDENCE = 0.28
_AUDIBLE_SHARE = 0.01
_STEADY_SECONDS = 0.014  # A band that strays further than this from a click has not used one.
_ATTACK_SECONDS = 0.03  # How far from the network's beats their attacks are looked for.
_ATTACKS_PER_SECOND = STEPS_PER_SECOND * ATTACKS_PER_STEP


class Evidence(NamedTuple):
    """All that is kept of a song once it has been heard. It takes about 2 kB a second."""

    beat_odds: Values  # Log odds, for each step.
    downbeat_odds: Values  # Given that there is a beat.
    attacks: Values
    key: str | None

    @property
    def seconds(self) -> float:
        return len(self.beat_odds) / STEPS_PER_SECOND


def likeliest_beats(odds: Values, slowest_bpm: float, fastest_bpm: float) -> Steps:
    """Find the run of beats with the best score, by the Viterbi algorithm.

    A state is a beat's step, and the period that led to it.
    """
    shortest, longest = (60 * STEPS_PER_SECOND / bpm for bpm in (fastest_bpm, slowest_bpm))
    periods = np.arange(int(shortest), int(longest) + 2)
    shortest, longest, columns = periods[0], periods[-1], np.arange(len(periods))
    # Periods are whole steps, so even a steady tempo wavers by one.
    wavering = np.maximum(np.abs(periods[:, None] - periods) - 0.6, 0)
    changes = _TEMPO_CHANGE_COST * wavering / np.minimum(periods[:, None], periods)
    octaves = np.log2(60 * STEPS_PER_SECOND / periods / _USUAL_BPM)
    bonuses = _BEAT_BONUS - _UNUSUAL_TEMPO_COST * octaves**2 * periods / STEPS_PER_SECOND
    # The best score up to a beat at each of the last steps, for each period that may follow it.
    leaving = np.zeros((longest, len(periods)))
    came_by = np.zeros((len(odds), len(periods)), np.uint8)
    for start in range(0, len(odds), shortest):
        block = odds[start : start + shortest, None]
        earlier = longest + np.arange(len(block))[:, None] - periods
        onward = (leaving[earlier, columns] + bonuses + block)[:, None, :] - changes
        came_by[start : start + shortest] = onward.argmax(axis=2)
        leaving = np.vstack([leaving[len(block) :], onward.max(axis=2)])
    steps = len(odds) - longest + np.arange(longest)[:, None]
    ends = np.where((steps + periods >= len(odds)) & (steps >= 0), leaving, -np.inf)
    row, column = np.unravel_index(ends.argmax(), ends.shape)
    beats, step = [], steps[row, 0]
    while step >= 0:
        beats.append(step)
        column = came_by[step, column]
        step -= periods[column]
    return np.array(beats[::-1], np.int64)


def likeliest_bars(odds: Times) -> Steps:
    """Given each beat's log odds of being a downbeat, return the beats that start the bars."""
    states = [(length, beat) for length in (3, 4) for beat in range(length)]
    moves = np.full((len(states), len(states)), -np.inf)  # (to, from)
    for source, (length, beat) in enumerate(states):
        moves[states.index((length, 0)), source] = -_ODD_BAR_COST
        moves[states.index((length, (beat + 1) % length)), source] = 0
        if beat == length - 1:
            moves[states.index((7 - length, 0)), source] = -_METRE_CHANGE_COST
    moves[[length == 3 for length, _ in states]] -= _THREE_BEATS_COST
    is_first = np.array([beat == 0 for _, beat in states])
    scores, came_from = np.zeros(len(states)), np.zeros((len(odds), len(states)), np.uint8)
    for beat, chance in enumerate(np.clip(odds, -3, 3)):
        came_from[beat] = (scores + moves).argmax(axis=1)
        scores = (scores + moves).max(axis=1) + np.where(is_first, chance, 0)
    state, starts = scores.argmax(), []
    for beat in reversed(range(len(odds))):
        if is_first[state]:
            starts.append(beat)
        state = came_from[beat, state]
    return np.array(starts[::-1] or [0], np.int64)


def _peaks(odds: Values, steps: Steps) -> tuple[Times, Times]:
    """Return the middle in seconds of the network's peak at each step, and its height up to 1."""
    near = np.clip(steps[:, None] + np.arange(-2, 3), 0, len(odds) - 1)
    chances = scipy.special.expit(odds[near].astype(float))
    middles = (near * chances**2).sum(axis=1) / (chances**2).sum(axis=1)
    return middles / STEPS_PER_SECOND, chances.max(axis=1)


def _smoothed(times: Times, weights: Times) -> Times:
    """Follow the sure beats, and keep the tempo even through the others (Whittaker's smoother)."""
    bands, count = np.zeros((3, len(times))), len(times) - 2
    for first, one in enumerate((1, -2, 1)):
        for gap, other in enumerate((1, -2, 1)[first:]):
            bands[gap, first : first + count] += one * other
    bands[0] += weights
    return np.asarray(scipy.linalg.solveh_banded(bands, weights * times, lower=True))


def _rises(attacks: Values, places: Steps) -> Times:
    """Return by how much the treble rises at some of its measurements."""
    levels = [attacks.take(places + shift, mode="clip").astype(float) for shift in range(-3, 2)]
    floor = 0.3 * attacks[:: 1 + len(attacks) // 5000].mean(dtype=float) + 1e-9
    return np.log((sum(levels[3:]) / 2 + floor) / (sum(levels[:3]) / 3 + floor))


def _attack_offset(attacks: Values, times: Times) -> tuple[float, float]:
    """Return how long after some times their attacks come on average, and how sharp those are."""
    reach = round(_ATTACK_SECONDS * _ATTACKS_PER_SECOND)
    shifts = np.arange(-reach, reach + 0.1, 0.25)
    places = np.round(times[:, None] * _ATTACKS_PER_SECOND + shifts).astype(np.int64)
    sharpness = _rises(attacks, places).mean(axis=0)
    return float(shifts[sharpness.argmax()] / _ATTACKS_PER_SECOND), float(sharpness.max())


def _line(counts: Times, times: Times, weights: Times) -> tuple[float, float]:
    period, first = np.polyfit(counts, times, 1, w=np.sqrt(weights))
    return float(first), float(period)


def _steady_line(times: Times, weights: Times) -> tuple[float, float] | None:
    """Return a beat's time and the period, if the sure beats all lie on one even grid."""
    gaps = np.diff(times)
    usual = np.median(gaps)
    period = gaps[np.abs(gaps / usual - 1) < 0.1].mean() if len(gaps) % 2 else usual
    # Beats may be lost or gained in a break, so the period is the one that keeps most in phase.
    span = times[-1] - times[0]
    rates = 1 / period + np.arange(-0.006 / period, 0.006 / period, min(0.1 / span, 0.001))
    phasors = np.array([weights @ np.exp(2j * np.pi * rate * times) for rate in rates])
    best = np.abs(phasors).argmax()
    period = 1 / rates[best]
    first = np.angle(phasors[best]) / (2 * np.pi) * period
    counts = np.round((times - first) / period)
    near = np.abs(times - first - counts * period) < 3 * _STEADY_SECONDS
    if near.sum() < 2 * _FEWEST_BEATS or weights[near].sum() < 0.85 * weights.sum():
        return None
    first, period = _line(counts[near], times[near], weights[near])
    errors = (times - first - counts * period)[weights > 0.5 * np.median(weights)]
    # A drummer who drifts is early or late for bars on end. Stray beats come alone.
    drift = np.abs(scipy.ndimage.median_filter(errors, 7, mode="mirror"))
    lost = drift > 0.15 * period  # The tracker has followed the off-beat for a while.
    is_steady = lost.mean() < 0.15 and np.quantile(drift[~lost], 0.95) < _STEADY_SECONDS
    return (first, period) if is_steady else None


def _exact_line(attacks: Values, times: Times, first: float, period: float) -> tuple[float, float]:
    """Settle an even grid on the attacks. A round tempo wins if it fits them about as well."""
    counts = np.unique(np.round((times - first) / period))
    middle, counts = first + counts.mean() * period, counts[:: 1 + len(counts) // 400]
    counts = counts - (middle - first) / period
    turns = np.linspace(-0.012, 0.012, 49) / np.ptp(counts)  # They move the two ends apart.
    fits = np.array([_attack_offset(attacks, middle + counts * (period + t))[1] for t in turns])
    period += turns[fits >= 0.98 * fits.max()].mean() if fits.max() > 0 else 0
    best = _attack_offset(attacks, middle + counts * period)[1]
    round_period = 120 / round(120 / period)
    is_near = abs(round_period - period) * np.ptp(counts) < 0.008
    if is_near and _attack_offset(attacks, middle + counts * round_period)[1] >= 0.97 * best:
        period = round_period
    beats = middle + counts * period
    return float(beats[0] + _attack_offset(attacks, beats)[0]), period


def _audible_steps(evidence: Evidence) -> tuple[int, int]:
    """Return the first and the last step that are not part of the silence around the song."""
    levels = evidence.attacks.reshape(-1, ATTACKS_PER_STEP).max(axis=1)
    audible = np.flatnonzero(levels > _AUDIBLE_SHARE * levels.mean(dtype=float))
    return (audible[0] - 3, audible[-1] + 3) if len(audible) else (0, -1)


def fit_grid(
    evidence: Evidence, slowest_bpm: float = SLOWEST_BPM, fastest_bpm: float = FASTEST_BPM
) -> Grid:
    """Find a song's grid. It has no beats if the network was sure of too few."""
    odds = evidence.beat_odds
    steps, audible = likeliest_beats(odds, slowest_bpm, fastest_bpm), _audible_steps(evidence)
    steps = steps[(steps >= audible[0]) & (steps <= audible[1])]
    if len(steps) < _FEWEST_BEATS:
        return Grid(key=evidence.key)
    times, chances = _peaks(odds, steps)
    if np.quantile(chances, 0.5) < _LEAST_CONFIDENCE:
        return Grid(key=evidence.key)
    weights = chances**2 + 1e-3
    if line := _steady_line(times, weights):
        first, period = _exact_line(evidence.attacks, times, *line)
        start, end = (np.minimum(audible, len(odds) - 2) / STEPS_PER_SECOND - first) / period
        times = first + period * np.arange(np.ceil(start), end)
    else:
        times = _smoothed(times, 3 * weights)
        times += _attack_offset(evidence.attacks, times[:: 1 + len(times) // 400])[0]
    return grid_on(times, evidence)


def grid_on(times: Times, evidence: Evidence) -> Grid:
    """Make the grid that has these beats, and the bars that suit them best."""
    times = times[times > -0.005]
    at = np.round(times * STEPS_PER_SECOND).astype(int)
    bars = likeliest_bars(evidence.downbeat_odds.take(at, mode="clip").astype(float))
    return Grid(tuple(times.tolist()), tuple(bars.tolist()), evidence.key)
