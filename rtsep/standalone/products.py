"""The two plugins: their names, their parameters, and the engine behind each.

Hosts save parameters by `symbol`, and choices by their place in the list. So add to these, and
change none.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from rtsep.dsp.state import fields_of
from rtsep.dsp.stereo import pan_to_angle
from rtsep.engine import controls
from rtsep.engine.processor import Processor
from rtsep.engine.rules import Region, Rule, StemSplit, place_of, slot_of
from rtsep.engine.settings import Settings
from rtsep.locate.scene import RESIDUAL
from rtsep.methods.registry import BY_INSTRUMENT, METHODS, MONITORING, STEMS
from rtsep.standalone.hosted import LOWEST_HZ, SILENT_DB, TOP_HZ

Kind = Literal["number", "decibels", "pan", "hertz", "switch", "bypass", "choice"]
Cell = Callable[[Processor], int]
"""Finds the address of the float that a parameter sets."""

_LATENCIES = (*MONITORING, "playback")
_PLACES = ("left", "centre", "right")
_SPLIT_OF_OTHER = StemSplit("other", pans=(-0.75, 0, 0.75))
_PAPERS_METHODS = ("pan", "duet", "dasss", "ase")
_LOUDEST_DB = 20
_REGION = "region"


@dataclass(frozen=True)
class HostParameter:
    title: str
    group: str
    kind: Kind
    cell: Cell | None = None  # A choice has none: each of its values has an engine of its own.
    low: float = 0
    high: float = 1
    initial: float = 0
    choices: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    @property
    def symbol(self) -> str:
        return self.title.lower().replace(" ", "_")

    @property
    def unit(self) -> str:
        return {"decibels": "dB", "hertz": "Hz"}.get(self.kind, "")


@dataclass(frozen=True)
class Product:
    name: str
    title: str
    summary: str
    class_id: str  # VST3's, in hexadecimal.
    parameters: tuple[HostParameter, ...]
    make_settings: Callable[[Mapping[str, str]], Settings]  # From each choice, by its symbol.
    outputs: tuple[str, ...] = ()  # The sources that have one of their own.
    has_weights: bool = False

    @property
    def uri(self) -> str:
        return f"urn:rtsep:{self.name}"

    @property
    def outputs_uri(self) -> str:
        """An LV2 plugin's ports are fixed, so the one with separate outputs is a second plugin."""
        return f"{self.uri}-outputs"

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(parameter.group for parameter in self.parameters))

    def output_slots(self, processor: Processor) -> list[list[int]]:
        """The last output takes the residual too, so that the outputs add up to the input."""
        parents = processor.core.scene.parent
        stems = [slot_of(name, processor.names) for name in self.outputs]
        slots = [[stem, *np.flatnonzero(parents == stem).tolist()] for stem in stems]
        if slots:
            slots[-1].append(RESIDUAL)
        return slots


def _control(source: str, column: int) -> Cell:
    def find(processor: Processor) -> int:
        slot = slot_of(source, processor.names | {controls.MASTER: "master"})
        return processor.core.controls.values[slot, column:].ctypes.data

    return find


def _rule(place: str, column: int) -> Cell:
    """Sources come and go in a place, and each takes its controls from the rules."""

    def find(processor: Processor) -> int:
        rules, pans = processor.core.controls.rules, place_of(place)
        assert pans
        is_there = np.isclose(rules[:, controls.RULE_LOW], pan_to_angle(pans[0]))
        (row,) = np.flatnonzero(is_there & (rules[:, controls.RULE_COLUMN] == column))
        return rules[row, controls.RULE_VALUE :].ctypes.data

    return find


def _strength(processor: Processor) -> int:
    strength = cast(Any, processor.splitting.state).strength
    return next(field.address for field in fields_of(strength) if field.name == "wanted")


def _gain(title: str, group: str, cell: Cell) -> HostParameter:
    return HostParameter(title, group, "decibels", cell, SILENT_DB, _LOUDEST_DB)


def _strip(title: str, source: str, cell: Callable[[str, int], Cell]) -> list[HostParameter]:
    return [
        _gain(f"{title} gain", title, cell(source, controls.GAIN)),
        HostParameter(f"{title} pan", title, "pan", cell(source, controls.PAN), low=-1),
        HostParameter(f"{title} mute", title, "switch", cell(source, controls.MUTE)),
        HostParameter(f"{title} solo", title, "switch", cell(source, controls.SOLO)),
    ]


def _choice(title: str, labels: dict[str, str], initial: str) -> HostParameter:
    choices = tuple(labels)
    return HostParameter(
        title,
        "Separation",
        "choice",
        high=len(choices) - 1,
        initial=choices.index(initial),
        choices=choices,
        labels=tuple(labels.values()),
    )


def _region_bound(
    title: str, kind: Kind, column: int, low: float, high: float, initial: float
) -> HostParameter:
    cell = _control(_REGION, column)
    return HostParameter(f"Region {title}", "Region", kind, cell, low, high, initial)


_LATENCY = _choice("Latency", {latency: latency for latency in _LATENCIES}, "live")
_OUTPUT = (
    _gain("Mix gain", "Mix", _control("master", controls.GAIN)),
    HostParameter("Bypass", "Mix", "bypass", _control("master", controls.SOLO)),
)


def _stems_settings(chosen: Mapping[str, str]) -> Settings:
    return Settings(BY_INSTRUMENT, chosen["latency"], split=(_SPLIT_OF_OTHER,))


def _position_settings(chosen: Mapping[str, str]) -> Settings:
    rules = tuple(Rule(place, gain_db=0, pan=0, mute=False, solo=False) for place in _PLACES)
    return Settings(chosen["method"], chosen["latency"], regions=(Region(_REGION),), rules=rules)


_STEMS = Product(
    "stems",
    "rtsep Stems",
    "Splits a mix into vocals, drums, bass and other as it plays, and remixes them.",
    "8F1C5A7E43B94D06A2E7D3B15C60F948",
    (
        *(parameter for stem in STEMS for parameter in _strip(stem.title(), stem, _control)),
        *(
            parameter
            for place, source in zip(_PLACES, _SPLIT_OF_OTHER.names, strict=False)
            for parameter in _strip(f"Other {place}", source, _control)
        ),
        HostParameter("Strength", "Separation", "number", _strength),
        _LATENCY,
        *_OUTPUT,
    ),
    _stems_settings,
    outputs=STEMS,
    has_weights=True,
)

_POSITION = Product(
    "position",
    "rtsep Position",
    "Splits a stereo mix by where its sources stand as it plays, and remixes them.",
    "3D72E0B96A154C8FB4095E8A27C1D6F3",
    (
        *(parameter for place in _PLACES for parameter in _strip(place.title(), place, _rule)),
        *_strip("Residual", "residual", _control),
        HostParameter("Region on", "Region", "switch", _control(_REGION, controls.PINNED)),
        _region_bound("left edge", "number", controls.PAN_LOW, -1, 1, -0.2),
        _region_bound("right edge", "number", controls.PAN_HIGH, -1, 1, 0.2),
        _region_bound("low edge", "hertz", controls.HZ_LOW, LOWEST_HZ, TOP_HZ, LOWEST_HZ),
        _region_bound("high edge", "hertz", controls.HZ_HIGH, LOWEST_HZ, TOP_HZ, TOP_HZ),
        *_strip("Region", _REGION, _control),
        _choice("Method", {name: METHODS[name].title for name in _PAPERS_METHODS}, "ase"),
        _LATENCY,
        *_OUTPUT,
    ),
    _position_settings,
)

PRODUCTS = {product.name: product for product in (_STEMS, _POSITION)}
