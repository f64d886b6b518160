"""Where a stem's sound lies between left and right, as votes that add up over time.

A stem holds some of the other stems' sound, and its masks bend its own sources' angles. So each
bin votes several times: with its angle in the mix and with its angle in the stem, and by how pure
it is and how much of it the stem has. A dull instrument has few bins, so the low bins and the
steady partials have votes of their own. `stem_positions.py` reads the result.
"""

import numpy as np

from rtsep.dsp.fastmath import atan2, clamp, copy, fill, log, smaller, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, State, f32, unsigned, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes, measure_stokes, smooth_stokes
from rtsep.dsp.stft import Spectrum

COLUMNS = 80
COLUMN_RADIANS = float(np.radians(1.25))
FIRST_RADIANS = float(np.pi / 4 - COLUMN_RADIANS * (COLUMNS - 1) / 2)
"""The columns run past both ends, so that a source at the very edge still makes a peak."""

_PLACES = (0, 0, 0, 0, 1, 1, 1, 0, 2, 2)
"""Whose angle each vote goes by: the mix's, the stem's, or the mix's over a longer time."""

_LOUD, _LOW, _PARTIALS, _MOMENTS = range(6, 10)
_VOTES = len(_PLACES)
FEATURES = 2 * _VOTES + 4
TRAINED_SECONDS = 7.0
"""The network has heard no longer stretch, so a longer one counts as this long."""

_HIGHEST_HZ, _LOW_HZ = 5000, 700
_MEMORY_SECONDS = 12.0
_SILENT = f32(3e-6)  # Of a step's level: 13 dB above 16-bit dither, or one tone at -74 dB.


class PanVotes(State):
    """It takes one spectrum in each quarter of a window, at every latency."""

    step_seconds: float
    low_bins: int
    heard_seconds: float
    mix_size: float  # The sum of every bin's size in the mix, which fades as the votes do.
    mix_level: float  # Likewise of the power of the size that the loud bins vote with.
    instant: Stokes
    stem: Stokes
    mix: Stokes
    steady: Stokes  # The mix, over a longer time.
    others: Floats  # The power of the other stems.
    rise: Floats  # How much of each bin's power is new.
    places: Floats2  # (mix, stem and steady; bin): the column, counted from one before the first.
    impurity: Floats2
    weights: Floats2  # (vote, bin)
    votes: Floats2  # (vote, column). The first and last columns collect what lies outside.
    moment: Floats  # One step's votes.


def make_pan_votes(framing: Framing) -> PanVotes:
    bins = framing.bins_below(_HIGHEST_HZ)
    return PanVotes(
        step_seconds=framing.lanes * framing.hop_seconds,
        low_bins=framing.bins_below(_LOW_HZ),
        weights=zeros(_VOTES, bins),
        moment=zeros(COLUMNS + 2),
        votes=zeros(_VOTES, COLUMNS + 2),
        **{name: zeros(4, bins) for name in ("instant", "stem", "mix", "steady")},
        **{name: zeros(3, bins) for name in ("places", "impurity")},
        **{name: zeros(bins) for name in ("others", "rise")},
    )


@kernel
def _place(stokes: Stokes, places: Floats, impurity: Floats) -> None:
    """A bin is impure as far as no pan pot can explain it."""
    for k in range(len(places)):
        inverse = f32(1) / (stokes[0, k] + TINY_POWER)
        x, y = stokes[1, k] * inverse, stokes[2, k] * inverse
        column = (f32(np.pi / 4 - FIRST_RADIANS) - f32(0.5) * atan2(x, y)) / f32(COLUMN_RADIANS)
        places[k] = clamp(column + f32(1.5), f32(0), f32(COLUMNS + 1))
        impurity[k] = abs(f32(1) - np.sqrt(x * x + y * y))


@inline
def _purity(impurity: float, half: float) -> float:
    """1 for a pure bin, and a half at this impurity."""
    return half / (half + impurity)


@inline
def _weigh(votes: PanVotes) -> tuple[float, float]:
    """Return this step's part of `mix_size` and of `mix_level`."""
    mix, stem, others, weights = votes.mix[0], votes.stem[0], votes.others, votes.weights
    mix_impurity, stem_impurity, rise = votes.impurity[0], votes.impurity[1], votes.rise
    sizes = levels = f32(0)
    for k in range(len(mix)):
        size, share = np.sqrt(np.sqrt(abs(mix[k]))), stem[k] / (stem[k] + others[k] + TINY_POWER)
        pure = size * _purity(mix_impurity[k], f32(0.005))
        weights[0, k] = pure * share
        weights[1, k] = size * share * share * share * _purity(mix_impurity[k], f32(0.04))
        weights[2, k] = pure * (f32(1) - share) * (f32(1) - share)
        weights[3, k] = pure * share * rise[k]
        sizes, levels = sizes + size, levels + size * size * size
    for k in range(len(mix)):
        size, share = np.sqrt(np.sqrt(abs(stem[k]))), stem[k] / (stem[k] + others[k] + TINY_POWER)
        weights[4, k] = size * share * _purity(stem_impurity[k], f32(0.03))
        weights[5, k] = size * _purity(stem_impurity[k], f32(0.003))
        weights[_LOUD, k] = size * size * size * _purity(stem_impurity[k], f32(0.2))
    return sizes, levels


