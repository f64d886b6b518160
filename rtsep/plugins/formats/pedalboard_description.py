"""Audio Units through pedalboard (GPL-3, optional), and a few of its own effects."""

import importlib
import math
from typing import Any

from rtsep.plugins.formats.controls import category_of, tidy
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.specs import Parameter, PluginInfo

HOSTED = {"au": ("AudioUnitPlugin", "Audio Unit")}
_RATE, _DEPTH = (
    Parameter("rate_hz", "Rate", 0.05, 20, 1, "Hz", logarithmic=True),
    Parameter("depth", "Depth", 0, 1, 0.25),
)
_FEEDBACK, _MIX = (
    Parameter("feedback", "Feedback", -0.95, 0.95, 0),
    Parameter("mix", "Mix", 0, 1, 0.5),
)
_OWN_EFFECTS = {  # Those that the built-in effects lack. pedalboard does not state their ranges.
    "Chorus": (
        _RATE,
        _DEPTH,
        Parameter("centre_delay_ms", "Delay", 1, 50, 7, "ms"),
        _FEEDBACK,
        _MIX,
    ),
    "Phaser": (
        _RATE,
        _DEPTH,
        Parameter("centre_frequency_hz", "Centre", 50, 3900, 1300, "Hz", logarithmic=True),
        _FEEDBACK,
        _MIX,
    ),
    "Distortion": (Parameter("drive_db", "Drive", 0, 60, 25, "dB"),),
    "Bitcrush": (Parameter("bit_depth", "Depth", 1, 24, 8, "bits"),),
}


def _class(name: str) -> Any:
    return getattr(importlib.import_module("pedalboard"), name)


def open_plugin(kind: str, location: str, name: str) -> Any:
    if kind in HOSTED:
        return _class(HOSTED[kind][0])(location, plugin_name=name)
    return _class(name)()


def _parameter(plugin: Any, name: str, control: Any) -> Parameter:
    """pedalboard finds each control's type and range from the texts that it shows."""
    value = getattr(plugin, name)
    if control.type is bool:
        return Parameter(name, control.name, 0, 1, float(bool(value)), kind="switch")
    if control.type is float:
        numbers = [number for number in control.valid_values if math.isfinite(number)] or [0]
        low, high = min(numbers), max(numbers)
        default = min(max(float(value), low), high)  # A fader may rest at minus infinity.
        return tidy(Parameter(name, control.name, low, high, default, control.label or ""))
    labels = list(dict.fromkeys(map(str, control.valid_values)))
    choices = tuple((label, float(index)) for index, label in enumerate(labels))
    default = labels.index(str(value)) if str(value) in labels else 0
    return tidy(Parameter(name, control.name, 0, 0, default, kind="choice", choices=choices))


def survey(origin: Origin) -> list[Record]:
    if origin.kind not in HOSTED:
        _class("Plugin")  # It may be installed, and yet not load.
        return [
            Record(
                origin,
                PluginInfo(f"pedalboard:{n}", n, "pedalboard", category_of(n), p),
                {"name": n},
            )
            for n, p in _OWN_EFFECTS.items()
        ]
    (class_name, format_name), records = HOSTED[origin.kind], []
    for name in _class(class_name).get_plugin_names_for_file(origin.location):
        plugin = open_plugin(origin.kind, origin.location, name)
        parameters = tuple(_parameter(plugin, *item) for item in plugin.parameters.items())
        category = plugin.category.removeprefix("Fx").strip("|") or category_of(name)
        info = PluginInfo(f"{origin.kind}:{name}", name, format_name, category, parameters)
        refusal = None if plugin.is_effect else "it is not an effect: it has no audio input"
        records.append(Record(origin, info, {"name": name}, refusal))
    return records
