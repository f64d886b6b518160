"""The numbers of the bars, and the loop. Click to seek, and drag to make or change a loop."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QMouseEvent, QPainter

from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import TimeAxis
from rtsep.gui.timeline.band import DRAG_PIXELS, Band
from rtsep.gui.timeline.looping import Looper
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import describe

RULER_HEIGHT = 26
_BRACE_PIXELS = 9  # The loop's bar along the top, by which it is moved as a whole.
_HOW = (
    "Click to seek, and drag to mark a loop. Drag the loop's ends, or its bar to move it. "
    "Hold Shift to leave the grid. The wheel zooms."
)


class Ruler(Band):
    wheel_zooms = True

    def __init__(self, selection: Selection, axis: TimeAxis, looper: Looper) -> None:
        super().__init__(selection, axis)
        describe(self, "Ruler", _HOW)
        self.setFixedHeight(RULER_HEIGHT)
        self.setMouseTracking(True)
        self._looper = looper
        self._pressed: tuple[QPointF, float, str] | None = None  # Where, when, and on what part.
        self._dragged: tuple[float, float] | None = None  # The loop that letting go will make.

    def look(self) -> tuple[object, ...]:
        progress = self.session.studio_progress
        return self._dragged, progress.ready if progress else ()

    def draw(self, painter: QPainter) -> None:
        height = self.height()
        painter.fillRect(self.rect(), theme.PANEL)
        for stretch in progress.ready if (progress := self.session.studio_progress) else ():
            painter.fillRect(self.box_of(*stretch).adjusted(0, height - 2, 0, 0), theme.READY)
        if loop := self._dragged or self.session.loop:
            box = self.box_of(*loop)
            painter.fillRect(box, theme.tint(theme.SOLOED, 0.16))
            painter.fillRect(QRectF(box.left(), 0, box.width(), _BRACE_PIXELS - 3), theme.SOLOED)
            for x in (box.left(), box.right() - 2):
                painter.fillRect(QRectF(x, 0, 2, height), theme.SOLOED)
        painter.setFont(theme.font(11))
        for line in self.axis.lines():
            top = _BRACE_PIXELS if line.label else height - 5
            painter.fillRect(line.x, top, 1, height - top, theme.FAINT)
            if line.label:
                painter.setPen(theme.INK if line.strength == 1 else theme.DIM)
                painter.drawText(line.x + 4, height - 6, line.label)

    def _part_at(self, spot: QPointF) -> str:
        """Of the loop: "start", "end" or "body". Anywhere else gives ""."""
        if not (loop := self.session.loop):
            return ""
        left, right = map(self.axis.x_of, loop)
        distance, end = min((abs(spot.x() - left), "start"), (abs(spot.x() - right), "end"))
        if distance <= DRAG_PIXELS:
            return end
        return "body" if left < spot.x() < right and spot.y() <= _BRACE_PIXELS else ""

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            spot = event.position()
            self._pressed = spot, self.axis.seconds_at(spot.x()), self._part_at(spot)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not self._pressed:
            shapes = {"": Qt.CursorShape.ArrowCursor, "body": Qt.CursorShape.OpenHandCursor}
            part = self._part_at(event.position())
            self.setCursor(shapes.get(part, Qt.CursorShape.SizeHorCursor))
            return
        (spot, pressed_seconds, part), x = self._pressed, event.position().x()
        if not self._dragged and abs(x - spot.x()) <= DRAG_PIXELS:
            return
        axis, keys, loop = self.axis, event.modifiers(), self.session.loop
        if loop and part == "body":
            start = max(loop[0] + axis.seconds_at(x) - pressed_seconds, 0)
            moved = self._looper.moved_to(axis.snapped(start, keys))
            self._dragged = moved if moved[1] <= axis.length else self._dragged or loop
        else:
            anchor = axis.snapped(pressed_seconds, keys)
            if loop and part:
                anchor = loop[1] if part == "start" else loop[0]
            free = axis.snapped(axis.seconds_at(x), keys)
            self._dragged = min(anchor, free), max(anchor, free)
        self.refresh()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._dragged:
            self._looper.set(*self._dragged)
        elif self._pressed:
            self.session.seek(self.axis.snapped(self._pressed[1], event.modifiers()))
        self._pressed = self._dragged = None