@inline
def _weigh_partials(votes: PanVotes) -> None:
    """A bin counts as far as it stands above its neighbours."""
    power, impurity, weights = votes.steady[0], votes.impurity[2], votes.weights
    stem, others, below, above = votes.stem[0], votes.others, power[:-6], power[6:]
    for k in range(len(below)):
        at = unsigned(k + 3)
        height = power[at] / (power[at] + f32(2) * (below[k] + above[k]) + TINY_POWER)
        pure = np.sqrt(np.sqrt(abs(power[at]))) * height * height * _purity(impurity[at], f32(0.02))
        weights[_MOMENTS, at] = pure * stem[at] / (stem[at] + others[at] + TINY_POWER)
        weights[_PARTIALS, at] = f32(4) * pure
    copy(weights[0], weights[_LOW, : votes.low_bins])


@inline
def _keep_moments(moment: Floats, row: Floats) -> None:
    """Count a step's votes as far as they agree, as they do while one source stands out."""
    inverse = f32(12) / (total(moment) + f32(1e-30))
    for column in range(1, COLUMNS + 1):
        near = moment[column - 1] + moment[column] + moment[column + 1]
        row[column] += moment[column] * near * inverse


@kernel
def cast_votes(votes: PanVotes, stem: Spectrum, mix: Spectrum) -> bool:
    """Add one step, and return whether it had any sound. Audio thread."""
    instant, others, rise, before = votes.instant, votes.others, votes.rise, votes.mix[0]
    measure_stokes(mix, instant)
    for k in range(len(rise)):
        rise[k] = f32(1) - smaller(before[k] / (instant[0, k] + TINY_POWER), f32(1))
    smooth_stokes(instant, f32(0.25), f32(0.65), votes.mix)
    smooth_stokes(instant, f32(0.25), f32(0.2), votes.steady)
    measure_stokes(stem, instant)
    smooth_stokes(instant, f32(0.25), f32(0.65), votes.stem)
    for k in range(len(others)):
        left = (mix[0, k] - stem[0, k]) ** 2 + (mix[1, k] - stem[1, k]) ** 2
        right = (mix[2, k] - stem[2, k]) ** 2 + (mix[3, k] - stem[3, k]) ** 2
        others[k] += f32(0.65) * (left + right - others[k])
    _place(votes.mix, votes.places[0], votes.impurity[0])
    _place(votes.stem, votes.places[1], votes.impurity[1])
    _place(votes.steady, votes.places[2], votes.impurity[2])
    size, level = _weigh(votes)
    if level < _SILENT:
        return False
    _weigh_partials(votes)
    keep = f32(1) - votes.step_seconds / f32(_MEMORY_SECONDS)
    votes.mix_size, votes.mix_level = keep * votes.mix_size + size, keep * votes.mix_level + level
    votes.heard_seconds = smaller(votes.heard_seconds + votes.step_seconds, f32(TRAINED_SECONDS))
    fill(votes.moment, f32(0))
    for vote in range(_VOTES):
        row, weights, places = votes.votes[vote], votes.weights[vote], votes.places[_PLACES[vote]]
        for column in range(len(row)):
            row[column] *= keep
        box = votes.moment if vote == _MOMENTS else row
        for k in range(4, votes.low_bins if vote == _LOW else len(places)):
            box[unsigned(int(places[k]))] += weights[k]
    _keep_moments(votes.moment, votes.votes[_MOMENTS])
    return True


@kernel
def describe_votes(votes: PanVotes, fidelity: float, features: Floats2) -> None:
    """Fill (feature, column): the shape of each kind of vote, and its size beside the mix's."""
    for vote in range(_VOTES):
        row = votes.votes[vote, 1:]
        mean = total(votes.votes[vote]) / f32(COLUMNS) + f32(1e-30)
        whole = (votes.mix_level if vote == _LOUD else votes.mix_size) + f32(1e-30)
        for column in range(COLUMNS):
            features[2 * vote, column] = f32(0.7) * log(row[column] / mean + f32(0.1))
            features[2 * vote + 1, column] = f32(0.4) * log(
                f32(2e3) * row[column] / whole + f32(0.1)
            )
    for column in range(COLUMNS):
        side = abs(f32(column) - f32((COLUMNS - 1) / 2))
        features[-4, column] = side * f32(4 / COLUMNS) - f32(1)
        features[-3, column] = f32(2) / (f32(1) + f32(0.3) * side * side)
        features[-2, column] = log(votes.heard_seconds + f32(0.2)) - f32(1)
        features[-1, column] = fidelity
