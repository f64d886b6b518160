"""A control's value as text in its unit, and the value that typed text means."""

import math
import re

from rtsep import Parameter, RtsepError
from rtsep.gui.widgets.wording import MINUS, decibels, hertz
from rtsep.session.scales import SCALES
from rtsep.system.text import pan_label

_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))\s*(\D*)")
_SIDE_FIRST = re.compile(r"(l|r|left|right)\s*([\d.,]+)\s*%?")
_SILENCE = ("off", "-inf", "-inf db", "-\N{INFINITY}", "-\N{INFINITY} db")
_AMPLITUDE_UNIT = "G"  # What LV2 plugins call a gain that is a plain factor.
_MULTIPLES: dict[str, dict[str, float]] = {
    "hz": {"k": 1000, "khz": 1000},
    "khz": {"hz": 0.001},
    "ms": {"s": 1000, "sec": 1000},
    "s": {"ms": 0.001, "sec": 1},
}


def _tidied(text: str) -> str:
    return text.replace(MINUS, "-").strip().casefold()


def typed_number(text: str, example: str, units: dict[str, float]) -> float:
    """A number with a point or a comma, times the factor of the unit that follows it, if any."""
    factors = {"": 1.0} | units
    if (match := _NUMBER.fullmatch(_tidied(text))) and match[2] in factors:
        return float(match[1].replace(",", ".")) * factors[match[2]]
    raise RtsepError(f"{text!r} is not a value for this control. Type one like {example}.")


def typed_decibels(text: str) -> float:
    if _tidied(text) in _SILENCE:
        return -math.inf
    return typed_number(text, "-6 dB, or off", {"db": 1})


def typed_pan(text: str) -> float:
    """From "L30", "30 R", "C", or per cent with a sign."""
    tidy = _tidied(text)
    if tidy in ("c", "centre", "center"):
        return 0
    if tidy in ("l", "r", "left", "right"):
        tidy = f"100{tidy}"
    elif match := _SIDE_FIRST.fullmatch(tidy):
        tidy = match[2] + match[1]
    sides = {"l": -1.0, "left": -1, "r": 1, "right": 1, "%": 1}
    return min(max(typed_number(tidy, "L30, C or R100", sides) / 100, -1), 1)


def _is_share(parameter: Parameter) -> bool:
    plain_number = not parameter.unit and parameter.kind == "number"
    return plain_number and parameter.low == 0 and parameter.high <= 1


def _is_amplitude(parameter: Parameter) -> bool:
    return parameter.unit == _AMPLITUDE_UNIT and parameter.low >= 0


def value_label(parameter: Parameter, value: float) -> str:
    if parameter is SCALES["gain_db"]:
        return decibels(value)
    if parameter is SCALES["pan"]:
        return pan_label(value)
    if parameter.choices:
        return min(parameter.choices, key=lambda choice: abs(choice[1] - value))[0]
    if parameter.kind == "switch":
        return "On" if value > (parameter.low + parameter.high) / 2 else "Off"
    if _is_amplitude(parameter):
        return decibels(20 * math.log10(value) if value > 0 else -math.inf)
    if parameter.unit == "Hz" and value >= 100:
        return hertz(value)
    if _is_share(parameter):
        return f"{value:.0%}"
    number = f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{number.replace('-', MINUS)} {parameter.unit}".strip()


def typed_value(parameter: Parameter, text: str) -> float:
    """The inverse of `value_label`. A value beyond the control's range gives its nearest end."""
    if parameter is SCALES["gain_db"]:
        return typed_decibels(text)
    if parameter is SCALES["pan"]:
        return typed_pan(text)
    named = {_tidied(label): value for label, value in parameter.choices}
    if parameter.kind == "switch":
        named |= {"on": parameter.high, "off": parameter.low}
    if _tidied(text) in named:
        return named[_tidied(text)]
    example, unit = value_label(parameter, parameter.default), parameter.unit.casefold()
    if _is_amplitude(parameter):
        value = 10 ** (min(typed_decibels(text), 400) / 20)
    elif _is_share(parameter) and not parameter.choices:
        value = typed_number(text, example, {"%": 1}) / 100
    else:
        value = typed_number(text, example, {unit: 1.0} | _MULTIPLES.get(unit, {}))
    value = min(max(value, parameter.low), parameter.high)
    if parameter.kind == "whole":
        return min(max(round(value), math.ceil(parameter.low)), math.floor(parameter.high))
    return value
