"""Fits the notes that were heard to the recording again, partial by partial.

Bands are fine for telling notes apart, but too coarse to filter with. Here every note gets a pitch
and a power at each hop, and a spectrum of its own, for which the instrument's is only the prior:

    log power(note, hop, partial) = level(note, hop) + timbre(note, partial) + flutter(all three)

The updates are eq. 20, with each partial weighted by how much of its peak it has to itself. So a
partial that two notes share follows the partials that each has alone.
"""

from collections.abc import Callable

import numpy as np

from rtsep.dsp.state import floats, zeros
from rtsep.methods.whole.bayes.combs import Combs, draw_combs, measure_combs, smooth_along_notes
from rtsep.methods.whole.bayes.ensemble import Ensemble, resample_noise
from rtsep.methods.whole.bayes.model import PARTIALS
from rtsep.methods.whole.bayes.notes import find_runs
from rtsep.methods.whole.bayes.spectra import (
    HOP_SECONDS,
    LOBE_BINS,
    Array,
    Transform,
    bell,
    hz_to_erb,
)

_STEPS, _RELEARN_AT = 12, (4, 8)
# A note sounds before it is heard and rings on after, fainter by these logarithms with each hop.
_LEAD_SECONDS, _TAIL_SECONDS = 0.07, 1.0
_LEAD_SLOPE, _TAIL_SLOPE = 1.0, 0.6
# A *weight* holds a quantity to its prior, and a *stiffness* to its value at the hop before.
_LEVEL_STIFFNESS = 3.0
_TIMBRE_WEIGHT = 2.0
_FLUTTER_WEIGHT, _TAIL_FLUTTER_WEIGHT, _FLUTTER_STIFFNESS = 1.5, 0.45, 2.0
_PITCH_WEIGHT, _PITCH_STIFFNESS, _TAIL_PITCH_STIFFNESS = 0.01, 1.0, 10.0
_FARTHEST_BEND = 0.05
_FIRST_SPREAD, _SPREAD = 0.012, 0.003  # Partials start blurred, so that they find their peaks.
_LOUDNESS_EXPONENT = 0.15  # Strong partials count a little more.
_KIN_SEMITONES, _SAME_PITCH_WEIGHT = 1.5, 5.0
_FLOOR = 1e-10


