"""Eight complex numbers held in vector registers, for loops that LLVM will not vectorise alone.

In memory, an *element* is 8 real parts and then 8 imaginary parts: one cache line. In kernels the
values add, subtract and multiply as complex numbers do, also by a complex64 or a float32.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8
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
def conjugate(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        re, im = _split(builder, args[0])
        return _join(builder, re, builder.fneg(im))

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
def scaled(_: Any, value: Any, gains: Any, index: Any) -> Any:
    """Each lane times its own real number, from `index` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = builder.load(_halves_at(context, builder, args[1:2], args[2])[0], align=4)
        return builder.fmul(args[0], _join(builder, factors, factors), flags=_FAST)

    return _LANES(_LANES, types.float32[::1], types.int64), build


@intrinsic
def store_apart(_: Any, re: Any, im: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _halves_at(context, builder, args[:2], args[2])
        for half, pointer in zip(_split(builder, args[3]), pointers, strict=True):
            builder.store(half, pointer, align=4)
        return context.get_dummy_value()

    return types.none(types.float32[::1], types.float32[::1], types.int64, _LANES), build


@intrinsic
def transpose(_: Any, rows: Any) -> Any:
    """Of a tuple of eight values, swap each one's number with its lanes'."""
    # Each of these is one instruction of AVX.
    zips = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
    halves = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def turn(v: Any) -> list[Any]:
            for _ in range(2):
                v = [_shuffle(builder, v[n], v[n + 2], z) for n in (0, 1, 4, 5) for z in zips]
            return [_shuffle(builder, v[n], v[n + 4], half) for half in halves for n in range(4)]

        values = (_split(builder, builder.extract_value(args[0], n)) for n in range(LANES))
        re, im = map(turn, zip(*values, strict=True))
        joined = [_join(builder, *pair) for pair in zip(re, im, strict=True)]
        return context.make_tuple(builder, rows, joined)

    return rows(rows), build
