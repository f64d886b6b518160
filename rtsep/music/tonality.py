"""Finds the key from the notes of the bass, the accompaniment and the voice, and the chords."""

import numpy as np
import scipy  # Its subpackages are slow to load, and this way they wait until they are used.

from rtsep.music.keys import KEYS
from rtsep.music.spectra import BASS, BINS_PER_SEMITONE, OTHER, VOCALS, Measures, Values

ROWS = 5
"""A tally's rows are the accompaniment's notes, the bass's, the roots of major and of minor chords,
and the voice's notes."""

# How well listeners find each note to fit a major and a minor key (Krumhansl and Kessler, 1982).
_PROFILES = np.array(
    [
        [6.35, 2.23, 3.48, 2.33, 4.38, 4.09, 2.52, 5.19, 2.39, 3.66, 2.29, 2.88],
        [6.33, 2.68, 3.52, 5.38, 2.60, 3.53, 2.54, 4.75, 3.98, 2.69, 3.34, 3.17],
    ]
)
_PROFILE_WEIGHT = 8.0
_CHORD_MEASUREMENTS = 7  # About half of a second.
_LEAST_IN_TUNE = 0.08  # Noise and speech stay below 0.06.
_LEAST_SHARE = 0.05  # A stem with less of the partials holds only what leaked into it.
_TINY = 1e-9


def _in_semitones(pitches: Values) -> tuple[Values, float]:
    """Fold the pitch bins to the recording's own tuning. Also say how well they keep to one."""
    bins = np.arange(pitches.shape[2])
    turns = np.exp(2j * np.pi * bins / BINS_PER_SEMITONE)
    totals = pitches.sum(axis=0)
    phasors, sums = totals @ turns, totals.sum(axis=1)
    # One stem that is in tune is enough, since a rapper or a scream may be the loudest.
    in_tune = np.abs(phasors) / np.maximum(sums, _LEAST_SHARE * sums.sum() + _TINY)
    tuning = phasors[[VOCALS, OTHER]].sum() + 0.3 * phasors[BASS]
    centres = np.arange(12) + np.angle(tuning) / (2 * np.pi)
    semitones_off = (bins[:, None] / BINS_PER_SEMITONE - centres + 6) % 12 - 6
    return pitches @ np.maximum(1 - 2 * np.abs(semitones_off), 0), float(in_tune.max())


def _shares(notes: Values, floor: float) -> Values:
    return notes / (notes.sum(axis=1, keepdims=True) + floor)


def tally_notes(measures: Measures) -> Values:
    """Return (row, note from C) for a stretch of a song. The tallies of stretches can be added."""
    notes, in_tune = _in_semitones(measures.pitches)
    if in_tune < _LEAST_IN_TUNE:
        return np.zeros((ROWS, 12), np.float32)
    floor = 0.05 * float(notes.sum(axis=(1, 2)).mean())
    other, voice = (_shares(notes[:, stem], floor) for stem in (OTHER, VOCALS))
    bass = _shares(notes[:, BASS] ** 2, floor**2)
    held, low = (
        scipy.ndimage.uniform_filter1d(n, _CHORD_MEASUREMENTS, axis=0)
        for n in (other + 0.3 * voice, bass)
    )
    triads = [
        held + np.roll(held, -third, 1) + np.roll(held, -7, 1) + 0.2 * low for third in (4, 3)
    ]
    chords = scipy.special.softmax(25 * np.hstack(triads), axis=1) * held.sum(
        axis=1, keepdims=True
    ).clip(0, 1)
    rows = [other, bass, chords[:, :12], chords[:, 12:], voice]
    return np.array([row.sum(axis=0) for row in rows], np.float32)


def from_each_tonic(tally: Values) -> Values:
    """Return (tonic, row, semitones above it): the roots of the notes' shares, less their mean."""
    sums = tally.sum(axis=1, keepdims=True)
    sums[2:4] = sums[2:4].sum()  # Major and minor chords share the time between them.
    rows = np.sqrt(tally / (sums + 0.1 * sums.max() + _TINY))
    rows -= rows.mean(axis=1, keepdims=True)
    return np.stack([np.roll(rows, -tonic, axis=1) for tonic in range(12)])


def profile_weights() -> Values:
    """The weights that training starts from, and is drawn back to."""
    profiles = _PROFILES - _PROFILES.mean(axis=1, keepdims=True)
    profiles *= _PROFILE_WEIGHT / np.linalg.norm(profiles, axis=1, keepdims=True)
    return (profiles[:, None] * np.array([0.5, 0, 0, 0, 1])[:, None]).astype(np.float32)


def find_key(tally: Values, weights: Values) -> str | None:
    """`weights` are shaped (major or minor, row, semitones above the tonic)."""
    scores = np.einsum("mrs,trs->mt", weights, from_each_tonic(tally))
    return KEYS[int(scores.argmax())] if tally.any() else None
