"""A complex FFT that never allocates, for sizes of 16 times a product of 2, 3 and 5.

The FFT libraries that numba can call make their plan, and take a lock, the first time that each
thread calls them, and the audio thread is PortAudio's own.

This is the four-step algorithm: the input, as rows of 16, is transformed down its columns, turned,
transposed, and transformed down its columns again. So every butterfly works on whole vectors.
"""

import numpy as np
from numba import types

from rtsep.dsp.kernel import c_function, inline, kernel
from rtsep.dsp.lanes import (
    ELEMENT_FLOATS,
    LANES,
    load,
    load_apart,
    over_i,
    store,
    store_apart,
    transpose,
)
from rtsep.dsp.native import address_of, call
from rtsep.dsp.state import Complexes, Floats, Floats2, State, f32, floats, zeros

_SIN_THIRD = f32(np.sin(2 * np.pi / 3))
_COS_FIFTH, _SIN_FIFTH = f32(np.cos(2 * np.pi / 5)), f32(np.sin(2 * np.pi / 5))
_COS_TWO_FIFTHS, _SIN_TWO_FIFTHS = f32(np.cos(4 * np.pi / 5)), f32(np.sin(4 * np.pi / 5))


class Fft(State):
    function: int  # Called by address, so that it is compiled once and not into every user.
    data: Floats2  # Real and imaginary parts, in and out, with a row's worth of slack at the end.
    work: Floats2
    row_roots: Complexes
    lane_roots: Complexes
    twiddles: Floats


def make_fft(size: int) -> Fft:
    rows = size // LANES
    turns = np.exp(-2j * np.pi * np.outer(np.arange(rows), np.arange(LANES)) / size)
    row_roots, lane_roots = (
        np.exp(-2j * np.pi * np.arange(n) / n).astype(np.complex64) for n in (rows, LANES)
    )
    return Fft(
        function=c_function(_transform, types.int32(Fft._numba_type_, types.int64)).address,
        data=zeros(2, size + LANES),
        work=zeros(2, (-(-rows // LANES) * LANES + 1) * ELEMENT_FLOATS),
        row_roots=row_roots,
        lane_roots=lane_roots,
        twiddles=floats(np.hstack([turns.real, turns.imag]).ravel()),
    )


@inline
def _pass(x: Floats, y: Floats, radix: int, count: int, stride: int, roots: Complexes) -> None:
    """One Stockham pass: `count` groups of `stride` butterflies."""
    gap, step = count * stride, len(roots) // (radix * count)
    for group in range(count):
        w1, w2 = roots[group * step], roots[min(2, radix - 1) * group * step]
        w3, w4 = roots[min(3, radix - 1) * group * step], roots[(radix - 1) * group * step]
        for at in range(group * stride, (group + 1) * stride):
            to = at + (radix - 1) * group * stride
            a, b = load(x, at), load(x, at + gap)
            if radix == 4:
                c, d = load(x, at + 2 * gap), load(x, at + 3 * gap)
                even, odd, across, turned = a + c, b + d, a - c, over_i(b - d)
                store(y, to, even + odd)
                store(y, to + stride, (across + turned) * w1)
                store(y, to + 2 * stride, (even - odd) * w2)
                store(y, to + 3 * stride, (across - turned) * w3)
            elif radix == 2:
                store(y, to, a + b)
                store(y, to + stride, (a - b) * w1)
            elif radix == 3:
                c = load(x, at + 2 * gap)
                middle, turned = a - (b + c) * f32(0.5), over_i(b - c) * _SIN_THIRD
                store(y, to, a + b + c)
                store(y, to + stride, (middle + turned) * w1)
                store(y, to + 2 * stride, (middle - turned) * w2)
            else:
                c, d, e = load(x, at + 2 * gap), load(x, at + 3 * gap), load(x, at + 4 * gap)
                outer, inner, outer_turned, inner_turned = (
                    b + e,
                    c + d,
                    over_i(b - e),
                    over_i(c - d),
                )
                first = a + outer * _COS_FIFTH + inner * _COS_TWO_FIFTHS
                second = a + outer * _COS_TWO_FIFTHS + inner * _COS_FIFTH
                first_turned = outer_turned * _SIN_FIFTH + inner_turned * _SIN_TWO_FIFTHS
                second_turned = outer_turned * _SIN_TWO_FIFTHS - inner_turned * _SIN_FIFTH
                store(y, to, a + outer + inner)
                store(y, to + stride, (first + first_turned) * w1)
                store(y, to + 2 * stride, (second + second_turned) * w2)
                store(y, to + 3 * stride, (second - second_turned) * w3)
                store(y, to + 4 * stride, (first - first_turned) * w4)


@kernel
def _down_columns(work: Floats2, side: int, width: int, roots: Complexes) -> int:
    """Transform `work[side]`, whose rows are `width` elements. Return the result's side."""
    length = len(roots)
    while length > 1:
        radix = 4 if length % 4 == 0 else 2 if length % 2 == 0 else 3 if length % 3 == 0 else 5
        length //= radix
        _pass(work[side], work[1 - side], radix, length, width, roots)
        side, width = 1 - side, width * radix
    return side


def _transform(fft: Fft, backward: int) -> int:
    re, im = fft.data[backward], fft.data[1 - backward]  # Swapping them inverts the transform.
    work, rows, twiddles = fft.work, len(fft.row_roots), fft.twiddles
    width, x = (rows + LANES - 1) // LANES, work[0]
    for row in range(rows):
        store(x, row, load_apart(re, im, row * LANES))
    side = _down_columns(work, 0, 1, fft.row_roots)
    x, y = work[side], work[1 - side]
    for row in range(width * LANES):
        # Rows past the last only fill the vectors. Copies keep them finite.
        store(x, row, load(x, row) * load(twiddles, row) if row < rows else load(x, 0))
    for column in range(width):
        transpose(x, column * LANES, y, column, width)
    x = work[_down_columns(work, 1 - side, width, fft.lane_roots)]
    for row in range(LANES):
        for column in range(width):
            store_apart(re, im, row * rows + column * LANES, load(x, row * width + column))
    return 0


@inline
def run_fft(fft: Fft, backward: bool) -> None:
    """Transform `fft.data` in place, unscaled. Audio thread."""
    call(fft.function, (address_of(fft), backward))
