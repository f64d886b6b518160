"""Makes tidy parameters of what other people's plugins say about their controls."""

import functools
import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rtsep.plugins.specs import Parameter

_OPEN_RANGE_FACTOR = 10
_CATEGORY_WORDS = {
    "Reverb": "reverb|verb\\b",
    "Delay": "delay|echo",
    "Dynamics": "compress|limit|gate|expand|dyson|transient|^s[ce]\\d",
    "EQ": "\\beq|equali",
    "Filter": "filter|pass\\b|notch",
    "Modulation": "chorus|flange|phaser|tremolo|vibrato|ring ?mod|modulat",
    "Distortion": "distort|overdrive|clip|saturat|valve|shaper|decimat|crush|rectif",
    "Pitch": "pitch|shift",
    "Spatial": "stereo|matrix|spatial|surround",
}


def category_of(title: str) -> str:
    """A guess, for formats that have no categories."""
    found = (name for name, words in _CATEGORY_WORDS.items() if re.search(words, title.lower()))
    return next(found, "Other")


@functools.lru_cache(4096)
def short(value: float) -> float:
    """The shortest decimal that gives the same 32-bit float: 0.1, not 0.10000000149."""
    return float(str(np.float32(value)))


def name_of(label: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_") or "control"


def tidy(parameter: Parameter) -> Parameter:
    """Give a parameter a finite range that holds its default. NaN stands for "not stated"."""
    low, high, default = parameter.low, parameter.high, parameter.default
    values = [value for _, value in parameter.choices]
    kind = "whole" if parameter.kind == "choice" and not values else parameter.kind
    if kind == "choice":
        low, high = min(values), max(values)
        default = min(values, key=lambda value: abs(value - default))
    elif kind == "switch" and not low < high:
        low, high = 0, 1
    if low > high:
        low, high = high, low
    stated = [abs(value) for value in (low, high, default) if math.isfinite(value)]
    reach = _OPEN_RANGE_FACTOR * max([1, *stated])
    low, high = low if math.isfinite(low) else -reach, high if math.isfinite(high) else reach
    if not math.isfinite(default):
        default = min(max(0, low), high)
    low, high = min(low, default), max(high, default)
    if kind == "switch":
        default = high if default > low else low
    return replace(
        parameter,
        low=short(low),
        high=short(high),
        default=short(default),
        kind=kind,
        logarithmic=parameter.logarithmic and low >= 0,
    )


def distinct(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    """Number the later ones of any that share a name."""
    named: dict[str, Parameter] = {}
    for parameter in parameters:
        name, count = parameter.name, 1
        while name in named:
            count += 1
            name = f"{parameter.name}_{count}"
        named[name] = replace(parameter, name=name)
    return tuple(named.values())
