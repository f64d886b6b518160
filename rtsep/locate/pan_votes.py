"""Where a stem's sound lies between left and right, as votes that add up over time.

A stem holds some of the other stems' sound, and its masks bend its own sources' angles. So each
bin votes several times: with its angle in the mix and with its angle in the stem, and by how pure
it is and how much of it the stem has. `stem_positions.py` reads the result.
"""

import numpy as np

from rtsep.dsp.fastmath import atan2, clamp, log, smaller, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, State, f32, unsigned, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes, measure_stokes, smooth_stokes
from rtsep.dsp.stft import Spectrum

COLUMNS = 80
COLUMN_RADIANS = float(np.radians(1.25))
FIRST_RADIANS = float(np.pi / 4 - COLUMN_RADIANS * (COLUMNS - 1) / 2)
"""The columns run past both ends, so that a source at the very edge still makes a peak."""

_MIX_VOTES, _VOTES = 4, 7
FEATURES = 2 * _VOTES + 4
TRAINED_SECONDS = 7.0
"""The network has heard no longer stretch, so a longer one counts as this long."""

_HIGHEST_HZ = 5000
_MEMORY_SECONDS = 12.0
_SILENT = f32(1e-4)  # Of the sum of the bins' sizes. About -200 dB in each.


class PanVotes(State):
    """It takes one spectrum in each quarter of a window, at every latency."""

    step_seconds: float
    heard_seconds: float
    mix_size: float  # The sum of every bin's size in the mix, which fades as the votes do.
    mix_level: float  # Likewise of the power of the size that the loud bins vote with.
    instant: Stokes
    stem: Stokes
    mix: Stokes
    others: Floats  # The power of the other stems.
    rise: Floats  # How much of each bin's power is new.
    places: Floats2  # (mix and stem, bin): the column, counted from one before the first.
    impurity: Floats2
    weights: Floats2  # (vote, bin)
    votes: Floats2  # (vote, column). The first and last columns collect what lies outside.


def make_pan_votes(framing: Framing) -> PanVotes:
    bins = framing.bins_below(_HIGHEST_HZ)
    return PanVotes(
        step_seconds=framing.lanes * framing.hop_seconds,
        weights=zeros(_VOTES, bins),
        votes=zeros(_VOTES, COLUMNS + 2),
        **{name: zeros(4, bins) for name in ("instant", "stem", "mix")},
        **{name: zeros(2, bins) for name in ("places", "impurity")},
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
        weights[6, k] = size * size * size * _purity(stem_impurity[k], f32(0.2))
    return sizes, levels


@kernel
def cast_votes(votes: PanVotes, stem: Spectrum, mix: Spectrum) -> bool:
    """Add one step, and return whether it had any sound. Audio thread."""
    instant, others, rise, before = votes.instant, votes.others, votes.rise, votes.mix[0]
    measure_stokes(mix, instant)
    for k in range(len(rise)):
        rise[k] = f32(1) - smaller(before[k] / (instant[0, k] + TINY_POWER), f32(1))
    smooth_stokes(instant, f32(0.25), f32(0.65), votes.mix)
    measure_stokes(stem, instant)
    smooth_stokes(instant, f32(0.25), f32(0.65), votes.stem)
    for k in range(len(others)):
        left = (mix[0, k] - stem[0, k]) ** 2 + (mix[1, k] - stem[1, k]) ** 2
        right = (mix[2, k] - stem[2, k]) ** 2 + (mix[3, k] - stem[3, k]) ** 2
        others[k] += f32(0.65) * (left + right - others[k])
    _place(votes.mix, votes.places[0], votes.impurity[0])
    _place(votes.stem, votes.places[1], votes.impurity[1])
    size, level = _weigh(votes)
    if size < _SILENT:
        return False
    keep = f32(1) - votes.step_seconds / f32(_MEMORY_SECONDS)
    votes.mix_size, votes.mix_level = keep * votes.mix_size + size, keep * votes.mix_level + level
    votes.heard_seconds = smaller(votes.heard_seconds + votes.step_seconds, f32(TRAINED_SECONDS))
    for vote in range(_VOTES):
        row, weights = votes.votes[vote], votes.weights[vote]
        places = votes.places[0] if vote < _MIX_VOTES else votes.places[1]
        for column in range(len(row)):
            row[column] *= keep
        for k in range(4, len(places)):
            row[unsigned(int(places[k]))] += weights[k]
    return True


@kernel
def describe_votes(votes: PanVotes, fidelity: float, features: Floats2) -> None:
    """Fill (feature, column): the shape of each kind of vote, and its size beside the mix's."""
    for vote in range(_VOTES):
        row = votes.votes[vote, 1:]
        mean = total(votes.votes[vote]) / f32(COLUMNS) + f32(1e-30)
        whole = (votes.mix_level if vote == _VOTES - 1 else votes.mix_size) + f32(1e-30)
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
