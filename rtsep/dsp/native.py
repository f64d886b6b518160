"""What kernels need and Python cannot say: raw addresses, fences and the floating-point mode."""

import ctypes
import functools
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD, _INT = ir.IntType(64), ir.IntType(32)
_FLOATS = types.float32[::1]
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
FLUSH_DENORMALS = 0x8040
"""The x86 flags that treat denormal numbers as zero. ARM handles them at full speed."""


def _view(context: Any, builder: Any, data: Any, count: Any) -> Any:
    array = context.make_array(_FLOATS)(context, builder)
    size = _WORD(4)
    context.populate_array(
        array, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None
    )
    return array._getvalue()


@intrinsic
def floats_at(_: Any, address: Any, count: Any) -> Any:
    """View `count` float32 values at an address as an array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _view(
            context, builder, builder.inttoptr(args[0], ir.FloatType().as_pointer()), args[1]
        )

    return _FLOATS(types.int64, types.int64), build


@intrinsic
def address_of(_: Any, thing: Any) -> Any:
    """The address of a `State`, or of an array's first element."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(thing, types.Array)
        pointer = context.make_array(thing)(context, builder, args[0]).data if is_array else args[0]
        return builder.ptrtoint(pointer, _WORD)

    return types.int64(thing), build


@intrinsic
def flatten(_: Any, array: Any) -> Any:
    """View a contiguous float32 array as one row. `ravel` needs numba's allocating runtime."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = context.make_array(array)(context, builder, args[0])
        return _view(context, builder, whole.data, whole.nitems)

    return (_FLOATS(array), build) if array.layout == "C" and array.dtype == types.float32 else None


@intrinsic
def state_at(_: Any, kind: Any, address: Any) -> Any:
    """The `State` at an address. `kind` is its class's `_numba_type_`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[1], cgutils.voidptr_t)

    return kind.instance_type(kind, types.int64), build


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a C function on a tuple of addresses and integers, and return its 32-bit result."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        words = [
            context.cast(builder, v, k, types.int64) for v, k in zip(values, arguments, strict=True)
        ]
        function = builder.inttoptr(
            args[0], ir.FunctionType(_INT, [_WORD] * len(words)).as_pointer()
        )
        return builder.call(function, words)

    return types.int32(types.int64, arguments), build


@intrinsic
def fence(_: Any) -> Any:
    """Keep loads and stores from crossing this point, for the compiler and the processor."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), build


def _mxcsr(builder: Any, action: str, slot: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{action}mxcsr")
    builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])


@intrinsic
def float_mode(_: Any) -> Any:
    """This thread's floating-point flags."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, _INT(0))
        if _IS_X86:
            _mxcsr(builder, "st", slot)
        return builder.zext(builder.load(slot), _WORD)

    return types.int64(), build


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _IS_X86:
            _mxcsr(builder, "ld", cgutils.alloca_once_value(builder, builder.trunc(args[0], _INT)))
        return context.get_dummy_value()

    return types.none(types.int64), build


@functools.cache
def as_python(address: int, arguments: int) -> Callable[..., int]:
    """What `call` does, for Python. The GIL is released during the call."""
    return ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * arguments)(address)
