"""Sixteen complex numbers held in vector registers, for loops that LLVM will not vectorise alone.

In memory, an *element* is 16 real parts and then 16 imaginary parts. In kernels the values add,
subtract and multiply as complex numbers do, and can be multiplied by a complex64 or a float32.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
ELEMENT_FLOATS = 2 * LANES
_HALF, _WHOLE = (ir.VectorType(ir.FloatType(), size) for size in (LANES, ELEMENT_FLOATS))
_WORD = ir.IntType(64)
_FAST = ("contract", "nsz")


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _split(builder: Any, value: Any) -> tuple[Any, Any]:
    halves = range(LANES), range(LANES, ELEMENT_FLOATS)
    return _shuffle(builder, value, value, halves[0]), _shuffle(builder, value, value, halves[1])


def _join(builder: Any, re: Any, im: Any) -> Any:
    return _shuffle(builder, re, im, range(ELEMENT_FLOATS))


def _spread(builder: Any, number: Any, size: int) -> Any:
    lone = builder.insert_element(_HALF(None), number, _WORD(0))
    return _shuffle(builder, lone, lone, [0] * size)


def _pointer(context: Any, builder: Any, array: Any, element: Any) -> Any:
    data = context.make_array(types.float32[::1])(context, builder, array).data
    return builder.gep(builder.bitcast(data, _WHOLE.as_pointer()), [element], source_etype=_WHOLE)


class _Arithmetic(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        return _LANES(*args) if args[0] == _LANES else None


for _operation in (operator.add, operator.sub, operator.mul):
    infer_global(_operation)(_Arithmetic)


@lower_builtin(operator.add, _LanesType, _LanesType)
def _add(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fadd(*args, flags=_FAST)


@lower_builtin(operator.sub, _LanesType, _LanesType)
def _subtract(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fsub(*args, flags=_FAST)


@lower_builtin(operator.mul, _LanesType, types.float32)
def _scale(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fmul(args[0], _spread(builder, args[1], ELEMENT_FLOATS), flags=_FAST)


@lower_builtin(operator.mul, _LanesType, _LanesType)
@lower_builtin(operator.mul, _LanesType, types.complex64)
def _multiply(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    a, b = _split(builder, args[0])
    if signature.args[1] == _LANES:
        c, d = _split(builder, args[1])
    else:
        c, d = (_spread(builder, builder.extract_value(args[1], part), LANES) for part in range(2))
    ac, bd, ad, bc = (builder.fmul(*pair, flags=_FAST) for pair in ((a, c), (b, d), (a, d), (b, c)))
    return _join(builder, builder.fsub(ac, bd, flags=_FAST), builder.fadd(ad, bc, flags=_FAST))


@intrinsic
def over_i(_: Any, value: Any) -> Any:
    """A quarter turn clockwise."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        re, im = _split(builder, args[0])
        return _join(builder, im, builder.fneg(re))

    return _LANES(_LANES), build


@intrinsic
def load(_: Any, array: Any, element: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, *args), align=4)

    return _LANES(types.float32[::1], types.int64), build


@intrinsic
def store(_: Any, array: Any, element: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, *args[:2]), align=4)
        return context.get_dummy_value()

    return types.none(types.float32[::1], types.int64, _LANES), build


def _halves_at(context: Any, builder: Any, arrays: Any, index: Any) -> list[Any]:
    starts = (context.make_array(types.float32[::1])(context, builder, a).data for a in arrays)
    return [builder.bitcast(builder.gep(start, [index]), _HALF.as_pointer()) for start in starts]


@intrinsic
def load_apart(_: Any, re: Any, im: Any, index: Any) -> Any:
    """From `index` on, in separate arrays of real and imaginary parts."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _halves_at(context, builder, args[:2], args[2])
        return _join(builder, *(builder.load(pointer, align=4) for pointer in pointers))

    return _LANES(types.float32[::1], types.float32[::1], types.int64), build


@intrinsic
def store_apart(_: Any, re: Any, im: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _halves_at(context, builder, args[:2], args[2])
        for half, pointer in zip(_split(builder, args[3]), pointers, strict=True):
            builder.store(half, pointer, align=4)
        return context.get_dummy_value()

    return types.none(types.float32[::1], types.float32[::1], types.int64, _LANES), build


@intrinsic
def transpose(_: Any, source: Any, first: Any, target: Any, to: Any, stride: Any) -> Any:
    """Of 16 elements from `first`, lane n goes to the element at `to + n * stride`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, first, target, to, stride = args
        zips = [[i // 2 + i % 2 * LANES + start for i in range(LANES)] for start in (0, LANES // 2)]

        def half(array: Any, element: Any, part: int) -> Any:
            pointer = builder.bitcast(
                _pointer(context, builder, array, element), _HALF.as_pointer()
            )
            return builder.gep(pointer, [_WORD(part)], source_etype=_HALF)

        for part in range(2):
            places = (builder.add(first, _WORD(n)) for n in range(LANES))
            rows = [builder.load(half(source, place, part), align=4) for place in places]
            for _ in range(4):  # Four perfect shuffles swap a row's number with a lane's.
                pairs = zip(rows[: LANES // 2], rows[LANES // 2 :], strict=True)
                rows = [_shuffle(builder, a, b, order) for a, b in pairs for order in zips]
            for n, row in enumerate(rows):
                place = builder.add(to, builder.mul(stride, _WORD(n)))
                builder.store(row, half(target, place, part), align=4)
        return context.get_dummy_value()

    array, word = types.float32[::1], types.int64
    return types.none(array, word, array, word, word), build
