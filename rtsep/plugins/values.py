"""Turns what a person wrote for an effect into one checked number for each parameter."""

import base64
import difflib
import functools
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real

from rtsep.errors import RtsepError, check_choice, check_number
from rtsep.plugins.specs import Effect, Parameter, PluginInfo

_SWITCH_WORDS = {"on": 1, "off": 0, "true": 1, "false": 0, "yes": 1, "no": 0}
_MOST_NAMES_SHOWN = 24


@functools.lru_cache(32)  # A state may be megabytes long, and is checked whenever a knob moves.
def _is_base64(text: str) -> bool:
    with suppress(ValueError):
        base64.b64decode(text, validate=True)
        return True
    return False


def check_slot(effect: Effect) -> None:
    """Check all that does not depend on the plugin."""
    if not isinstance(effect, Effect) or not isinstance(effect.plugin, str):
        raise RtsepError(f"An effect must be like Effect('reverb'), not {effect!r}.")
    if not isinstance(effect.values, Mapping):
        raise RtsepError(f"The values of {effect.plugin} must map parameters' names to values.")
    for name, value in (("bypass", effect.bypass), ("isolate", effect.isolate)):
        if value not in (True, False):
            raise RtsepError(f"{name} of {effect.plugin} must be true or false, not {value!r}.")
    if not isinstance(effect.sidechain, str):
        raise RtsepError(
            f"sidechain of {effect.plugin} must be a source's name, not {effect.sidechain!r}."
        )
    if not (isinstance(effect.state, str) and _is_base64(effect.state)):
        raise RtsepError(
            f"The state of {effect.plugin} is damaged. Remove it to keep the other settings."
        )
    check_number(f"wet of {effect.plugin}", effect.wet, 0, 1)


def to_number(plugin: str, parameter: Parameter, value: object) -> float:
    what = f"{parameter.name} of {plugin}"
    if isinstance(value, str) and parameter.choices:
        labels = {label.lower(): number for label, number in parameter.choices}
        return labels[check_choice(what, value.lower(), labels)]
    if isinstance(value, str) and parameter.unit and value.endswith(parameter.unit):
        with suppress(ValueError):
            value = float(value.removesuffix(parameter.unit))
    if parameter.kind == "switch":
        if isinstance(value, str):
            value = bool(_SWITCH_WORDS[check_choice(what, value.lower(), _SWITCH_WORDS)])
        if isinstance(value, bool):
            return parameter.high if value else parameter.low
        if value not in (parameter.low, parameter.high):
            raise RtsepError(f"{what} must be on or off, not {value!r}.")
    if parameter.kind == "choice":
        for _, number in parameter.choices:
            if isinstance(value, Real) and abs(float(value) - number) <= 1e-6 * abs(number):
                return number
        offered = ", ".join(f"{label} ({number:g})" for label, number in parameter.choices)
        raise RtsepError(f"{what} cannot be {value!r}. Choose from: {offered}.")
    # A knob at its end may be a rounding error past it.
    slack = 1e-6 * max(abs(parameter.low), abs(parameter.high))
    for end, outward in ((parameter.low, -1), (parameter.high, 1)):
        if isinstance(value, float) and 0 < outward * (value - end) <= slack:
            value = end
    number = check_number(what, value, parameter.low, parameter.high)
    if parameter.kind == "whole" and not number.is_integer() and number != parameter.default:
        raise RtsepError(f"{what} must be a whole number, not {value!r}.")
    return number


def _stepped(info: PluginInfo, parameter: Parameter, value: object) -> object:
    """Presets of version 1 hold any number at all for a VST3 control that moves in steps."""
    in_steps = info.format == "VST3" and parameter.kind in ("switch", "whole")
    if in_steps and isinstance(value, float) and parameter.low <= value <= parameter.high:
        return round(value)
    return value


def to_numbers(info: PluginInfo, values: Mapping[str, object]) -> list[float]:
    """Return every parameter's value in order, with defaults for those that are not given."""
    names = dict.fromkeys(parameter.name for parameter in (*info.parameters, *info.files))
    for name in values:
        if name not in names and name not in (*info.ignored, *(m.name for m in info.meters)):
            nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
            hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
            if 0 < len(names) <= _MOST_NAMES_SHOWN:
                hint += f"Choose from: {', '.join(names)}."
            else:
                hint += f"See `rtsep plugins {info.id}`."
            raise RtsepError(f"{info.id} has no parameter {name!r}. {hint}")
    return [
        to_number(info.id, p, _stepped(info, p, values[p.name])) if p.name in values else p.default
        for p in info.parameters
    ]


def to_files(info: PluginInfo, values: Mapping[str, object]) -> dict[str, str]:
    """Return the full path for each file that is given. Whether it exists shows on loading."""
    files = {}
    for parameter in info.files:
        path = values.get(parameter.name, "")
        if not isinstance(path, str) or "\0" in path:
            raise RtsepError(f"{parameter.name} of {info.id} must be a file's path, not {path!r}.")
        if path:
            files[parameter.name] = os.path.abspath(os.path.expanduser(path))
    return files


def check_values(info: PluginInfo, effect: Effect) -> tuple[list[float], dict[str, str]]:
    """Check all that depends on the plugin, and return its numbers and its files."""
    if effect.sidechain and not info.has_sidechain:
        raise RtsepError(f"{info.id} has no side-chain. `compressor` and `gate` have one.")
    return to_numbers(info, effect.values), to_files(info, effect.values)


def edited(effect: Effect, values: Mapping[str, float | bool], state: str) -> Effect:
    return replace(effect, values={**effect.values, **values}, state=state)


def to_value(parameter: Parameter, number: float) -> float | bool:
    """What an `Effect` holds for a number that the plugin gave."""
    if parameter.kind == "switch":
        return number > (parameter.low + parameter.high) / 2
    if parameter.kind == "choice":
        return min((value for _, value in parameter.choices), key=lambda v: abs(v - number))
    number = min(max(number, parameter.low), parameter.high)
    return round(number) if parameter.kind == "whole" else number
