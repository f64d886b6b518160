"""What threads need to share state with no lock, and to call C functions that return addresses."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtsep.dsp.kernel import entry
from rtsep.dsp.native import fence

_WORD = ir.IntType(64)


@intrinsic
def compare_and_swap(_: Any, address: Any, expected: Any, value: Any) -> Any:
    """Store `value` in the word at an address if it holds `expected`, and return whether it did."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = builder.inttoptr(args[0], _WORD.as_pointer())
        return builder.extract_value(builder.cmpxchg(word, args[1], args[2], "seq_cst"), 1)

    return types.boolean(types.int64, types.int64, types.int64), build


@intrinsic
def call_for_address(_: Any, address: Any, arguments: Any) -> Any:
    """As `native.call`, for a function whose result is 64 bits wide."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        words = [
            context.cast(builder, v, k, types.int64) for v, k in zip(values, arguments, strict=True)
        ]
        kind = ir.FunctionType(_WORD, [_WORD] * len(words))
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), words)

    return types.int64(types.int64, arguments), build


@entry
def barrier() -> None:
    """Python's stores before this are seen by the audio thread before those after it."""
    fence()
