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


def _is_logarithmic(parameter: Parameter) -> bool:
    return parameter.logarithmic and parameter.low > 0


def value_at(parameter: Parameter, share: float) -> float:
    low, high = parameter.low, parameter.high
    if parameter.choices:
        return parameter.choices[round(share * (len(parameter.choices) - 1))][1]
    if parameter.kind == "switch":
        return high if share >= 0.5 else low
    if parameter is SCALES["gain_db"] and share <= 0:
        return -math.inf
    value = (
        low * (high / low) ** share if _is_logarithmic(parameter) else low + share * (high - low)
    )
    if parameter.kind == "whole":
        return min(max(round(value), math.ceil(low)), math.floor(high))
    return min(max(float(f"{value:.4g}"), low), high)


def share_of(parameter: Parameter, value: float) -> float:
    low, high = parameter.low, parameter.high
    if high <= low:
        return 0
    value = min(max(value, low), high)
    if _is_logarithmic(parameter):
        return math.log(value / low) / math.log(high / low)
    return (value - low) / (high - low)
