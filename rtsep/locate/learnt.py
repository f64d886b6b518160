"""A source that was heard alone: where it is, and what the room makes of it at each frequency."""

from dataclasses import dataclass, field

import numpy as np

from rtsep.dsp.state import Floats2
from rtsep.dsp.stereo import pan_to_angle
from rtsep.errors import RtsepError, check_number
from rtsep.locate.acoustics import Adapter
from rtsep.locate.delay_votes import MAX_DELAY_SECONDS
from rtsep.locate.exchange import Exchange

_STORED = np.dtype("<f2")
_MOST_BINS = 4096
_MOST_STEPS = 400  # However long it was heard, the mix can still correct it in time.
_TRUST = 3  # A step of it alone is worth this many in a mix.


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
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise RtsepError(f"A learnt source needs a name on one line, not {self.name!r}.")
        longest = 1.01 * MAX_DELAY_SECONDS
        check_number("A learnt source's pan", self.pan, -1, 1)
        check_number("A learnt source's delay", self.delay_seconds, -longest, longest)
        check_number("A learnt source's clarity", self.clarity, 0, 1)
        check_number("A learnt source's bin_hz", self.bin_hz, 1, 100)
        bins, odd = divmod(len(self.covariance), 4 * _STORED.itemsize)
        if odd or not 0 < bins <= _MOST_BINS or not _is_covariance(self._rows()):
            raise RtsepError(f"What was learnt of {self.name!r} is damaged. Learn it again.")

    def _rows(self) -> Floats2:
        return np.frombuffer(self.covariance, _STORED).reshape(4, -1).astype(np.float32)


def _is_covariance(rows: Floats2) -> bool:
    lengths = np.linalg.norm(rows[1:], axis=0)
    return bool(np.all((rows[0] >= 0) & (rows[0] <= _MOST_STEPS) & (lengths < 1.005)))


def pack_covariance(tallies: Floats2) -> bytes:
    """From the first four rows of a source's tallies."""
    steps, vector = np.minimum(tallies[:1], _MOST_STEPS), tallies[1:4] / (tallies[0] + 1e-9)
    return np.vstack([steps, vector]).astype(_STORED).tobytes()


def teach(learnt: tuple[LearntSource, ...], exchange: Exchange, adapter: Adapter) -> None:
    """Give learnt sources the first slots, for good."""
    bearings, hz = exchange.bearings, np.arange(adapter.taught.shape[2]) * adapter.bin_hz
    for slot, source in enumerate(learnt):
        exchange.fixed[slot] = bearings.active[slot] = 1
        bearings.angle[slot] = pan_to_angle(source.pan)
        bearings.delay_seconds[slot] = source.delay_seconds
        rows = source._rows()
        rows[1:] *= rows[0]
        for row, taught in zip(rows, adapter.taught[slot], strict=True):
            taught[:] = _TRUST * np.interp(hz, np.arange(len(row)) * source.bin_hz, row, right=0)
