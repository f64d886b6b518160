"""A control for one parameter of a plugin, made from its description."""

import math
from collections.abc import Callable
from contextlib import suppress

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from rtsep.errors import RtsepError
from rtsep.gui.dials import Knob
from rtsep.gui.document import Document
from rtsep.gui.widgets import Button, Choice, ShortLabel, column, describe, row
from rtsep.gui.wording import MINUS, hertz
from rtsep.plugins.specs import Parameter
from rtsep.plugins.values import to_number

CELL_PIXELS = 100
_STEPS = 1000


def _is_logarithmic(parameter: Parameter) -> bool:
    return parameter.logarithmic and parameter.low > 0


def value_at(parameter: Parameter, share: float) -> float:
    """The value that lies `share` of the way along a knob or a MIDI controller."""
    low, high = parameter.low, parameter.high
    if parameter.kind == "choice":
        return parameter.choices[round(share * (len(parameter.choices) - 1))][1]
    if parameter.kind == "switch":
        return high if share >= 0.5 else low
    value = (
        low * (high / low) ** share if _is_logarithmic(parameter) else low + share * (high - low)
    )
    if parameter.kind == "whole":
        return min(max(round(value), math.ceil(low)), math.floor(high))
    return min(max(float(f"{value:.4g}"), low), high)


def _share_of(parameter: Parameter, value: float) -> float:
    low, high = parameter.low, parameter.high
    if high <= low:
        return 0
    if _is_logarithmic(parameter):
        return math.log(max(value, low) / low) / math.log(high / low)
    return (value - low) / (high - low)


def _label(parameter: Parameter, value: float) -> str:
    if parameter.unit == "Hz" and value >= 100:
        return hertz(value)
    if (
        not parameter.unit
        and parameter.low == 0
        and parameter.high <= 1
        and parameter.kind == "number"
    ):
        return f"{value:.0%}"
    number = f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{number.replace('-', MINUS)} {parameter.unit}".strip()


class ParameterCell(QWidget):
    def __init__(
        self, parameter: Parameter, colour: str, change: Callable[[float], None], document: Document
    ) -> None:
        super().__init__()
        self.parameter, self._value = parameter, math.nan
        name, self.reading = ShortLabel(parameter.label, "small"), ShortLabel()
        self.control: Knob | Choice | Button
        if parameter.kind == "choice":
            self.control = Choice(parameter.label, "", lambda value: change(float(str(value))), 8)
            self.control.offer((value, label, "") for label, value in parameter.choices)
            self.control.setFixedWidth(CELL_PIXELS)
            self.control.setProperty("role", "small")
        elif parameter.kind == "switch":
            self.control = Button("Off", parameter.label, checkable=True)
            self.control.clicked.connect(lambda on: change(value_at(parameter, on)))
            self.control.setAccessibleName(parameter.label)
            self.control.setFixedWidth(52)
        else:
            span = round(parameter.high - parameter.low)
            step = math.ceil(_STEPS / span) if parameter.kind == "whole" and 0 < span < 100 else 10
            knob = self.control = Knob(0, _STEPS, step, colour, 42)
            if parameter.low < 0 < parameter.high:
                knob.origin = round(_STEPS * _share_of(parameter, 0))
            describe(knob, parameter.label, f"{parameter.label}. Double-click for the default.")
            knob.moved.connect(lambda steps: change(value_at(parameter, steps / _STEPS)))
            knob.reset.connect(lambda: change(parameter.default))
            knob.sliderPressed.connect(document.hold)
            knob.sliderReleased.connect(document.end_gesture)
        for label in (name, self.reading):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            label.setFixedHeight(16)
        middle = column(None, row(None, self.control, None, gap=0), None, gap=0)
        self.setLayout(column(name, (middle, 1), self.reading, gap=1))
        self.setFixedSize(CELL_PIXELS, 78)

    def display(self, given: object) -> None:
        parameter, control, value = self.parameter, self.control, self.parameter.default
        with suppress(RtsepError):  # The chain has already said what is wrong with it.
            value = to_number("", parameter, parameter.default if given is None else given)
        if value == self._value:
            return
        self._value = value
        if isinstance(control, Choice):
            control.display(value)
        elif isinstance(control, Button):
            control.setChecked(value == parameter.high)
            control.setText("On" if control.isChecked() else "Off")
        else:
            control.display(_STEPS * _share_of(parameter, value))
            self.reading.say(_label(parameter, value))
