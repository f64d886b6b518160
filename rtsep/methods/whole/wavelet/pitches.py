"""Groups partials into harmonic families, and follows each family's pitch through time.

A *voice* is one path through the pitches. It may pass from one instrument to another between notes.
Voices are found one at a time, each in what the others leave, and then found again in turn.
"""

import numpy as np

from rtsep.dsp.fastmath import larger
from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats, Floats2, Ints, Ints2, f32, floats, zeros
from rtsep.methods.whole.wavelet.partials import Partials

_LOWEST_HZ, _HIGHEST_HZ = 38.0, 2200.0
_CELLS_PER_OCTAVE = 80
_PITCHES = int(_CELLS_PER_OCTAVE * np.log2(_HIGHEST_HZ / _LOWEST_HZ))
_HARMONICS = np.arange(1, 21, dtype=np.float32)
_SHIFTS = np.rint(_CELLS_PER_OCTAVE * np.log2(_HARMONICS)).astype(np.int64)
_CELLS = _PITCHES + int(_SHIFTS[-1])
_PITCHES_HZ = (_LOWEST_HZ * 2 ** (np.arange(_PITCHES) / _CELLS_PER_OCTAVE)).astype(np.float32)
_ROUNDS = 2

# A partial's weight, and how far it may lie from a harmonic.
_COMPRESSION = 0.37
_TILT = 0.1
_QUIET = 0.2  # Of a loud partial. Steps quieter than this count for less.
_TOLERANCE_CELLS, _TOLERANCE_HZ = 4.0, 3.0

# A pitch's score. The gains have the form of Klapuri's salience.
_GAINS = floats((_PITCHES_HZ + 90) / (_HARMONICS[:, None] * _PITCHES_HZ + 320))
_OCTAVES_OUTSIDE = np.abs(np.log2(_PITCHES_HZ / _PITCHES_HZ.clip(100, 700)))
_RARITY = 0.05 * _OCTAVES_OUTSIDE
_ENVELOPE_FALL = f32(np.exp(-0.74 / _CELLS_PER_OCTAVE))
_EXPECTED = 0.5  # Of the envelope, at every harmonic.

# A path's costs, in the units of that score.
_LEAP, _GLIDE, _ENTRY = f32(0.8), f32(0.02), f32(0.5)
FAINT, CLEAR = 0.12, 0.35
"""The score that a voice must beat to be followed at all, and to be counted."""


@entry
def _paint(cells: Floats2, reaches: Floats2, weights: Floats2, grid: Floats2) -> None:
    """Draw each partial as a bump on the logarithmic axis."""
    for step in range(len(grid)):
        row = grid[step]
        for index in range(cells.shape[1]):
            centre, reach, weight = cells[step, index], reaches[step, index], weights[step, index]
            if weight > 0:
                for cell in range(
                    max(int(centre - reach), 0), min(int(centre + reach) + 1, len(row))
                ):
                    miss = (f32(cell) - centre) / reach
                    row[cell] = larger(row[cell], weight * (f32(1) - miss * miss))


@entry
def _spread(grid: Floats2) -> None:
    """Replace each row by its envelope."""
    for step in range(len(grid)):
        row = grid[step]
        for cell in range(1, len(row)):
            row[cell] = larger(row[cell], _ENVELOPE_FALL * row[cell - 1])
        for cell in range(len(row) - 2, -1, -1):
            row[cell] = larger(row[cell], _ENVELOPE_FALL * row[cell + 1])


@entry
def _sum_harmonics(grid: Floats2, shifts: Ints, gains: Floats2, sums: Floats2) -> None:
    for step in range(len(grid)):
        for harmonic in range(len(shifts)):
            row, gain, total = grid[step, shifts[harmonic] :], gains[harmonic], sums[step]
            for pitch in range(len(total)):
                total[pitch] += gain[pitch] * row[pitch]


