"""The stem network's blocks and heads, with their gradients, as kernels.

They work one step of time at a time, which stays in the processor's nearest caches. PyTorch would
sweep the whole clip for each operation, which is slower. Activations are shaped
(group or band, channel). `by_x` is the loss's slope in `x`.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtsep.dsp.fastmath import exp, rectified, sigmoid
from rtsep.dsp.kernel import entry, inline, kernel
from rtsep.dsp.native import address_of, flatten
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, f32
from rtsep.methods.streaming.stem_network import TRIM_SCALE

PACE, TARGET, GATE, RECALL, OWN, SHARED, GATHER = range(7)
"""A block's square matrices, as they are stacked. Each activation is kept in the matching slot."""
_HELD, _NORMAL, _MIXED, _NORMAL_2 = TARGET, RECALL, GATHER, 7
KEPT = 8
_WIDE = binding.get_host_cpu_features().get("avx512f", False)
"""With 32 registers of 16 floats, larger tiles keep the multipliers busy."""


def _build_tile(height: int, width: int, context: Any, builder: Any, _: Any, args: Any) -> Any:
    left, right, start, out = (cgutils.unpack_tuple(builder, arg) for arg in args[:4])
    word, vector = ir.IntType(64), ir.VectorType(ir.FloatType(), width)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    fast, rows = ("contract",), [word(row) for row in range(height)]

    def at(matrix: Any, row: Any, column: Any, kind: Any) -> Any:
        index = builder.add(builder.mul(row, matrix[1]), builder.mul(column, matrix[2]))
        first = builder.inttoptr(matrix[0], ir.FloatType().as_pointer())
        return builder.bitcast(builder.gep(first, [index]), kind.as_pointer())

    starts = [builder.load(at(start, row, word(0), vector), align=4) for row in rows]
    sums = [cgutils.alloca_once_value(builder, value) for value in starts]
    with cgutils.for_range(builder, args[4]) as loop:
        values = builder.load(at(right, loop.index, word(0), vector), align=4)
        for row, total in zip(rows, sums, strict=True):
            factor = builder.load(at(left, row, loop.index, ir.FloatType()))
            lone = builder.insert_element(vector(None), factor, word(0))
            spread = builder.shuffle_vector(lone, lone, everywhere)
            product = builder.fmul(spread, values, flags=fast)
            builder.store(builder.fadd(builder.load(total), product, flags=fast), total)
    for row, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), at(out, row, word(0), vector), align=4)
    return context.get_dummy_value()


def _product_in_tiles(height: int, width: int) -> Any:
    @intrinsic
    def tile(_: Any, left: Any, right: Any, start: Any, out: Any, inner: Any) -> Any:
        """One tile of start + left @ right. Each matrix is (address, row stride, column stride)."""
        build = functools.partial(_build_tile, height, width)
        return types.none(*[types.UniTuple(types.int64, 3)] * 4, types.int64), build

    @kernel
    def product(a: Floats2, turn: bool, b: Floats2, start: int, stride: int, out: Floats2) -> None:
        inner, columns = b.shape
        down, along = (1, a.shape[1]) if turn else (a.shape[1], 1)
        for column in range(0, columns, width):
            for row in range(0, len(out), height):
                tile(
                    (address_of(a) + 4 * row * down, down, along),
                    (address_of(b) + 4 * column, columns, 1),
                    (start + 4 * (row * stride + column), stride, 1),
                    (address_of(out) + 4 * (row * columns + column), columns, 1),
                    inner,
                )

    return product


_TILES = (4, 16), (4, 64), (8, 32), (8, 16)
_small, _wide, _large, _tall = (_product_in_tiles(*size) for size in _TILES)


@kernel
def _product(a: Floats2, turn: bool, b: Floats2, start: int, stride: int, out: Floats2) -> None:
    """out = start + a @ b, with `a` transposed if `turn`. `start` is an address."""
    if _WIDE and b.shape[1] % 64 == 0:
        _wide(a, turn, b, start, stride, out)
    elif _WIDE and len(out) % 8 == 0 and b.shape[1] % 32 == 0:
        _large(a, turn, b, start, stride, out)
    elif _WIDE and len(out) % 8 == 0:
        _tall(a, turn, b, start, stride, out)
    else:
        _small(a, turn, b, start, stride, out)


@inline
def _layer(x: Floats2, weights: Floats2, bias: Floats, out: Floats2) -> None:
    _product(x, False, weights, address_of(bias), 0, out)


@inline
def _add_product(a: Floats2, turn: bool, b: Floats2, out: Floats2) -> None:
    _product(a, turn, b, address_of(out), out.shape[1], out)


@kernel
def _learn(x: Floats2, by_out: Floats2, by_weights: Floats2, by_bias: Floats) -> None:
    _add_product(x, True, by_out, by_weights)
    for row in range(len(by_out)):
        for i in range(len(by_bias)):
            by_bias[i] += by_out[row, i]


