"""What a large model must offer, and what the models share. The child imports it: keep it light."""

import functools
import hashlib
import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

import numpy as np
import soxr
from numpy.typing import NDArray

from rtsep.errors import RtsepError
from rtsep.system.installation import how_to_add

Sound = NDArray[np.float32]
"""(frame, 2), or (part, frame, 2)."""


class NotInstalledError(RtsepError):
    """A model needs an optional package."""


class Segment(NamedTuple):
    """The frames that one run of the model gives. Either end may lie outside the recording."""

    start: int
    stop: int
    context: int = 0  # Frames before the start that the model wants to hear as well.


@dataclass(frozen=True)
class Layout:
    """Overlapping segments, in order. Where they overlap they are averaged, each by its taper."""

    segments: tuple[Segment, ...]
    taper: Literal["triangle", "hann"]

    def weights(self, index: int, first: int, last: int) -> NDArray[np.float64]:
        """A segment's taper over these frames of the recording."""
        start, stop, _ = self.segments[index]
        into, length = np.arange(first - start, last - start, dtype=float), stop - start
        if self.taper == "triangle":
            return np.minimum(into + 1, length - into)
        return np.sin(np.pi * into / (length - 1)) ** 2


def overlapping_layout(frames: int, length: int) -> Layout:
    """Segments overlap by a quarter, as in Demucs. A last, short one is heard in the middle."""
    stride = int(0.75 * length)
    segments = (
        Segment(start, start + length, min(start, max(0, start + length - frames) // 2))
        for start in range(0, max(frames - length + stride, 1), stride)
    )
    return Layout(tuple(segments), "triangle")


class Levels(NamedTuple):
    """Of the whole recording, so that a segment's result does not depend on the order."""

    mean: float
    deviation: float  # Of the mid signal, unless that cancels.
    peak: float


class Excerpt(NamedTuple):
    """A segment's context and then its sound, as far as the recording goes."""

    sound: Sound
    context: int
    sample_rate: int
    levels: Levels


@dataclass(frozen=True)
class Download:
    """Weights that are not on this computer yet."""

    name: str
    megabytes: int
    source: str
    terms: str

    def __str__(self) -> str:
        return f"{self.name}, about {self.megabytes} MB, from {self.source}. {self.terms}"


class LargeModel(Protocol):
    """A small description that pickles. Only the child loads the weights."""

    @property
    def parts(self) -> tuple[str, ...]: ...

    @property
    def identity(self) -> str:
        """Text that changes whenever its results would."""

    def check(self) -> Download | None:
        """Raise if it cannot run here, and otherwise say what has to be fetched first."""

    def fetch(self) -> None:
        """Child."""

    def load(self, frames: int, sample_rate: int, gpu: bool) -> Layout:
        """Child. Get ready to run, and cut up a recording of this length."""

    def separate(self, excerpt: Excerpt, gpu: bool) -> Sound:
        """Child. Return (part, frame, 2), without the context."""


def require(module: str, user: str, extra: str) -> None:
    """Look for a package without the seconds that importing it may take."""
    if not importlib.util.find_spec(module):
        raise NotInstalledError(
            f"{user} needs the {module} package, which is not installed. {how_to_add(extra)}"
        )


def fit(sound: Sound, frames: int) -> Sound:
    return np.pad(sound[:frames], ((0, max(0, frames - len(sound))), (0, 0)))


def resample(sound: Sound, from_rate: int, to_rate: int, frames: int) -> Sound:
    if from_rate != to_rate:
        sound = soxr.resample(np.ascontiguousarray(sound), from_rate, to_rate)
    return fit(sound, frames)


def digest_of(path: Path) -> str:
    status = path.stat()
    return _digest_of(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@functools.lru_cache(32)
def _digest_of(path: Path, *_: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
