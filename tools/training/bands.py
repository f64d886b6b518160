"""Groups of mono tracks that sound together, and places for them between two channels."""

from pathlib import Path

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from tools.training import studio
from tools.training.multitracks import RATE, excerpt, read_loose, read_stereo, rms

TRIADS = np.array([[0, 4, 7], [0, 3, 7], [0, 4, 10], [0, 5, 7]])


def read_instruments(folder, names):
    """Return {MIDI number: audio} for each named subfolder."""
    return [{int(p.stem): read_stereo(p) for p in Path(folder, name).glob("*.*")} for name in names]


class Bands:
    def __init__(self, songs, extra, instruments):
        self.songs = songs
        self.loose = [
            clips for stem in ("vocals", "lines", "other") if (clips := read_loose(extra, stem))
        ]
        self.instruments = instruments

    def deal(self, count, frames, rng):
        """Return up to `count` tracks of similar level, as (track, frame)."""
        kinds = (
            [self.song] * 2
            + [self.strangers] * bool(self.loose)
            + [self.chorale] * 2 * bool(self.instruments)
        )
        tracks = [t for t in kinds[rng.integers(len(kinds))](count, frames, rng) if rms(t) > 1e-5]
        if len(tracks) < min(count, 3):
            return self.deal(count, frames, rng)
        return np.stack(
            [t * np.float32(0.04 * 10 ** (rng.uniform(-4, 4) / 20) / rms(t)) for t in tracks]
        )

    def song(self, count, frames, rng):
        song, semitones, where = (
            self.songs[rng.integers(len(self.songs))],
            rng.uniform(-3, 3),
            rng.random(),
        )
        tracks = [
            excerpt(stem, frames, rng, semitones, where) @ np.float32([1, 1])
            for stem in rng.permutation(song)
        ]
        return [track for track in tracks if rms(track) > max(map(rms, tracks)) / 15][:count]

    def strangers(self, count, frames, rng):
        kinds = [
            self.loose[0 if rng.random() < 0.4 else rng.integers(len(self.loose))]
            for _ in range(count)
        ]
        clips = [kind[rng.integers(len(kind))] for kind in kinds]
        return [excerpt(clip, frames, rng, rng.uniform(-7, 3))[:, 0].copy() for clip in clips]

    def chorale(self, count, frames, rng):
        """Recorded notes in block harmony, so that unisons, octaves and fifths abound."""
        beat = int(rng.uniform(0.35, 1.2) * RATE)
        chords = [
            rng.integers(12) + TRIADS[rng.integers(len(TRIADS))] for _ in range(frames // beat + 1)
        ]
        tuning, tracks = rng.uniform(-1, 1), []
        for _ in range(count):
            notes = self.instruments[rng.integers(len(self.instruments))]
            last = np.clip(rng.integers(45, 76), min(notes) + 3, max(notes))
            track = np.zeros(frames + 3 * beat, np.float32)
            for index, chord in enumerate(chords):
                choices = [n for n in notes if n % 12 in chord % 12]
                last = min(choices, key=lambda n, last=last: abs(n - last) + rng.uniform(0, 4))
                length = min(int(beat * rng.uniform(0.95, 1.15)), int(len(notes[last]) * 0.9))
                note = excerpt(notes[last], length, rng, tuning + rng.normal(0, 0.07), 0)[:, 0]
                note = (
                    note
                    * np.minimum(1, np.arange(length, 0, -1) / (0.05 * RATE))
                    / (rms(note) + 1e-6)
                )
                start = index * beat + rng.integers(RATE // 25)
                track[start : start + length] += note * rng.uniform(0.6, 1)
            if rng.random() < 0.6:
                track = studio.reverberate(track[:, None], rng, (-25, -10))[:, 0]
            hiss = (
                rng.standard_normal(frames, np.float32) * rms(track) * 10 ** rng.uniform(-3.5, -2)
            )
            tracks.append((track[:frames] + hiss).astype(np.float32))
        return tracks


def spread(count, low, high, gap, rng):
    """Draw `count` values between `low` and `high`, at least `gap` apart, in random order."""
    slack = np.sort(rng.uniform(0, high - low - gap * (count - 1), count))
    return rng.permutation(low + slack + gap * np.arange(count))


def place(track, angle, delay_frames=0.0):
    """Pan a mono track, with the right channel late by `delay_frames`. `angle` may vary in time."""
    late = track
    if delay_frames:
        size = next_fast_len(len(track) + 256, real=True)
        late = irfft(rfft(track, size) * np.exp(-2j * np.pi * rfftfreq(size) * delay_frames), size)
    return np.stack([track * np.cos(angle), late[: len(track)] * np.sin(angle)], axis=1).astype(
        np.float32
    )
