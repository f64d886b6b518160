"""Plugins as plain data: what one offers, and how a person has set it. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass, field

MAX_EFFECTS = 16
"""In one chain."""


@dataclass(frozen=True)
class Parameter:
    name: str  # As presets and flags spell it.
    label: str
    low: float
    high: float
    default: float
    unit: str = ""
    kind: str = "number"  # Or "whole", "switch" or "choice".
    logarithmic: bool = False
    choices: tuple[tuple[str, float], ...] = ()  # Each one's label and value.


@dataclass(frozen=True)
class PluginInfo:
    id: str  # As presets and flags spell it.
    title: str
    format: str  # "built-in", "LADSPA", "LV2", "VST3", "Audio Unit" or "Python".
    category: str
    parameters: tuple[Parameter, ...]


@dataclass(frozen=True)
class Effect:
    """One slot of a chain. It stays whole even if its plugin is not installed."""

    plugin: str
    values: Mapping[str, float | bool | str] = field(default_factory=dict)
    bypass: bool = False
    wet: float = 1
