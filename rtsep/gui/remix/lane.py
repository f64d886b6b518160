"""One control's moves over the length of the song, as points to draw, move and delete."""

from bisect import bisect_left

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import (
    QContextMenuEvent,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QPixmap,
    QPolygonF,
)
from PySide6.QtWidgets import QMenu, QWidget

from rtsep import Channel
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import describe
from rtsep.session.scales import share_of, value_at

LANE_HEIGHT = 52
_MARGIN_PIXELS = _GRIP_PIXELS = 6
_DRAWN_APART_PIXELS = 8
_KEY_SHARE, _KEY_SECONDS = 0.02, 0.1
_Key = Qt.Key
_OWN_KEYS = (_Key.Key_Left, _Key.Key_Right, _Key.Key_Delete, _Key.Key_Backspace)
_HOW = (
    "Click to add a point, and drag to move one or to draw. Double-click deletes one, and a right "
    "click chooses between a ramp and a jump."
)

Point = tuple[float, float, bool]


class Lane(QWidget):
    def __init__(self, selection: Selection, channel: Channel, control: str) -> None:
        super().__init__()
        self._selection, self._session = selection, selection.session
        self.channel, self.control, self.scale = channel, control, channel.scale(control)
        describe(self, f"Moves of {channel.title} {self.scale.label.lower()}", _HOW)
        self.setFixedHeight(LANE_HEIGHT)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.points: list[Point] = []
        self._picked: int | None = None
        self._stroke_seconds: float | None = None  # Where a stroke has got to, while one is drawn.
        self._picture, self._drawn, self._head_x = QPixmap(), tuple[object, ...](), 0

    def spot_of(self, seconds: float, value: float) -> QPointF:
        across = min(seconds / max(self._session.outline.seconds, 1e-3), 1)
        down = (1 - share_of(self.scale, value)) * (self.height() - 2 * _MARGIN_PIXELS)
        return QPointF(across * (self.width() - 2) + 1, _MARGIN_PIXELS + down)

    def _point_at(self, spot: QPointF) -> Point:
        across = min(max((spot.x() - 1) / (self.width() - 2), 0), 1)
        share = 1 - (spot.y() - _MARGIN_PIXELS) / (self.height() - 2 * _MARGIN_PIXELS)
        value = value_at(self.scale, min(max(share, 0), 1))
        return round(across * self._session.outline.seconds, 3), value, self.scale.kind == "number"

    def _index_at(self, spot: QPointF) -> int | None:
        gaps = [(self.spot_of(*point[:2]) - spot).manhattanLength() for point in self.points]
        return gaps.index(min(gaps)) if gaps and min(gaps) <= 2 * _GRIP_PIXELS else None

    def _commit(self, points: list[Point]) -> None:
        with self._selection.notices.guard():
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
        points[index] = round(max(min(seconds, latest), earliest), 3), value, points[index][2]
        self._commit(points)

    def _delete(self, index: int | None) -> None:
        if index is not None:
            self._picked = None
            self._selection.release()
            self._commit(self.points[:index] + self.points[index + 1 :])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._selection.hold()
            self._picked, self._stroke_seconds = self._index_at(event.position()), None
            if self._picked is None:
                self._put(point := self._point_at(event.position()), point[0])
            self.refresh()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point, since = self._point_at(event.position()), self._stroke_seconds
        if since is None and self._picked is not None:
            self._move(self._picked, *point[:2])
        elif (
            since is not None
            and abs(self.spot_of(since, 0).x() - event.position().x()) >= _DRAWN_APART_PIXELS
        ):
            self._put(point, since)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._stroke_seconds = None
        self._selection.release()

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
        across = (key == _Key.Key_Right) - (key == _Key.Key_Left)
        up = (key == _Key.Key_Up) - (key == _Key.Key_Down)
        if key in (_Key.Key_Return, _Key.Key_Enter):
            seconds, value = round(self._session.seconds, 3), self.channel.get(self.control)
            self._put((seconds, value or 0, self.scale.kind == "number"), seconds)
            self._stroke_seconds = None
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
            self._move(
                index, seconds + across * _KEY_SECONDS, value_at(self.scale, share) if up else value
            )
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
        session = self._session
        drawn = (session.settings, self._picked, self.size(), session.outline.seconds)
        if drawn[0] is not next(iter(self._drawn), None) or drawn[1:] != self._drawn[1:]:
            self._drawn, self.points = drawn, self.channel.moves.get(self.control, [])
            self._picked = self._picked if (self._picked or 0) < len(self.points) else None
            self._picture = self._draw()
            self.update()
        if (x := round(self.spot_of(session.seconds, 0).x())) != self._head_x:
            self._head_x = x
            self.update()

    def _draw(self) -> QPixmap:
        picture, colour = QPixmap(self.size() * self.devicePixelRatioF()), self.channel.colour
        picture.setDevicePixelRatio(self.devicePixelRatioF())
        picture.fill(theme.STAGE)
        spots, line = [self.spot_of(*point[:2]) for point in self.points], list[QPointF]()
        for spot, (_, _, ramp) in zip(spots, self.points, strict=True):
            line += [spot] if ramp or not line else [QPointF(spot.x(), line[-1].y()), spot]
        with QPainter(picture) as painter:
            painter.setPen(QPen(theme.tint(theme.FAINT, 0.7), 1, Qt.PenStyle.DotLine))
            usual = self.spot_of(0, self.scale.default).y()
            painter.drawLine(QPointF(0, usual), QPointF(self.width(), usual))
            if not spots:
                painter.setPen(theme.DIM)
                painter.setFont(theme.font(11))
                painter.drawText(
                    self.rect(), Qt.AlignmentFlag.AlignCenter, "Click or drag to draw moves"
                )
                return picture
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            line.append(QPointF(self.width(), line[-1].y()))
            floor = [QPointF(self.width(), self.height()), QPointF(line[0].x(), self.height())]
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.tint(colour, 0.14))
            painter.drawPolygon(QPolygonF([*line, *floor]))
            painter.setPen(QPen(theme.tint(colour, 1), 1.5))
            painter.drawPolyline(QPolygonF(line))
            last_x = -_GRIP_PIXELS - 1.0
            for index, spot in enumerate(spots):  # A recorded take is too dense to show them all.
                if spot.x() - last_x > _GRIP_PIXELS or index == self._picked:
                    last_x = spot.x()
                    painter.setBrush(
                        theme.tint(theme.INK if index == self._picked else theme.STAGE, 1)
                    )
                    painter.drawEllipse(spot, 3, 3)
        return picture

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._picture)
            painter.fillRect(
                QRectF(self._head_x - 1, 0, 1, self.height()), theme.tint(theme.INK, 0.6)
            )
            if self.hasFocus():
                painter.setPen(theme.FAINT)
                painter.drawRect(self.rect().adjusted(0, 0, -1, -1))
