"""Lyrics that scroll past as they are sung."""

from PySide6.QtCore import QRect, QRectF, Qt
from PySide6.QtGui import QFontMetrics, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rtsep.gui.widgets import theme
from rtsep.session.values import Lyrics

_EASING = 0.22  # Of the way that is left, in each frame.
_REACH_LINES = 7
_REST = "\N{MIDDLE DOT}  \N{MIDDLE DOT}  \N{MIDDLE DOT}"
_FLAGS = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap


class Prompter(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Lyrics")
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.lyrics, self.index = Lyrics(()), -1
        self._scrolled, self._share = -1.0, 0.0

    def _text(self, index: int) -> str:
        return (self.lyrics.lines[index].text if index >= 0 else "") or _REST

    def display(self, seconds: float) -> None:
        lines, index = self.lyrics.lines, self.lyrics.index_at(seconds)
        start = lines[index].seconds if index >= 0 else 0
        end = lines[index + 1].seconds if index + 1 < len(lines) else start
        share = round((seconds - start) / (end - start), 2) if end > start else 0
        if index != self.index:
            self.setAccessibleDescription(self._text(index))
        if (index, share) != (self.index, self._share) or abs(index - self._scrolled) > 0.002:
            self.index, self._share = index, share
            self._scrolled = min(max(self._scrolled, index - 2), index + 2)
            self._scrolled += _EASING * (index - self._scrolled)
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        pixels = max(min(self.width() // 24, self.height() // 13), 14)
        font, width = theme.font(pixels, bold=True), self.width() - 60
        metrics, gap = QFontMetrics(font), 0.7 * pixels
        first = max(self.index - _REACH_LINES, -1)
        boxes, top = dict[int, QRectF](), 0.0
        for index in range(first, min(self.index + _REACH_LINES, len(self.lyrics.lines))):
            height = metrics.boundingRect(QRect(0, 0, width, 0), _FLAGS, self._text(index)).height()
            boxes[index], top = QRectF(30, top, width, height), top + height + gap
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.STAGE)
            if self.index not in boxes:
                return
            whole, part = divmod(self._scrolled, 1)
            before, after = (
                boxes.get(int(whole) + n, boxes[self.index]).center().y() for n in (0, 1)
            )
            middle = before + part * (after - before)
            painter.translate(0, 0.4 * self.height() - middle)
            painter.setFont(font)
            for index, box in boxes.items():
                away = (box.center().y() - middle) / self.height()
                opacity = max(0.6 - away / (1.0 if away > 0 else -0.65), 0)
                painter.setPen(theme.tint(theme.INK, 1 if index == self.index else opacity))
                painter.drawText(box, _FLAGS, self._text(index))
            bar = QRectF(self.width() / 2 - 80, boxes[self.index].bottom() + gap / 4, 160, 3)
            painter.fillRect(bar, theme.RAISED)
            bar.setWidth(160 * self._share)
            painter.fillRect(bar, theme.ACCENT)
