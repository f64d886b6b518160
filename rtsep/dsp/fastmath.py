"""Elementary functions as polynomials, so that loops over bins vectorise. Audio thread."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rtsep.dsp.kernel import inline
from rtsep.dsp.state import Floats, f32


@intrinsic
def _bits_of(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(32))

    return types.int32(types.float32), build


@intrinsic
def _float_of(_: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.FloatType())

    return types.float32(types.int32), build


@inline
def larger(a: float, b: float) -> float:
    """`max` without its care for NaN, which costs three instructions in four."""
    return a if a > b else b


@inline
def smaller(a: float, b: float) -> float:
    return a if a < b else b


@inline
def rectified(x: float) -> float:
    """`larger(x, 0)`. Stored over `x`, that would become a masked store, which is slow on AMD."""
    return f32(0.5) * (x + abs(x))


@inline
def clamp(x: float, low: float, high: float) -> float:
    """Hold `x` within bounds. NaN becomes `low`."""
    return smaller(larger(x, low), high)


@inline
def log(x: float) -> float:
    """Natural logarithm of a positive, normal number, to 1e-6."""
    bits = _bits_of(x)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # Leaves the mantissa within √2 of 1.
    mantissa = _float_of(np.int32(bits - (exponent << 23)))
    z = (mantissa - f32(1)) / (mantissa + f32(1))
    zz = z * z
    series = z * (f32(2) + zz * (f32(2 / 3) + zz * (f32(2 / 5) + zz * f32(2 / 7))))
    return series + f32(exponent) * f32(0.6931471805599453)


@inline
def exp(x: float) -> float:
    """Exponential, to a few parts in a million. The argument is held within ±60."""
    octaves = clamp(x, f32(-60), f32(60)) * f32(1.4426950408889634)
    whole = np.floor(octaves + f32(0.5))
    r = (octaves - whole) * f32(0.6931471805599453)
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    series = f32(1) + r * (f32(1) + r * (f32(0.5) + r * tail))
    return series * _float_of(np.int32((np.int32(whole) + 127) << 23))


@inline
def sigmoid(x: float) -> float:
    return f32(1) / (f32(1) + exp(-x))


@inline
def atan2(y: float, x: float) -> float:
    """Angle of (x, y) in radians, to 2e-5. The origin gives 0."""
    low, high = smaller(abs(x), abs(y)), larger(abs(x), abs(y))
    t = low / (high + f32(1e-36))
    tt = t * t
    # Abramowitz and Stegun, 4.4.47.
    tail = f32(0.1801410) + tt * (f32(-0.0851330) + tt * f32(0.0208351))
    angle = t * (f32(0.9998660) + tt * (f32(-0.3302995) + tt * tail))
    angle = f32(np.pi / 2) - angle if abs(y) > abs(x) else angle
    angle = f32(np.pi) - angle if x < 0 else angle
    return -angle if y < 0 else angle


@inline
def fill(target: Floats, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


@inline
def copy(source: Floats, target: Floats) -> None:
    """Fill `target` from the start of `source`. numba's slice assignment may allocate."""
    for index in range(len(target)):
        target[index] = source[index]


@inline
def total(values: Floats) -> float:
    result = f32(0)
    for index in range(len(values)):
        result += values[index]
    return result
