"""Learns an instrument from isolated notes (Vincent 2006, section III-D)."""

from dataclasses import dataclass

import numpy as np
import scipy  # It loads its parts on first use, so the app does not wait for them to start.

from rtsep.errors import RtsepError
from rtsep.methods.whole.bayes.model import (
    HIGHEST_PITCH,
    LOWEST_PITCH,
    NOISE_HZ,
    PARTIALS,
    QUIETEST_DB,
    Instrument,
)
from rtsep.methods.whole.bayes.spectra import HOP_SECONDS, Array, Transform, pitch_to_hz, power_of
from rtsep.methods.whole.tape import Tape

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


def _sounding_spectrum(power: Array) -> tuple[Array, bool]:
    """The mean of (hop, bin) while the note sounds, summing to 1, and whether it rings."""
    level = power.sum(axis=1)
    if not level.max() > 1e-14:
        raise RtsepError("it is silent")
    sounding = np.flatnonzero(level > level.max() * 10 ** (_SOUNDING_DB / 10))
    # Timbre changes as a note dies away, and every sounding hop should count alike.
    spectrum = (power[sounding] / level[sounding, None]).mean(axis=0)
    first_half = level[sounding[0] : (sounding[0] + sounding[-1]) // 2 + 1]
    peak, fall_db = int(first_half.argmax()), 10 * np.log10(level.max() / (first_half[-1] + 1e-30))
    seconds = len(first_half) * HOP_SECONDS
    early_peak = peak * HOP_SECONDS < 0.2
    return spectrum, bool(early_peak and fall_db > max(6, _RINGING_DB_PER_SECOND * seconds))


def _detect_pitch(spectrum: Array, hz: Array) -> float:
    """The pitch whose comb best fits the peaks: teeth at its partials, and gaps between them.

    The gaps count against a pitch that is too high, and the empty teeth against one too low.
    """
    heard = hz < 10000
    root = spectrum[heard] ** 0.25
    peaks = np.maximum(root - scipy.ndimage.median_filter(root, 31), 0) ** 1.5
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


def _harmonic_share(spectrum: Array, hz: Array, fundamental_hz: float) -> float:
    place = hz / fundamental_hz
    return float(spectrum[(np.abs(place - np.rint(place)) < 0.25) & (place > 0.5)].sum())


def _choose_pitch(spectrum: Array, hz: Array, named: int | None) -> int:
    """Trust a name unless the sound denies it: numbers may count takes, and octaves vary."""
    heard = round(_detect_pitch(spectrum, hz))
    if named is None or named == heard or pitch_to_hz(named + 1) > hz[-1]:
        return heard
    as_named, as_heard = (
        _harmonic_share(spectrum, hz, _tune(spectrum, hz, p)) for p in (named, heard)
    )
    if named > heard + 1:  # Detection can be misled by a faint sound between the partials.
        return named if as_named > 0.8 * as_heard else heard
    # A comb that is too low fits any sound, so its extra teeth must find something.
    return named if as_named > as_heard + 0.02 else heard


def _split_spectrum(spectrum: Array, hz: Array, fundamental_hz: float) -> tuple[Array, Array]:
    """Return the power of each partial, and the noise's power per hertz at NOISE_HZ."""
    place = hz / fundamental_hz
    number = np.rint(place).astype(int)
    between = np.abs(place - number) > 0.3
    gaps, starts = np.unique(place.astype(int)[between], return_index=True)
    floors = np.array([np.median(gap) for gap in np.split(spectrum[between], starts[1:])])
    floor = np.exp(np.interp(place, gaps + 0.5, np.log(floors + 1e-30)))
    whole, under = (
        np.bincount(number, each, PARTIALS + 1)[1:][:PARTIALS] for each in (spectrum, floor)
    )
    # A partial that is lost in the noise is known only to be weaker than it.
    partials = np.maximum(whole - under, 0.1 * under)
    density = np.where(number > PARTIALS, spectrum, floor) / hz[1]
    nearest = np.searchsorted((NOISE_HZ[1:] + NOISE_HZ[:-1]) / 2, hz)
    counts = np.bincount(nearest, minlength=len(NOISE_HZ))
    return partials, np.bincount(nearest, density, len(NOISE_HZ)) / np.maximum(counts, 1)


def measure_sample(tape: Tape, named_pitch: int | None) -> Sample:
    """Measure one note. An error is a clause about "it", for the caller to say which."""
    if tape.frames < _SHORTEST_NOTE_SECONDS * tape.sample_rate:
        raise RtsepError(f"it is shorter than {_SHORTEST_NOTE_SECONDS} s")
    transform = Transform(tape.sample_rate, 8)  # Long enough to see between the lowest partials.
    hops, hz = tape.frames // transform.hop_frames + 1, transform.hz
    power = power_of(transform.analyse(tape, 0, hops)).sum(axis=0, dtype=float)
    pitch = _choose_pitch(_sounding_spectrum(power * (hz > 20))[0], hz, named_pitch)
    # Rumble would pass for a note that lasts.
    spectrum, rings = _sounding_spectrum(power * (hz > 0.6 * pitch_to_hz(pitch)))
    fundamental_hz = _tune(spectrum, hz, pitch)
    if _harmonic_share(spectrum, hz, fundamental_hz) < _LEAST_HARMONIC_SHARE:
        raise RtsepError("it has no steady pitch")
    partials, noise = _split_spectrum(spectrum, hz, fundamental_hz)
    return Sample(pitch, _to_db(partials), _to_db(noise), rings)


def learn_instrument(name: str, samples: list[Sample]) -> Instrument:
    """Samples of one pitch are averaged in decibels, which is what a log-Gaussian error asks."""
    pitches = np.unique([sample.pitch for sample in samples])
    takes = [[sample for sample in samples if sample.pitch == pitch] for pitch in pitches]
    partials = np.array([np.mean([take.partials_db for take in each], axis=0) for each in takes])
    noise = np.array([np.mean([take.noise_db for take in each], axis=0) for each in takes])
    rings = np.mean([sample.rings for sample in samples]) > 0.5
    # Whole decibels are finer than any two players agree, and they compress well.
    return Instrument(
        name, pitches, partials.round(), noise.round(), _RINGING_VOICES if rings else 1
    )
