"""Hears a singer's pitch, and scores it against the melody, in any octave."""

import bisect
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.files.lyrics import Note
from rtsep.karaoke.melody import HOP_SECONDS, PITCHES, PitchMeter, favouring_high
from rtsep.karaoke.voice import Mono

_CLEAR, _QUIETEST_DB = 0.35, -55
_IN_TUNE, _OUT_OF_TUNE = 0.7, 1.5  # Semitones off, for all of the points and for none.
_FULL_SHARE = 0.75  # Of a note. The rest is for consonants and for reaching it.
_GRACE_SECONDS = 0.08
_TRAIL_HOPS = 300


class Sung(NamedTuple):
    seconds: float
    pitch: float  # In the octave of the nearest note, and in the song's own key.
    credit: float  # 0 to 1.


class Singer:
    """One microphone's performance of one song. Only what was played is scored."""

    def __init__(self, melody: Sequence[Note], sample_rate: int, part: int = 0) -> None:
        self.part = part  # Of a duet. With 0, either will do.
        self.melody, self.trail = melody, deque[Sung](maxlen=_TRAIL_HOPS)
        self._rate, self._meter = sample_rate, PitchMeter(sample_rate)
        self._credits: dict[int, dict[int, float]] = {}  # By note, then by hop of the song.
        self._heard_until, self._has_sung = -np.inf, False

    def sings(self, note: Note) -> bool:
        """The two microphones share further parts between them, in turn."""
        return not (self.part and note.part) or note.part % 2 == self.part % 2

    def _near(self, seconds: float) -> range:
        """The notes that may be sounding: a duet has two at once."""
        after = bisect.bisect(self.melody, seconds + _GRACE_SECONDS, key=lambda note: note.seconds)
        return range(max(0, after - 8), max(1, after))

    def _judge(self, seconds: float, pitch: float | None) -> None:
        around = [(index, self.melody[index]) for index in self._near(seconds)]
        near = [(index, note) for index, note in around if self.sings(note)]
        if not near:
            return
        credit, shown = 0.0, near[-1][1].pitch
        if pitch is not None:
            due = [note for _, note in near if seconds < note.end + _GRACE_SECONDS]
            misses = [((pitch - n.pitch + 6) % 12 - 6, n.pitch) for n in due or [near[-1][1]]]
            miss, shown = min(misses, key=lambda pair: abs(pair[0]))
            credit = float(np.interp(abs(miss), [_IN_TUNE, _OUT_OF_TUNE], [bool(due), 0]))
            self.trail.append(Sung(seconds, shown + miss, credit))
            self._has_sung = True
        for index, note in near:
            if note.seconds <= seconds < note.end:
                self._credits.setdefault(index, {})[round(seconds / HOP_SECONDS)] = credit

    def hear(self, recent: Mono, seconds: float, semitones: float = 0, tempo: float = 1) -> None:
        """Take the microphone's newest samples, the last of which was sung against `seconds`.

        They may overlap what was given before. Singing a passage again replaces its score.
        """
        size = self._meter.window_frames
        if len(recent) < size or not self.melody:
            return
        newest = seconds - size / 2 / self._rate * tempo
        oldest = newest - (len(recent) - size) / self._rate * tempo
        if not oldest - 1 < self._heard_until < newest + 0.2:  # The start, or a seek.
            self.trail.clear()
            self._heard_until = newest - HOP_SECONDS if np.isfinite(self._heard_until) else oldest
        first = int(max(self._heard_until, oldest) // HOP_SECONDS) + 1
        times = np.arange(first, int(newest // HOP_SECONDS) + 1) * HOP_SECONDS
        if not len(times):
            return
        self._heard_until = times[-1] + HOP_SECONDS / 2
        starts = np.round((times - oldest) / tempo * self._rate).astype(int)
        windows = sliding_window_view(recent, size)[starts.clip(0, len(recent) - size)]
        fits = self._meter.fits(np.nan_to_num(windows))
        best = favouring_high(fits).argmax(axis=1)
        sung = (fits.max(axis=1) > _CLEAR) & (windows.var(axis=1) > 10 ** (_QUIETEST_DB / 10))
        for time, pitch, voiced in zip(times.tolist(), PITCHES[best].tolist(), sung, strict=True):
            self._judge(time, pitch - semitones if voiced else None)

    def share_of(self, index: int) -> float:
        """How well a note has been sung so far, from 0 to 1."""
        credits = list(self._credits.get(index, {}).values())
        return min(1, sum(credits) / len(credits) / _FULL_SHARE) if credits else 0

    @property
    def score(self) -> int | None:
        """Out of 100, or None until something has been sung."""
        weights = {i: len(hops) * (1 + self.melody[i].golden) for i, hops in self._credits.items()}
        if not (self._has_sung and weights):
            return None
        points = sum(weight * self.share_of(index) for index, weight in weights.items())
        return round(100 * points / sum(weights.values()))
