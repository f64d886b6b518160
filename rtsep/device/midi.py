"""MIDI controllers, through python-rtmidi. They are polled, well away from the audio thread."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rtsep.engine.rules import EFFECT_CONTROL, Binding
from rtsep.engine.sources import Strip
from rtsep.errors import RtsepError
from rtsep.plugins.catalogue import describe
from rtsep.plugins.specs import Effect, Parameter

_NOTE_ON, _CONTROL_CHANGE = 0x90, 0xB0
_UNITY_SHARE = 100 / 127  # As in General MIDI's volume, whose law the faders follow.
_RESCAN_SECONDS = 2
_CLIENT = "rtsep"


class Controller:
    """Listens to every MIDI input, also to those that are plugged in later.

    `on_change` takes a binding and how far its knob is turned, from 0 to 1. `problem` says why
    there can be no MIDI at all.
    """

    def __init__(
        self, bindings: Iterable[Binding], on_change: Callable[[Binding, float], None]
    ) -> None:
        self.bindings, self._on_change = tuple(bindings), on_change
        self.problem: str | None = None
        self._inputs: dict[tuple[int, str], Any] = {}
        self._scanners: dict[int, Any] = {}
        self._learner: Callable[[str, int, int], None] | None = None
        self._scanned_at = -math.inf
        try:
            import rtmidi
        except ImportError:
            self.problem = "MIDI needs python-rtmidi. Install it with: pip install python-rtmidi"
            return
        self._rtmidi = rtmidi
        for api in rtmidi.get_compiled_api():
            with suppress(rtmidi.RtMidiError):
                self._scanners[api] = self._client(api)
        self._scan()

    def _client(self, api: int) -> Any:
        return self._rtmidi.MidiIn(api, _CLIENT)

    def _scan(self) -> None:
        self._scanned_at, present = time.monotonic(), set()
        for api, scanner in self._scanners.items():
            with suppress(self._rtmidi.RtMidiError):
                for number, name in enumerate(scanner.get_ports()):
                    present.add((api, name))
                    if (api, name) not in self._inputs:
                        self._inputs[api, name] = self._client(api).open_port(number)
        for gone in set(self._inputs) - present:
            self._inputs.pop(gone).delete()

    @property
    def ports(self) -> list[str]:
        return [name for _, name in self._inputs]

    def learn(self, learner: Callable[[str, int, int], None] | None) -> None:
        """Give the next message's kind ("cc" or "note"), number and channel to `learner`."""
        self._learner = learner

    def poll(self) -> None:
        """Act on what has arrived. Call it many times a second."""
        if time.monotonic() - self._scanned_at > _RESCAN_SECONDS:
            self._scan()
        for port in list(self._inputs.values()):
            while event := port.get_message():
                self.receive(event[0])

    def receive(self, message: Sequence[int]) -> None:
        if len(message) != 3:
            return
        status, number, value = message
        is_cc, channel = status & 0xF0 == _CONTROL_CHANGE, (status & 0x0F) + 1
        if not is_cc and not (status & 0xF0 == _NOTE_ON and value):
            return
        if learner := self._learner:
            self._learner = None
            learner("cc" if is_cc else "note", number, channel)
            return
        for binding in self.bindings:
            if (binding.cc if is_cc else binding.note) == number and binding.channel in (
                None,
                channel,
            ):
                self._on_change(binding, value / 127)

    def close(self) -> None:
        for client in [*self._inputs.values(), *self._scanners.values()]:
            client.delete()
        self._inputs, self._scanners = {}, {}


def _value_at(parameter: Parameter, share: float) -> float:
    low, high = parameter.low, parameter.high
    if parameter.choices:
        return parameter.choices[round(share * (len(parameter.choices) - 1))][1]
    if parameter.kind == "switch":
        return high if share >= 0.5 else low
    curved = parameter.logarithmic and low > 0
    value = low * (high / low) ** share if curved else low + share * (high - low)
    return min(high, max(low, round(value) if parameter.kind == "whole" else value))


def _turned(effect: Effect, name: str, share: float, *, toggles: bool) -> Effect:
    if name == "wet":
        return replace(effect, wet=share)
    if name == "bypass":
        return replace(effect, bypass=not effect.bypass if toggles else share >= 0.5)
    with suppress(RtsepError):  # A missing plugin keeps its settings.
        for parameter in describe(effect.plugin).parameters:
            if parameter.name == name:
                if toggles and parameter.kind == "switch":
                    share = not effect.values.get(name, parameter.default)
                return replace(effect, values={**effect.values, name: _value_at(parameter, share)})
    return effect


def apply(binding: Binding, share: float, strips: Iterable[Strip]) -> None:
    """Move a binding's control on each strip. A note toggles a switch; a knob sets it."""
    control, toggles = binding.control, binding.note is not None
    for strip in strips:
        if match := EFFECT_CONTROL.fullmatch(control):
            strip.effects = [
                _turned(effect, match[2], share, toggles=toggles) if n == int(match[1]) else effect
                for n, effect in enumerate(strip.effects, 1)
            ]
        elif control == "gain_db":
            strip.gain = (share / _UNITY_SHARE) ** 2
        elif control == "pan" and hasattr(strip, control):
            setattr(strip, control, max(-1, (127 * share - 64) / 63))
        elif hasattr(strip, control):
            setattr(strip, control, not getattr(strip, control) if toggles else share >= 0.5)
