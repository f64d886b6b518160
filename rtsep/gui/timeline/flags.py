"""The markers, as flags above the ruler."""

import sys
from dataclasses import replace
from itertools import count

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QContextMenuEvent, QFontMetrics, QMouseEvent, QPainter
from PySide6.QtWidgets import QMenu

from rtsep import Marker
from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import TimeAxis
from rtsep.gui.timeline.band import DRAG_PIXELS, Band
from rtsep.gui.timeline.looping import Looper
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import describe
from rtsep.gui.widgets.figures import Figure
from rtsep.gui.widgets.icons import icon
from rtsep.gui.widgets.wording import plain
from rtsep.music.markers import marker_at

FLAGS_HEIGHT = 20
_PADDING_PIXELS, _LOOP_PIXELS, _TYPING_PIXELS = 6, 18, 130
_JUST_PASSED_SECONDS = 1.0
_FIRST_HINT = "Double-click here to add a marker"
_HOW = (
    "Double-click to add a marker, or to rename one. Click one to jump there, click its arrows "
    "to loop its section, and drag it to move it."
)


class Flags(Band):
    wheel_zooms = True

    def __init__(self, selection: Selection, axis: TimeAxis, looper: Looper) -> None:
        super().__init__(selection, axis)
        describe(self, "Markers", _HOW)
        self.setFixedHeight(FLAGS_HEIGHT)
        self._looper, self._font = looper, theme.font(11, bold=True)
        self._pressed: tuple[Marker, QPointF] | None = None
        self._dragged: Marker | None = None  # What letting go will make of the pressed one.
        self._named: Marker | None = None
        self.name = Figure("Marker's name", "", selection.notices.guarded(self._take_name), "")
        self.name.setParent(self)
        self.name.setStyleSheet("padding: 0")
        self.name.hide()

    def _replace(self, old: Marker | None, new: Marker | None) -> None:
        """A marker that lands on another takes its place."""
        markers = self.session.markers
        gone = old, new and marker_at(markers, new.seconds)
        self.session.markers = [m for m in (*(m for m in markers if m not in gone), new) if m]

    def add(self, seconds: float, *, ask_name: bool) -> None:
        markers = self.session.markers
        if not (marker := marker_at(markers, seconds)):
            taken = {marker.name for marker in markers}
            name = next(name for n in count(1) if (name := f"Marker {n}") not in taken)
            with self.selection.notices.guard():
                self._replace(None, marker := Marker(seconds, name))
        if ask_name and marker in self.session.markers:
            self.rename(marker)

    def rename(self, marker: Marker) -> None:
        self._named = marker
        left = min(max(round(self.axis.x_of(marker.seconds)), 0), self.width() - _TYPING_PIXELS)
        self.name.setGeometry(left, 0, _TYPING_PIXELS, self.height())
        self.name.say(marker.name)
        self.name.show()
        self.name.begin_typing()

    def _take_name(self, name: str) -> None:
        if self._named and self._named in self.session.markers:
            self._replace(self._named, replace(self._named, name=name))

    def jump(self, way: int) -> None:
        """To the next marker, or back. While it plays, one that has only just passed is skipped."""
        now, times = self.session.seconds, [marker.seconds for marker in self.session.markers]
        if way < 0:
            now -= _JUST_PASSED_SECONDS if self.session.playing else 0.01
            self.session.seek(max((time for time in times if time < now), default=0))
        elif later := [time for time in times if time > now + 0.01]:
            self.session.seek(later[0])

    def refresh(self) -> None:
        if self.name.isVisible() and self.name.isReadOnly():
            self.setFocus()
            self.name.hide()
        super().refresh()

    def boxes(self) -> dict[Marker, QRectF]:
        """Of the flags in view. Each gives way to the next."""
        markers = list(self.session.markers)
        if self._pressed and self._dragged:
            markers = sorted([self._dragged, *(m for m in markers if m != self._pressed[0])])
        metrics, boxes, next_left = QFontMetrics(self._font), {}, sys.maxsize
        for marker in reversed(markers):
            left = round(self.axis.x_of(marker.seconds))
            width = metrics.horizontalAdvance(plain(marker.name)) + _PADDING_PIXELS + _LOOP_PIXELS
            if -width < left < self.width():
                width = min(width + 4, max(next_left - left - 1, 2))
                boxes[marker] = QRectF(left, 2, width, self.height() - 2)
            next_left = left
        return boxes

    @staticmethod
    def loop_box(flag: QRectF) -> QRectF:
        """A flag that is short of room shows only its name."""
        if flag.width() < 2.5 * _LOOP_PIXELS:
            return QRectF(flag.right(), 0, 0, 0)
        return flag.adjusted(flag.width() - _LOOP_PIXELS, 0, 0, 0)

    def look(self) -> tuple[object, ...]:
        return self.session.markers, self._dragged

    def _draw_caption(self, painter: QPainter, room: float) -> None:
        """The name of the section whose flag has scrolled out of view, or how to add a first."""
        markers = self.session.markers
        passed = [marker.name for marker in markers if marker.seconds < self.axis.start]
        text = plain(passed[-1]) if passed else "" if markers else _FIRST_HINT
        painter.setFont(theme.font(11))
        painter.setPen(theme.DIM if passed else theme.FAINT)
        box = QRectF(_PADDING_PIXELS, 2, max(room - 2 * _PADDING_PIXELS, 0), self.height() - 2)
        text = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
        painter.drawText(box, Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine, text)

    def draw(self, painter: QPainter) -> None:
        boxes = self.boxes()
        self._draw_caption(
            painter, min((box.left() for box in boxes.values()), default=self.width())
        )
        painter.setFont(self._font)
        painter.setPen(theme.INK)
        for marker, box in boxes.items():
            painter.fillRect(box, theme.HOVER)
            painter.fillRect(QRectF(box.left(), box.top(), 2, box.height()), theme.ACCENT)
            if not (arrows := self.loop_box(box)).isEmpty():
                icon("loop", theme.DIM).paint(painter, arrows.adjusted(1, 2, -3, -2).toRect())
            room = box.adjusted(_PADDING_PIXELS, 0, -arrows.width(), 0)
            name = painter.fontMetrics().elidedText(
                plain(marker.name), Qt.TextElideMode.ElideRight, round(room.width())
            )
            painter.drawText(room, Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine, name)

    def _marker_under(self, spot: QPointF) -> Marker | None:
        boxes = self.boxes().items()
        return next((m for m, box in boxes if box.left() - 2 <= spot.x() <= box.right()), None)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        marker = self._marker_under(event.position())
        if marker and event.button() == Qt.MouseButton.LeftButton:
            self._pressed = marker, event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._pressed:
            (marker, spot), axis = self._pressed, self.axis
            way = event.position().x() - spot.x()
            if self._dragged or abs(way) > DRAG_PIXELS:
                seconds = axis.seconds_at(axis.x_of(marker.seconds) + way)
                self._dragged = replace(marker, seconds=axis.snapped(seconds, event.modifiers()))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        pressed, dragged = self._pressed, self._dragged
        self._pressed = self._dragged = None
        if not pressed:
            return
        marker, spot = pressed
        if dragged:
            self._replace(marker, dragged)
        elif self.loop_box(self.boxes().get(marker, QRectF())).contains(spot):
            self._looper.loop_section(marker.seconds)
        else:
            self.session.seek(marker.seconds)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._pressed = None
        if marker := self._marker_under(event.position()):
            self.rename(marker)
        else:
            seconds = self.axis.seconds_at(event.position().x())
            self.add(self.axis.snapped(seconds, event.modifiers()), ask_name=True)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        if marker := self._marker_under(QPointF(event.pos())):
            menu.addAction("Loop its section", lambda: self._looper.loop_section(marker.seconds))
            menu.addAction("Rename", lambda: self.rename(marker))
            menu.addAction("Delete", lambda: self._replace(marker, None))
        else:
            seconds = self.axis.snapped(self.axis.seconds_at(event.pos().x()))
            menu.addAction("Add a marker here", lambda: self.add(seconds, ask_name=True))
        menu.popup(event.globalPos())
