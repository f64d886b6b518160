"""Draws words that light up as they are sung, with a countdown after a break."""

import functools
import math

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QTextLayout, QTextOption

from rtsep.gui.widgets import theme
from rtsep.session.values import Line, Lyrics

LIT = (theme.SOLOED, "#6fd3ff", "#ff9ad5")
"""The colours of everybody's words, and of each part of a duet."""

BREAK_SECONDS, _COUNT = 5.0, 3
_SCROLL_SECONDS, _LINGER_SECONDS = 0.3, 0.6
_GAP, _TRANSLATION = 0.3, 0.6  # Of the type's size.


@functools.lru_cache(64)
def _laid_out(text: str, pixels: int, width: int) -> QTextLayout:
    """A row that must wrap is broken into even pieces, so that no word is left alone."""

    def within(room: float) -> QTextLayout:
        layout, top = QTextLayout(text, theme.font(pixels, bold=True)), 0.0
        option = QTextOption(Qt.AlignmentFlag.AlignHCenter)
        option.setWrapMode(QTextOption.WrapMode.WrapAtWordBoundaryOrAnywhere)
        layout.setTextOption(option)
        layout.setCacheEnabled(True)
        layout.beginLayout()
        while (piece := layout.createLine()).isValid():
            piece.setLineWidth(room)
            piece.setPosition(QPointF((width - room) / 2, top))
            top += piece.height()
        layout.endLayout()
        return layout

    best = within(width)
    for share in (0.9, 0.8, 0.7, 0.6) if best.lineCount() > 1 else ():
        if (narrower := within(share * width)).lineCount() == best.lineCount():
            best = narrower
    return best


def _rows(text: str, pixels: int, width: int) -> list[QTextLayout]:
    first, *translations = text.split("\n")[:3]
    smaller = round(_TRANSLATION * pixels)
    return [_laid_out(first, pixels, width), *(_laid_out(t, smaller, width) for t in translations)]


def _lit_boxes(layout: QTextLayout, characters: float) -> list[QRectF]:
    def units(count: int) -> int:  # Qt counts in UTF-16.
        return len(layout.text()[:count].encode("utf-16-le")) // 2

    whole, share = units(int(characters)), characters % 1
    boxes = []
    for piece in map(layout.lineAt, range(layout.lineCount())):
        box = piece.naturalTextRect()
        if whole >= piece.textStart() + piece.textLength():
            boxes.append(box.adjusted(-8, 0, 8, 0))
        elif whole >= piece.textStart() and characters:
            places = piece.textStart(), whole, units(int(characters) + 1)
            start, before, after = (piece.cursorToX(place)[0] for place in places)  # type: ignore[index]
            left, right = sorted((start, before + share * (after - before)))
            boxes.append(QRectF(left, box.top(), right - left, box.height()))
    return boxes


def _write(painter: QPainter, layout: QTextLayout, colour: QColor, lit: float, light: str) -> None:
    painter.setPen(colour)
    layout.draw(painter, QPointF())
    painter.setPen(QColor(light))
    for box in _lit_boxes(layout, lit):
        painter.save()
        painter.setClipRect(box, Qt.ClipOperation.IntersectClip)
        layout.draw(painter, QPointF())
        painter.restore()


def _turn_seconds(lines: tuple[Line, ...], index: int) -> float:
    """When a line moves up to be the one that is read."""
    if not index:
        return -math.inf
    return min(lines[index - 1].end + _LINGER_SECONDS, lines[index].seconds - _SCROLL_SECONDS / 2)


def focus_at(lyrics: Lyrics, seconds: float) -> int:
    index = max(lyrics.index_at(seconds), 0)
    turns = index + 1 < len(lyrics.lines) and seconds >= _turn_seconds(lyrics.lines, index + 1)
    return index + turns


