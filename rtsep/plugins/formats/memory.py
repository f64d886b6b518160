"""Raw bytes and atomic words, which kernels need to speak plugins' interfaces."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)


@intrinsic
def byte_at(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.load(builder.inttoptr(args[0], _BYTE.as_pointer())), _WORD)

    return types.int64(types.int64), build


@intrinsic
def load(_: Any, kind: Any, address: Any) -> Any:
    """The number at an address. `kind` is its numpy type."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = context.get_value_type(kind.instance_type).as_pointer()
        return builder.load(builder.inttoptr(args[1], pointer))

    return kind.instance_type(kind, types.int64), build


@intrinsic
def store(_: Any, kind: Any, address: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = context.cast(builder, args[2], value, kind.instance_type)
        builder.store(number, builder.inttoptr(args[1], number.type.as_pointer()))
        return context.get_dummy_value()

    return types.none(kind, types.int64, value), build


@intrinsic
def copy_bytes(_: Any, source: Any, target: Any, count: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, goal = (builder.inttoptr(address, _BYTE.as_pointer()) for address in args[:2])
        cgutils.raw_memcpy(builder, goal, start, args[2], 1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), build


@intrinsic
def swap_if(_: Any, address: Any, expected: Any, value: Any) -> Any:
    """Store a word if the one at `address` is `expected`, atomically, and say whether it was."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], _WORD.as_pointer())
        return builder.extract_value(builder.cmpxchg(pointer, args[1], args[2], "seq_cst"), 1)

    return types.boolean(types.int64, types.int64, types.int64), build
