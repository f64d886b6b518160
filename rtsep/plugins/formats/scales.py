"""Finds out what a CLAP or VST3 control means, from the texts that it shows.

Most such controls run from 0 to 1 inside, and state their units only as text. A *scale* pairs a few
*shown* values, which people and presets use, with the *native* ones that the plugin takes.
"""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rtsep.plugins.formats.controls import name_of, tidy
from rtsep.plugins.specs import Parameter

Scale = list[tuple[float, float]]
"""(shown, native), in rising order of the first. Straight lines join them."""

_GLANCE, _STUDY, _EVERY_LABEL = 9, 257, 1001  # How many values are asked for their text.
_MOST_CHOICES = 32  # A smooth control with more labels is a knob.
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?(\d*)|\.(\d+)|inf))\s*([^\d\s][^\d]*?)?\s*", re.I)
_ON = {"on", "yes", "true", "enabled"}
_NAMING_UNITS = {"x", "hz", "ms", "db", "sec", "dbtp", "seconds"}  # Names in presets end in these.


@dataclass(frozen=True)
class Control:
    """As the plugin declares it, in native values."""

    id: int
    label: str
    unit: str
    low: float
    high: float
    steps: int  # One less than the number of its values, or 0 if it is smooth.
    read_only: bool
    hidden: bool
    is_program: bool = False  # It chooses among factory presets, and so changes all the others.


@dataclass(frozen=True)
class _Reading:
    numbers: list[float]
    errors: list[float]  # How far rounding may have moved each.
    unit: str


def _read(texts: list[str]) -> _Reading | None:
    matches = [m for text in texts if (m := _NUMBER.fullmatch(text.replace("−", "-")))]  # noqa: RUF001
    if len(matches) < len(texts):
        return None
    units = {match[4] or "" for match in matches}
    larger = {"k": "", "kHz": "Hz"} | ({"s": "ms", "sec": "ms"} if "ms" in units else {})
    units = {larger.get(unit, unit) for unit in units} - {""}
    if len(units) > 1:
        return None
    factors = [1000 if match[4] in larger else 1 for match in matches]
    pairs = list(zip(matches, factors, strict=True))
    return _Reading(
        [float(match[1]) * factor for match, factor in pairs],
        [10.0 ** -len(match[2] or match[3] or "") * factor for match, factor in pairs],
        "".join(units),
    )


def _agrees(reading: _Reading, numbers: list[float]) -> bool:
    rows = zip(reading.numbers, numbers, reading.errors, strict=True)
    return all(math.isfinite(a) and abs(a - b) <= error + 1e-6 * abs(a) for a, b, error in rows)


def _knots(shown: list[float], natives: list[float]) -> Scale:
    """A run of equal values is taken at its middle, and the outer runs at their ends."""
    rows = [row for row in zip(shown, natives, strict=True) if math.isfinite(row[0])]
    runs = [[n for _, n in run] for _, run in itertools.groupby(rows, lambda row: row[0])]
    values = [value for value, _ in itertools.groupby(row[0] for row in rows)]
    places = [run[len(run) // 2] for run in runs]
    if places:
        places[0], places[-1] = runs[0][0], runs[-1][-1]
    return list(zip(values, places, strict=True))


def _numeric_scale(
    reading: _Reading, natives: list[float], plain: Callable[[float], float]
) -> Scale | None:
    numbers = reading.numbers
    if _agrees(reading, exact := list(map(plain, natives))):
        numbers, reading = exact, replace(reading, numbers=exact, errors=[0] * len(exact))
    ends = numbers[0], numbers[-1]
    if all(map(math.isfinite, ends)) and ends[0] != ends[1]:
        slack = 1e-7 * abs(ends[1] - ends[0])
        reading = replace(reading, errors=[error + slack for error in reading.errors])
        if _agrees(reading, list(np.interp(natives, (natives[0], natives[-1]), ends))):
            return sorted([(ends[0], natives[0]), (ends[1], natives[-1])])
    knots = _knots(numbers, natives)
    return sorted(knots) if len(knots) > 1 and sorted(knots) in (knots, knots[::-1]) else None


def _is_logarithmic(scale: Scale, unit: str) -> bool:
    """Neither format says so. Its own taper is steep, or it spans much time or pitch."""
    (low, start), (high, end) = scale[0], scale[-1]
    middle = to_shown(scale, (start + end) / 2)
    is_wide = unit.lower() in ("hz", "ms") and high >= 30 * low > 0
    return low >= 0 and (is_wide or middle - low < 0.3 * (high - low))


def to_shown(scale: Scale, native: float) -> float:
    shown, natives = zip(*(scale if scale[0][1] <= scale[-1][1] else scale[::-1]), strict=True)
    return float(np.interp(native, natives, shown))


def to_native(scale: Scale, value: float) -> float:
    shown, natives = zip(*scale, strict=True)
    return float(np.interp(value, shown, natives))


def describe(
    control: Control, value: float, text: Callable[[float], str], plain: Callable[[float], float]
) -> tuple[Parameter, Scale]:
    """`value` is the one that it starts with, and `plain` what the plugin says a value is worth."""

    def ask(count: int) -> tuple[list[float], list[str]]:
        count = control.steps + 1 if 0 < control.steps < _EVERY_LABEL else count
        natives = np.linspace(control.low, control.high, count).tolist()
        return natives, list(map(text, natives))

    unit, naming_unit, kind = control.unit, control.unit, "number"
    choices: tuple[tuple[str, float], ...] = ()
    natives, texts = ask(_GLANCE)
    reading = _read(texts)
    scale = reading and _numeric_scale(reading, natives, plain)
    if reading and not (scale and len(scale) == 2 and len(set(texts)) > 2):
        natives, texts = ask(_STUDY)
        reading = _read(texts)
        scale = reading and _numeric_scale(reading, natives, plain)
    if reading and scale:
        unit = unit or reading.unit
        naming_unit = naming_unit or (unit if unit.lower() in _NAMING_UNITS else "")
        if control.steps == 1 and (scale[0][0], scale[-1][0]) == (0, 1):
            kind = "switch"
        elif control.steps and scale[-1][0] - scale[0][0] == control.steps:
            kind = "whole" if float(scale[0][0]).is_integer() else kind
    else:
        natives, texts = ask(_EVERY_LABEL)
        labels = list(dict.fromkeys(texts))
        if len(labels) == 2 and _ON & {label.lower() for label in labels}:
            kind, places = "switch", [float(label.lower() in _ON) for label in texts]
        else:
            choices = tuple((label, float(place)) for place, label in enumerate(labels))
            places = list(map(dict(choices).__getitem__, texts))
            kind = "choice" if control.steps or len(labels) <= _MOST_CHOICES else kind
        scale = sorted(dict(_knots(places, natives)[::-1]).items())
        if len(scale) < 2:  # It shows nothing of use.
            scale = [(plain(native), native) for native in (control.low, control.high)]
            kind, choices = (
                "switch" if control.steps == 1 else "whole" if control.steps else "number",
                (),
            )
    default = to_shown(scale, value)
    words = control.label if naming_unit.startswith(":") else f"{control.label} {naming_unit}"
    parameter = Parameter(
        name_of(re.sub("[#♯]", "_sharp", words).replace("♭", "_flat")),
        *(control.label, scale[0][0], scale[-1][0]),
        default if kind == "number" else round(default),
        unit,
        kind,
        kind == "number" and not choices and _is_logarithmic(scale, unit),
        choices,
    )
    return tidy(parameter), scale
