"""What the singer's screen shows when it has no words to show. It is laid out for a television."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QTextOption

from rtsep.gui.karaoke.guide import SINGER_COLOURS
from rtsep.gui.karaoke.prompter import LIT
from rtsep.gui.karaoke.turns import joined
from rtsep.gui.remote.code import draw_code
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.wording import plain
from rtsep.karaoke.night import Standing
from rtsep.session.singing import Result

LEFT, CENTRE, RIGHT = (
    side | Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignAbsolute
    for side in (
        Qt.AlignmentFlag.AlignLeft,
        Qt.AlignmentFlag.AlignHCenter,
        Qt.AlignmentFlag.AlignRight,
    )
)
_SAFE = 0.04  # Of each side, which a television may cut off.
_SMALLEST_SHARE = 0.6  # Text shrinks this far to fit, before it is cut short,
_LEGIBLE_UNITS = 3.2  # but not below what can be read across a room.
_PRAISE = ((90, "Outstanding!"), (75, "Great singing!"), (50, "Well sung!"), (0, "Thank you!"))
_BEST_SHOWN = 3


class Canvas:
    """Places are shares of the height, and sizes are in `unit`s."""

    def __init__(self, painter: QPainter, size: QSize) -> None:
        self.painter, self._size = painter, size
        self.unit = min(size.height(), 0.625 * size.width()) / 100
        """A hundredth of the height, or of what it would be in a window that is too narrow."""

    def band(self, top: float, height: float) -> QRectF:
        width, tall = self._size.width(), self._size.height()
        return QRectF(_SAFE * width, top * tall, (1 - 2 * _SAFE) * width, height * tall)

    def say(
        self, box: QRectF, text: str, units: float, colour: str, side: Qt.AlignmentFlag = CENTRE
    ) -> None:
        painter, text, pixels = self.painter, plain(text), max(11, round(units * self.unit))
        painter.setFont(theme.font(pixels, bold=True))
        if (width := painter.fontMetrics().horizontalAdvance(text)) > box.width():
            share = max(_SMALLEST_SHARE, min(1, _LEGIBLE_UNITS / units), 0.98 * box.width() / width)
            painter.setFont(theme.font(max(11, int(share * pixels)), bold=True))
        painter.setPen(QColor(colour))
        shown = painter.fontMetrics().elidedText(
            text, Qt.TextElideMode.ElideRight, int(box.width())
        )
        option = QTextOption(side)
        option.setWrapMode(QTextOption.WrapMode.NoWrap)
        painter.drawText(box.adjusted(0, -pixels, 0, pixels), shown, option)


def draw_title(canvas: Canvas, title: str, artist: str, advice: str, top: float) -> None:
    """For a song without words."""
    canvas.say(canvas.band(top, 0.12), title, 8, "white")
    canvas.say(canvas.band(top + 0.12, 0.08), artist, 4.6, theme.DIM)
    canvas.say(canvas.band(top + 0.27, 0.06), advice, 3.4, theme.ACCENT)


def draw_invitation(canvas: Canvas, standings: Sequence[Standing]) -> None:
    best = [each for each in standings if each.best_score is not None][:_BEST_SHOWN]
    top = 0.16 if best else 0.36
    canvas.say(canvas.band(top, 0.16), "Who sings next?", 11, "white")
    canvas.say(
        canvas.band(top + 0.16, 0.08), "Choose a song, and join the queue", 4.6, theme.ACCENT
    )
    if best:
        canvas.say(canvas.band(0.53, 0.06), "Best of the night", 3.6, theme.DIM)
    for index, (singer, _, score) in enumerate(best):
        box, colour = canvas.band(0.61 + 0.09 * index, 0.08), theme.INK if index else LIT[0]
        box.adjust(box.width() / 2 - 30 * canvas.unit, 0, 30 * canvas.unit - box.width() / 2, 0)
        canvas.say(box.adjusted(0, 0, -14 * canvas.unit, 0), singer, 5.6, colour, LEFT)
        canvas.say(box, str(score), 5.6, colour, RIGHT)


def draw_link(canvas: Canvas, link: str, *, large: bool) -> QRectF:
    """The guests' code: large between songs, and out of the words' way in one. Return its place."""
    side, band = (27 if large else 13) * canvas.unit, canvas.band(0.035, 0.865)
    square = QRectF(band.right() - side, band.bottom() - side if large else band.top(), side, side)
    draw_code(canvas.painter, square.toRect(), link)
    if large:
        caption = QRectF(
            square.left() - canvas.unit, square.bottom(), side + 2 * canvas.unit, 6 * canvas.unit
        )
        canvas.say(caption, "Scan to sing", 3.4, theme.INK)
    return square


def _draw_countdown(canvas: Canvas, left: float, whole: float) -> None:
    ring, painter = QRectF(0, 0, 17 * canvas.unit, 17 * canvas.unit), canvas.painter
    ring.moveCenter(canvas.band(0.62, 0.2).center())
    for colour, share in ((theme.tint(theme.INK, 0.18), 1), (QColor(LIT[0]), left / whole)):
        painter.setPen(QPen(colour, 1.2 * canvas.unit, c=Qt.PenCapStyle.RoundCap))
        painter.drawArc(ring, 90 * 16, round(min(share, 1) * 360 * 16))
    canvas.say(ring, str(math.ceil(left)), 7.4, "white")


def draw_call(
    canvas: Canvas,
    singer: str,
    title: str,
    details: str,
    countdown: tuple[float, float] | None,
    following: str,
) -> None:
    """`countdown` is the seconds that are left, and those of the whole break."""
    canvas.say(canvas.band(0.1, 0.07), "Next up", 4.6, theme.DIM)
    if singer:
        canvas.say(canvas.band(0.18, 0.2), singer, 15, LIT[0])
        canvas.say(canvas.band(0.39, 0.11), title, 7.4, "white")
    else:
        canvas.say(canvas.band(0.27, 0.2), title, 11, "white")
    canvas.say(canvas.band(0.5, 0.07), details, 4.2, theme.DIM)
    if countdown:
        _draw_countdown(canvas, *countdown)
    else:
        canvas.say(canvas.band(0.66, 0.1), "Press Play when you are ready", 5, theme.ACCENT)
    canvas.say(canvas.band(0.87, 0.07), following, 3.8, theme.DIM)


def draw_result(canvas: Canvas, result: Result, following: str) -> None:
    band = canvas.band(0.28, 0.32)
    scores = [(s, c) for s, c in zip(result.scores, SINGER_COLOURS, strict=False) if s is not None]
    canvas.say(canvas.band(0.14, 0.1), joined(result.singer, result.title), 5.6, theme.INK)
    for index, (score, colour) in enumerate(scores):
        box = band.translated((index - (len(scores) - 1) / 2) * 0.4 * band.width(), 0)
        canvas.say(box, str(score), 28, colour if scores[1:] else LIT[0])
    praise = next(words for least, words in _PRAISE if max(scores)[0] >= least)
    canvas.say(canvas.band(0.61, 0.1), praise, 6.4, "white")
    canvas.say(canvas.band(0.82, 0.1), following, 5.2, theme.ACCENT)
