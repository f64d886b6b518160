"""Where a parameter's values lie along a knob, a lane or a MIDI controller. Light to import."""

import math

from rtsep.plugins.specs import Parameter

_SPAN_FROM_ZERO = 1e4  # 80 dB, below which a logarithmic range runs straight down to 0.
_DEFAULT_OVER_FLOOR = 100  # The default stays 40 dB above that, however high the range goes.


def _offset(parameter: Parameter) -> float | None:
    """What is added to a value before its logarithm is taken. None for a linear parameter."""
    if not parameter.logarithmic or parameter.low < 0:
        return None
    if parameter.low > 0:
        return 0
    return min(
        parameter.high / _SPAN_FROM_ZERO, parameter.default / _DEFAULT_OVER_FLOOR or math.inf
    )


def value_at(parameter: Parameter, share: float) -> float:
    """The value that lies `share` of the way along."""
    low, high, offset = parameter.low, parameter.high, _offset(parameter)
    if parameter.kind == "choice":
        return parameter.choices[round(share * (len(parameter.choices) - 1))][1]
    if parameter.kind == "switch":
        return high if share >= 0.5 else low
    if offset is None or high <= low:
        value = low + share * (high - low)
    else:
        value = (low + offset) * ((high + offset) / (low + offset)) ** share - offset
    if parameter.kind == "whole":
        return min(max(round(value), math.ceil(low)), math.floor(high))
    return min(max(value, low), high)


def share_of(parameter: Parameter, value: float) -> float:
    """How far along a value lies, from 0 to 1."""
    low, high, offset = parameter.low, parameter.high, _offset(parameter)
    if high <= low:
        return 0
    value = min(max(value, low), high)
    if offset is None:
        return (value - low) / (high - low)
    return math.log((value + offset) / (low + offset)) / math.log((high + offset) / (low + offset))
