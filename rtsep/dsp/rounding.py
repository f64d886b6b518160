"""Rounds floats to integer samples, with dither at 16 bits."""

from typing import Any

import numpy as np

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats, f32

_u32: Any = np.uint32


@inline
def _triangular(count: int) -> float:
    """Noise within ±1, from a hash (MurmurHash3's last step), so that the loop vectorises."""
    bits = _u32(count)
    bits = _u32(_u32(bits ^ bits >> 16) * _u32(0x85EBCA6B))
    bits = _u32(_u32(bits ^ bits >> 13) * _u32(0xC2B2AE35))
    bits = _u32(bits ^ bits >> 16)
    return f32(np.int32(np.int32(bits >> 16) - np.int32(bits & 0xFFFF))) * f32(2**-16)


@entry
def _to_16_bits(samples: Floats, seed: int, whole: Any) -> None:
    """Silence and untouched audio are whole numbers already, and get no dither."""
    between = 0
    for index in range(len(samples)):
        scaled = samples[index] * f32(32768)
        between |= abs(scaled - np.rint(scaled)) > f32(0.1)
    depth = f32(1) if between else f32(0)
    for index in range(len(samples)):
        scaled = samples[index] * f32(32768) + depth * _triangular(seed + index)
        whole[index] = np.int32(clamp(np.rint(scaled), f32(-32768), f32(32767)))


def quantise(block: Audio, bits: int) -> Any:
    """Return int16 for 16 bits, and otherwise int32, left-aligned."""
    if bits == 16:
        samples, whole = block.ravel(), np.empty(block.size, np.int16)
        # The sound seeds its own dither: a render repeats exactly, yet no two sources share noise.
        _to_16_bits(samples, int(samples.view(np.uint32).sum(dtype=np.uint32)), whole)
        return whole
    full_scale = 2.0 ** (bits - 1)
    scaled = np.rint(block * np.float64(full_scale)).clip(-full_scale, full_scale - 1)
    return scaled.astype(np.int32) << (32 - bits)
