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
    kind: str = "number"  # Or "whole", "switch", "choice" or "file".
    logarithmic: bool = False  # Its range may still start at 0.
    choices: tuple[tuple[str, float], ...] = ()  # Each one's label and value.


@dataclass(frozen=True)
class PluginInfo:
    id: str  # As presets and flags spell it.
    title: str
    format: str  # "built-in", "LADSPA", "LV2", "CLAP", "VST3", "Audio Unit" or "Python".
    category: str
    parameters: tuple[Parameter, ...]
    meters: tuple[Parameter, ...] = ()  # What it shows, and nobody can set.
    files: tuple[Parameter, ...] = ()  # Set among the values, each to a path.
    presets: tuple[str, ...] = ()  # The names of its factory presets.
    has_sidechain: bool = False
    has_window: bool = False
    ignored: tuple[str, ...] = ()  # Names of hidden items, which a preset may hold to no effect.


@dataclass(frozen=True)
class Effect:
    """One slot of a chain. It stays whole even if its plugin is not installed."""

    plugin: str
    values: Mapping[str, float | bool | str] = field(default_factory=dict)
    bypass: bool = False
    wet: float = 1
    state: str = ""  # All else that the plugin remembers, as base64. `values` are set after it.
    sidechain: str = ""  # The source that it listens to, where it can. Otherwise its own input.
    isolate: bool = False  # Whether it runs in a process of its own.