def _draw_countdown(painter: QPainter, at: QPointF, size: float, left: float, whole: float) -> None:
    """A bar runs down through a break, and then a dot goes out each second."""
    painter.setPen(Qt.PenStyle.NoPen)
    if left > _COUNT:
        bar = QRectF(at.x() - 3 * size, at.y() - size / 12, 6 * size, size / 6)
        painter.setBrush(theme.tint(theme.INK, 0.25))
        painter.drawRoundedRect(bar, size / 12, size / 12)
        bar.setWidth(bar.width() * min(1, (left - _COUNT) / max(whole - _COUNT, 0.1)))
        painter.setBrush(QColor(LIT[0]))
        painter.drawRoundedRect(bar, size / 12, size / 12)
        return
    for dot in range(_COUNT):
        painter.setBrush(QColor(LIT[0]) if dot < left else theme.tint(theme.INK, 0.2))
        painter.drawEllipse(at + QPointF((dot - 1) * 0.8 * size, 0), size / 4, size / 4)


def draw_words(
    painter: QPainter, box: QRectF, pixels: int, lyrics: Lyrics, seconds: float, tempo: float
) -> None:
    """The line that is read stands second from the top of the box, with those to come below."""
    lines, width = lyrics.lines, round(box.width())
    focus = focus_at(lyrics, seconds)
    moved = min(1, (seconds - _turn_seconds(lines, focus)) / _SCROLL_SECONDS)
    lag = (1 - moved) ** 2
    rest = lines[focus].seconds - (lines[focus - 1].end if focus else 0)
    resting = rest > BREAK_SECONDS or not focus

    def height_of(index: int) -> float:
        rows = _rows(lines[index].text, pixels, width)
        return sum(row.boundingRect().height() for row in rows) + _GAP * pixels

    painter.save()
    painter.setClipRect(box.adjusted(-pixels, 0, pixels, 0))
    first = max(focus - 1, 0)
    top = box.top() + 1.5 * pixels - (1 - lag) * height_of(first) * bool(focus)
    for index in range(first, len(lines)):
        line, height = lines[index], height_of(index)
        if index > focus and top + height - lag * height_of(first) > box.bottom() + _GAP * pixels:
            break
        opacity = 1 if index == focus else 0.7 if index == focus + 1 else 0.45
        if index < focus and line.end < seconds:
            hidden = resting or height > 2 * pixels
            opacity = lag + (1 - lag) * (0 if hidden else 0.35)
        if index == len(lines) - 1:
            opacity *= min(1, max(0, 3 + line.end - seconds))
        painter.save()
        painter.setOpacity(opacity)
        painter.translate(box.left(), top)
        ink = QColor(LIT[line.part]).lighter(135) if line.part else QColor("white")
        for number, row in enumerate(_rows(line.text, pixels, width)):
            _write(painter, row, ink, 0 if number else line.sung_at(seconds), LIT[0])
            painter.translate(0, row.boundingRect().height())
        painter.restore()
        top += height
    if resting and not lag and (left := lines[focus].seconds - seconds) > 0:
        at = QPointF(box.center().x(), box.top() + 0.8 * pixels)
        _draw_countdown(painter, at, pixels, left / tempo, rest / tempo)
    painter.restore()


def draw_page(
    painter: QPainter, box: QRectF, pixels: int, rows: tuple[str, ...], share: float
) -> None:
    """Words without times scroll evenly through the song."""
    step = 1.45 * pixels
    place = min(1, max(0, share)) * max(0, len(rows) - box.height() / step + 2)
    painter.save()
    painter.setClipRect(box)
    painter.setPen(QColor("white"))
    first = _laid_out(rows[int(place)], pixels, round(box.width())).boundingRect().height()
    top = box.top() - place % 1 * (first + 0.25 * pixels)
    for row in rows[int(place) :]:
        if top > box.bottom():
            break
        layout = _laid_out(row, pixels, round(box.width()))
        layout.draw(painter, QPointF(box.left(), top))
        top += layout.boundingRect().height() + 0.25 * pixels
    painter.restore()
