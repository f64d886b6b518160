"""Makes real voices sing a written melody, from the held notes in recordings of solo singing."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rtsep.music.spectra import RATE, Values

_HOP_FRAMES, _WINDOW_FRAMES = RATE // 20, 1024
_FEWEST_HOPS = 5
_HELD_SEMITONES = 0.6


class HeldNote(NamedTuple):
    pitch: float  # As MIDI counts it.
    sound: Values


def _pitches(sound: Values) -> Values:
    """Return the pitch at each hop, by autocorrelation, or NaN where there is none."""
    frames = np.lib.stride_tricks.sliding_window_view(sound, _WINDOW_FRAMES)[::_HOP_FRAMES]
    likeness = np.fft.irfft(np.abs(np.fft.rfft(frames, 2 * _WINDOW_FRAMES)) ** 2)
    shortest = RATE // 700
    lags = shortest + likeness[:, shortest : RATE // 100].argmax(axis=1)
    below, peak, above = (likeness[np.arange(len(lags)), lags + step] for step in (-1, 0, 1))
    periods = lags + np.clip(0.5 * (below - above) / (below - 2 * peak + above - 1e-9), -1, 1)
    is_sung = (peak > 0.7 * likeness[:, 0]) & (likeness[:, 0] > 0.2 * likeness[:, 0].mean())
    return np.where(is_sung & (lags > shortest), 69 + 12 * np.log2(RATE / periods / 440), np.nan)


def find_held_notes(sound: Values) -> Iterator[HeldNote]:
    """Each starts a little early, with its consonant or its scoop."""
    pitches, start = _pitches(sound), 1
    for end in range(2, len(pitches)):
        pitch = np.median(pitches[start:end])
        if not abs(pitches[end] - pitch) < _HELD_SEMITONES:
            if end - start >= _FEWEST_HOPS:
                held = sound[(start - 1) * _HOP_FRAMES : end * _HOP_FRAMES]
                yield HeldNote(float(pitch), held / held.std())
            start = end


def sing(
    melody: Iterable[tuple[float, float, float]], held: list[HeldNote], frames: int, rng: Generator
) -> Values:
    """Sing notes that are given as their start and end in seconds, and their pitch."""
    sound = np.zeros(frames, np.float32)
    pitches, lengths = np.array([(note.pitch, len(note.sound)) for note in held]).T
    for start, end, pitch in melody:
        wanted = (end - start) * RATE
        misfit = np.abs(pitches - pitch) + 4 * np.maximum(1 - lengths / wanted, 0)
        note = held[int((misfit + rng.uniform(0, 3, len(held))).argmin())]
        speed = 2 ** ((pitch + rng.normal(0, 0.12) - note.pitch) / 12)
        places = np.arange(0, min(wanted * speed, len(note.sound)), speed)
        fade = np.minimum(1, np.minimum(places, places[-1] - places) / (0.02 * RATE))
        sung = np.interp(places, np.arange(len(note.sound)), note.sound) * fade
        room = sound[max(round((start + rng.normal(-0.03, 0.02)) * RATE), 0) :][: len(sung)]
        room += sung[: len(room)] * rng.uniform(0.6, 1.2)
    return sound
