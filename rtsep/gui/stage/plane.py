"""The live frequency-azimuth plane, with each source's window and the regions drawn on it."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QEvent, QLineF, QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QContextMenuEvent,
    QHelpEvent,
    QImage,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QRegion,
    QResizeEvent,
)
from PySide6.QtWidgets import QToolTip, QWidget

from rtsep import Channel
from rtsep.dsp.state import Floats2
from rtsep.files.colours import COLOURS
from rtsep.gui.selection import Selection
from rtsep.gui.stage.geometry import ALL_EDGES, PAN_TICKS, Axes, drag_edges, edges_at, spread
from rtsep.gui.stage.glow import Glow
from rtsep.gui.stage.tags import TAG_HEIGHT, Tag, tag_width
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, describe
from rtsep.gui.widgets.wording import hertz, literal, tip
from rtsep.system.text import pan_label

_HZ_TICKS = (50, 100, 200, 500, 1000, 2000, 5000, 10000)
_WINDOW_PAN = 0.055  # Half of a window's width.
_LABEL_WIDTH, _LABEL_HEIGHT = 52, 22
_DRAG_PIXELS = 8
_KEY_PIXELS = 8
_RGB = np.array([[int(c[n : n + 2], 16) / 255 for n in (1, 3, 5)] for c in COLOURS], np.float32)
_ARROWS = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}
_CURSORS = {
    "": Qt.CursorShape.CrossCursor,
    ALL_EDGES: Qt.CursorShape.SizeAllCursor,
    **dict.fromkeys(("l", "r"), Qt.CursorShape.SizeHorCursor),
    **dict.fromkeys(("t", "b"), Qt.CursorShape.SizeVerCursor),
    **dict.fromkeys(("lt", "rb"), Qt.CursorShape.SizeFDiagCursor),
    **dict.fromkeys(("lb", "rt"), Qt.CursorShape.SizeBDiagCursor),
}


def slot_colours(selection: Selection) -> Floats2:
    """What is silent turns grey as well as dark, so that it reads without colour too."""
    colours = _RGB.copy()
    for channel in selection.slots():
        loudness = channel.loudness
        colours[channel.key] = loudness * _RGB[channel.key] + (1 - loudness) * 0.13
    return colours


@dataclass
class _Drag:
    start: QPointF
    key: int | None  # The region that is held, or None while a new one is being drawn.
    edges: str
    box: QRectF
    moved: bool = False


class Plane(QWidget):
    menu_wanted = Signal(int, object)

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self.selection, self.glow = selection, Glow()
        self.message = ""
        self.tags: list[Tag] = []
        self.frames_painted = 0
        self._image: QImage | None = None
        self._colours = _RGB
        self._drag: _Drag | None = None
        self.setAccessibleName("Frequency-azimuth plane")
        self.setAccessibleDescription(
            "Pan across and frequency up. The arrow keys move the selected region, and with Shift "
            "they resize it."
        )
        self.setMinimumSize(360, 200)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.alone = Button("", "", selection.toggle_alone, role="tab", checkable=True)
        self.alone.setParent(self)
        self.alone.hide()
        self._fit()

    def _fit(self) -> None:
        margins = _LABEL_WIDTH, TAG_HEIGHT + 8, -8, -_LABEL_HEIGHT
        axes = self.axes = Axes(box := QRectF(self.rect()).adjusted(*margins))
        # All but the axes' labels, which cost as much to draw as the picture.
        self._changing = self.rect().adjusted(_LABEL_WIDTH - 4, 0, 0, 4 - _LABEL_HEIGHT)
        xs = [round(axes.x_of(pan)) for pan, _ in PAN_TICKS]
        ys = [round(axes.y_of(hz)) for hz in _HZ_TICKS]
        self._grid = [QLineF(box.left(), y, box.right(), y) for y in ys]
        self._grid += [QLineF(x, box.top(), x, box.bottom()) for x in xs]

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit()
        self._place_tags()

    def clear(self) -> None:
        self.glow.clear()
        self._image = None

    def show_still(self, glow: Glow) -> None:
        self._image, self.glow = None, glow  # The image lay in the old glow's memory.
        self.refresh(lit=True)

    def refresh(self, *, lit: bool) -> None:
        """`lit` says that there is new light in the glow."""
        colours = slot_colours(self.selection)
        if lit or (self._image and not np.array_equal(colours, self._colours)):
            self.glow.develop(colours)
            self._colours = colours
            height, width = self.glow.pixels.shape
            self._image = QImage(self.glow.pixels.data, width, height, QImage.Format.Format_RGB32)
        self._place_tags()
        self._offer_stem_alone()
        self.update(self._changing)

    def _offer_stem_alone(self) -> None:
        stem, button, box = self.selection.stem, self.alone, self.axes.box
        button.setVisible(stem is not None)
        button.setChecked(self.selection.alone is not None)
        if stem and button.accessibleName() != (text := f"Show {stem.title} alone"):
            button.setText(literal(text))
            describe(button, text, f"Leave the other stems off the plane, to see into {stem.title}")
            button.adjustSize()
        button.move(
            round(box.right()) - button.width() - 6, round(box.bottom()) - button.height() - 6
        )

    def _shown(self) -> list[Channel]:
        return list(filter(self.selection.is_shown, self.selection.slots()))

    def shown_keys(self) -> set[int]:
        return {channel.key for channel in self._shown()}

    def _place_tags(self) -> None:
        axes, shown = self.axes, [c for c in self._shown() if c.is_source and c.present]
        shown.sort(key=lambda channel: channel.position if channel.tracked else 0)
        short = sum(tag_width(c, short=False) + 4 for c in shown) > axes.box.width()
        widths = [tag_width(channel, short=short) for channel in shown]
        middles = [axes.x_of(channel.position if channel.tracked else 0) for channel in shown]
        lefts = spread(middles, widths, axes.box.left(), axes.box.right(), gap=4)
        self.tags = [
            Tag(channel, QRectF(round(left), 2, width, TAG_HEIGHT), short)
            for channel, left, width in zip(shown, lefts, widths, strict=True)
        ]
        for channel, box in self._regions():
            width = tag_width(channel, short=False)
            left = min(box.left(), axes.box.right() - width)
            above = box.top() - TAG_HEIGHT - 3
            top = above if above > axes.box.top() else box.top() + 5
            self.tags.append(
                Tag(channel, QRectF(round(left), round(top), width, TAG_HEIGHT), False)
            )

    def _regions(self) -> list[tuple[Channel, QRectF]]:
        """The selected one comes last, so that it lies on top."""
        axes = self.axes
        regions = [(c, axes.box_of(c.region)) for c in self._shown() if c.region]
        return sorted(regions, key=lambda pair: pair[0].key == self.selection.selected)

    def paintEvent(self, event: QPaintEvent) -> None:
        self.frames_painted += 1
        axes = self.axes
        with QPainter(self) as painter:
            covered = axes.box.toRect().adjusted(1, 1, -1, -1) if self._image else QRect()
            painter.setClipRegion(event.region().subtracted(QRegion(covered)))
            painter.fillRect(event.rect(), theme.STAGE)
            painter.setClipping(False)
            if not self._changing.contains(event.rect()):
                self._paint_labels(painter, axes)
            if self._image:
                painter.drawImage(axes.box, self._image)
            self._paint_grid(painter, axes)
            for tag in self.tags:
                if tag.channel.tracked:
                    self._paint_window(painter, axes, tag)
            for channel, box in self._regions():
                self._paint_region(
                    painter, box, channel.colour, channel.key == self.selection.selected
                )
            if (drag := self._drag) and drag.key is None and drag.moved:
                self._paint_region(painter, drag.box, theme.INK, True)
            for tag in self.tags:
                tag.paint(painter, selected=tag.channel.key == self.selection.selected)
            if self.message:
                painter.setFont(theme.font(15))
                painter.setPen(theme.DIM)
                flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
                painter.drawText(axes.box.adjusted(60, 0, -60, 0), flags, self.message)

    def _paint_labels(self, painter: QPainter, axes: Axes) -> None:
        box, align = axes.box, Qt.AlignmentFlag
        painter.setFont(theme.font(11))
        painter.setPen(theme.DIM)
        for hz in _HZ_TICKS:
            label = QRectF(0, round(axes.y_of(hz)) - 8, box.left() - 6, 16)
            painter.drawText(label, align.AlignRight | align.AlignVCenter, hertz(hz))
        for pan, text in PAN_TICKS:
            label = QRectF(round(axes.x_of(pan)) - 30, box.bottom() + 4, 60, 16)
            painter.drawText(label, align.AlignCenter, text)

    def _paint_grid(self, painter: QPainter, axes: Axes) -> None:
        painter.setPen(QColor(255, 255, 255, 16))
        painter.drawLines(self._grid)
        painter.setPen(theme.FAINT if self.hasFocus() else theme.LINE)
        painter.drawRect(axes.box)

    def _paint_window(self, painter: QPainter, axes: Axes, tag: Tag) -> None:
        channel, selected = tag.channel, tag.channel.key == self.selection.selected
        left, right = (axes.x_of(channel.position + side * _WINDOW_PAN) for side in (-1, 1))
        window = QRectF(left, axes.box.top(), right - left, axes.box.height()) & axes.box
        if selected:
            painter.fillRect(window, theme.tint(channel.colour, 0.1))
        painter.setPen(theme.tint(channel.colour, 0.85 if selected else 0.3))
        painter.drawRect(window)
        painter.fillRect(
            QRectF(window.left(), window.top() - 1, window.width() + 1, 3), channel.colour
        )
        middle = window.center().x()
        under_tag = min(max(middle, tag.box.left() + 4), tag.box.right() - 4)
        painter.setPen(channel.colour)
        painter.drawLine(QLineF(under_tag, tag.box.bottom(), middle, window.top()))

    def _paint_region(self, painter: QPainter, box: QRectF, colour: str, selected: bool) -> None:
        style = Qt.PenStyle.SolidLine if selected else Qt.PenStyle.DashLine
        painter.setPen(QPen(theme.tint(colour, 0.85), 1, style))
        painter.drawRect(box)
        if selected:
            painter.fillRect(box, theme.tint(colour, 0.07))
            for corner in (box.topLeft(), box.topRight(), box.bottomLeft(), box.bottomRight()):
                painter.fillRect(QRectF(corner.x() - 3, corner.y() - 3, 7, 7), colour)

    def _tag_at(self, point: QPointF) -> Tag | None:
        return next((tag for tag in reversed(self.tags) if tag.box.contains(point)), None)

    def _grip_at(self, point: QPointF) -> _Drag:
        for channel, box in reversed(self._regions()):
            if edges := edges_at(box, point):
                return _Drag(point, channel.key, edges, box)
        return _Drag(point, None, "", QRectF(point, point))

    def _key_at(self, point: QPointF) -> int | None:
        if tag := self._tag_at(point):
            return tag.channel.key
        if (key := self._grip_at(point).key) is not None or not self.axes.box.contains(point):
            return key
        pan, box = self.axes.pan_at(point.x()), self.axes.box
        gaps = [
            (abs(t.channel.position - pan), t.channel.key) for t in self.tags if t.channel.tracked
        ]
        if gaps and min(gaps)[0] <= _WINDOW_PAN:
            return min(gaps)[1]
        return self.glow.owner_at(
            (point.x() - box.left()) / box.width(), (box.bottom() - point.y()) / box.height()
        )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        point = event.position()
        if event.button() != Qt.MouseButton.LeftButton:
            return
        if tag := self._tag_at(point):
            self.selection.select(tag.channel.key)
            if control := tag.control_at(point):
                self.selection.toggle(tag.channel.key, control)
        elif self.selection.slots() and self.axes.box.adjusted(-6, -6, 6, 6).contains(point):
            self._drag = self._grip_at(point)
            if self._drag.key is not None:  # A new region belongs to what was selected before.
                self.selection.select(self._drag.key)
            self.selection.hold()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point, drag, axes = event.position(), self._drag, self.axes
        if not drag:
            hand = Qt.CursorShape.PointingHandCursor
            self.setCursor(hand if self._tag_at(point) else _CURSORS[self._grip_at(point).edges])
            return
        drag.moved |= (point - drag.start).manhattanLength() > _DRAG_PIXELS
        if drag.key is None:
            drag.box = QRectF(drag.start, point).normalized() & axes.box
        elif drag.moved:
            box = drag_edges(drag.box, drag.edges, point - drag.start, axes.box)
            self._move_region(box)

    def _move_region(self, box: QRectF) -> None:
        if (channel := self.selection.current) and channel.region:
            self.selection.session.move_region(channel, *self.axes.bounds_of(box))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        drag, self._drag = self._drag, None
        self.selection.release()
        if drag and drag.key is None and min(drag.box.width(), drag.box.height()) >= _DRAG_PIXELS:
            self.selection.add_region(*self.axes.bounds_of(drag.box))
        elif drag and drag.key is None:
            self.selection.select(self._key_at(drag.start))

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        by_mouse = event.reason() == QContextMenuEvent.Reason.Mouse
        key = self._key_at(QPointF(event.pos())) if by_mouse else self.selection.selected
        if key in self.selection.session.channels:
            self.menu_wanted.emit(key, event.globalPos())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        channel, arrow = self.selection.current, _ARROWS.get(Qt.Key(event.key()))
        if channel and channel.region and arrow:
            edges = "rt" if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else ALL_EDGES
            axes, way = self.axes, QPointF(*arrow) * _KEY_PIXELS
            box = drag_edges(axes.box_of(channel.region), edges, way, axes.box)
            self._move_region(box)
        else:
            event.ignore()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride:
            channel = self.selection.current
            if channel and channel.region and event.key() in _ARROWS:
                event.accept()  # Otherwise they would seek.
                return True
        if isinstance(event, QHelpEvent):
            point, axes = QPointF(event.pos()), self.axes
            if tag := self._tag_at(point):
                text = f"{(tag.control_at(point) or 'select').capitalize()} {tag.channel.title}"
            else:
                place = f"{pan_label(axes.pan_at(point.x()))}, {hertz(axes.hz_at(point.y()))}"
                text = place if axes.box.contains(point) else ""
            QToolTip.showText(event.globalPos(), tip(text), self)
            return True
        return super().event(event)
