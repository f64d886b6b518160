"""Makes new singers out of recorded ones, by pitch-synchronous overlap-add.

Each period of the voice is a grain. Their spacing sets the pitch, and their speed the formants
(Moulines and Charpentier, 1990).
"""

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import resample_poly

from tools.training import compose
from tools.training.studio import RATE

Curve = NDArray[np.float64]

HOP = 220
_THINNING, _WINDOW, _UNVOICED_HZ = 4, 512, 190.0


def track_pitch(voice: Curve) -> tuple[Curve, NDArray[np.bool_]]:
    """The pitch in Hz at each hop, by YIN, and whether there is one."""
    thin = np.pad(resample_poly(voice, 1, _THINNING), _WINDOW // 2).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(thin, _WINDOW)[:: HOP // _THINNING]
    half, lags = _WINDOW // 2, np.arange(1, 160)
    match = irfft(rfft(frames) * rfft(frames[:, :half], _WINDOW).conj())[:, lags]
    energy = np.cumsum(frames**2, axis=1)
    unlike = energy[:, [half - 1]] + energy[:, lags + half - 1] - energy[:, lags - 1] - 2 * match
    unlike = (unlike + 1e-9) * lags / (np.cumsum(unlike, axis=1) + 1e-9 * lags)
    dips = (unlike[:, 1:-1] <= unlike[:, 2:]) & (lags[1:-1] > 9)
    first = np.argmax(dips & (unlike[:, 1:-1] < unlike.min(axis=1, keepdims=True) + 0.1), axis=1)
    before, at, after = (unlike[np.arange(len(first)), first + offset] for offset in range(3))
    lag = first + 2 + np.clip((before - after) / (2 * (before - 2 * at + after) + 1e-9), -1, 1)
    voiced = median_filter(at, 5) < 0.35
    return np.where(voiced, median_filter(RATE / _THINNING / lag, 5), _UNVOICED_HZ), voiced


@numba.njit(fastmath=True)
def _overlap_grains(
    voice: Curve, marks: Curve, source: Curve, period: Curve, new_period: Curve, formant: float
) -> Curve:
    out, at = np.zeros(len(voice)), 0.0
    while at < len(out):
        hop = int(at / HOP)
        wanted = source[hop] * HOP + at - hop * HOP
        mark = marks[min(np.searchsorted(marks, wanted - period[hop] / 2), len(marks) - 1)]
        reach = period[hop] / formant
        gain = np.sqrt(min(new_period[hop] / reach, 2))
        for frame in range(max(0, int(at - reach) + 1), min(len(out), int(at + reach))):
            place = mark + (frame - at) * formant
            if 0 <= place < len(voice) - 1:
                whole, edge = int(place), abs(frame - at) / reach
                value = voice[whole] + (place - whole) * (voice[whole + 1] - voice[whole])
                out[frame] += gain * value * (1 - edge * edge * (3 - 2 * edge))
        at += new_period[hop]
    return out


class Singer:
    """A mono recording, which can be sung again with another pitch, timing and timbre."""

    def __init__(self, voice: Curve) -> None:
        self.voice = voice
        self.hz, self.voiced = track_pitch(voice)
        self.notes = 69 + 12 * np.log2(self.hz / 440)
        self.hops = np.arange(len(self.hz))
        frames = np.arange(len(voice))
        phase = np.cumsum(np.interp(frames / HOP, self.hops, self.hz)) * 2 * np.pi / RATE
        # The power pulses once a period, and a grain must be centred on the pulse.
        pulses = np.add.reduceat(voice**2 * np.exp(-1j * phase), frames[::HOP])
        lead = np.unwrap(np.angle(np.convolve(pulses, np.hanning(17), "same")))
        turns = (phase + np.interp(frames, frames[::HOP], lead)) / (2 * np.pi)
        turns = np.maximum.accumulate(turns)
        self.marks = np.interp(np.arange(np.ceil(turns[0]), turns[-1]), turns, frames)

    def sing(self, notes: Curve, formant: float = 1, source: Curve | None = None) -> Curve:
        """At each hop, sing the recording's hop `source` on a MIDI note."""
        source = self.hops.astype(float) if source is None else source.clip(0, self.hops[-1])
        nearest = source.round().astype(int)
        period = RATE / self.hz[nearest]
        sung = RATE / 440 * 2 ** ((69 - notes.clip(38, 86)) / 12)
        uneven = period * (1 + 0.3 * np.sin(self.hops**2.0))  # Or hiss would gain a pitch.
        new_period = np.where(self.voiced[nearest], sung, uneven)
        return _overlap_grains(self.voice, self.marks, source, period, new_period, formant)

    def drift(self, rng: np.random.Generator, hops: int) -> Curve:
        """A random curve of unit size that changes over so many hops."""
        curve = uniform_filter1d(uniform_filter1d(rng.normal(size=len(self.hops)), hops), hops)
        return np.asarray(curve / curve.std())

    def usual_note(self) -> float:
        return float(np.median(self.notes[self.voiced])) if self.voiced.any() else 57.0

    def recast(self, rng: np.random.Generator) -> tuple[float, float]:
        """Semitones that move the voice elsewhere in a singer's range, and a formant to suit."""
        semitones = float(np.clip(rng.normal(60, 5) - self.usual_note(), -7, 10))
        return semitones, 2 ** ((0.15 * semitones + rng.normal(0, 1.3)) / 12)


def _on_scale(notes: Curve, rng: np.random.Generator) -> Curve:
    scale = (compose.SCALE + 12 * np.arange(10)[:, None]).ravel() + rng.uniform(0, 12)
    return np.asarray(scale[np.abs(median_filter(notes, 15)[:, None] - scale).argmin(axis=1)])


def another_singer(singer: Singer, rng: np.random.Generator) -> Curve:
    semitones, formant = singer.recast(rng)
    return singer.sing(singer.notes + semitones, formant)


def hard_tuned(singer: Singer, rng: np.random.Generator) -> Curve:
    semitones, formant = singer.recast(rng)
    notes = singer.notes + semitones
    return singer.sing(notes + rng.uniform(0.75, 1) * (_on_scale(notes, rng) - notes), formant)


def new_tune(singer: Singer, rng: np.random.Generator) -> Curve:
    """Hold the vowels, and sing them to a random melody. It makes a singer of a speaker too."""
    semitones, formant = singer.recast(rng)
    pace = np.where(singer.voiced, 1 / rng.uniform(1, 3.5), 1)
    source = np.interp(singer.hops, np.cumsum(1 / pace), singer.hops)
    changes = np.cumsum(rng.random(len(source)) < rng.uniform(0.005, 0.025))
    steps = np.cumsum(rng.normal(0, 2, changes[-1] + 1)).clip(-7, 7)
    tune = _on_scale(singer.usual_note() + semitones + steps[changes], rng)
    vibrato = np.sin(singer.hops * 2 * np.pi * rng.uniform(4.5, 6.5) * HOP / RATE)
    tune = uniform_filter1d(tune, rng.integers(8, 25)) + 0.15 * singer.drift(rng, 20)
    tune += vibrato * rng.uniform(0, 0.35) * singer.drift(rng, 150).clip(0)
    return singer.sing(tune + 0.06 * singer.drift(rng, 2), formant, source)


def scream(singer: Singer, rng: np.random.Generator) -> Curve:
    """Irregular periods and breath, overdriven."""
    semitones, formant = singer.recast(rng)
    rough = rng.normal(size=len(singer.hops)) * rng.uniform(0.3, 3)
    voice = singer.sing(singer.notes + semitones + rough, formant)
    rasp = uniform_filter1d(rng.normal(size=len(voice)), 60) * 60**0.5
    voice = np.diff(voice * (1 + rng.uniform(0.2, 1) * rasp), prepend=0) + 0.1 * voice
    return np.asarray(np.tanh(voice / (voice.std() + 1e-9) * rng.uniform(0.5, 3)))


def choir(singer: Singer, rng: np.random.Generator) -> list[Curve]:
    """Several voices, in unison or in harmony, none quite in time or in tune with the rest."""
    semitones, formant = singer.recast(rng)
    intervals = [0] if rng.random() < 0.35 else [0, 0, -12, -5, -4, -3, 3, 4, 5, 7]
    voices = []
    for _ in range(rng.integers(2, 7)):
        source = singer.hops + rng.normal(0, 3) + 3 * singer.drift(rng, 120)
        notes = singer.notes[source.round().astype(int).clip(0, singer.hops[-1])]
        notes = notes + semitones + rng.choice(intervals) + 0.15 * singer.drift(rng, 30)
        voices.append(singer.sing(notes, formant * 2 ** rng.normal(0, 0.06), source))
    return voices
