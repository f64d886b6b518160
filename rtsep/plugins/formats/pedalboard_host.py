"""VST3 and Audio Units through pedalboard (GPL-3, optional), and a few of its own effects."""

import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats
from rtsep.plugins.formats.bridge import BLOCK_FRAMES, Bridge, compile_bridge
from rtsep.plugins.formats.controls import category_of, tidy
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.specs import Parameter, PluginInfo

_CLASSES = {"vst3": ("VST3Plugin", "VST3"), "au": ("AudioUnitPlugin", "Audio Unit")}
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
    "GSMFullRateCompressor": (),
}


def _class(name: str) -> Any:
    return getattr(importlib.import_module("pedalboard"), name)


def _open(kind: str, location: str, name: str) -> Any:
    if kind in _CLASSES:
        return _class(_CLASSES[kind][0])(location, plugin_name=name)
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
    if origin.kind not in _CLASSES:
        _class("Plugin")  # It may be installed, and yet not load.
        return [
            Record(
                origin,
                PluginInfo(f"pedalboard:{n}", n, "pedalboard", category_of(n), p),
                {"name": n},
            )
            for n, p in _OWN_EFFECTS.items()
        ]
    (class_name, format_name), records = _CLASSES[origin.kind], []
    for name in _class(class_name).get_plugin_names_for_file(origin.location):
        plugin = _open(origin.kind, origin.location, name)
        parameters = tuple(_parameter(plugin, *item) for item in plugin.parameters.items())
        category = plugin.category.removeprefix("Fx").strip("|") or category_of(name)
        info = PluginInfo(f"{origin.kind}:{name}", name, format_name, category, parameters)
        refusal = None if plugin.is_effect else "it is not an effect: it has no audio input"
        records.append(Record(origin, info, {"name": name}, refusal))
    return records


class _Stream:
    def __init__(self, record: Record, sample_rate: int) -> None:
        self._place = record.origin.kind, record.origin.location, record.details["name"]
        self._parameters, self._rate = record.info.parameters, sample_rate
        self._copies, self._started = [_open(*self._place)], False
        # A hosted plugin starts at its defaults, and setting hundreds of controls is slow.
        hosted = record.origin.kind in _CLASSES
        self._sent = self._initial = np.array(
            [p.default if hosted else np.nan for p in self._parameters], np.float32
        )

    def __call__(self, block: Audio, values: Floats) -> Audio:
        started, self._started = self._started, True
        try:
            return self._run(block, values)
        except ValueError:
            if started:
                raise
        # pedalboard refuses stereo to a mono plugin, so that gets a copy for each channel.
        self._copies, self._sent = [_open(*self._place), _open(*self._place)], self._initial
        return self._run(block, values)

    def _run(self, block: Audio, values: Floats) -> Audio:
        for index in np.flatnonzero(values != self._sent):
            parameter = self._parameters[index]
            value: object = min(max(float(values[index]), parameter.low), parameter.high)
            if parameter.kind == "switch":
                value = bool(value)
            elif parameter.kind == "choice":
                value = parameter.choices[round(values[index])][0]
            for plugin in self._copies:
                setattr(plugin, parameter.name, value)
        self._sent = values
        parts = zip(self._copies, np.split(block, len(self._copies)), strict=True)
        options = {"buffer_size": BLOCK_FRAMES, "reset": False}
        return np.concatenate([copy.process(part, self._rate, **options) for copy, part in parts])


def compile_host() -> None:
    compile_bridge()


def prepare(record: Record, setup: Setup, values: Sequence[float]) -> Instance:
    return Bridge(lambda: _Stream(record, setup.sample_rate), setup, values)