@kernel
def _add(a: Floats2, b: Floats2, out: Floats2) -> None:
    for row in range(len(out)):
        for i in range(out.shape[1]):
            out[row, i] = a[row, i] + b[row, i]


@kernel
def _transpose(x: Floats2, out: Floats2) -> None:
    for row in range(len(x)):
        for i in range(len(out)):
            out[i, row] = x[row, i]


@kernel
def _normalise(x: Floats2, scale: Floats, normal: Floats2) -> None:
    for row in range(len(x)):
        power = f32(0)
        for i in range(x.shape[1]):
            power += x[row, i] * x[row, i]
        scale[row] = factor = f32(1) / np.sqrt(power / f32(x.shape[1]) + f32(1e-3))
        for i in range(x.shape[1]):
            normal[row, i] = x[row, i] * factor


@kernel
def _normalise_back(normal: Floats2, scale: Floats, by_normal: Floats2, out: Floats2) -> None:
    for row in range(len(out)):
        along, factor = f32(0), scale[row]
        for i in range(out.shape[1]):
            along += normal[row, i] * by_normal[row, i]
        along /= f32(out.shape[1])
        for i in range(out.shape[1]):
            out[row, i] = (by_normal[row, i] - normal[row, i] * along) * factor


@entry
def run_block(
    x: Floats3,
    first: Floats2,
    weights: Floats3,  # (matrix, input, output)
    biases: Floats2,
    across: Floats2,
    ones: Floats,
    scratch: Floats3,
    kept: Floats4,
    scales: Floats3,
    out: Floats3,
) -> None:
    one, other, last = flatten(scratch[0]), scratch[1], flatten(first)
    for step in range(len(x)):
        now = kept[step]
        _normalise(x[step], scales[step, 0], now[_NORMAL])
        for part in range(PACE, GATE + 1):
            _layer(now[_NORMAL], weights[part], biases[part], now[part])
        pace, held, gate = flatten(now[PACE]), flatten(now[_HELD]), flatten(now[GATE])
        for i in range(len(one)):
            pace[i] = sigmoid(pace[i])
        for i in range(len(one)):
            held[i] = last[i] + pace[i] * (held[i] - last[i])
        for i in range(len(one)):
            one[i] = held[i] * rectified(gate[i])
        last = held
        _layer(scratch[0], weights[RECALL], biases[RECALL], other)
        _add(x[step], other, scratch[2])

        _normalise(scratch[2], scales[step, 1], now[_NORMAL_2])
        for part in range(OWN, SHARED + 1):
            _layer(now[_NORMAL_2], weights[part], biases[part], now[part])
        own, shared, mixed = flatten(now[OWN]), flatten(now[SHARED]), flatten(now[_MIXED])
        for i in range(len(one)):
            shared[i] = rectified(shared[i])
        _layer(across, now[SHARED], ones, now[_MIXED])
        for i in range(len(one)):
            one[i] = own[i] * mixed[i]
        _layer(scratch[0], weights[GATHER], biases[GATHER], other)
        _add(scratch[2], other, out[step])


@entry
def run_block_back(
    by_out: Floats3,
    first: Floats2,
    weights: Floats3,  # (matrix, output, input)
    across: Floats2,
    zeros: Floats,
    scratch: Floats3,  # Starts at zero.
    turned: Floats2,
    kept: Floats4,
    scales: Floats3,
    by_x: Floats3,
    by_weights: Floats3,  # (matrix, input, output)
    by_biases: Floats2,
    by_across: Floats2,
) -> None:
    # Until they are needed, slopes lie in the slots of the matrices that they pass through.
    by_inner, by_middle, by_normal = scratch[RECALL], scratch[7], scratch[8]
    inner, by_mixed = scratch[9], scratch[GATHER]
    value, given, carried = flatten(inner), flatten(by_inner), flatten(scratch[10])
    by_pace, by_target = flatten(scratch[PACE]), flatten(scratch[TARGET])
    by_gate, by_own = flatten(scratch[GATE]), flatten(scratch[OWN])
    by_shared, by_mix = flatten(scratch[SHARED]), flatten(by_mixed)
    for step in range(len(by_out) - 1, -1, -1):
        now = kept[step]
        own, shared, mixed = flatten(now[OWN]), flatten(now[SHARED]), flatten(now[_MIXED])
        _layer(by_out[step], weights[GATHER], zeros, by_inner)
        for i in range(len(value)):
            value[i] = own[i] * mixed[i]
        for i in range(len(value)):
            by_own[i], by_mix[i] = given[i] * mixed[i], given[i] * own[i]
        _learn(inner, by_out[step], by_weights[GATHER], by_biases[GATHER])
        _transpose(now[SHARED], turned)
        _add_product(by_mixed, False, turned, by_across)
        _product(across, True, by_mixed, address_of(zeros), 0, by_inner)
        for i in range(len(value)):
            by_shared[i] = given[i] * f32(shared[i] > 0)
        _layer(scratch[OWN], weights[OWN], zeros, by_normal)
        _add_product(scratch[SHARED], False, weights[SHARED], by_normal)
        for part in range(OWN, SHARED + 1):
            _learn(now[_NORMAL_2], scratch[part], by_weights[part], by_biases[part])
        _normalise_back(now[_NORMAL_2], scales[step, 1], by_normal, inner)
        _add(by_out[step], inner, by_middle)

        pace, held, gate = flatten(now[PACE]), flatten(now[_HELD]), flatten(now[GATE])
        last = flatten(kept[step - 1, _HELD] if step else first)
        _layer(by_middle, weights[RECALL], zeros, by_inner)
        for i in range(len(value)):
            value[i] = held[i] * rectified(gate[i])
        _learn(inner, by_middle, by_weights[RECALL], by_biases[RECALL])
        for i in range(len(value)):
            by_gate[i] = given[i] * held[i] * f32(gate[i] > 0)
        for i in range(len(value)):
            by_held = carried[i] + given[i] * rectified(gate[i])
            by_target[i], carried[i] = by_held * pace[i], by_held - by_held * pace[i]
        for i in range(len(value)):
            by_pace[i] = carried[i] * (held[i] - last[i])
        _layer(scratch[PACE], weights[PACE], zeros, by_normal)
        for part in range(PACE, GATE + 1):
            if part != PACE:
                _add_product(scratch[part], False, weights[part], by_normal)
            _learn(now[_NORMAL], scratch[part], by_weights[part], by_biases[part])
        _normalise_back(now[_NORMAL], scales[step, 0], by_normal, inner)
        _add(by_middle, inner, by_x[step])


