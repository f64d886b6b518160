"""Changes key and tempo as the sound plays, off the audio thread."""

from collections.abc import Callable

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.files.vocoder import Vocoder

MAX_SEMITONES = 6
MIN_TEMPO, MAX_TEMPO = 0.5, 1.5
_WINDOW_SECONDS = 0.1  # Long enough to tell the notes of a low chord apart.
_LIVE_WINDOW_SECONDS, _LIVE_FADE_SECONDS = 0.058, 0.005

LIVE_LATENCY_SECONDS = 0.065
"""The most that a `live` transposer holds back, at any key and through changes of it."""


def with_channels(block: Audio, channels: int) -> Audio:
    """Drop channels from the end, or add silent ones."""
    resized = np.zeros((len(block), channels), np.float32)
    resized[:, : block.shape[1]] = block[:, :channels]
    return resized


class Transposer:
    """A stream whose key and tempo can change as it plays.

    A change starts a new chain a little way back, and crossfades to it where the waveforms agree.
    For `live` input it has shorter windows, and its changes never move the sound in time.
    """

    def __init__(
        self, sample_rate: int, semitones: float = 0, tempo: float = 1, *, live: bool = False
    ) -> None:
        self._rate, self.setting = sample_rate, (semitones, tempo)
        self._window = round(sample_rate * (_LIVE_WINDOW_SECONDS if live else _WINDOW_SECONDS))
        self._fade = int(sample_rate * (_LIVE_FADE_SECONDS if live else 0.02))
        self._slack, self._run_up = 0 if live else int(0.012 * sample_rate), 2 * self._window
        self._history = np.zeros((sample_rate, 2), np.float32)
        self._chain = self._make_chain()
        self._owed = 0.0  # Frames of input that have gone in and not yet come out.
        self._made = self._history[:0]  # Output that is held back, for a crossfade to start from.
        self._fading: Audio | None = None

    def _make_chain(self) -> Callable[[Audio], Audio]:
        """At the original key and tempo it passes the sound untouched."""
        if self.setting == (0, 1):
            return lambda block: block
        return Vocoder(self._window, *self.setting, self._history.shape[1]).process

    def change(self, semitones: float, tempo: float) -> None:
        if (semitones, tempo) != self.setting:
            self.setting = semitones, tempo
            self._restart()

    def _restart(self) -> None:
        self._chain = self._make_chain()
        self._fading = self._made[: self._fade] if self._fading is None else self._fading
        back = round(self._owed + self._run_up * self.setting[1])
        self._made = self._chain(self._history[-back:])

    def _join(self, old: Audio) -> None:
        """Drop the new chain's run-up, give or take what best lines it up with the old one."""
        first = self._run_up - self._slack
        stretch = self._made[first : self._run_up + self._slack + len(old)]
        match = sum(np.correlate(stretch[:, c], old[:, c]) for c in range(2)) if len(old) else 0
        start = first + int(np.argmax(match)) if np.any(match) else self._run_up
        self._owed -= (start - self._run_up) * self.setting[1]
        self._made, self._fading = self._made[start:].copy(), None
        ramp = np.linspace(1, 0, len(old), dtype=np.float32)[:, None]
        self._made[: len(old)] += ramp * (old - self._made[: len(old)])

    def process(self, block: Audio) -> Audio:
        """Return whatever output is ready, which may be none. Further channels keep in step."""
        if (channels := block.shape[1]) != self._history.shape[1]:
            self._history, self._made = (
                with_channels(a, channels) for a in (self._history, self._made)
            )
            if self._fading is not None:
                self._fading = with_channels(self._fading, channels)
            if self.setting != (0, 1):
                self._restart()
        self._history = np.concatenate([self._history, block])[-len(self._history) :]
        self._made = np.concatenate([self._made, self._chain(block)])
        self._owed += len(block)
        if self._fading is not None:
            if len(self._made) < self._run_up + self._slack + self._fade:
                return block[:0]
            self._join(self._fading)
        ready, self._made = self._made[: -self._fade], self._made[-self._fade :]
        self._owed -= len(ready) * self.setting[1]
        return ready

    @property
    def owed_seconds(self) -> float:
        """Of input that has gone in and not yet come out."""
        return self._owed / self._rate

    def flush(self) -> Audio:
        """Return the rest, so that the whole is as long as the tempo says."""
        frames = max(0, round(self._owed / self.setting[1]))
        return self.process(np.zeros_like(self._history))[:frames]
