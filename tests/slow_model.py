"""A stand-in for a large model, as slow as a test makes it. The child imports it."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsep.methods.whole.large.model import Layout, Segment

GAINS = np.float32([0.4, 0.3, 0.2, 0.1])
"""Each part is the mix at its gain, which no real separation would give."""


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


@dataclass(frozen=True)
class SlowModel:
    """Segments are four seconds long, and start every three."""

    folder: Path
    parts = ("vocals", "drums", "bass", "other")

    @property
    def identity(self):
        return str(self.folder)

    def allow(self, segments=10**6):
        """Let it finish this many, counting from its first."""
        (self.folder / "partial").write_text(str(segments))
        os.replace(self.folder / "partial", self.folder / "allowed")

    def runs(self):
        """For each segment that it has finished: its process, niceness and use of the GPU."""
        log = self.folder / "runs"
        return [line.split() for line in log.read_text().splitlines()] if log.exists() else []

    def check(self):
        return None

    def load(self, frames, sample_rate, gpu):
        starts = range(0, max(frames - sample_rate, 1), 3 * sample_rate)
        return Layout(tuple(Segment(at, at + 4 * sample_rate) for at in starts), "triangle")

    def separate(self, excerpt, gpu):
        allowed = self.folder / "allowed"
        until(lambda: allowed.exists() and len(self.runs()) < int(allowed.read_text()), 600)
        with (self.folder / "runs").open("a") as log:
            print(os.getpid(), os.nice(0) if hasattr(os, "nice") else 0, gpu, file=log)
        return np.multiply.outer(GAINS, excerpt.sound)
