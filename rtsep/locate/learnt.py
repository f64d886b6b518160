"""A source that was heard alone: where it is, and what the room makes of it at each frequency."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtsep.errors import RtsepError, check_number

_STORED = np.dtype("<f2")
_MOST_BINS = 4096
_MOST_STEPS = 400  # However long it was heard, the mix can still correct it in time.
_LONGEST_DELAY_SECONDS = 2e-3

_POOR_CLARITY, _GOOD_CLARITY = 0.25, 0.34


@dataclass(frozen=True)
class LearntSource:
    """What `rtsep.learn_source` returns. It holds while the source and microphones stay put."""

    name: str
    pan: float
    """From -1 (left) to 1 (right)."""
    delay_seconds: float
    """By how much its right channel lags its left."""
    clarity: float
    """From 0 to 1: how much of its attacks came straight from it, and not from the room."""
    bin_hz: float = field(repr=False)
    covariance: bytes = field(repr=False)
    """Rows of 16-bit floats, by bin: the steps heard, then the three of a vector."""

    def __post_init__(self) -> None:
        check_one_line(self.name)
        longest = _LONGEST_DELAY_SECONDS
        check_number("A learnt source's pan", self.pan, -1, 1)
        check_number("A learnt source's delay", self.delay_seconds, -longest, longest)
        check_number("A learnt source's clarity", self.clarity, 0, 1)
        check_number("A learnt source's bin_hz", self.bin_hz, 1, 100)
        bins, odd = divmod(len(self.covariance), 4 * _STORED.itemsize)
        if (
            odd
            or not 0 < bins <= _MOST_BINS
            or not _is_covariance(unpack_covariance(self.covariance))
        ):
            raise RtsepError(f"What was learnt of {self.name!r} is damaged. Learn it again.")


def check_one_line(name: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise RtsepError(f"A learnt source needs a name on one line, not {name!r}.")
    return name


def verdict_on(clarity: float) -> str:
    if clarity < _POOR_CLARITY:
        return "mostly the room's echoes, so move them nearer to the microphones"
    return "heard clearly" if clarity > _GOOD_CLARITY else "heard with much of the room"


def unpack_covariance(covariance: bytes) -> NDArray[np.float32]:
    return np.frombuffer(covariance, _STORED).reshape(4, -1).astype(np.float32)


def _is_covariance(rows: NDArray[np.float32]) -> bool:
    lengths = np.linalg.norm(rows[1:], axis=0)
    return bool(np.all((rows[0] >= 0) & (rows[0] <= _MOST_STEPS) & (lengths < 1.005)))


def pack_covariance(tallies: NDArray[np.float32]) -> bytes:
    """From the first four rows of a source's tallies."""
    steps, vector = np.minimum(tallies[:1], _MOST_STEPS), tallies[1:4] / (tallies[0] + 1e-9)
    return np.vstack([steps, vector]).astype(_STORED).tobytes()
