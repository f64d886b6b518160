"""Learns an instrument from isolated notes (Vincent 2006, section III-D)."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from rtsep.errors import RtsepError
from rtsep.offline.bayes.model import (
    HIGHEST_PITCH,
    LOWEST_PITCH,
    NOISE_HZ,
    PARTIALS,
    QUIETEST_DB,
    Instrument,
)
from rtsep.offline.bayes.spectra import Array, Transform, pitch_to_hz, power_of
from rtsep.offline.tape import Tape

LONGEST_NOTE_SECONDS = 20
_SHORTEST_NOTE_SECONDS = 0.05
_SOUNDING_DB = -20  # Below its peak, a note is mostly room and hiss.
_RINGING_DB_PER_SECOND = 6
_RINGING_VOICES = 3
_PEAK_BINS = 300
_LEAST_HARMONIC_SHARE = 0.7


@dataclass(frozen=True)
class Sample:
    """What is kept of one isolated note."""

    pitch: int
    partials_db: Array
    noise_db: Array
    rings: bool  # It dies away from its start, as a plucked or struck note does.


def _sounding_spectrum(tape: Tape, transform: Transform, lowest_hz: float) -> tuple[Array, bool]:
    hops = tape.frames // transform.hop_frames + 1
    power = power_of(transform.analyse(tape, 0, hops)).sum(axis=0, dtype=float)
    power[:, transform.hz < lowest_hz] = 0  # Rumble would pass for a note that lasts.
    level = power.sum(axis=1)
    if not level.max() > 1e-14:
        raise RtsepError("it is silent")
    sounding = np.flatnonzero(level > level.max() * 10 ** (_SOUNDING_DB / 10))
    # Timbre changes as a note dies away, and every sounding hop should count alike.
    spectrum = (power[sounding] / level[sounding, None]).mean(axis=0)
    first_half = level[sounding[0] : (sounding[0] + sounding[-1]) // 2 + 1]
    peak, fall_db = int(first_half.argmax()), 10 * np.log10(level.max() / (first_half[-1] + 1e-30))
    seconds = len(first_half) * transform.hop_seconds
    early_peak = peak * transform.hop_seconds < 0.2
    return spectrum, bool(early_peak and fall_db > max(6, _RINGING_DB_PER_SECOND * seconds))


def _detect_pitch(spectrum: Array, hz: Array) -> float:
    """The pitch whose comb best fits the peaks: teeth at its partials, and gaps between them.

    The gaps count against a pitch that is too high, and the empty teeth against one too low.
    """
    heard = hz < 10000
    root = spectrum[heard] ** 0.25
    peaks = np.maximum(root - median_filter(root, 31), 0) ** 1.5
    strongest = np.argsort(peaks)[-_PEAK_BINS:]
    pitches = np.arange(LOWEST_PITCH - 0.4, HIGHEST_PITCH + 0.45, 0.05)
    place = hz[strongest] / pitch_to_hz(pitches)[:, None]
    combs = np.cos(2 * np.pi * place) * (place > 0.25) / np.sqrt(np.maximum(place, 1))
    return float(pitches[np.argmax(combs @ peaks[strongest])])


def _tune(spectrum: Array, hz: Array, pitch: int) -> float:
    """The fundamental, in hertz, within half a semitone of `pitch`."""
    trials = pitch_to_hz(pitch + np.linspace(-0.5, 0.5, 101))
    combs = np.interp(trials[:, None] * np.arange(1, 13), hz, np.sqrt(spectrum), right=0)
    return float(trials[combs.sum(axis=1).argmax()])


def _to_db(power: Array) -> Array:
    return np.maximum(10 * np.log10(power + 1e-30), QUIETEST_DB)


def measure_sample(tape: Tape, pitch: int | None) -> Sample:
    """Measure one note, detecting its pitch if none is given. Errors are clauses about "it"."""
    if tape.frames < _SHORTEST_NOTE_SECONDS * tape.sample_rate:
        raise RtsepError(f"it is shorter than {_SHORTEST_NOTE_SECONDS} s")
    transform = Transform(tape.sample_rate, 8)  # Long enough to see between the lowest partials.
    hz = transform.hz
    heard = round(_detect_pitch(_sounding_spectrum(tape, transform, 20)[0], hz))
    pitch = heard if pitch is None else pitch
    if pitch_to_hz(pitch + 1) > hz[-1]:
        raise RtsepError(f"its rate is too low to hold pitch {pitch}")
    spectrum, rings = _sounding_spectrum(tape, transform, 0.6 * pitch_to_hz(pitch))
    fundamental_hz = _tune(spectrum, hz, pitch)
    place = hz / fundamental_hz
    number = np.rint(place).astype(int)
    between = np.abs(place - number) > 0.3
    gap = place.astype(int)[between]
    gaps = np.unique(gap)
    floors = [np.median(part) for part in np.split(spectrum[between], np.flatnonzero(np.diff(gap)) + 1)]
    floor = np.exp(np.interp(place, gaps + 0.5, np.log(np.add(floors, 1e-30))))
    partials = np.bincount(number, spectrum - floor, PARTIALS + 1)[1 : PARTIALS + 1]
    # A partial that is lost in the noise is known only to be weaker than it.
    partials = np.maximum(partials, 0.1 * np.bincount(number, floor, PARTIALS + 1)[1 : PARTIALS + 1])
    on_comb = spectrum[(np.abs(place - number) < 0.25) & (number > 0)].sum()
    if on_comb < _LEAST_HARMONIC_SHARE:
        raise RtsepError(
            f"its name says pitch {pitch}, but it sounds more like {heard}"
            if heard != pitch
            else "it has no steady pitch"
        )
    density = np.where(number > PARTIALS, spectrum, floor) / transform.bin_hz
    nearest = np.searchsorted((NOISE_HZ[1:] + NOISE_HZ[:-1]) / 2, hz)
    counts = np.bincount(nearest, minlength=len(NOISE_HZ))
    noise = np.bincount(nearest, density, len(NOISE_HZ)) / np.maximum(counts, 1)
    return Sample(pitch, _to_db(partials), _to_db(noise), rings)


def learn_instrument(name: str, samples: list[Sample]) -> Instrument:
    """Samples of one pitch are averaged in decibels, which is what a log-Gaussian error asks."""
    pitches = np.unique([sample.pitch for sample in samples])
    takes = [[sample for sample in samples if sample.pitch == pitch] for pitch in pitches]
    partials = np.array([np.mean([take.partials_db for take in each], axis=0) for each in takes])
    noise = np.array([np.mean([take.noise_db for take in each], axis=0) for each in takes])
    rings = np.mean([sample.rings for sample in samples]) > 0.5
    # Whole decibels are finer than any two players agree, and they compress well.
    return Instrument(name, pitches, partials.round(), noise.round(), _RINGING_VOICES if rings else 1)
