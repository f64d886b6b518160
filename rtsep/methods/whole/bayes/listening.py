"""Inference (section III-B): from an observation to notes, adapting the models on the way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, maximum_filter1d

from rtsep.methods.whole.bayes.directions import expected_directions, find_directions
from rtsep.methods.whole.bayes.ensemble import Ensemble
from rtsep.methods.whole.bayes.factorial import search_hops
from rtsep.methods.whole.bayes.observing import Observation
from rtsep.methods.whole.bayes.segmental import search_paths
from rtsep.methods.whole.bayes.spectra import Array, hz_to_pitch

_ROUNDS = 3
_RELATIVES = (0, 12, -12, 19)  # Semitones from a note that was heard to those it might be.
_NEAR_HOPS = 5
_RINGING_NOTES = 2  # Beyond one for each voice.


@dataclass(frozen=True)
class Recipe:
    """Which of the paper's models to use, and which of the additions to it."""

    stereo: bool = True
    segmental: bool = True
    adapt: bool = True
    refine: bool = True


def find_tuning(power: Array, hz: Array) -> float:
    """How far the peaks of (hop, bin) lie from equal temperament at 440 Hz, in semitones."""
    log_power = np.log(power[:, hz < 2500] + 1e-30)
    peaks = (log_power == maximum_filter(log_power, (1, 5))) & (hz[hz < 2500] > 150)
    hop, place = np.nonzero(peaks[:, :-1])
    below, top, above = (log_power[hop, place + step] for step in (-1, 0, 1))
    exact = place + 0.5 * (below - above) / np.minimum(below - 2 * top + above, -1e-6)
    turns = np.exp(0.5 * top + 2j * np.pi * hz_to_pitch(exact * hz[1]))
    return float(np.angle(turns.sum()) / (2 * np.pi))


class Listener:
    """Hears one passage, as often as the ensemble changes."""

    def __init__(self, observation: Observation, recipe: Recipe, pause: Callable[[], None]) -> None:
        self.observation, self._recipe, self._pause = observation, recipe, pause
        self._pitches: Array | None = None
        self.rows: Array = np.zeros((0, 0), np.int64)  # The roll that was last heard.

    def _search_hops(self, ensemble: Ensemble) -> tuple[Array, Array]:
        most = len(ensemble.voice_owner) + _RINGING_NOTES
        return search_hops(ensemble.mixture(self.observation), most, self._pause)

    def _plausible_pitches(self, ensemble: Ensemble) -> Array:
        """(hop, MIDI number): what the factorial model heard nearby, or could have mistaken."""
        if self._pitches is None:
            powers = ensemble.note_powers(*self._search_hops(ensemble))
            hop, row = np.nonzero(powers)
            heard = np.zeros((len(powers), 128), bool)
            for interval in _RELATIVES:
                heard[hop, ensemble.pitch[row] + interval] = True
            self._pitches = maximum_filter1d(heard, _NEAR_HOPS, axis=0)
        return self._pitches

    def hear(self, ensemble: Ensemble, opening: Array | None = None) -> Array:
        """Return the notes' powers, (hop, row)."""
        if self._recipe.segmental:
            allowed = self._plausible_pitches(ensemble)[:, ensemble.pitch]
            self.rows, log_powers = search_paths(
                ensemble.mixture(self.observation), ensemble.voices(), allowed, opening, self._pause
            )
        else:
            self.rows, log_powers = self._search_hops(ensemble)
        return ensemble.note_powers(self.rows, log_powers)

    def _shares(self, ensemble: Ensemble, note_powers: Array) -> Array:
        sources = ensemble.source_powers(note_powers)
        return sources / (sources.sum(axis=0) + self.observation.background)

    def rehearse(self, ensemble: Ensemble) -> Array:
        """Fit the ensemble to this passage. Return each instrument's delay in seconds."""
        delays: Array = np.zeros(len(ensemble.instruments))
        for turn in range(_ROUNDS):
            powers = self.hear(ensemble)
            if self._recipe.stereo:
                shares = self._shares(ensemble, powers)
                if turn < _ROUNDS - 1:
                    steering, delays = find_directions(self.observation, shares, ensemble.bands)
                ensemble.directions = expected_directions(
                    self.observation, shares, steering, turn > 0 and self._recipe.adapt
                )
            # In stereo, the timbres wait until the directions have sorted the notes.
            if self._recipe.adapt and (turn or not self._recipe.stereo):
                ensemble.adapt_timbre(self.observation, powers)
                ensemble.adapt_register(powers)
        return delays
