"""A control for one parameter of a plugin, made from its description."""

import math
from collections.abc import Callable
from contextlib import suppress

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from rtsep import Parameter
from rtsep.errors import RtsepError
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Button, Choice, ShortLabel, column, describe, row
from rtsep.gui.widgets.dials import Knob
from rtsep.gui.widgets.wording import MINUS, hertz
from rtsep.session.scales import share_of, value_at
from rtsep.session.values import to_number

CELL_PIXELS = 100
_STEPS = 1000


def value_label(parameter: Parameter, value: float) -> str:
    if parameter.choices:
        return min(parameter.choices, key=lambda choice: abs(choice[1] - value))[0]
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
        self,
        parameter: Parameter,
        colour: str,
        change: Callable[[float], None],
        selection: Selection,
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
                knob.origin = round(_STEPS * share_of(parameter, 0))
            describe(knob, parameter.label, f"{parameter.label}. Double-click for the default.")
            knob.moved.connect(lambda steps: change(value_at(parameter, steps / _STEPS)))
            knob.reset.connect(lambda: change(parameter.default))
            knob.sliderPressed.connect(selection.hold)
            knob.sliderReleased.connect(selection.release)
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
            control.display(_STEPS * share_of(parameter, value))
            self.reading.say(value_label(parameter, value))
