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
from rtsep.gui.widgets.figures import Figure
from rtsep.gui.widgets.units import typed_value, value_label
from rtsep.plugins.values import to_number
from rtsep.session.scales import share_of, value_at

CELL_PIXELS = 100
_STEPS = 1000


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
        name = ShortLabel(parameter.label, "small")
        self.reading = Figure(
            f"{parameter.label} value",
            "Click to type a value",
            selection.notices.guarded(lambda text: change(typed_value(parameter, text))),
        )
        self.reading.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.reading.setEnabled(parameter.kind not in ("choice", "switch"))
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
            knob.typing_wanted.connect(self.reading.begin_typing)
            knob.sliderPressed.connect(selection.hold)
            knob.sliderReleased.connect(selection.release)
        name.setAlignment(Qt.AlignmentFlag.AlignCenter)
        name.setFixedHeight(16)
        self.reading.setFixedHeight(18)
        middle = column(None, row(None, self.control, None, gap=0), None, gap=0)
        self.setLayout(column(name, (middle, 1), self.reading, gap=1))
        self.setFixedSize(CELL_PIXELS, 80)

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
