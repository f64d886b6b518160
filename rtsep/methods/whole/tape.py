"""Stereo sound in a nameless temporary file, so that memory does not grow with its length."""

import functools
import math
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from rtsep.dsp.samples import LARGEST_SAMPLE, Audio
from rtsep.errors import RtsepError
from rtsep.system.folders import cache_folder

_FRAME_BYTES = 8
_BLOCK_FRAMES = 16384
_DITHER_POWER = 1e-9  # -90 dB


def _scratch_file() -> IO[bytes]:
    """The cache folder comes first, because the system's temporary folder may be in memory."""
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=folder, buffering=0)
    except OSError:
        return tempfile.TemporaryFile(buffering=0)


class Tape:
    """Any thread may use it. What was never written is silence."""

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate, self.frames = sample_rate, 0
        self.bad_samples = 0
        self._file, self._lock = _scratch_file(), threading.RLock()
        self._close = weakref.finalize(self, self._file.close)

    def close(self) -> None:
        with self._lock:
            self._close()

    def read(self, start: int, stop: int) -> Audio:
        """Return (stop - start, 2). Either end may lie outside the tape."""
        audio = np.zeros((stop - start, 2), np.float32)
        first, last = max(start, 0), min(stop, self.frames)
        if first < last:
            with self._lock:
                if self._file.closed:
                    raise RtsepError("The song has been closed.")
                self._file.seek(first * _FRAME_BYTES)
                self._file.readinto(audio[first - start : last - start].data)  # type: ignore[attr-defined]
        return audio

    def write(self, start: int, audio: Audio) -> None:
        """Put (frames, 2) at `start`. What would lie before frame 0 is dropped."""
        audio, start = np.ascontiguousarray(audio[max(0, -start) :], np.float32), max(0, start)
        data = audio.reshape(-1).view(np.uint8).data
        with self._lock:
            try:
                self._file.seek(start * _FRAME_BYTES)
                while data:
                    data = data[self._file.write(data) :]
            except OSError as error:
                raise RtsepError(
                    f"Cannot keep the sound in a temporary file: {str(error.strerror).lower()}. "
                    "Free some space, or set RTSEP_CACHE_DIR to a folder that has it."
                ) from None
            if len(audio):
                self.frames = max(self.frames, start + len(audio))

    def add(self, start: int, audio: Audio) -> None:
        """Add to what is there, as overlap-add does."""
        with self._lock:
            self.write(start, self.read(start, start + len(audio)) + audio)

    @functools.cached_property
    def _energies(self) -> tuple[float, float]:
        left, right = sum((np.einsum("fc,fc->c", b, b) for b in self.blocks()), np.zeros(2))
        return left, right

    @functools.cached_property
    def is_silent(self) -> bool:
        """Whether it holds no more than the dither of 16 bits. Ask only once it is written."""
        return bool(max(self._energies) <= _DITHER_POWER * self.frames)

    @functools.cached_property
    def angle(self) -> float:
        """Its balance, from 0 (left) to π/2 (right). Ask only once it is written."""
        left, right = self._energies
        return math.atan2(math.sqrt(right) + 1e-12, math.sqrt(left) + 1e-12)

    def blocks(self, first: int = 0) -> Iterator[Audio]:
        for start in range(first, self.frames, _BLOCK_FRAMES):
            yield self.read(start, min(start + _BLOCK_FRAMES, self.frames))


def record_tape(sample_rate: int, blocks: Iterable[Audio]) -> Tape:
    """Bad samples become zeros, as they do in the engine."""
    tape = Tape(sample_rate)
    for block in blocks:
        for start in range(0, len(block), _BLOCK_FRAMES):
            piece = block[start : start + _BLOCK_FRAMES]
            good = np.abs(piece) <= LARGEST_SAMPLE
            tape.bad_samples += int(good.size - np.count_nonzero(good))
            tape.write(tape.frames, np.where(good, piece, np.float32(0)))
    return tape
