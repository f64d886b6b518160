"""Each source's waveform along the whole song, for drawing at any zoom."""

from typing import BinaryIO, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.samples import Audio

_FINEST_STEP_FRAMES = 64
_MOST_STEPS = 2**19  # A longer song gets longer steps, so a source takes about 3 MB at most.
_STEPS_PER_COARSE_STEP = 32
_FULL_SCALE = 16384  # As a 16-bit integer, which leaves room for a source that is over it.
_SILENT_PEAK = 2 / _FULL_SCALE  # -78 dB

Levels = NDArray[np.float32]


class Columns(NamedTuple):
    """One value for each column of a picture, where 1 is full scale."""

    lowest: Levels
    highest: Levels
    rms: Levels


class _Steps:
    """A sound's lowest sample, highest sample and RMS level in each step of so many frames."""

    def __init__(self, step_frames: int) -> None:
        self.step_frames, self.rows = step_frames, np.zeros((3, 0), np.int16)

    def write(self, first: int, rows: Levels) -> None:
        stop, room = first + rows.shape[1], self.rows.shape[1]
        if stop > room:
            self.rows = np.pad(self.rows, ((0, 0), (0, max(stop - room, room // 4))))
        self.rows[:, first:stop] = np.clip(np.rint(rows * _FULL_SCALE), -32767, 32767)

    def columns(self, edges_frames: NDArray[np.float64]) -> Levels:
        """A column that is narrower than a step shows the step that it begins in."""
        rows = self.rows
        edges = np.clip(edges_frames // self.step_frames, 0, rows.shape[1]).astype(np.intp)
        stretch = np.zeros((3, edges[-1] - edges[0] + 1), np.float32)
        known = rows[:, edges[0] : edges[-1] + 1]
        stretch[:, : known.shape[1]] = known
        return _merged(stretch, edges - edges[0])[:, :-1] / np.float32(_FULL_SCALE)


def _merged(rows: Levels, starts: NDArray[np.intp]) -> Levels:
    """Join the steps from each start to the next."""
    counts = np.maximum(np.diff(starts, append=rows.shape[1]), 1).astype(np.float32)
    lowest, highest = np.minimum.reduceat(rows[0], starts), np.maximum.reduceat(rows[1], starts)
    return np.stack([lowest, highest, np.sqrt(np.add.reduceat(rows[2] ** 2, starts) / counts)])


class Waveform:
    """One source. One thread adds its sound, in order, while others draw what there is so far."""

    def __init__(self, sample_rate: int, seconds: float) -> None:
        self._sample_rate, self._length_seconds = sample_rate, seconds
        step_frames = _FINEST_STEP_FRAMES
        while seconds * sample_rate > _MOST_STEPS * step_frames:
            step_frames *= 2
        self._fine = _Steps(step_frames)
        self._coarse = _Steps(step_frames * _STEPS_PER_COARSE_STEP)
        self._unfinished = np.zeros((0, 2), np.float32)  # The sound of the last coarse step.
        self.peak = 0.0
        self.seconds = 0.0
        """How far it is known."""

    def add(self, start_frame: int, stereo: Audio) -> None:
        """A source that is found late starts where it was found."""
        coarse_frames = self._coarse.step_frames
        first, before = divmod(start_frame, coarse_frames)
        end = before + len(stereo)
        sound = np.zeros((end + -end % coarse_frames, 2), np.float32)
        sound[: len(self._unfinished)], sound[before:end] = self._unfinished, stereo
        self._unfinished = sound[end - end % coarse_frames : end]
        steps = sound.reshape(-1, 2 * self._fine.step_frames)
        power = np.einsum("sf,sf->s", steps, steps) / np.float32(steps.shape[1])
        rows = np.stack([steps.min(axis=1), steps.max(axis=1), np.sqrt(power)])
        self._fine.write(first * _STEPS_PER_COARSE_STEP, rows)
        self._coarse.write(first, _merged(rows, np.arange(0, len(steps), _STEPS_PER_COARSE_STEP)))
        self.peak = max(self.peak, float(np.abs(rows).max()))
        self.seconds = (start_frame + len(stereo)) / self._sample_rate

    def write(self, file: BinaryIO) -> None:
        np.save(file, [self._sample_rate, self._length_seconds, self.peak, self.seconds])
        for steps in (self._fine, self._coarse):
            np.save(file, steps.rows)

    @classmethod
    def read(cls, file: BinaryIO) -> Self:
        """The inverse of `write`, for one that is whole."""
        sample_rate, length_seconds, peak, seconds = np.load(file).tolist()
        waveform = cls(round(sample_rate), length_seconds)
        waveform.peak, waveform.seconds = peak, seconds
        waveform._fine.rows, waveform._coarse.rows = np.load(file), np.load(file)
        return waveform

    @property
    def is_silent(self) -> bool:
        return self.peak < _SILENT_PEAK

    def columns(self, start_seconds: float, end_seconds: float, count: int) -> Columns:
        edges = np.linspace(start_seconds, end_seconds, count + 1) * self._sample_rate
        is_wide = edges[1] - edges[0] >= self._coarse.step_frames
        return Columns(*(self._coarse if is_wide else self._fine).columns(edges))
