"""The microphone's strip. It joins the mix after the engine, on the shortest path."""

from collections.abc import Iterable

from rtsep.device.callback import Desk
from rtsep.engine.rules import MICROPHONE_NAME, Rule
from rtsep.engine.sources import Strip
from rtsep.plugins.rack import Rack


class Microphone(Strip):
    __slots__ = ("_desk",)

    def __init__(self, desk: Desk, rack: Rack, rules: Iterable[Rule]) -> None:
        super().__init__(MICROPHONE_NAME, rack, 0)
        self._desk, self.gain = desk, 1
        for rule in rules:
            if rule.source.strip().casefold() == MICROPHONE_NAME:
                self.gain_db = self.gain_db if rule.gain_db is None else rule.gain_db
                self.mute = self.mute if rule.mute is None else rule.mute
                self.effects += rule.effects or ()

    def _set(self, column: int, value: float) -> None:
        super()._set(column, value)
        self._desk.microphone_gain = 0 if self.mute else self.gain

    def _heard_power(self) -> float:
        return self._desk.microphone_power
