"""Changes key and tempo, off the audio thread: FFmpeg's `atempo` stretches, and soxr resamples."""

from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import numpy as np
import soxr

from rtsep.dsp.samples import LARGEST_SAMPLE, Audio

MAX_SEMITONES = 6
MIN_TEMPO, MAX_TEMPO = 0.5, 1.5
_SLOWEST_STAGE = 0.5  # One `atempo` goes no slower.
_WINDOW_FACTOR = 2
"""`atempo` sizes its window by the rate, for speech. Told twice the rate, it uses 93 ms, which
makes low chords 10 to 25 dB cleaner. The price: an attack may land 40 ms off."""

_PIECE_FRAMES = 1024


def with_channels(block: Audio, channels: int) -> Audio:
    """Drop channels from the end, or add silent ones."""
    resized = np.zeros((len(block), channels), np.float32)
    resized[:, : block.shape[1]] = block[:, :channels]
    return resized


class _Chain:
    """One fixed setting. At the original key and tempo it passes the sound untouched."""

    def __init__(self, sample_rate: int, semitones: float, tempo: float, channels: int) -> None:
        self._channels, self._layout = channels, f"{channels}C"
        pitch = 2 ** (semitones / 12)
        stretch = tempo / pitch
        self._rate, self._position = _WINDOW_FACTOR * sample_rate, 0
        self._resampler = (
            soxr.ResampleStream(sample_rate * pitch, sample_rate, channels) if semitones else None
        )
        self._graph: Any = None
        # `atempo` stretches about the middle of its first window, so slow sound would come early.
        half_window = 1 << (self._rate // 24 - 1).bit_length() - 1
        self._lead_frames = max(0, round(half_window * (1 / stretch - 1)))
        if stretch != 1:
            self._graph = graph = av.filter.Graph()
            source = graph.add_abuffer(
                sample_rate=self._rate,
                format="flt",
                layout=self._layout,
                time_base=Fraction(1, self._rate),
            )
            stages = [stretch] if stretch >= _SLOWEST_STAGE else [stretch**0.5] * 2
            graph.link_nodes(
                source, *(graph.add("atempo", str(s)) for s in stages), graph.add("abuffersink")
            )
            graph.configure()

    def _stretch(self, block: Audio) -> Audio:
        pieces, self._lead_frames = [np.zeros((self._lead_frames, self._channels), np.float32)], 0
        # `atempo` holds back as much as it was last given, so give it little at a time.
        for start in range(0, len(block), _PIECE_FRAMES):
            piece = block[start : start + _PIECE_FRAMES]
            frame = av.AudioFrame.from_ndarray(piece.reshape(1, -1), "flt", self._layout)
            frame.sample_rate, frame.pts = self._rate, self._position
            self._position += len(piece)
            self._graph.push(frame)
            with suppress(BlockingIOError):
                while True:
                    pieces.append(self._graph.pull().to_ndarray().reshape(-1, self._channels))
        return np.concatenate(pieces)

    def process(self, block: Audio) -> Audio:
        if self._graph or self._resampler:
            block = np.where(np.abs(block) <= LARGEST_SAMPLE, block, np.float32(0))
        block = self._stretch(block) if self._graph else block
        return np.asarray(self._resampler.resample_chunk(block)) if self._resampler else block


class Transposer:
    """A stream whose key and tempo can change as it plays.

    A change starts a new chain a little way back, and crossfades to it where the waveforms agree.
    """

    def __init__(self, sample_rate: int, semitones: float = 0, tempo: float = 1) -> None:
        self._rate, self.setting = sample_rate, (semitones, tempo)
        self._fade, self._slack, self._run_up = (int(s * sample_rate) for s in (0.02, 0.012, 0.2))
        self._chain = _Chain(sample_rate, semitones, tempo, 2)
        self._history = np.zeros((sample_rate, 2), np.float32)
        self._owed = 0.0  # Frames of input that have gone in and not yet come out.
        self._made = self._history[:0]  # Output that is held back, for a crossfade to start from.
        self._fading: Audio | None = None

    def change(self, semitones: float, tempo: float) -> None:
        if (semitones, tempo) != self.setting:
            self.setting = semitones, tempo
            self._restart()

    def _restart(self) -> None:
        semitones, tempo = self.setting
        self._chain = _Chain(self._rate, semitones, tempo, self._history.shape[1])
        self._fading = self._made[: self._fade] if self._fading is None else self._fading
        back = round(self._owed + self._run_up * tempo)
        self._made = self._chain.process(self._history[-back:])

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
        self._made = np.concatenate([self._made, self._chain.process(block)])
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
