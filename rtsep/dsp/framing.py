"""Window lengths, hops and windows for each latency, scaled so that all rates behave alike."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

_LONGEST_LIVE_HOP_SECONDS = 0.00583
"""Two hops and the limiter's look-ahead stay within 12 ms."""
_MINIMAL_SECONDS = 0.00468
"""With the limiter's look-ahead, within 5 ms."""


@dataclass(frozen=True)
class Framing:
    """How a stream is cut up. Only the last `synthesis_frames` of each window are heard.

    If the window ends with `predicted_frames` that have not yet arrived, those are silent.
    """

    sample_rate: int
    window_frames: int
    hop_frames: int
    synthesis_frames: int
    predicted_frames: int = 0

    @property
    def delay_frames(self) -> int:
        return self.synthesis_frames - self.predicted_frames

    @property
    def bins(self) -> int:
        return self.window_frames // 2 + 1

    @property
    def bin_hz(self) -> float:
        return self.sample_rate / self.window_frames

    @property
    def hop_seconds(self) -> float:
        return self.hop_frames / self.sample_rate

    @property
    def is_asymmetric(self) -> bool:
        return self.synthesis_frames < self.window_frames

    @property
    def lanes(self) -> int:
        """Hops in a quarter of the window, which is the step that the networks were trained on."""
        return self.window_frames // 4 // self.hop_frames

    def bins_below(self, hz: float) -> int:
        return min(self.bins, int(hz / self.bin_hz) + 1)

    def step(self, seconds: float) -> float:
        """The share of the way that a one-pole smoother with this time constant goes in a hop."""
        return float(-np.expm1(-self.hop_seconds / seconds))

    def windows(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the analysis window, and the synthesis window that makes overlap-add exact."""
        fall = self.synthesis_frames // 2
        rise = self.window_frames - fall
        up = np.sin(np.pi / 2 * (np.arange(rise) + 0.5) / rise)
        down = np.cos(np.pi / 2 * (np.arange(fall) + 0.5) / fall)
        analysis = np.concatenate([up**2, down if self.is_asymmetric else down**2])
        heard = analysis[-self.synthesis_frames :]
        product = np.concatenate([down[::-1], down]) ** 2 if self.is_asymmetric else heard**2
        if self.predicted_frames:
            fade = min(self.delay_frames - self.hop_frames, self.hop_frames)
            ramp = np.sin(np.pi / 2 * (np.arange(fade) + 0.5) / fade) ** 2
            product = np.concatenate([ramp, np.ones(self.hop_frames - fade), ramp[::-1]])
            product = np.pad(product, (0, len(heard) - len(product)))
        overlap = product.reshape(-1, self.hop_frames).sum(axis=0)
        return analysis, product / np.resize(overlap, len(product)) / heard


def _is_fast_size(size: int) -> bool:
    for factor in (2, 3, 5):
        while size % factor == 0:
            size //= factor
    return size == 1


def _live_hop(sample_rate: int) -> int:
    longest = int(sample_rate * _LONGEST_LIVE_HOP_SECONDS)
    return next(hop for hop in range(longest, 0, -1) if _is_fast_size(hop))


def live_framing(sample_rate: int) -> Framing:
    """About 93 ms of analysis, of which the last 11.6 ms are heard."""
    hop = _live_hop(sample_rate)
    return Framing(sample_rate, 16 * hop, hop, 2 * hop)


def minimal_framing(sample_rate: int) -> Framing:
    """The live window with its last 7 ms predicted, so that the live networks serve here too."""
    live = live_framing(sample_rate)
    hop = live.hop_frames // next(factor for factor in (2, 3, 5) if live.hop_frames % factor == 0)
    predicted = live.synthesis_frames - int(sample_rate * _MINIMAL_SECONDS)
    return replace(live, hop_frames=hop, predicted_frames=predicted)


def symmetric_framing(sample_rate: int, *, length: int = 1, overlap: int = 4) -> Framing:
    """A Hann window of about `length` times 93 ms, with `overlap` hops in it."""
    window = 16 * length * _live_hop(sample_rate)
    return Framing(sample_rate, window, window // overlap, window)
