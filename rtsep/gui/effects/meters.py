"""A bar for something that a plugin shows, and nobody can set."""

import math

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rtsep import Parameter
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import describe
from rtsep.gui.widgets.units import value_label
from rtsep.gui.widgets.wording import plain
from rtsep.session.scales import share_of

_BAR_PIXELS, _READING_PIXELS = 6, 64


class MeterCell(QWidget):
    def __init__(self, meter: Parameter, colour: str) -> None:
        super().__init__()
        self._meter, self._colour = meter, QColor(colour)
        self.value: float | None = None
        describe(self, meter.label)
        self.setFixedHeight(26)

    def display(self, value: float | None) -> None:
        value = round(value, 2) if value is not None and math.isfinite(value) else None
        if value != self.value:
            self.value = value
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        text = QRectF(0, 0, self.width(), self.height() - _BAR_PIXELS - 2)
        bar = QRectF(0, self.height() - _BAR_PIXELS, self.width(), _BAR_PIXELS)
        with QPainter(self) as painter:
            painter.setFont(theme.font(11))
            painter.setPen(QColor(theme.DIM))
            name = text.adjusted(0, 0, -_READING_PIXELS, 0)
            painter.drawText(name, Qt.TextFlag.TextSingleLine, plain(self._meter.label))
            painter.fillRect(bar, QColor(theme.LINE))
            if self.value is not None:
                painter.setPen(QColor(theme.INK))
                reading = plain(value_label(self._meter, self.value))
                painter.drawText(text, Qt.AlignmentFlag.AlignRight, reading)
                bar.setWidth(bar.width() * share_of(self._meter, self.value))
                painter.fillRect(bar, self._colour)
