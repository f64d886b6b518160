"""The matrix product of the networks. BLAS would allocate, lock and start threads.

Activations are shaped (channel, position), so that one weight meets many positions at a time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtsep.dsp.fastmath import fill, rectified
from rtsep.dsp.kernel import kernel
from rtsep.dsp.native import address_of
from rtsep.dsp.state import Floats, Floats2

TILE_ROWS, TILE_COLUMNS = 4, 16
"""Output channels must come in fours, and positions in sixteens."""
_TALL_ROWS = 6
"""Each sum waits for its last product, so more sums at once are faster. AVX2 has room for six."""


def _build_tile(rows: int, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    weights, inputs, x, x_row, out, out_row = args
    word, vector = ir.IntType(64), ir.VectorType(ir.FloatType(), TILE_COLUMNS)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), TILE_COLUMNS), None)
    fast = ("contract",)

    def element(address: Any, index: Any, kind: Any) -> Any:
        start = builder.inttoptr(address, ir.FloatType().as_pointer())
        return builder.bitcast(builder.gep(start, [index]), kind.as_pointer())

    targets = [element(out, builder.mul(out_row, word(row)), vector) for row in range(rows)]
    sums = [cgutils.alloca_once_value(builder, builder.load(t, align=4)) for t in targets]

    def add_input(channel: Any) -> None:
        values = builder.load(element(x, builder.mul(channel, x_row), vector), align=4)
        for row, total in enumerate(sums):
            index = builder.add(builder.mul(inputs, word(row)), channel)
            weight = builder.load(element(weights, index, ir.FloatType()))
            lone = builder.insert_element(vector(None), weight, word(0))
            product = builder.fmul(
                builder.shuffle_vector(lone, lone, everywhere), values, flags=fast
            )
            builder.store(builder.fadd(builder.load(total), product, flags=fast), total)

    # The networks spend their time in this loop, so it is unrolled by hand.
    paired = builder.and_(inputs, word(-2))
    with cgutils.for_range_slice(builder, word(0), paired, word(2)) as (channel, _):
        add_input(channel)
        add_input(builder.add(channel, word(1)))
    with builder.if_then(builder.icmp_signed("<", paired, inputs)):
        add_input(paired)
    for target, total in zip(targets, sums, strict=True):
        builder.store(builder.load(total), target, align=4)
    return context.get_dummy_value()


def _tile_of(rows: int) -> Any:
    @intrinsic
    def tile(_: Any, weights: Any, inputs: Any, x: Any, x_row: Any, out: Any, out_row: Any) -> Any:
        """Add one tile of the product, held in registers. Takes addresses, and rows' lengths."""

        def build(*given: Any) -> Any:
            return _build_tile(rows, *given)

        return types.none(*[types.int64] * 6), build

    return tile


_tile, _tall_tile = _tile_of(TILE_ROWS), _tile_of(_TALL_ROWS)


@kernel
def add_product(
    weights: Floats2, x: Floats2, start: int, out: Floats2, to: int, count: int
) -> None:
    """out[:, to : to + count] += weights @ x[:, start : start + count]. Audio thread."""
    outputs, inputs = weights.shape
    tall = outputs - outputs % (2 * _TALL_ROWS)
    for column in range(0, count, TILE_COLUMNS):
        source = address_of(x) + 4 * (start + column)
        for row in range(0, tall, _TALL_ROWS):
            target = address_of(out[row]) + 4 * (to + column)
            _tall_tile(address_of(weights[row]), inputs, source, x.shape[1], target, out.shape[1])
        for row in range(tall, outputs, TILE_ROWS):
            target = address_of(out[row]) + 4 * (to + column)
            _tile(address_of(weights[row]), inputs, source, x.shape[1], target, out.shape[1])


@kernel
def add_layer(weights: Floats2, bias: Floats, x: Floats2, out: Floats2) -> None:
    """out += weights @ x + bias. Audio thread."""
    for row in range(len(out)):
        offset = bias[row]
        for column in range(out.shape[1]):
            out[row, column] += offset
    add_product(weights, x, 0, out, 0, out.shape[1])


@kernel
def layer(weights: Floats2, bias: Floats, x: Floats2, out: Floats2) -> None:
    """out = weights @ x + bias. Audio thread."""
    for row in range(len(out)):
        fill(out[row], bias[row])
    add_product(weights, x, 0, out, 0, out.shape[1])


@kernel
def rectify(x: Floats2) -> None:
    """Zero what is negative. Audio thread."""
    for row in range(len(x)):
        for column in range(x.shape[1]):
            x[row, column] = rectified(x[row, column])


@kernel
def copy_rows(source: Floats2, target: Floats2) -> None:
    """Fill `target` from the top left of `source`. Audio thread."""
    for row in range(len(target)):
        for column in range(target.shape[1]):
            target[row, column] = source[row, column]
