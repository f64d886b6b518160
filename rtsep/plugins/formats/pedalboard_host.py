"""Streams sound through a plugin that pedalboard has loaded."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats
from rtsep.plugins.formats.bridge import BLOCK_FRAMES, BridgedPlugin, compile_bridge
from rtsep.plugins.formats.pedalboard_description import HOSTED, open_plugin
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Record

_LOADER = ThreadPoolExecutor(1, "pedalboard loader")


def _load(kind: str, location: str, name: str) -> Any:
    """pedalboard loads plugins only on the thread that loaded its first, so one thread does all."""
    try:
        return _LOADER.submit(open_plugin, kind, location, name).result()
    except RuntimeError:  # The program around rtsep may have loaded the first, on this thread.
        return open_plugin(kind, location, name)


class _Stream:
    def __init__(self, record: Record, sample_rate: int) -> None:
        self._place = record.origin.kind, record.origin.location, record.details["name"]
        self._parameters, self._rate = record.info.parameters, sample_rate
        self._copies, self._started = [_load(*self._place)], False
        # A hosted plugin starts at its defaults, and setting hundreds of controls is slow.
        hosted = record.origin.kind in HOSTED
        self._sent = self._initial = np.array(
            [p.default if hosted else np.nan for p in self._parameters], np.float32
        )

    @property
    def latency_frames(self) -> int:
        return getattr(self._copies[0], "reported_latency_samples", 0)

    def __call__(self, block: Audio, values: Floats) -> Audio:
        started, self._started = self._started, True
        try:
            return self._run(block, values)
        except ValueError:
            if started:
                raise
        # pedalboard refuses stereo to a mono plugin, so that gets a copy for each channel.
        self._copies, self._sent = (
            [_load(*self._place), _load(*self._place)],
            self._initial,
        )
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
    return BridgedPlugin(lambda: _Stream(record, setup.sample_rate), setup, values)
