"""Synthetic songs whose beats, bars and key are known."""

import numpy as np

RATE = 22050
MINOR_CHORDS = [(0, 3, 7), (5, 8, 12), (7, 11, 14), (0, 3, 7)]
MAJOR_CHORDS = [(0, 4, 7), (5, 9, 12), (7, 11, 14), (0, 4, 7)]


def even_beats(bpm, seconds, first=0.31):
    return np.arange(first, seconds - 0.3, 60 / bpm)


def _note(pitch, seconds, partials):
    time = np.arange(int(seconds * RATE)) / RATE
    hz = 440 * 2 ** ((pitch - 69) / 12)
    wave = sum(np.sin(2 * np.pi * hz * n * time) / n**1.5 for n in range(1, partials + 1))
    return wave * np.exp(-2 * time) * np.minimum(1, 50 * (seconds - time))


def band(beats, per_bar=4, tonic=9, chords=MINOR_CHORDS):
    """Drums, a bass and a chord to each bar. The first beat is a downbeat."""
    noise = np.random.default_rng(0).normal(size=RATE // 5)
    time = np.arange(len(noise)) / RATE
    kick = np.sin(2 * np.pi * (55 * time + 2 * (1 - np.exp(-50 * time)))) * np.exp(-18 * time)
    snare = (0.5 * noise + 0.5 * np.sin(2 * np.pi * 190 * time)) * np.exp(-28 * time)
    hat = 0.12 * np.diff(noise, prepend=0) * np.exp(-70 * time)
    song = np.zeros(int((beats[-1] + 0.3) * RATE))

    def add(seconds, sound):
        room = song[round(seconds * RATE) :][: len(sound)]
        room += sound[: len(room)]

    for index, (start, length) in enumerate(zip(beats, np.gradient(beats), strict=True)):
        beat, chord = index % per_bar, chords[index // per_bar % len(chords)]
        add(start, hat + (kick if beat == 0 or (beat == 2 and per_bar == 4) else snare))
        add(start + length / 2, 0.6 * hat)
        if beat == 0:
            add(start, 0.5 * _note(28 + (tonic + chord[0] - 28) % 12, per_bar * length, 5))
            for step in chord:
                add(start, 0.25 * _note(55 + (tonic + step - 55) % 12, per_bar * length, 7))
    return (0.25 * song).astype(np.float32)
