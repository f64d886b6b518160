"""Faders, knobs, meters and steppers."""

import math
from collections.abc import Callable

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QWheelEvent
from PySide6.QtWidgets import QSizePolicy, QSlider, QWidget

from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, describe, row
from rtsep.gui.widgets.figures import Figure

_LOWEST_DB, _HIGHEST_DB = -48, 12
_METER_RANGE_DB = 60
_METER_FALL_DB = 2.4  # Each time that it is shown.
_RESET_KEYS = (Qt.Key.Key_Delete, Qt.Key.Key_Backspace)
_OWN_KEYS = (Qt.Key.Key_Left, Qt.Key.Key_Right, Qt.Key.Key_Home, *_RESET_KEYS)


class Dial(QSlider):
    """A slider that tells a person's moves from the program's.

    A double click or Delete resets it, and Enter asks to type its value.
    """

    moved = Signal(int)
    reset = Signal()
    typing_wanted = Signal()

    def __init__(self, low: int, high: int, step: int, colour: str = theme.ACCENT) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.colour = colour
        self.setRange(low, high)
        self.setSingleStep(step)
        self.setPageStep(5 * step)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.valueChanged.connect(self.moved)

    def display(self, value: float) -> None:
        whole = round(min(max(value, self.minimum()), self.maximum()))
        if whole != self.value() and not self.isSliderDown():
            self.blockSignals(True)
            self.setValue(whole)
            self.blockSignals(False)

    def share_of(self, value: float) -> float:
        return (value - self.minimum()) / max(self.maximum() - self.minimum(), 1)

    def ink(self, colour: str) -> QColor:
        return QColor(colour if self.isEnabled() else theme.FAINT)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.reset.emit()

    def event(self, event: QEvent) -> bool:
        overriding = event.type() == QEvent.Type.ShortcutOverride
        if overriding and isinstance(event, QKeyEvent) and event.key() in _OWN_KEYS:
            event.accept()  # Otherwise the window's shortcuts would take them.
            return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _RESET_KEYS:
            self.reset.emit()
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.typing_wanted.emit()
        else:
            super().keyPressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()  # The person is scrolling past it.


class Fader(Dial):
    def __init__(
        self, low: int, high: int, step: int, colour: str = theme.ACCENT, thickness: int = 20
    ) -> None:
        super().__init__(low, high, step, colour)
        self.notch: int | None = None
        self.setFixedHeight(thickness)
        self.setMinimumWidth(60)
        self._inset = thickness * 0.3
        self._grip_pixels = 0.0

    def x_of(self, value: float) -> float:
        return self._inset + self.share_of(value) * (self.width() - 2 * self._inset)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            away = event.position().x() - self.x_of(self.value())
            self._grip_pixels = away if abs(away) <= self._inset else 0
            self.setSliderDown(True)
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            x = event.position().x() - self._grip_pixels
            share = (x - self._inset) / (self.width() - 2 * self._inset)
            if self.notch is not None and abs(x - self.x_of(self.notch)) < 2.5:
                self.setValue(self.notch)
            else:
                self.setValue(round(self.minimum() + share * (self.maximum() - self.minimum())))

    def paintEvent(self, event: QPaintEvent) -> None:
        height, x, inset = self.height(), self.x_of(self.value()), self._inset
        middle, groove = height / 2, height / 10
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            if self.notch is not None:
                painter.fillRect(QRectF(self.x_of(self.notch) - 0.5, 3, 1, height - 6), theme.FAINT)
            for end, ink in (
                (self.width() - inset, QColor(theme.HOVER)),
                (x, self.ink(self.colour)),
            ):
                painter.setBrush(ink)
                track = QRectF(inset, middle - groove, end - inset, 2 * groove)
                painter.drawRoundedRect(track, groove, groove)
            painter.setBrush(self.ink(theme.INK))
            if self.hasFocus():
                painter.setPen(QPen(QColor(theme.ACCENT), 2))
            painter.drawRoundedRect(QRectF(x - inset + 1, 1, 2 * inset - 2, height - 2), 3, 3)
            painter.fillRect(QRectF(x - 0.5, height * 0.25, 1, height * 0.5), theme.FAINT)


