"""One control's moves over the length of the song, as points to draw, move and delete."""

from bisect import bisect_left

from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QContextMenuEvent, QKeyEvent, QMouseEvent, QPainter, QPen, QPolygonF
from PySide6.QtWidgets import QMenu

from rtsep import Channel
from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import TimeAxis
from rtsep.gui.timeline.band import DRAG_PIXELS, Band
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import describe
from rtsep.session.scales import share_of, value_at

_MARGIN_PIXELS = _GRIP_PIXELS = 6
_DRAWN_APART_PIXELS = 8
_NOTCH_PIXELS = 1.5  # This near to its usual value, a point takes that.
_KEY_SHARE, _KEY_SECONDS = 0.02, 0.1
_Key = Qt.Key
_ACROSS, _UP = {_Key.Key_Left: -1, _Key.Key_Right: 1}, {_Key.Key_Down: -1, _Key.Key_Up: 1}
_OWN_KEYS = (_Key.Key_Left, _Key.Key_Right, _Key.Key_Delete, _Key.Key_Backspace)
_HOW = (
    "Click to add a point, and drag to move one or to draw. Double-click deletes one, and a right "
    "click chooses between a ramp and a jump. Hold Shift to leave the grid."
)

Point = tuple[float, float, bool]


class Lane(Band):
    def __init__(
        self, selection: Selection, axis: TimeAxis, channel: Channel, control: str
    ) -> None:
        super().__init__(selection, axis)
        self.channel, self.control, self.scale = channel, control, channel.scale(control)
        describe(self, f"Moves of {channel.title} {self.scale.label.lower()}", _HOW)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.points: list[Point] = []
        self._read_from: object = None  # The settings that `points` are of.
        self._picked: int | None = None
        self._pressed = QPointF()
        self._stroke_seconds: float | None = None  # Where a stroke has got to, while one is drawn.

    def spot_of(self, seconds: float, value: float) -> QPointF:
        down = (1 - share_of(self.scale, value)) * (self.height() - 2 * _MARGIN_PIXELS)
        return QPointF(self.axis.x_of(seconds), _MARGIN_PIXELS + down)

    def _point_at(self, event: QMouseEvent) -> Point:
        spot, usual = event.position(), self.scale.default
        share = 1 - (spot.y() - _MARGIN_PIXELS) / (self.height() - 2 * _MARGIN_PIXELS)
        value = value_at(self.scale, min(max(share, 0), 1))
        if abs(spot.y() - self.spot_of(0, usual).y()) <= _NOTCH_PIXELS:
            value = usual
        seconds = self.axis.snapped(self.axis.seconds_at(spot.x()), event.modifiers())
        return seconds, value, self.scale.kind == "number"

    def _in_view(self) -> range:
        """The indices of the points that are, and of one more on either side."""
        first, stop = (bisect_left(self.points, (s,)) for s in (self.axis.start, self.axis.end))
        return range(max(first - 1, 0), min(stop + 1, len(self.points)))

    @property
    def picked_value(self) -> float | None:
        return None if self._picked is None else self.points[self._picked][1]

    def unpick(self) -> None:
        self._picked = None

    def set_value(self, value: float) -> None:
        """Of the picked point or, if there is none, of a new one at the playhead."""
        if self._picked is None:
            self._put_at_playhead(value)
        else:
            self._move(self._picked, self.points[self._picked][0], value)

    def _put_at_playhead(self, value: float) -> None:
        seconds = self.axis.snapped(self.session.seconds)
        self._put((seconds, value, self.scale.kind == "number"), seconds)
        self._stroke_seconds = None

    def _index_at(self, spot: QPointF) -> int | None:
        gaps = [
            ((self.spot_of(*self.points[index][:2]) - spot).manhattanLength(), index)
            for index in self._in_view()
        ]
        return min(gaps)[1] if gaps and min(gaps)[0] <= 2 * _GRIP_PIXELS else None

    def _commit(self, points: list[Point]) -> None:
        with self.selection.notices.guard():
            self.channel.set_moves(self.control, points, merge=True)
        self.refresh()

    def _put(self, point: Point, since_seconds: float) -> None:
        """It replaces the points that lie between it and the last of the same stroke."""
        low, high = sorted((since_seconds, point[0]))
        kept = [p for p in self.points if not (low < p[0] < high or p[0] == point[0])]
        self._picked, self._stroke_seconds = bisect_left(kept, point), point[0]
        self._commit([*kept[: self._picked], point, *kept[self._picked :]])

    def _move(self, index: int, seconds: float, value: float) -> None:
        """A point stays between its neighbours."""
        points = list(self.points)
        earliest = points[index - 1][0] + 0.001 if index else 0
        latest = points[index + 1][0] - 0.001 if points[index + 1 :] else seconds
        points[index] = round(max(min(seconds, latest), earliest), 6), value, points[index][2]
        self._commit(points)

    def _delete(self, index: int | None) -> None:
        if index is not None:
            self._picked = None
            self.selection.release()
            self._commit(self.points[:index] + self.points[index + 1 :])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self.selection.hold()
            self._pressed = event.position()
            self._picked, self._stroke_seconds = self._index_at(self._pressed), None
            if self._picked is None:
                self._put(point := self._point_at(event), point[0])
            self.refresh()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point, since = self._point_at(event), self._stroke_seconds
        if since is not None:
            if abs(self.axis.x_of(since) - self.axis.x_of(point[0])) >= _DRAWN_APART_PIXELS:
                self._put(point, since)
        elif self._picked is not None:
            is_upright = abs(event.position().x() - self._pressed.x()) <= DRAG_PIXELS
            seconds = self.points[self._picked][0] if is_upright else point[0]
            self._move(self._picked, seconds, point[1])

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._stroke_seconds = None
        self.selection.release()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._delete(self._index_at(event.position()))

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        by_mouse = event.reason() == QContextMenuEvent.Reason.Mouse
        if (index := self._index_at(QPointF(event.pos())) if by_mouse else self._picked) is None:
            return
        points, menu = list(self.points), QMenu(self)
        seconds, value, ramp = points[index]
        points[index] = seconds, value, not ramp
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        other = menu.addAction(f"{'Jump' if ramp else 'Ramp'} to this point")
        other.triggered.connect(lambda: self._commit(points))
        other.setEnabled(self.scale.kind == "number")
        menu.addAction("Delete this point").triggered.connect(lambda: self._delete(index))
        menu.popup(event.globalPos())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter adds a point at the playhead. The arrows pick one, or with Shift move it."""
        key, index = event.key(), self._picked
        across, up = _ACROSS.get(_Key(key), 0), _UP.get(_Key(key), 0)
        if key in (_Key.Key_Return, _Key.Key_Enter):
            self._put_at_playhead(self.channel.get(self.control) or 0)
        elif key in (_Key.Key_Delete, _Key.Key_Backspace):
            self._delete(index)
        elif index is not None and (up or event.modifiers() & Qt.KeyboardModifier.ShiftModifier):
            seconds, value, _ = self.points[index]
            step = (
                _KEY_SHARE
                if self.scale.kind == "number"
                else 1 / (self.scale.high - self.scale.low)
            )
            share = min(max(share_of(self.scale, value) + up * step, 0), 1)
            if across and (grid := self.axis.grid):
                seconds = grid.beat_to_seconds(grid.seconds_to_beat(seconds) + across)
            else:
                seconds += across * _KEY_SECONDS
            self._move(index, seconds, value_at(self.scale, share) if up else value)
        elif across and self.points:
            self._picked = 0 if index is None else (index + across) % len(self.points)
        else:
            event.ignore()

    def event(self, event: QEvent) -> bool:
        overriding = event.type() == QEvent.Type.ShortcutOverride
        if overriding and isinstance(event, QKeyEvent) and event.key() in _OWN_KEYS:
            event.accept()  # Otherwise the window's shortcuts would take them.
            return True
        return super().event(event)

    def refresh(self) -> None:
        if self.session.settings is not self._read_from:
            self._read_from = self.session.settings
            self.points = self.channel.moves.get(self.control, [])
            self._picked = self._picked if (self._picked or 0) < len(self.points) else None
        super().refresh()

    def look(self) -> tuple[object, ...]:
        return self.points, self._picked, self.hasFocus()

    def draw(self, painter: QPainter) -> None:
        self.draw_ground(painter)
        edge = theme.FAINT if self.hasFocus() else theme.LINE
        painter.fillRect(0, self.height() - 1, self.width(), 1, edge)
        painter.setPen(QPen(theme.tint(theme.FAINT, 0.7), 1, Qt.PenStyle.DotLine))
        usual = self.spot_of(0, self.scale.default).y()
        painter.drawLine(QPointF(0, usual), QPointF(self.width(), usual))
        if self.points:
            self._draw_points(painter)
        else:
            painter.setPen(theme.DIM)
            painter.setFont(theme.font(11))
            hint = "Click or drag to draw moves"
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, hint)

    def _draw_points(self, painter: QPainter) -> None:
        colour, line = self.channel.colour, list[QPointF]()
        spots = {index: self.spot_of(*self.points[index][:2]) for index in self._in_view()}
        for index, spot in spots.items():
            if line and not self.points[index][2]:
                line.append(QPointF(spot.x(), line[-1].y()))
            line.append(spot)
        line.append(QPointF(max(self.width(), line[-1].x()), line[-1].y()))
        floor = [QPointF(line[-1].x(), self.height()), QPointF(line[0].x(), self.height())]
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(theme.tint(colour, 0.14))
        painter.drawPolygon(QPolygonF([*line, *floor]))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(theme.tint(colour, 1))  # A wider pen takes far longer over a dense take.
        painter.drawPolyline(QPolygonF(line))
        painter.setBrush(theme.tint(theme.STAGE, 1))
        last_x = -2.0 * _GRIP_PIXELS
        for spot in spots.values():  # A written take is too dense to show them all.
            if (x := spot.x()) - last_x > _GRIP_PIXELS:
                last_x = x
                painter.drawEllipse(spot, 3, 3)
        if self._picked is not None and self._picked in spots:
            painter.setBrush(theme.tint(theme.INK, 1))
            painter.drawEllipse(spots[self._picked], 3, 3)
