"""Draws the melody's notes ahead of time, and each singer's pitch over them."""

import bisect
from collections.abc import Sequence
from itertools import pairwise

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from rtsep.files.lyrics import Note
from rtsep.gui.karaoke.prompter import LIT, colour_of
from rtsep.gui.widgets import theme
from rtsep.session.singing import Singer

SINGER_COLOURS = LIT[1:3]
_BEHIND_SECONDS, _AHEAD_SECONDS = 1.6, 4.8
_LONGEST_NOTE_SECONDS = 20
_FEWEST_SEMITONES, _MARGIN_SEMITONES = 12, 2.5
_JOIN_SECONDS, _JOIN_SEMITONES = 0.07, 2.5


def draw_guide(
    painter: QPainter,
    box: QRectF,
    melody: Sequence[Note],
    compass: tuple[int, int],
    singers: Sequence[Singer],
    seconds: float,
) -> None:
    semitones = max(compass[1] - compass[0], _FEWEST_SEMITONES) + 2 * _MARGIN_SEMITONES
    middle, step = sum(compass) / 2, box.height() / semitones
    thickness = max(1.3 * step, box.height() / 18)

    def point(time: float, pitch: float) -> QPointF:
        across = (time - seconds + _BEHIND_SECONDS) / (_BEHIND_SECONDS + _AHEAD_SECONDS)
        reach = semitones / 2 - 0.8
        height = min(max(pitch - middle, -reach), reach)
        return QPointF(box.left() + across * box.width(), box.center().y() - height * step)

    def bar(note: Note, until: float, colour: QColor) -> None:
        start, end = point(note.seconds, note.pitch), point(until, note.pitch)
        shape = QRectF(start.x(), start.y() - thickness / 2, end.x() - start.x() - 1, thickness)
        painter.setBrush(colour)
        radius = min(thickness, shape.width()) / 2
        painter.drawRoundedRect(shape, radius, radius)

    painter.save()
    painter.setClipRect(box)
    painter.fillRect(box, theme.tint(theme.GROUND, 0.72))
    for pitch in range(compass[0] - 6, compass[1] + 7, 2):
        line = QRectF(box.left(), box.center().y() - (pitch - middle) * step, box.width(), 1)
        painter.fillRect(line, theme.tint(theme.INK, 0.06))
    painter.setPen(Qt.PenStyle.NoPen)
    first, last = (
        bisect.bisect(melody, seconds + reach, key=lambda note: note.seconds)
        for reach in (-_LONGEST_NOTE_SECONDS, _AHEAD_SECONDS)
    )
    for index in range(first, last):
        if (note := melody[index]).end < seconds - _BEHIND_SECONDS:
            continue
        colour = colour_of(note.part) if note.part or note.golden else theme.INK
        bar(note, note.end, theme.tint(colour, 0.8 if note.end > seconds else 0.3))
        if note.seconds < seconds:
            share = max((singer.share_of(index) for singer in singers), default=0.8)
            bar(note, min(note.end, seconds), theme.tint(LIT[0], share))
    now = point(seconds, 0).x()
    width = max(2, box.height() / 90)
    painter.fillRect(QRectF(now - width / 2, box.top(), width, box.height()), QColor("white"))
    for singer, colour in zip(singers, SINGER_COLOURS, strict=False):
        trail = [sung for sung in singer.trail.copy() if sung.seconds > seconds - _BEHIND_SECONDS]
        strokes = [
            point(sung.seconds, sung.pitch)
            for a, b in pairwise(trail)
            if b.seconds - a.seconds < _JOIN_SECONDS and abs(b.pitch - a.pitch) < _JOIN_SEMITONES
            for sung in (a, b)
        ]
        for ink, size in ((theme.STAGE, 0.55), (colour, 0.3)):
            painter.setPen(QPen(QColor(ink), size * thickness, c=Qt.PenCapStyle.RoundCap))
            painter.drawLines(strokes)
        if trail and seconds - trail[-1].seconds < 0.25:
            painter.setPen(QPen(QColor(theme.STAGE), 2))
            painter.setBrush(QColor(colour))
            painter.drawEllipse(point(seconds, trail[-1].pitch), 0.6 * thickness, 0.6 * thickness)
    painter.restore()