@entry
def _best_path(scores: Floats2, rests: Floats, path: Ints) -> None:
    """Viterbi's search, which leaves its totals in `scores` and `rests`. A rest is pitch -1."""
    steps, pitches = scores.shape
    for step in range(1, steps):
        before, now = scores[step - 1], scores[step]
        best = before[0]
        for pitch in range(pitches):
            best = larger(best, before[pitch])
        afresh = larger(best - _LEAP, rests[step - 1] - _ENTRY)
        rests[step] += larger(rests[step - 1], best - _ENTRY)
        for pitch in range(2, pitches - 2):
            near = larger(before[pitch - 1], before[pitch + 1]) - _GLIDE
            far = larger(before[pitch - 2], before[pitch + 2]) - f32(3) * _GLIDE
            now[pitch] += larger(larger(before[pitch], afresh), larger(near, far))
        now[0] = now[1] = now[pitches - 2] = now[pitches - 1] = f32(-1e9)
    pitch = -1
    for step in range(steps - 1, -1, -1):
        now, chosen = scores[step], -1
        best = rests[step] - (_ENTRY if pitch >= 0 else f32(0))
        for other in range(pitches):
            apart = abs(other - pitch)
            move = _LEAP if apart > 2 else _GLIDE * f32(apart * (apart + 1) // 2)
            cost = _ENTRY if pitch < 0 else move
            if now[other] - cost > best:
                best, chosen = now[other] - cost, other
        path[step] = pitch = chosen


@entry
def _match(
    reaches: Floats2, weights: Floats2, hz: Floats2, pitch_hz: Floats, members: Ints2
) -> None:
    """Find the strongest partial at each harmonic. It stays -1 where there is none."""
    for step in range(len(pitch_hz)):
        for index in range(hz.shape[1] if pitch_hz[step] > 0 else 0):
            ratio = hz[step, index] / pitch_hz[step]
            harmonic = int(ratio + f32(0.5))
            if not 1 <= harmonic <= members.shape[1]:
                continue
            miss = abs(np.log2(ratio / f32(harmonic))) * _CELLS_PER_OCTAVE
            rival = members[step, harmonic - 1]
            if miss < reaches[step, index] and (
                rival < 0 or weights[step, index] > weights[step, rival]
            ):
                members[step, harmonic - 1] = index


class _Evidence:
    """The partials on a logarithmic axis of *cells*, where harmonics lie at fixed shifts."""

    def __init__(self, partials: Partials) -> None:
        self.hz = np.maximum(partials.hz, 1)
        self.cells = _CELLS_PER_OCTAVE * np.log2(self.hz / _LOWEST_HZ)
        self.reaches = _TOLERANCE_CELLS + _CELLS_PER_OCTAVE * np.log2(1 + _TOLERANCE_HZ / self.hz)
        loudest = partials.size.max(axis=1, keepdims=True) + _QUIET
        self.weights = (partials.size / loudest) ** _COMPRESSION * (self.hz / 500) ** _TILT
        heard = self._grid(self.weights)
        envelope = heard.copy()
        _spread(envelope)
        # Half of a pitch explains the same partials, but it has gaps between them.
        self.penalties = self._sums(np.maximum(_EXPECTED * envelope - heard, 0)) + _RARITY

    def _grid(self, weights: Floats2) -> Floats2:
        grid = zeros(len(weights), _CELLS)
        _paint(self.cells, self.reaches, weights, grid)
        return grid

    def _sums(self, grid: Floats2) -> Floats2:
        sums = zeros(len(grid), _PITCHES)
        _sum_harmonics(grid, _SHIFTS, _GAINS, sums)
        return sums

    def follow(self, weights: Floats2, least_score: float) -> tuple[Floats, Floats2]:
        """Return the best voice's pitch in hertz, and how much of each weight it explains."""
        steps = np.arange(len(weights))[:, None]
        path, rests = np.zeros(len(steps), np.int64), np.full(len(steps), least_score, np.float32)
        _best_path(self._sums(self._grid(weights)) - self.penalties, rests, path)
        rough_hz = np.where(path < 0, 0, _PITCHES_HZ[path])
        members = np.full((len(steps), len(_HARMONICS)), -1)
        _match(self.reaches, self.weights, self.hz, rough_hz, members)
        found = members >= 0
        own = weights[steps, members] * found
        # A spectrum is smooth, so what stands above its neighbours may be another voice's.
        # The next neighbours but one count too, for a clarinet's odd harmonics.
        whole = self.weights[steps, members] * found
        wide = np.hstack([0.8 * whole[:, [0, 0]], whole, zeros(len(whole), 2)])
        smooth = np.maximum((wide[:, 1:-3] + wide[:, 3:-1]) / 2, (wide[:, :-4] + wide[:, 4:]) / 4)
        claims = zeros(*weights.shape)
        claims[np.nonzero(found)[0], members[found]] = np.minimum(own, smooth)[found]
        trust = np.square(own) * _HARMONICS + 1e-9
        implied_hz = np.where(found, self.hz[steps, members] / _HARMONICS, rough_hz[:, None])
        return np.average(implied_hz, 1, trust).astype(np.float32), claims


def follow_voices(partials: Partials, count: int, least_score: float) -> Floats2:
    """Return (voice, step) in hertz, and 0 for a rest."""
    evidence = _Evidence(partials)
    pitches_hz, claims = zeros(count, len(partials.hz)), zeros(count, *partials.hz.shape)
    for turn in range(_ROUNDS * count):
        voice = turn % count
        claims[voice] = 0
        left = np.maximum(evidence.weights - claims.sum(axis=0), 0)
        pitches_hz[voice], claims[voice] = evidence.follow(left, least_score)
    return pitches_hz


def count_voices(sounding: Ints, asked: int | None) -> int:
    """Take the number of `CLEAR` voices at each step. If a count is asked, a little will do."""
    played = sounding[sounding > 0]
    if not len(played):
        return 0
    more = np.arange(1, asked or played.max())
    shares = (played > more[:, None]).mean(axis=1)
    # Each further voice is clear less often, because it doubles another more often.
    return 1 + int(np.sum(shares > (0.01 if asked else 0.45 * 0.4 ** (more - 1.0))))
