"""What the ruler, the waveforms and the lanes have in common: each is a band along the song."""

import functools

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import QImage, QNativeGestureEvent, QPainter, QPaintEvent, QPixmap, QWheelEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import GridLine, TimeAxis
from rtsep.gui.widgets import theme

DRAG_PIXELS = 5
_LINE_OPACITY = 0.16
_NOTCH = 120  # One click of a mouse's wheel.
_ZOOM_PER_NOTCH, _SCROLL_PER_NOTCH = 1.3, 0.1


@functools.lru_cache(maxsize=2)
def _row_of_lines(lines: tuple[GridLine, ...], width: int) -> QImage:
    """One row of pixels. Every band stretches it, which is far quicker than drawing each line."""
    pixels = bytearray(width)
    for line in lines:
        if 0 <= line.x < width:
            pixels[line.x] = round(255 * _LINE_OPACITY * line.strength)
    image = QImage(pixels, width, 1, width, QImage.Format.Format_Indexed8)
    ink = theme.tint(theme.INK, 0).rgba()
    image.setColorTable([ink | opacity << 24 for opacity in range(256)])
    return image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)


class Band(QWidget):
    """It keeps its picture until `look` changes, so a moving playhead costs next to nothing."""

    wheel_zooms = False  # Even without Ctrl.

    def __init__(self, selection: Selection, axis: TimeAxis) -> None:
        super().__init__()
        self.selection, self.session, self.axis = selection, selection.session, axis
        self._picture: QPixmap | None = None
        self._look: tuple[object, ...] = ()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def look(self) -> tuple[object, ...]:
        """All that `draw` depends on, beside the axis and the loop."""
        raise NotImplementedError

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        if (look := (self.axis.look, self.session.loop, self.look())) != self._look:
            self._look, self._picture = look, None
            self.update()

    def box_of(self, start: float, end: float) -> QRectF:
        """The band's full height between two times, cut a little outside the view."""
        left, right = (min(max(self.axis.x_of(s), -9), self.width() + 9) for s in (start, end))
        return QRectF(round(left), 0, round(right) - round(left), self.height())

    def draw_ground(self, painter: QPainter) -> None:
        """The loop, and the lines of the bars."""
        if loop := self.session.loop:
            painter.fillRect(self.box_of(*loop), theme.tint(theme.SOLOED, 0.05))
        lines = _row_of_lines(tuple(self.axis.lines()), self.width())
        painter.drawImage(self.rect(), lines)

    def paintEvent(self, event: QPaintEvent) -> None:
        ratio = self.devicePixelRatioF()
        if not self._picture or self._picture.size() != self.size() * ratio:
            self._picture = QPixmap(self.size() * ratio)
            self._picture.setDevicePixelRatio(ratio)
            self._picture.fill(theme.STAGE)
            with QPainter(self._picture) as painter:
                self.draw(painter)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._picture)

    def _zoom(self, factor: float, spot: QPointF) -> None:
        self.axis.zoom(factor, self.axis.seconds_at(spot.x()))

    def wheelEvent(self, event: QWheelEvent) -> None:
        axis, keys, turn = self.axis, event.modifiers(), event.angleDelta()
        if abs(turn.x()) > abs(turn.y()) or keys & Qt.KeyboardModifier.ShiftModifier:
            notches = (turn.x() or turn.y()) / _NOTCH
            axis.show(axis.start - notches * _SCROLL_PER_NOTCH * axis.span, axis.span)
        elif self.wheel_zooms or keys & Qt.KeyboardModifier.ControlModifier:
            self._zoom(_ZOOM_PER_NOTCH ** (turn.y() / _NOTCH), event.position())
        else:
            event.ignore()  # The rows scroll.

    def event(self, event: QEvent) -> bool:
        pinch = Qt.NativeGestureType.ZoomNativeGesture
        if isinstance(event, QNativeGestureEvent) and event.gestureType() == pinch:
            self._zoom(max(1 + event.value(), 0.1), event.position())
            return True
        return super().event(event)
