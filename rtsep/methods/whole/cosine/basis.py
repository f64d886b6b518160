"""Orthonormal local cosine bases: fold the sound at each border, then a DCT-IV of each block."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats, Floats2, Ints, f32, unsigned


@dataclass(frozen=True)
class Basis:
    """Block `i` runs from `borders[i]` to `borders[i + 1]`.

    Its window rises from `reaches[i]` frames before its start to as many after. Both neighbours
    use the one reach of their common border, which is what makes any two blocks orthogonal.
    Reaches are powers of two, and at most half of either neighbour.
    """

    borders: Ints
    reaches: Ints


def widest_basis(borders: Ints) -> Basis:
    """Overlap as far as the neighbours allow. With even blocks this is the MDCT."""
    lengths = np.pad(np.diff(borders), 1, "edge")
    return Basis(borders, np.minimum(lengths[:-1], lengths[1:]) // 2)


@cache
def _slopes(longest_reach: int) -> Floats2:
    """The sine window after a border and before it. Reach `r` has columns `r` to `2 r`."""
    reaches = 2 ** np.arange(longest_reach.bit_length())
    turns = np.concatenate([[0], *(np.pi / 4 * (1 + (np.arange(r) + 0.5) / r) for r in reaches)])
    return np.array([np.sin(turns), np.cos(turns)], np.float32)


@entry
def _fold(sound: Floats, borders: Ints, reaches: Ints, slopes: Floats2, sign: int) -> None:
    """Rotate each pair of frames that mirror each other in a border. A sign of -1 undoes it."""
    for index in range(len(borders)):
        border, reach = borders[index], reaches[index]
        near, far = slopes[0, reach : 2 * reach], slopes[1, reach : 2 * reach]
        after, before = sound[border : border + reach], sound[border - reach : border]
        for n in range(reach):
            mirror, leak = unsigned(reach - 1 - n), f32(sign) * far[n]
            after[n], before[mirror] = (
                near[n] * after[n] + leak * before[mirror],
                near[n] * before[mirror] - leak * after[n],
            )


def _fold_rows(sound: Floats2, basis: Basis, sign: int) -> None:
    slopes = _slopes(int(basis.reaches.max()))
    for row in sound:
        _fold(row, basis.borders, basis.reaches, slopes, sign)


def _dct_blocks(source: Floats2, basis: Basis) -> Floats2:
    """The DCT-IV is its own inverse. All blocks of one length are one call."""
    target, lengths = np.zeros_like(source), np.diff(basis.borders)
    for length in np.unique(lengths):
        starts = basis.borders[:-1][lengths == length]
        blocks = sliding_window_view(source, length, 1)[:, starts]
        blocks = scipy.fft.dct(blocks, 4, norm="ortho", overwrite_x=True)
        sliding_window_view(target, length, 1, writeable=True)[:, starts] = blocks
    return target


def analyse(sound: Floats2, basis: Basis) -> Floats2:
    """Turn (channel, frame) into coefficients, each block's in the place of its frames.

    The sound must extend past the outer borders by their reaches.
    """
    folded = np.array(sound, np.float32, order="C")
    _fold_rows(folded, basis, 1)
    return _dct_blocks(folded, basis)


def synthesise(coefficients: Floats2, basis: Basis) -> Floats2:
    """Invert `analyse`. The tails past the outer borders add to those of adjoining bases."""
    sound = _dct_blocks(np.ascontiguousarray(coefficients), basis)
    _fold_rows(sound, basis, -1)
    return sound
