"""The song's outline: click to seek, and drag to mark a loop."""

import numpy as np
from PySide6.QtCore import QLineF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPixmap
from PySide6.QtWidgets import QWidget

from rtsep.engine.rules import Move
from rtsep.files.remixes import SHORTEST_LOOP_SECONDS
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import describe
from rtsep.session.outline import Outline

_BAR_PIXELS = 3
_DRAG_PIXELS = 6


class Waveform(QWidget):
    sought = Signal(float)
    looped = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        describe(self, "Position in the song", "Click to seek. Drag to mark a loop.")
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setMinimumSize(200, 52)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self._outline, self._head_x = Outline(None), 0
        self._loop: tuple[float, float] | None = None
        self._moves: tuple[Move, ...] = ()
        self._pictures: list[QPixmap] = []
        self._drawn: tuple[object, ...] = ()
        self._drag: tuple[float, float] | None = None  # Where it is anchored, and where it is.
        self._marking = False
        self._ready: tuple[tuple[float, float], ...] = ()
        self._places: tuple[float, ...] = ()

    def x_of(self, seconds: float) -> float:
        return min(seconds / max(self._outline.seconds, 1e-3), 1) * (self.width() - 2)

    def _seconds_at(self, x: float) -> float:
        return round(min(max(x / (self.width() - 2), 0), 1) * self._outline.seconds, 3)

    def display(
        self,
        outline: Outline,
        seconds: float,
        loop: tuple[float, float] | None,
        moves: tuple[Move, ...],
    ) -> None:
        self._outline, self._moves = outline, moves
        read_bars = int(self.x_of(outline.read[1]) / _BAR_PIXELS)
        drawn = (outline, read_bars, self.size(), self.devicePixelRatioF(), id(moves))
        if drawn != self._drawn or loop != self._loop:
            self._drawn, self._loop = drawn, loop
            self._pictures = [self._draw(theme.FAINT), self._draw(theme.ACCENT)]
            self.update()
        if (x := round(self.x_of(seconds))) != self._head_x:
            low, high = sorted((x, self._head_x))
            self._head_x = x
            self.update(low - 1, 0, high - low + 4, self.height())

    def mark_ready(self, stretches: tuple[tuple[float, float], ...]) -> None:
        """Those that can be heard in studio quality."""
        if stretches != self._ready:
            self._ready = stretches
            self.update()

    def mark_places(self, seconds: tuple[float, ...]) -> None:
        """Those of the markers."""
        if seconds != self._places:
            self._places = seconds
            self.update()

    def _draw(self, colour: str) -> QPixmap:
        picture = QPixmap(self.size() * self.devicePixelRatioF())
        picture.setDevicePixelRatio(self.devicePixelRatioF())
        picture.fill(theme.PANEL)
        powers, seconds = self._outline.read
        bars, middle = int(self.x_of(seconds) / _BAR_PIXELS), self.height() / 2
        with QPainter(picture) as painter:
            if bars and len(known := np.array(powers[:])):
                starts = np.arange(bars) * len(known) // bars
                counts = np.maximum(np.diff(starts, append=len(known)), 1)
                levels = np.sqrt(np.add.reduceat(known, starts) / counts)
                heights = np.maximum(np.rint(levels / (levels.max() + 1e-9) * (middle - 6)), 1)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(theme.tint(colour, 1))
                painter.drawRects(
                    [QRectF(_BAR_PIXELS * n, middle - h, 2, 2 * h) for n, h in enumerate(heights)]
                )
            painter.setPen(theme.WRITING)
            for x in {round(self.x_of(move.seconds)) for move in self._moves}:
                painter.drawLine(QLineF(x, self.height() - 4, x, self.height()))
        return picture

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(event.rect(), theme.PANEL)
            for picture, width in zip(self._pictures, (self.width(), self._head_x), strict=False):
                painter.setClipRect(QRect(0, 0, width, self.height()))
                painter.drawPixmap(0, 0, picture)
            painter.setClipping(False)
            for start, end in (map(self.x_of, stretch) for stretch in self._ready):
                stretch = QRectF(start, 0, end - start + 2, self.height())
                painter.fillRect(stretch, theme.tint(theme.READY, 0.1))
                painter.fillRect(stretch.adjusted(0, self.height() - 2, 0, 0), theme.READY)
            for x in map(round, map(self.x_of, self._places)):
                painter.fillRect(x, 0, 1, self.height(), theme.tint(theme.INK, 0.35))
                painter.fillRect(x, 0, 5, 4, theme.DIM)
            marked = self._drag if self._marking else self._loop and map(self.x_of, self._loop)
            if marked:
                left, right = sorted(marked)
                for start, end in ((0, left), (right + 2, self.width())):
                    outside = QRectF(start, 0, end - start, self.height())
                    painter.fillRect(outside, theme.tint(theme.PANEL, 0.6))
                painter.fillRect(QRectF(round(left), 0, round(right - left), 2), theme.SOLOED)
                for edge in (left, right):
                    painter.fillRect(QRectF(round(edge), 0, 2, self.height()), theme.SOLOED)
            painter.fillRect(self._head_x, 0, 2, self.height(), theme.INK)
            if self.hasFocus():
                painter.setPen(theme.INK)
                painter.drawRect(self.rect().adjusted(0, 0, -1, -1))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            x = event.position().x()
            self._drag = x, x

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not self._drag:
            return
        anchor, x = self._drag[0], event.position().x()
        if not self._marking and abs(x - anchor) > _DRAG_PIXELS:
            self._marking = True
            ends = [self.x_of(seconds) for seconds in self._loop or ()]
            for held, other in zip(ends, reversed(ends), strict=True):
                if abs(held - self._drag[0]) <= _DRAG_PIXELS:
                    anchor = other
        self._drag = anchor, x
        self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._drag:
            start, end = sorted(map(self._seconds_at, self._drag))
            if self._marking and end - start >= SHORTEST_LOOP_SECONDS:
                self.looped.emit(start, end)
            else:
                self.sought.emit(start)
        self._drag, self._marking = None, False
        self.update()
