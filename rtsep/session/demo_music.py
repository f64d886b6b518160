"""The demo's music, synthesised: four instruments and a singer, each as a mono track."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.samples import Audio

Wave = NDArray[np.float64]

RATE = 44100
_BEAT_SECONDS = 0.55
_CHORDS = [(45, 57, 60, 64), (41, 57, 60, 65), (48, 55, 60, 64), (43, 55, 59, 62)]  # Am, F, C, G.
_OUT_OF_TUNE = (0.07, -0.06, 0.05)  # Each guitar string, in semitones, as real ones are.
_FRAMES = int((4 * len(_CHORDS) + 1) * _BEAT_SECONDS * RATE)
_FLUTE = [
    (76, 1),
    (81, 1),
    (79, 0.5),
    (76, 1.5),
    (77, 1),
    (81, 1),
    (84, 2),
    (79, 1.5),
    (76, 0.5),
    (72, 2),
    (74, 1),
    (79, 1),
    (83, 2),
]
_SONG = [
    (64, 1),
    (64, 0.5),
    (67, 0.5),
    (69, 2),
    (69, 1),
    (67, 1),
    (65, 1.6),
    (64, 1.4),
    (67, 1),
    (72, 2),
    (71, 1),
    (69, 1),
    (67, 2),
]
_VOWELS_HZ = [
    (800, 1200, 2800, 3800),
    (480, 2000, 2750, 3900),
    (500, 850, 2800, 3700),
    (650, 1650, 2700, 3900),
]


def _hz(note: float) -> float:
    return float(440 * 2 ** ((note - 69) / 12))


def _time(beats: float) -> Wave:
    return np.arange(int(beats * _BEAT_SECONDS * RATE)) / RATE


def _edges(time: Wave, attack_seconds: float, release_seconds: float) -> Wave:
    return np.asarray(
        np.minimum(time / attack_seconds, 1) * np.minimum((time[-1] - time) / release_seconds, 1)
    )


def _add(track: Wave, beat: float, sound: Wave) -> None:
    room = track[int(beat * _BEAT_SECONDS * RATE) :][: len(sound)]
    room += sound[: len(room)]


def _partials(hz: Wave, count: int, size: Callable[[int], Wave | float]) -> Wave:
    phase = 2 * np.pi * np.cumsum(hz) / RATE + hz[0]
    return np.asarray(sum(size(n) * np.sin(n * phase) for n in range(1, count + 1)))


def _noise(rng: np.random.Generator, frames: int, low_hz: float, high_hz: float) -> Wave:
    hz = np.fft.rfftfreq(frames, 1 / RATE) + 1
    noise = np.fft.irfft(
        np.fft.rfft(rng.normal(size=frames)) / (1 + (low_hz / hz) ** 4) / (1 + (hz / high_hz) ** 4),
        frames,
    )
    return np.asarray(noise / noise.std())


def _pluck(note: float, beats: float, count: int, damping: float) -> Wave:
    t = _time(beats)
    tone = _partials(
        np.full_like(t, _hz(note)),
        count,
        lambda n: np.sin(0.45 * n) / n**1.2 * np.exp(-t * damping * (2 + n)),
    )
    return tone * _edges(t, 0.004, 0.04)


def _bass() -> Wave:
    track = np.zeros(_FRAMES)
    for bar, (root, *_) in enumerate(_CHORDS):
        for beat, step, beats in ((0, 0, 1.4), (1.5, 0, 0.5), (2, 7, 1), (3, 0, 1)):
            _add(track, 4 * bar + beat, _pluck(root + step - 12 * (root > 44), beats, 14, 0.4))
    return track


def _guitar() -> Wave:
    track = np.zeros(_FRAMES)
    for bar, (_, *notes) in enumerate(_CHORDS):
        for step, string in enumerate((0, 1, 2, 1, 0, 2, 1, 2)):
            _add(
                track,
                4 * bar + step / 2,
                _pluck(notes[string] + _OUT_OF_TUNE[string], 1.2, 20, 0.7),
            )
    return track


def _drums(rng: np.random.Generator) -> Wave:
    track, t = np.zeros(_FRAMES), _time(0.6)
    for step in range(8 * len(_CHORDS)):
        hit = _noise(rng, len(t), 6000, 15000) * np.exp(-t * 45) * (0.09 if step % 2 else 0.14)
        if step % 8 in (0, 4, 5):
            hit += _partials(52 + 110 * np.exp(-t * 45), 1, lambda _: np.exp(-t * 16))
        if step % 4 == 2:
            hit += (
                0.35 * _noise(rng, len(t), 500, 7000) + 0.5 * np.sin(2 * np.pi * 185 * t)
            ) * np.exp(-t * 24)
        _add(track, step / 2, hit * _edges(t, 0.001, 0.02))
    return track


def _flute(rng: np.random.Generator) -> Wave:
    track, beat = np.zeros(_FRAMES), 0.0
    for note, beats in _FLUTE:
        t = _time(beats)
        tone = _partials(_hz(note) * (1 + 0.003 * np.sin(2 * np.pi * 5 * t)), 7, lambda n: n**-1.8)
        _add(track, beat, (tone + 0.02 * _noise(rng, len(t), 1000, 5000)) * _edges(t, 0.05, 0.06))
        beat += beats
    return track


def _syllable(
    rng: np.random.Generator, before: int, note: int, beats: float, vowel: tuple[int, ...]
) -> Wave:
    """A glide into the note, a growing vibrato, and the resonances of a vowel that opens."""
    t = _time(beats)
    wobble = np.interp(t, np.arange(0, 2, 0.04), rng.normal(0, 0.08, 50))
    vibrato = 0.45 * np.minimum(t / 0.5, 1) * np.sin(2 * np.pi * 5.6 * t)
    hz = _hz(note) * 2 ** (((before - note - 1) * np.exp(-t / 0.05) + vibrato + wobble) / 12)
    opening = 1 - 0.35 * np.exp(-t / 0.07)

    def size(n: int) -> Wave:
        ratios = [
            n * hz / (formant * (opening if index == 0 else 1))
            for index, formant in enumerate(vowel)
        ]
        return np.asarray(
            sum(1 / np.hypot(1, 7 * (r - 1 / r)) for r in ratios) / n**0.6 + 0.3 / n**2
        )

    consonant = 0.06 * _noise(rng, len(t), 4000, 9000) * np.exp(-t / 0.04)
    return _partials(hz, 22, size) * _edges(t, 0.05, 0.07) + consonant * _edges(t, 0.01, 0.01)


def _voice(rng: np.random.Generator) -> Wave:
    track, beat, before = np.zeros(_FRAMES), 0.0, _SONG[0][0]
    for index, (note, beats) in enumerate(_SONG):
        _add(track, beat, _syllable(rng, before, note, beats, _VOWELS_HZ[index % len(_VOWELS_HZ)]))
        beat, before = beat + beats, note
    return track


def _place(track: Wave, pan: float | Wave) -> Audio:
    angle = (np.asarray(pan) + 1) * np.pi / 4
    level = 0.085 / track.std()
    return np.stack([track * level * np.cos(angle), track * level * np.sin(angle)], axis=1).astype(
        np.float32
    )


def band() -> dict[str, Audio]:
    """Four instruments as they sound in the mix, each in its own place. The flute walks."""
    rng = np.random.default_rng(0)
    return {
        "guitar": _place(_guitar(), -0.8),
        "bass": _place(_bass(), -0.35),
        "flute": _place(_flute(rng), np.linspace(-0.05, 0.5, _FRAMES)),
        "drums": _place(_drums(rng), 0.85),
    }


def song() -> tuple[Audio, Audio]:
    """A voice and its backing, mixed as records are: voice, bass and drums all in the centre."""
    rng = np.random.default_rng(0)
    return _place(_voice(rng), 0), _place(_bass(), 0) + _place(_drums(rng), 0) + _place(
        _guitar(), -0.3
    )
