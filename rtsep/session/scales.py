"""The law of each control: which value lies how far along its knob, lane or MIDI controller."""

import math

from rtsep.plugins.specs import Parameter

SCALES = {
    "gain_db": Parameter("gain_db", "Gain", -48, 12, 0, "dB"),
    "pan": Parameter("pan", "Pan", -1, 1, 0),
    "mute": Parameter("mute", "Mute", 0, 1, 0, kind="switch"),
    "solo": Parameter("solo", "Solo", 0, 1, 0, kind="switch"),
}
SLOT_SCALES = (
    Parameter("wet", "Amount", 0, 1, 1),
    Parameter("bypass", "Bypass", 0, 1, 0, kind="switch"),
)
"""Every effect has these, beside its plugin's parameters."""


_SPAN_FROM_ZERO = 1e4  # 80 dB, below which a logarithmic range runs straight down to 0.
_DEFAULT_OVER_FLOOR = 100  # The default stays 40 dB above that, however high the range goes.


def _offset(parameter: Parameter) -> float | None:
    """What is added to a value before its logarithm is taken. None for a linear parameter."""
    if not parameter.logarithmic or not 0 <= parameter.low < parameter.high:
        return None
    if parameter.low > 0:
        return 0
    return min(
        parameter.high / _SPAN_FROM_ZERO, parameter.default / _DEFAULT_OVER_FLOOR or math.inf
    )


def value_at(parameter: Parameter, share: float) -> float:
    low, high = parameter.low, parameter.high
    if parameter.choices and parameter.kind != "number":
        return parameter.choices[round(share * (len(parameter.choices) - 1))][1]
    if parameter.kind == "switch":
        return high if share >= 0.5 else low
    if parameter is SCALES["gain_db"] and share <= 0:
        return -math.inf
    if (offset := _offset(parameter)) is None:
        value = low + share * (high - low)
    else:
        value = (low + offset) * ((high + offset) / (low + offset)) ** share - offset
    if parameter.kind == "whole":
        return min(max(round(value), math.ceil(low)), math.floor(high))
    return high if share >= 1 else min(max(float(f"{value:.4g}"), low), high)


def share_of(parameter: Parameter, value: float) -> float:
    low, high = parameter.low, parameter.high
    if high <= low:
        return 0
    value = min(max(value, low), high)
    if (offset := _offset(parameter)) is None:
        return (value - low) / (high - low)
    return math.log((value + offset) / (low + offset)) / math.log((high + offset) / (low + offset))