class GainFader(Fader):
    """Counts tenths of a decibel. Its lowest place is silence."""

    def __init__(self, colour: str = theme.ACCENT) -> None:
        super().__init__(10 * _LOWEST_DB, 10 * _HIGHEST_DB, 10, colour)
        self.notch = 0

    @property
    def db(self) -> float:
        return -math.inf if self.value() == self.minimum() else self.value() / 10


class StrengthFader(Fader):
    """Counts hundredths of the stems method's strength."""

    def __init__(self) -> None:
        super().__init__(0, 100, 5)
        describe(self, "Strength", "Stronger leaves less voice, and takes a little of the band")


class Knob(Dial):
    """Drag it up or to the right. Its arc grows from `origin`."""

    def __init__(
        self, low: int, high: int, step: int, colour: str = theme.ACCENT, diameter: int = 28
    ) -> None:
        super().__init__(low, high, step, colour)
        self.origin = low
        self.setFixedSize(diameter, diameter)
        self._grip = QPointF(), 0

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._grip = event.position(), self.value()
            self.setSliderDown(True)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            way = event.position() - self._grip[0]
            pixels = 1000 if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else 160
            share = (way.x() - way.y()) / pixels
            self.setValue(round(self._grip[1] + share * (self.maximum() - self.minimum())))

    def paintEvent(self, event: QPaintEvent) -> None:
        ring = QRectF(self.rect()).adjusted(2, 2, -2, -2)
        origin, degrees = (225 - 270 * self.share_of(v) for v in (self.origin, self.value()))
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for ink, start, end in (
                (QColor(theme.HOVER), 225, -45),
                (self.ink(self.colour), origin, degrees),
            ):
                painter.setPen(QPen(ink, 3, c=Qt.PenCapStyle.RoundCap))
                painter.drawArc(ring, round(16 * start), round(16 * (end - start)))
            painter.setPen(QColor(theme.INK if self.hasFocus() else theme.HOVER))
            painter.setBrush(QColor(theme.RAISED))
            painter.drawEllipse(ring.adjusted(4, 4, -4, -4))
            way = QPointF(math.cos(math.radians(degrees)), -math.sin(math.radians(degrees)))
            reach = ring.width() / 2 - 6
            painter.setPen(QPen(self.ink(theme.INK), 2, c=Qt.PenCapStyle.RoundCap))
            painter.drawLine(ring.center() + way * (0.3 * reach), ring.center() + way * reach)


class Meter(QWidget):
    """A level from -60 dB to full scale, which rises at once and falls gently."""

    def __init__(self, name: str, colour: str, thickness: int = 3) -> None:
        super().__init__()
        describe(self, name)
        self.db, self._pixels, self._colour = -math.inf, 0, QColor(colour)
        self.setFixedHeight(thickness)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)  # So nothing behind it repaints.

    def display(self, db: float) -> None:
        self.db = max(db, self.db - _METER_FALL_DB)
        pixels = round(min(max(1 + self.db / _METER_RANGE_DB, 0), 1) * self.width())
        if pixels != self._pixels:
            self._pixels = pixels
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.STAGE)
            colour = QColor(theme.RECORDING) if self.db > -3 else self._colour
            painter.fillRect(0, 0, self._pixels, self.height(), colour)


class Stepper(QWidget):
    """A figure between a minus and a plus. Calls `step` with -1 or 1.

    With `enter`, the figure can be typed over, as `explanation` says.
    """

    def __init__(
        self,
        name: str,
        step: Callable[[int], object],
        *,
        large: bool = False,
        enter: Callable[[str], object] | None = None,
        explanation: str = "",
    ) -> None:
        super().__init__()
        self.down = Button("", f"{name} down", lambda: step(-1), role="step", picture="minus")
        self.up = Button("", f"{name} up", lambda: step(1), role="step", picture="plus")
        self.figure: Figure | Label
        if enter:
            self.figure = Figure(name, explanation, enter, "figure" if large else "value")
            self.figure.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        else:
            self.figure = Label("", "figure" if large else "")
        self.figure.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.figure.setMinimumWidth(44)
        for button in (self.down, self.up):
            button.setFixedSize(*((34, 34) if large else (24, 24)))
        self.setLayout(row(self.down, (self.figure, 1), self.up, gap=2))

    def display(self, text: str, value: float, low: float, high: float) -> None:
        self.figure.say(text)
        self.down.setEnabled(value > low)
        self.up.setEnabled(value < high)
