"""A song's loudness along its length, for drawing."""

from collections.abc import Iterable

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.session.tasks import Task

_MOST_POINTS = 8192


class Outline:
    """A song's levels, ever more thinly as it is read, so that its memory is fixed."""

    def __init__(self, declared_seconds: float | None) -> None:
        self.seconds = declared_seconds or 0.0
        self.read: tuple[list[float], float] = [], 0  # Levels, and the seconds that they cover.

    def measure(self, blocks: Iterable[Audio], sample_rate: int, task: Task) -> None:
        """Worker's thread."""
        powers, step_frames, frames, rest = list[float](), 256, 0, np.zeros(0, np.float32)
        for block in blocks:
            task.progress(0)
            frames += len(block)
            squares = np.square(np.clip(np.nan_to_num(block), -1, 1))
            rest = np.concatenate([rest, squares[:, 0] + squares[:, 1]])
            whole = len(rest) // step_frames * step_frames
            powers += rest[:whole].reshape(-1, step_frames).mean(axis=1).tolist()
            rest = rest[whole:]
            if len(powers) > _MOST_POINTS:
                pairs = np.reshape(powers[: len(powers) // 2 * 2], (-1, 2))
                powers, step_frames = pairs.mean(axis=1).tolist(), 2 * step_frames
            self.read = powers, frames / sample_rate
            self.seconds = max(self.seconds, self.read[1])
        self.seconds = self.read[1]
