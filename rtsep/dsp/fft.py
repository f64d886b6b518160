"""A complex FFT that never allocates, for sizes from 64 up of 8 times a product of 2, 3 and 5.

The FFT libraries that numba can call make their plan, and take a lock, the first time that each
thread calls them, and the audio thread is PortAudio's own.

This is the four-step algorithm: the input, as rows of 8, is transformed down its columns, turned,
transposed, and transformed down its columns again. So every butterfly works on whole vectors.
"""

from typing import Any

import numpy as np
from numba import types

from rtsep.dsp.kernel import c_function, inline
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
from rtsep.dsp.state import (
    Address,
    Complexes,
    Floats,
    Floats2,
    Ints,
    State,
    f32,
    floats,
    unsigned,
    zeros,
)

_ROOT_HALF, _SIN_THIRD = f32(np.sqrt(0.5)), f32(np.sin(2 * np.pi / 3))
_COS_FIFTH, _SIN_FIFTH = f32(np.cos(2 * np.pi / 5)), f32(np.sin(2 * np.pi / 5))
_COS_TWO_FIFTHS, _SIN_TWO_FIFTHS = f32(np.cos(4 * np.pi / 5)), f32(np.sin(4 * np.pi / 5))


class Fft(State):
    function: Address  # Called by address, so that it is compiled once and not into every user.
    data: Floats2  # Real and imaginary parts, in and out, with some slack at the end.
    work: Floats
    radices: Ints
    order: Ints  # The row in which the passes leave each frequency.
    roots: Complexes
    twiddles: Floats


def make_fft(size: int) -> Fft:
    rows = left = size // LANES
    radices, order = [], np.zeros(1, np.int64)
    while left > 1:
        radices.append(radix := next(r for r in (4, 3, 5, 2) if left % r == 0))
        left //= radix
        order = (left * np.arange(radix)[:, None] + order).ravel()
    turns = np.exp(-2j * np.pi * np.outer(np.arange(rows), np.arange(LANES)) / size)
    return Fft(
        function=c_function(_transform, types.int32(Fft._numba_type_, types.int64)).address,
        data=zeros(2, size + ELEMENT_FLOATS),
        work=zeros(rows * ELEMENT_FLOATS),
        radices=np.array(radices, np.int64),
        order=order,
        roots=np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64),
        twiddles=floats(np.hstack([turns.real, turns.imag]).ravel()),
    )


@inline
def _four(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    even, odd, across, turned = a + c, b + d, a - c, over_i(b - d)
    return even + odd, across + turned, even - odd, across - turned


@inline
def _pass(x: Floats, radix: int, length: int, roots: Complexes) -> None:
    """One pass of decimation in frequency, in place, on blocks of `length` rows."""
    gap, step = length // radix, len(roots) // length
    for start in range(0, len(roots), length):
        for place in range(gap):
            at, turn = start + place, place * step
            a, b, w1 = load(x, at), load(x, at + gap), roots[unsigned(turn)]
            if radix == 2:
                store(x, at, a + b)
                store(x, at + gap, (a - b) * w1)
                continue
            c, w2 = load(x, at + 2 * gap), roots[unsigned(2 * turn)]
            if radix == 3:
                middle, turned = a - (b + c) * f32(0.5), over_i(b - c) * _SIN_THIRD
                store(x, at, a + b + c)
                store(x, at + gap, (middle + turned) * w1)
                store(x, at + 2 * gap, (middle - turned) * w2)
                continue
            d, w3 = load(x, at + 3 * gap), roots[unsigned(3 * turn)]
            if radix == 4:
                a, b, c, d = _four(a, b, c, d)
            else:
                e = load(x, at + 4 * gap)
                outer, inner, out_turned, in_turned = b + e, c + d, over_i(b - e), over_i(c - d)
                first = a + outer * _COS_FIFTH + inner * _COS_TWO_FIFTHS
                second = a + outer * _COS_TWO_FIFTHS + inner * _COS_FIFTH
                first_turned = out_turned * _SIN_FIFTH + in_turned * _SIN_TWO_FIFTHS
                second_turned = out_turned * _SIN_TWO_FIFTHS - in_turned * _SIN_FIFTH
                a, b, e = a + outer + inner, first + first_turned, first - first_turned
                c, d = second + second_turned, second - second_turned
                store(x, at + 4 * gap, e * roots[unsigned(4 * turn)])
            store(x, at, a)
            store(x, at + gap, b * w1)
            store(x, at + 2 * gap, c * w2)
            store(x, at + 3 * gap, d * w3)


@inline
def _turn_four(x: Floats, order: Ints, twiddles: Floats, k: int) -> tuple[Any, Any, Any, Any]:
    return (
        load(x, order[unsigned(k)]) * load(twiddles, k),
        load(x, order[unsigned(k + 1)]) * load(twiddles, k + 1),
        load(x, order[unsigned(k + 2)]) * load(twiddles, k + 2),
        load(x, order[unsigned(k + 3)]) * load(twiddles, k + 3),
    )


def _transform(fft: Fft, backward: int) -> int:
    re, im = fft.data[backward], fft.data[1 - backward]  # Swapping them inverts the transform.
    x, order, roots, twiddles = fft.work, fft.order, fft.roots, fft.twiddles
    rows = length = len(order)
    for row in range(rows):
        store(x, row, load_apart(re, im, row * LANES))
    for radix in fft.radices:
        if radix == 4:  # The usual one gets a loop of its own.
            _pass(x, 4, length, roots)
        else:
            _pass(x, radix, length, roots)
        length //= radix
    for start in range(0, rows, LANES):
        k = min(start, rows - LANES)  # The last eight may overlap those before.
        v = transpose(_turn_four(x, order, twiddles, k) + _turn_four(x, order, twiddles, k + 4))
        even, (a, b, c, d) = _four(v[0], v[2], v[4], v[6]), _four(v[1], v[3], v[5], v[7])
        odd = a, (b + over_i(b)) * _ROOT_HALF, over_i(c), (over_i(d) - d) * _ROOT_HALF
        for n in range(4):
            store_apart(re, im, k + n * rows, even[n] + odd[n])
            store_apart(re, im, k + (n + 4) * rows, even[n] - odd[n])
    return 0


@inline
def run_fft(fft: Fft, backward: bool) -> None:
    """Transform `fft.data` in place, unscaled. Audio thread."""
    call(fft.function, (address_of(fft), backward))
