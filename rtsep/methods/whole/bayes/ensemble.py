"""The instruments as they sound in one recording: tuned, adapted, and each with its direction."""

import numpy as np

from rtsep.methods.whole.bayes.mixture import MOST_NOTES, NO_NOTE, Mixture, make_mixture
from rtsep.methods.whole.bayes.model import NOISE_HZ, PARTIALS, Instrument
from rtsep.methods.whole.bayes.observing import Observation
from rtsep.methods.whole.bayes.segmental import Voices
from rtsep.methods.whole.bayes.spectra import (
    LOBE_BINS,
    Array,
    Bands,
    bell,
    hz_to_erb,
    interpolate,
    pitch_to_hz,
)

_SPREAD = 0.008
"""Of a partial's frequency, by vibrato and intonation, as a share of that frequency."""
# Over how much a change of timbre is smoothed, and how much evidence it takes to make half of it.
_COLOUR_BANDS, _COLOUR_DOUBT = 8.0, 20.0
_PARTIAL_SEMITONES, _PARTIAL_DOUBT = 5.0, 100.0
_REGISTER_COST = 1.5  # -log P, for each hop of a note that is unusually high or low.


def resample_noise(log_noise: Array, hz: Array) -> Array:
    """From (row, NOISE_HZ) logarithms to power per hertz at `hz`."""
    return np.exp(interpolate(log_noise, hz_to_erb(NOISE_HZ), hz_to_erb(hz)))


class Ensemble:
    """A *row* is one note of one instrument, and a *roll* is the rows that sound at each hop."""

    def __init__(self, instruments: list[Instrument], bands: Bands, tuning_semitones: float):
        self.instruments, self.bands = instruments, bands
        ranges = [instrument.playable() for instrument in instruments]
        self.pitch = np.concatenate(ranges)
        self.owner = np.repeat(np.arange(len(ranges)), [len(each) for each in ranges])
        self.fundamental_hz = pitch_to_hz(self.pitch + tuning_semitones)
        learnt = [each.log_spectra(r) for each, r in zip(instruments, ranges, strict=True)]
        self.partials = np.exp(np.concatenate([partials for partials, _ in learnt]))
        self.log_noise = np.concatenate([noise for _, noise in learnt])
        self.voice_owner = _share_out_voices(instruments)
        self.directions: Array | None = None
        # Players keep away from the ends of their range.
        ends = np.concatenate([np.linspace(-1, 1, len(each)) for each in ranges])
        self.row_cost = _REGISTER_COST * ends**2
        partial_hz = self.fundamental_hz[:, None, None] * np.arange(1, PARTIALS + 1)[:, None]
        width_hz = np.sqrt(
            bands.width_hz**2 + (LOBE_BINS * bands.bin_hz) ** 2 + (_SPREAD * partial_hz) ** 2
        )
        response = bell((partial_hz - bands.hz) / width_hz) * bands.width_hz / width_hz
        self._response = response.astype(np.float32)  # (row, partial, band).
        self._noise = resample_noise(self.log_noise, bands.hz) * bands.width_hz * np.sqrt(2 * np.pi)

    def _tones(self) -> Array:
        return np.einsum("rk,rkb->rb", self.partials.astype(np.float32), self._response)

    def _spectra(self) -> Array:
        return self._tones() + self._noise + 1e-12

    def mixture(self, observation: Observation) -> Mixture:
        return make_mixture(observation, self._spectra(), self.owner, self.directions)

    def voices(self) -> Voices:
        return Voices(self.voice_owner, self.pitch, self.row_cost)

    def note_powers(self, rows: Array, log_powers: Array) -> Array:
        """From a roll to (hop, row)."""
        powers = np.zeros((len(rows), len(self.pitch)), np.float32)
        hop, note = np.nonzero(rows != NO_NOTE)
        powers[hop, rows[hop, note]] = np.exp(log_powers[hop, note])
        return powers

    def source_powers(self, note_powers: Array) -> Array:
        """Eq. 4, as (instrument, hop, band)."""
        spectra, owners = self._spectra(), range(len(self.instruments))
        return np.stack(
            [note_powers[:, self.owner == j] @ spectra[self.owner == j] for j in owners]
        )

    def adapt_timbre(self, observation: Observation, note_powers: Array) -> None:
        """One M step (eq. 22), with the change kept smooth over pitch and frequency.

        Free spectra would learn a wrong note as readily as a right one.
        """
        tones = self._tones()
        model = note_powers @ (tones + self._noise) + observation.background
        error = np.clip(np.log(observation.power / model), -3, 3)
        slope, weight = note_powers.T @ (error / model), note_powers.T @ (1 / model)
        bands = np.arange(len(self.bands.hz))
        smooth = bell((bands[:, None] - bands) / _COLOUR_BANDS)
        partial_hz = self.fundamental_hz[:, None] * np.arange(1, PARTIALS + 1)
        for instrument in range(len(self.instruments)):
            own = self.owner == instrument
            colour, hiss = (
                ((part * slope)[own].sum(axis=0) @ smooth)
                / ((part * weight)[own].sum(axis=0) @ smooth + _COLOUR_DOUBT * _COLOUR_BANDS)
                for part in (tones, self._noise)
            )
            left, evidence = (
                self.partials[own] * np.einsum("rkb,rb->rk", self._response[own], each[own])
                for each in (slope - colour * weight, weight)
            )
            near = bell((self.pitch[own, None] - self.pitch[own]) / _PARTIAL_SEMITONES)
            change = near @ left / (near @ evidence + _PARTIAL_DOUBT)
            self.partials[own] *= np.exp(change + np.interp(partial_hz[own], self.bands.hz, colour))
            self._noise[own] *= np.exp(hiss)

    def adapt_register(self, note_powers: Array) -> None:
        """Expect each instrument near the pitches that it was heard to play."""
        hops = np.count_nonzero(note_powers, axis=0)
        for instrument in range(len(self.instruments)):
            own = self.owner == instrument
            if hops[own].any():
                pitch = self.pitch[own]
                centre = np.average(pitch, weights=hops[own])
                variance = np.average((pitch - centre) ** 2, weights=hops[own]) + 9
                self.row_cost[own] = _REGISTER_COST * np.log1p((pitch - centre) ** 2 / variance / 5)


def _share_out_voices(instruments: list[Instrument]) -> Array:
    """Each voice's instrument. Every instrument gets one before any gets another."""
    ranked = [(rank, j) for j, each in enumerate(instruments) for rank in range(each.voices)]
    return np.array(sorted(j for _, j in sorted(ranked)[:MOST_NOTES]), np.int64)
