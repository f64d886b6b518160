"""Draws words that light up as they are sung, with a countdown after a break."""

import functools
import math
import unicodedata

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QRegion, QTextLayout, QTextOption

from rtsep.files.lyrics import Line, Lyrics
from rtsep.gui.widgets import theme

LIT = (theme.SOLOED, "#6fd3ff", "#ff9ad5", "#8fe39a", "#c3a6ff")
"""The colours of everybody's words, and of the parts of a duet or a group."""

BREAK_SECONDS, _COUNT = 5.0, 3
_SCROLL_SECONDS, _LINGER_SECONDS = 0.3, 0.6
_GAP, _TRANSLATION, _BACKING = 0.3, 0.6, 0.7  # Of the type's size.
_LAST_LINE_SECONDS = 3.0  # After the words have ended, they fade within this time.


def colour_of(part: int) -> str:
    """Parts beyond the fourth use the colours again."""
    return LIT[1 + (part - 1) % (len(LIT) - 1)] if part else LIT[0]


def direction_of(text: str) -> Qt.LayoutDirection:
    """That of most of its words, so that one foreign word does not turn a line round."""
    kinds = [
        next((kind for c in word if (kind := unicodedata.bidirectional(c)) in ("L", "R", "AL")), "")
        for word in text.split()
    ]
    from_the_right = kinds.count("R") + kinds.count("AL")
    if from_the_right and from_the_right >= kinds.count("L"):
        return Qt.LayoutDirection.RightToLeft
    return Qt.LayoutDirection.LeftToRight


@functools.lru_cache(64)
def _laid_out(text: str, pixels: int, width: int) -> QTextLayout:
    """A row that must wrap is broken into even pieces, so that no word is left alone."""

    def within(room: float) -> QTextLayout:
        layout, top = QTextLayout(text, theme.font(pixels, bold=True)), 0.0
        option = QTextOption(Qt.AlignmentFlag.AlignHCenter)
        option.setWrapMode(QTextOption.WrapMode.WrapAtWordBoundaryOrAnywhere)
        option.setTextDirection(direction_of(text))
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


def _rows(line: Line, pixels: int, width: int) -> list[QTextLayout]:
    first, *translations = line.text.split("\n")[:3]
    if line.is_backing:
        pixels = round(_BACKING * pixels)
    smaller = round(_TRANSLATION * pixels)
    return [_laid_out(first, pixels, width), *(_laid_out(t, smaller, width) for t in translations)]


def _lit_boxes(layout: QTextLayout, characters: float) -> list[QRectF]:
    def units(count: int) -> int:  # Qt counts in UTF-16.
        return len(layout.text()[:count].encode("utf-16-le")) // 2

    whole, following = units(int(characters)), units(int(characters) + 1)
    boxes = []
    for piece in map(layout.lineAt, range(layout.lineCount())):
        row, start = piece.naturalTextRect(), piece.textStart()
        if whole >= start + piece.textLength():
            boxes.append(row.adjusted(-8, 0, 8, 0))
        elif whole >= start:
            # Where directions mix, the letters that have been sung are not all side by side.
            runs = piece.glyphRuns(start, whole - start) if whole > start else []
            spans = [run.boundingRect() for run in runs]
            for run in piece.glyphRuns(whole, following - whole):
                letter = run.boundingRect()
                unsung = (1 - characters % 1) * letter.width()
                if run.isRightToLeft():
                    spans.append(letter.adjusted(unsung, 0, 0, 0))
                else:
                    spans.append(letter.adjusted(0, 0, -unsung, 0))
            boxes += [QRectF(s.left(), row.top(), s.width(), row.height()) for s in spans]
    return boxes


def _write(painter: QPainter, layout: QTextLayout, colour: QColor, lit: float, light: str) -> None:
    painter.setPen(colour)
    layout.draw(painter, QPointF())
    if boxes := _lit_boxes(layout, lit) if lit else []:
        sung = QRegion()
        for box in boxes:
            sung += box.toRect()
        painter.save()
        painter.setPen(QColor(light))
        painter.setClipRegion(sung, Qt.ClipOperation.IntersectClip)
        layout.draw(painter, QPointF())
        painter.restore()


def _turn_seconds(lines: tuple[Line, ...], index: int) -> float:
    """When a line moves up to be the one that is read."""
    if not index:
        return -math.inf
    before, line = lines[index - 1], lines[index]
    if before.part != line.part and before.end > line.seconds:  # Both are being sung.
        later = lines[index + 1 : index + 2]
        return min(before.end, later[0].seconds) if later else before.end
    return min(before.end + _LINGER_SECONDS, line.seconds - _SCROLL_SECONDS / 2)


def focus_at(lyrics: Lyrics, seconds: float) -> int:
    index = min(lyrics.index_at(seconds) + 1, len(lyrics.lines) - 1)
    while seconds < _turn_seconds(lyrics.lines, index):
        index -= 1
    return index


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
    rest = lines[focus].seconds - max((line.end for line in lines[:focus][-4:]), default=0)
    ended_seconds = seconds - max(line.end for line in lines[-4:])
    resting = rest > BREAK_SECONDS or not focus

    def height_of(index: int) -> float:
        rows = _rows(lines[index], pixels, width)
        return sum(row.boundingRect().height() for row in rows) + _GAP * pixels

    painter.save()
    painter.setClipRect(box.adjusted(-pixels, 0, pixels, 0))
    first = max(focus - 1, 0)
    top = box.top() + 1.5 * pixels - ((1 - lag) * height_of(first) if focus else 0)
    for index in range(first, len(lines)):
        line, height = lines[index], height_of(index)
        if index > focus and top + height - lag * height_of(first) > box.bottom() + _GAP * pixels:
            break
        opacity = 0.7 if index == focus + 1 else 0.45
        if index == focus or line.seconds - _LINGER_SECONDS < seconds <= line.end:
            opacity = 1
        if index < focus and line.end < seconds:
            hidden = resting or height > 2 * pixels
            opacity = lag + (1 - lag) * (0 if hidden else 0.35)
        opacity *= min(1, max(0, _LAST_LINE_SECONDS - ended_seconds))
        painter.save()
        painter.setOpacity(opacity)
        painter.translate(box.left(), top)
        ink = QColor(colour_of(line.part)).lighter(115) if line.part else QColor("white")
        if line.is_backing:
            ink = QColor(theme.DIM).lighter(120)
        for number, row in enumerate(_rows(line, pixels, width)):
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
