"""A microphone's strip. It joins the mix after the engine, on the shortest path."""

from collections.abc import Iterable

import numpy as np

from rtsep.device.callback import CHUNK_FRAMES, MicrophoneState
from rtsep.dsp.state import Floats, zeros
from rtsep.engine.rules import Rule
from rtsep.engine.sources import Strip
from rtsep.plugins.rack import Rack

HISTORY_SECONDS = 2


class Microphone(Strip):
    """It keeps its level and its effects while it is off."""

    __slots__ = ("_on", "state")

    def __init__(self, name: str, sample_rate: int) -> None:
        super().__init__(name, Rack(sample_rate, 0, CHUNK_FRAMES, live=True), 0)
        history = zeros(1 << ((HISTORY_SECONDS + 1) * sample_rate).bit_length())
        self.state, self._on = MicrophoneState(rack=self._rack.state, history=history), False

    @property
    def rack(self) -> Rack:
        return self._rack

    def follow(self, rules: Iterable[Rule]) -> None:
        own = [rule for rule in rules if rule.source.strip().casefold() == self.name]
        for rule in own:
            self.gain_db = self.gain_db if rule.gain_db is None else rule.gain_db
            self.mute = self.mute if rule.mute is None else rule.mute
        if own:
            self.effects = [effect for rule in own for effect in rule.effects or ()]

    def turn(self, *, on: bool) -> None:
        """Fade it in or out."""
        self._on = on
        self.state.gain = self.gain if on and not self.mute else 0

    def _set(self, column: int, value: float) -> None:
        super()._set(column, value)
        self.turn(on=self._on)

    def _heard_power(self) -> float:
        return self.state.power if self._on else 0

    def recent(self, frames: int) -> Floats:
        """Its newest samples, before its effects and fader. `HISTORY_SECONDS` of them are kept."""
        newest = self.state.frames
        return self.state.history.take(np.arange(newest - frames, newest), mode="wrap")