class _Fit:
    def __init__(
        self, power: Array, transform: Transform, ensemble: Ensemble, note_powers: Array
    ) -> None:
        notes, hops = find_runs(note_powers), len(power)
        self.power, self.ensemble = power, ensemble
        lead, tail = round(_LEAD_SECONDS / HOP_SECONDS), round(_TAIL_SECONDS / HOP_SECONDS)
        spans = [np.arange(max(n.first_hop - lead, 0), min(n.stop_hop + tail, hops)) for n in notes]
        lengths = [len(span) for span in spans]
        self.rows = np.array([note.row for note in notes])
        self.note = np.repeat(np.arange(len(notes)), lengths)  # This and what follows: by slice.
        self.starts = np.cumsum([0, *lengths[:-1]])
        hop, row = np.concatenate(spans), self.rows[self.note]
        first, stop = np.array([(n.first_hop, n.stop_hop) for n in notes])[self.note].T
        early, late = np.maximum(first - hop, 0), np.maximum(hop - stop + 1, 0)
        self.held = (early == 0) & (late == 0)
        self.linked = np.diff(self.note, prepend=-1) == 0
        self.fade = -_LEAD_SLOPE * early - _TAIL_SLOPE * late
        self.level = np.log(note_powers[np.clip(hop, first, stop - 1), row] + 1e-12) + self.fade
        self.learnt = np.log(ensemble.partials[self.rows])
        self.prior, self.timbre = self.learnt.copy(), self.learnt.copy()
        self.flutter, self.bend = zeros(len(hop), PARTIALS), np.zeros(len(hop))
        self.nominal_bins = ensemble.fundamental_hz[row] / transform.bin_hz
        hz = transform.hz[: power.shape[1]]
        self.noise = floats(resample_noise(ensemble.log_noise[self.rows], hz) * transform.bin_hz)
        self.combs = Combs(
            hop=hop,
            owner=ensemble.owner[row],
            spacing_bins=floats(self.nominal_bins),
            spread=zeros(len(hop)),
            **{n: zeros(len(hop), PARTIALS) for n in ("power", "purity", "error", "offset_bins")},
        )
        places = hz_to_erb(hz)
        centres = np.arange(0, places[-1] + 1, 1.0)
        self.noise_bands = floats(np.maximum(1 - np.abs(places[:, None] - centres), 0))

    def _by_note(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def _smooth(self, pull: Array, weight: Array, stiffness: Array | float) -> Array:
        solved = np.array(pull.reshape(len(pull), -1), np.float32)
        weights = np.array(weight.reshape(solved.shape), np.float32)
        smooth_along_notes(solved, weights, floats(stiffness * self.linked))
        return solved.reshape(pull.shape)

    def _noise_powers(self) -> Array:
        """(hop, note)."""
        powers = zeros(len(self.power), len(self.rows))
        powers[self.combs.hop, self.note] = np.exp(np.maximum(self.level, -25))
        return powers

    def sources(self, spread: float) -> Array:
        """The model's power, (instrument, hop, bin)."""
        combs, owner = self.combs, self.ensemble.owner[self.rows]
        glide = np.abs(np.diff(self.bend, prepend=0)) * self.linked
        combs.spread[:] = np.hypot(spread, (glide + np.roll(glide, -1)) / 2)
        combs.spacing_bins[:] = self.nominal_bins * np.exp(self.bend)
        log_power = floats(self.level)[:, None] + floats(self.timbre)[self.note] + self.flutter
        combs.power[:] = np.exp(np.clip(log_power, -40, 5))
        powers, instruments = self._noise_powers(), len(self.ensemble.instruments)
        sources = np.empty((instruments, *self.power.shape), np.float32)
        for j in range(instruments):
            np.matmul(powers[:, owner == j], self.noise[owner == j], out=sources[j])
        draw_combs(combs, sources)
        return sources

    def step(self, spread: float, free: bool) -> None:
        """Improve the pitches, the levels and the noise, and if `free` the spectra too."""
        combs = self.combs
        inverse = 1 / (self.sources(spread).sum(axis=0) + np.float32(_FLOOR))
        ratio = self.power * inverse
        measure_combs(combs, inverse, ratio)
        loudness = (combs.power / combs.power.max(axis=1, keepdims=True)) ** _LOUDNESS_EXPONENT
        weight, error = combs.purity, combs.error
        self._follow_pitch(weight * loudness)
        error -= self._follow_level(weight * loudness, error)[:, None]
        if free:
            error -= self._follow_timbre(weight, error)[self.note]
            doubt = floats(np.where(self.held, _FLUTTER_WEIGHT, _TAIL_FLUTTER_WEIGHT))[:, None]
            self.flutter = self._smooth(
                weight * (self.flutter + error), weight + doubt, _FLUTTER_STIFFNESS
            )
        self._follow_noise(inverse, ratio)

    def _follow_pitch(self, weight: Array) -> None:
        combs = self.combs
        centre = combs.spacing_bins[:, None] * np.arange(1, PARTIALS + 1, dtype=np.float32)
        weight = weight**2 * centre / (LOBE_BINS**2 + (centre * combs.spread[:, None]) ** 2) * 1e-4
        precision = (weight * centre).sum(axis=1)
        pull = precision * self.bend + 1.5 * (weight * combs.offset_bins).sum(axis=1)
        stiffness = np.where(self.held, _PITCH_STIFFNESS, _TAIL_PITCH_STIFFNESS)
        bend = self._smooth(pull, precision + _PITCH_WEIGHT * self.held + 1e-6, stiffness)
        self.bend = np.clip(bend, -_FARTHEST_BEND, _FARTHEST_BEND)

    def _follow_level(self, weight: Array, error: Array) -> Array:
        precision = weight.sum(axis=1) + 1e-4
        pull = precision * (self.level - self.fade) + (weight * error).sum(axis=1)
        change = self._smooth(pull, precision, _LEVEL_STIFFNESS) + self.fade - self.level
        self.level = self.level + change
        return change.astype(np.float32)

    def _follow_timbre(self, weight: Array, error: Array) -> Array:
        pull = self._by_note(weight * error) + _TIMBRE_WEIGHT * (self.prior - self.timbre)
        change = pull / (self._by_note(weight) + _TIMBRE_WEIGHT)
        self.timbre += change
        return change.astype(np.float32)

    def _follow_noise(self, inverse: Array, ratio: Array) -> None:
        """Breath and bow noise: a gain by band for each instrument."""
        powers, owner = self._noise_powers(), self.ensemble.owner[self.rows]
        found = np.sqrt(ratio) * inverse  # The root tames peaks. For noise its mean is near 0.85.
        wanted, had = (self.noise * (powers.T @ each) for each in (found, inverse))
        for j in np.unique(owner):
            up, down = (
                each[owner == j].sum(axis=0) @ self.noise_bands + 3 for each in (wanted, had)
            )
            self.noise[owner == j] *= self.noise_bands @ (up / down / 0.85) ** 1.5
        np.maximum(self.noise, 1e-14, out=self.noise)

    def relearn(self) -> None:
        """Predict each note's spectrum from the partials that its instrument's notes had alone."""
        ensemble, combs = self.ensemble, self.combs
        alone = self._by_note(combs.purity**4 * self.held[:, None])
        trust = alone / (alone + 5)
        change = self.timbre - self.learnt
        offset = ((trust * change).sum(axis=1) / (trust.sum(axis=1) + 1))[:, None]
        pitch, owner = ensemble.pitch[self.rows], ensemble.owner[self.rows]
        interval = pitch[:, None] - pitch
        kin = bell(interval / _KIN_SEMITONES) + _SAME_PITCH_WEIGHT * (interval == 0)
        kin *= owner[:, None] == owner
        shared = kin @ (trust * (change - offset)) / (kin @ trust + 1)
        own = ((trust * (change - shared)).sum(axis=1) / (trust.sum(axis=1) + 1))[:, None]
        self.prior = self.learnt + shared + own
        self.timbre = self.prior + trust * (self.timbre - self.prior)
        self.flutter *= combs.purity**2


def refine_sources(
    power: Array,
    transform: Transform,
    ensemble: Ensemble,
    note_powers: Array,
    pause: Callable[[], None],
) -> Array:
    """Return each instrument's power (instrument, hop, bin), given the mix's (hop, bin).

    Both that and `note_powers` are relative to the passage's loudest hop.
    """
    if not note_powers.any():
        return zeros(len(ensemble.instruments), *power.shape)
    fit = _Fit(power, transform, ensemble, note_powers)
    for step in range(_STEPS):
        if step in _RELEARN_AT:
            fit.relearn()
        fit.step(max(_SPREAD, _FIRST_SPREAD * 0.65**step), step > 0)
        pause()
    return fit.sources(_SPREAD)
