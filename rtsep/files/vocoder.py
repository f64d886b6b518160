"""A phase vocoder that changes key and tempo, and keeps attacks where they belong.

Each bin's phase is turned by an angle that follows either from the bin's own past, which keeps
partials steady, or from its neighbour in frequency, which keeps an attack in one piece. The louder
of the two decides (Průša and Holighaus, "Phase vocoder done right", 2017). All channels are turned
alike, so the stereo image holds and stems still sum to their mix. The key changes because each
frame is synthesised at another length than it was analysed at, which needs no resampler.
"""

import functools
import math

import numpy as np
import scipy  # It loads `fft` on first use, which most commands never come to.

from rtsep.dsp.fastmath import clamp, smaller
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.samples import LARGEST_SAMPLE, Audio
from rtsep.dsp.state import Floats, f32

_OVERLAP = 4
_MOST_FRAMES_AT_ONCE = 16
_TURN = f32(2 * np.pi)


@inline
def _wrapped(angle: float) -> float:
    return angle - _TURN * np.floor(angle / _TURN + f32(0.5))


@inline
def _stretched(slope: float, stretch: float) -> float:
    """What to add to a slope of phase, so that its sound lies further out in the frame."""
    return clamp(stretch * slope, f32(-np.pi), f32(np.pi)) - slope


@entry
def _turn_phases(
    before: Floats, power: Floats, slope: Floats, stretch: float, turn: Floats, trust: Floats
) -> None:
    """`turn` comes in as each bin's own past would have it. `slope[k]` leads from k to k + 1.

    A path is as good as its quietest bin, so two sweeps find the best one to every bin.
    """
    for k in range(len(turn)):
        trust[k], turn[k] = before[k], _wrapped(turn[k])
    for k in range(1, len(turn)):
        offered = smaller(trust[k - 1], power[k - 1])
        if offered > trust[k]:
            trust[k], turn[k] = offered, turn[k - 1] + _stretched(slope[k - 1], stretch)
    for k in range(len(turn) - 2, -1, -1):
        offered = smaller(trust[k + 1], power[k + 1])
        if offered > trust[k]:
            trust[k], turn[k] = offered, turn[k + 1] - _stretched(slope[k], stretch)


@functools.cache
def _frame_lengths(mean_frames: int, semitones: float) -> tuple[int, int]:
    """Of analysis and synthesis: near the mean, quick to transform, and true to a cent."""
    pitch = 2 ** (semitones / 12)

    def pair(half: int) -> tuple[int, int]:
        return 2 * half, 2 * round(half / pitch)

    def cost(lengths: tuple[int, int]) -> tuple[float, int, int]:
        cents = abs(1200 * math.log2(lengths[0] / lengths[1] / pitch))
        slow = sum(scipy.fft.next_fast_len(length) != length for length in lengths)
        return max(cents, 1), slow, abs(sum(lengths) - 2 * mean_frames)

    half = round(mean_frames * pitch / (1 + pitch))
    return min(map(pair, range(half - half // 10, half + half // 30 + 1)), key=cost)


def _hann(frames: int) -> Floats:
    return np.hanning(frames + 1)[:-1].astype(np.float32)


class Vocoder:
    """One fixed setting. Output frame n is input frame n * tempo, and comes a window late."""

    def __init__(self, window_frames: int, semitones: float, tempo: float, channels: int) -> None:
        self._in, self._out = size_in, size_out = _frame_lengths(window_frames, semitones)
        self._hop = hop = int(min(size_out, size_in / tempo) / _OVERLAP)
        self._tempo, self._pitch = tempo, size_in / size_out
        self._bins = bins = min(size_in, size_out) // 2
        self._analysis, window = _hann(size_in), _hann(size_out)
        overlapped = np.pad(window**2, (0, -size_out % hop)).reshape(-1, hop).sum(axis=0)
        self._synthesis = window / np.resize(overlapped, size_out) / np.float32(self._pitch)
        self._radians = 2 * np.pi * np.arange(bins) / size_in  # Of each bin, in a frame of input.
        self._index = -(size_out // 2 // hop)  # The first frame that reaches the output's start.
        self._first = self._start_of(self._index)  # Where `_input` starts.
        self._input = np.zeros((channels, -self._first), np.float32)
        self._early = size_out // 2 - self._index * hop  # Output from before the start.
        self._tail = np.zeros((channels, size_out - hop), np.float32)
        self._last = np.zeros((channels, bins), np.complex64)
        self._power, self._turn, self._trust = np.zeros((3, bins), np.float32)

    def _start_of(self, index: int) -> int:
        return round(index * self._hop * self._tempo) - self._in // 2

    def _turned(self, spectra: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`spectra` is (frames, channels, bins), and `steps` how far the input moved to each."""
        earlier = np.concatenate([self._last[None], spectra[:-1]])
        powers = (spectra.real**2 + spectra.imag**2).sum(axis=1)
        # The sign moves time's origin to the middle of the frame.
        slopes = np.angle(-(spectra[..., 1:] * spectra[..., :-1].conj()).sum(axis=1))
        expected = steps[:, None] * self._radians
        beyond = np.angle((spectra * earlier.conj()).sum(axis=1)) - expected
        advance = expected + beyond - 2 * np.pi * np.round(beyond / (2 * np.pi))
        turns = (advance * (self._hop * self._pitch / steps[:, None] - 1)).astype(np.float32)
        stretch = f32(self._pitch / self._tempo)
        for turn, power, slope in zip(turns, powers, slopes, strict=True):
            turn += self._turn
            _turn_phases(self._power, power, slope, stretch, turn, self._trust)
            self._power, self._turn = power, turn
        self._last = spectra[-1]
        return spectra * (np.cos(turns) + 1j * np.sin(turns))[:, None]

    def _synthesise(self, count: int) -> Audio:
        hop, starts = self._hop, [self._start_of(self._index + n) for n in range(-1, count + 1)]
        frames = np.stack([self._input[:, s - self._first :][:, : self._in] for s in starts[1:-1]])
        spectra = scipy.fft.rfft(frames * self._analysis)[..., : self._bins]
        spectra = self._turned(spectra, np.diff(starts[:-1]))
        sounds = scipy.fft.irfft(spectra, self._out) * self._synthesis
        out = np.concatenate([self._tail, np.zeros((len(self._tail), count * hop), np.float32)], 1)
        for number, sound in enumerate(sounds):
            out[:, number * hop : number * hop + self._out] += sound
        self._input, self._first = self._input[:, starts[-1] - self._first :], starts[-1]
        self._index, self._tail = self._index + count, out[:, count * hop :]
        return out[:, : count * hop].T

    def process(self, block: Audio) -> Audio:
        clean = np.where(np.abs(block) <= LARGEST_SAMPLE, block, np.float32(0))
        self._input = np.concatenate([self._input, clean.T], axis=1)
        last_start, ready = self._first + self._input.shape[1] - self._in, 0
        while self._start_of(self._index + ready) <= last_start:
            ready += 1
        counts = (min(_MOST_FRAMES_AT_ONCE, n) for n in range(ready, 0, -_MOST_FRAMES_AT_ONCE))
        made = np.concatenate([clean[:0], *map(self._synthesise, counts)])
        early, self._early = self._early, max(0, self._early - len(made))
        return np.ascontiguousarray(made[early:])