@entry
def run_head(
    context: Floats3,  # (step, band, channel). It gains the rest of its input, and is rectified.
    bands: Floats3,
    skip: Floats2,  # (input, output)
    decide: Floats2,  # (input, scores then trims)
    bias: Floats,
    scratch: Floats2,
    rows: Floats2,
    shares: Floats3,  # (step, each stem's mid and then its side, band)
    masks: Floats3,
) -> None:
    count = masks.shape[1]
    for step in range(len(context)):
        now, share, mask = context[step], shares[step], masks[step]
        _add_product(bands[step], False, skip, now)
        values, spare = flatten(now), flatten(scratch)
        for i in range(len(values)):
            values[i] = rectified(values[i])
        _layer(now, decide, bias, scratch)
        _transpose(scratch, rows)
        scores = flatten(rows[:count])
        for i in range(len(scores)):
            scores[i] = exp(scores[i])
        # Two rows together, mid and side, make a stem.
        scores, trims, size = flatten(rows[:count]), flatten(rows[count:]), 2 * len(now)
        totals, means = spare[:size], spare[size : 2 * size]
        _sum_stems(scores, totals)
        _sum_stems(trims, means)
        for at in range(0, len(scores), size):
            score, trim, part, out = (
                scores[at:],
                trims[at:],
                flatten(share)[at:],
                flatten(mask)[at:],
            )
            for i in range(size):
                part[i] = score[i] / totals[i]
            for i in range(size):
                out[i] = part[i] + f32(TRIM_SCALE) * (trim[i] - f32(2 / count) * means[i])


@kernel
def _sum_stems(values: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = values[i]
    for at in range(len(out), len(values), len(out)):
        stem = values[at:]
        for i in range(len(out)):
            out[i] += stem[i]


@entry
def run_head_back(
    by_masks: Floats3,
    context: Floats3,
    bands: Floats3,
    shares: Floats3,
    skip: Floats2,  # (output, input)
    decide: Floats2,  # (scores then trims, input)
    zeros: Floats,
    scratch: Floats2,
    rows: Floats2,
    by_context: Floats3,
    by_bands: Floats3,
    by_skip: Floats2,  # (input, output)
    by_decide: Floats2,  # (input, scores then trims)
    by_bias: Floats,
) -> None:
    count, size = by_masks.shape[1], 2 * by_masks.shape[2]
    by_scores, by_trims = flatten(rows[:count]), flatten(rows[count:])
    totals, means = flatten(scratch)[:size], flatten(scratch)[size : 2 * size]
    for step in range(len(context)):
        given, share, by_now = flatten(by_masks[step]), flatten(shares[step]), by_context[step]
        for i in range(len(given)):
            by_scores[i] = given[i] * share[i]
        _sum_stems(by_scores, totals)
        _sum_stems(given, means)
        for at in range(0, len(given), size):
            slope, part, by_score, by_trim = given[at:], share[at:], by_scores[at:], by_trims[at:]
            for i in range(size):
                by_score[i] -= part[i] * totals[i]
            for i in range(size):
                by_trim[i] = f32(TRIM_SCALE) * (slope[i] - f32(2 / count) * means[i])
        _transpose(rows, scratch)
        _learn(context[step], scratch, by_decide, by_bias)
        _layer(scratch, decide, zeros, by_now)
        values, slopes = flatten(context[step]), flatten(by_now)
        for i in range(len(values)):
            slopes[i] *= f32(values[i] > 0)
        _add_product(bands[step], True, by_now, by_skip)
        _layer(by_now, skip, zeros, by_bands[step])
