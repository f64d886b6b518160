"""Cuts voices into notes, and links the notes into instruments.

An instrument plays one note at a time, stays near its register, prefers small intervals and keeps
its timbre. What register and timbre each one has is learnt from the recording.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.state import Floats, Floats2, Floats3, Ints, zeros
from rtsep.methods.whole.wavelet.bank import STEP_SECONDS

Doubles = NDArray[np.float64]

_NEW_NOTE_SEMITONES = 0.47  # From one step to the next.
_TIMBRE_HARMONICS = 8
_BEAM = 48
_ROUNDS = 3

_REGISTER_SEMITONES = 5.0
_TIMBRE_COST, _OVERLAP_COST, _SEMITONE_COST = 0.5, 3.0, 0.8
_FARTHEST_SEMITONES = 12.0  # A wider leap is no less likely.
_MEMORY_SECONDS = 0.9  # For an instrument's last pitch.
_SLIGHT_WEIGHT = 4.0  # A slighter note may be a mistake, so a leap to it costs less.


@dataclass(frozen=True)
class Note:
    start: int  # In steps.
    pitch_hz: Floats  # At each step.
    semitones: float
    timbre: Doubles  # The logarithms of the first harmonics, less their mean.
    weight: float  # Its steps, counted by their loudness.


@dataclass(frozen=True)
class Instruments:
    semitones: Doubles  # The middle of each one's register.
    timbres: Doubles


def cut_notes(pitches_hz: Floats2, sizes: Floats3) -> list[Note]:
    """`sizes` is (voice, step, harmonic). The notes come in order of their onsets."""
    notes = []
    for pitch_hz, harmonics in zip(pitches_hz, sizes[..., :_TIMBRE_HARMONICS], strict=True):
        semitones = 12 * np.log2(np.maximum(pitch_hz, 1))
        cuts = np.flatnonzero(np.abs(np.diff(semitones)) > _NEW_NOTE_SEMITONES) + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(pitch_hz)]):
            if pitch_hz[start]:
                spectrum = harmonics[start:stop].mean(axis=0, dtype=float) + 1e-9
                timbre = np.log(spectrum + 0.02 * spectrum.max())
                timbre -= timbre.mean()
                weight = (stop - start) * min(spectrum.max(), 1) ** 0.5
                middle = float(semitones[start:stop].mean())
                notes.append(Note(start, pitch_hz[start:stop], middle, timbre, weight))
    return sorted(notes, key=lambda note: note.start)


def _costs(note: Note, instruments: Instruments, stops: Doubles, last: Doubles) -> Doubles:
    """The cost of giving it to each instrument, whose last note had this end and pitch."""
    register = np.log1p(np.square((note.semitones - instruments.semitones) / _REGISTER_SEMITONES))
    timbre = np.square(note.timbre - instruments.timbres).mean(axis=1)
    overlap = np.clip((stops - note.start) / len(note.pitch_hz), 0, 1)
    recent = np.exp(np.minimum(stops - note.start, 0) * STEP_SECONDS / _MEMORY_SECONDS)
    interval = np.minimum(np.abs(note.semitones - last), _FARTHEST_SEMITONES)
    leap = recent * interval + (1 - recent) * _FARTHEST_SEMITONES / 2
    misfit = register + _TIMBRE_COST * timbre + _OVERLAP_COST * overlap
    return note.weight * misfit + _SEMITONE_COST * leap * min(note.weight / _SLIGHT_WEIGHT, 1)


def _owners(notes: list[Note], instruments: Instruments) -> Ints:
    """A beam search. Each hypothesis remembers every instrument's last note."""
    count, choices = len(instruments.semitones), []
    costs, stops, last = np.zeros(1), np.full((1, count), -1e9), np.zeros((1, count))
    for note in notes:
        totals = costs[:, None] + _costs(note, instruments, stops, last)
        kept = np.argsort(totals, axis=None, kind="stable")[:_BEAM]
        parents, owners = np.divmod(kept, count)
        costs, stops, last = totals.ravel()[kept], stops[parents], last[parents]
        changed = np.arange(len(kept)), owners
        stops[changed] = np.maximum(stops[changed], note.start + len(note.pitch_hz))
        last[changed] = note.semitones
        choices.append((parents, owners))
    result, best = np.zeros(len(notes), np.int64), 0
    for index, (parents, owners) in reversed(list(enumerate(choices))):
        result[index], best = owners[best], parents[best]
    return result


def learn_instruments(stretches: list[list[Note]], count: int) -> Instruments:
    """Start from even shares of the range, then link and average in turn.

    They come from low to high. One that gets no note is left out.
    """
    notes = [note for stretch in stretches for note in stretch]
    semitones = np.array([note.semitones for note in notes])
    timbres = np.array([note.timbre for note in notes])
    weights = np.array([note.weight for note in notes])
    shares = (np.arange(count) + 0.5) / count
    registers = np.quantile(semitones, shares, weights=weights, method="inverted_cdf")
    instruments = Instruments(registers, np.zeros((count, _TIMBRE_HARMONICS)))
    for _ in range(_ROUNDS):
        owners = np.concatenate([_owners(stretch, instruments) for stretch in stretches])
        belongs = (owners == np.unique(owners)[:, None]) * weights
        belongs /= belongs.sum(axis=1, keepdims=True)
        belongs = belongs[np.argsort(belongs @ semitones)]
        instruments = Instruments(belongs @ semitones, belongs @ timbres)
    return instruments


def link_notes(notes: list[Note], instruments: Instruments, steps: int) -> Floats2:
    """Return (instrument, step) in hertz. Where an instrument has two notes, the weightier wins."""
    pitches_hz = zeros(len(instruments.semitones), steps)
    owned = zip(notes, _owners(notes, instruments), strict=True)
    for note, owner in sorted(owned, key=lambda pair: pair[0].weight):
        pitches_hz[owner, note.start : note.start + len(note.pitch_hz)] = note.pitch_hz
    return pitches_hz
