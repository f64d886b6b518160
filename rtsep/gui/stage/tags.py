"""A source's label on the plane, with its own mute and solo buttons."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QPainter, QPixmap

from rtsep import Channel
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.wording import plain

TAG_HEIGHT = 24
_BUTTON_PIXELS = 20
_LONGEST_TEXT_PIXELS = 110


@functools.lru_cache(maxsize=64)
def _fitted(text: str) -> tuple[str, int]:
    metrics = QFontMetrics(theme.font(11, bold=True))
    text = metrics.elidedText(plain(text), Qt.TextElideMode.ElideRight, _LONGEST_TEXT_PIXELS)
    return text, metrics.horizontalAdvance(text)


def _caption(channel: Channel, short: bool) -> tuple[str, int]:
    return _fitted(channel.badge if short else channel.title)


def tag_width(channel: Channel, *, short: bool) -> float:
    return _caption(channel, short)[1] + 2 * _BUTTON_PIXELS + 16


def _button(box: QRectF, control: str) -> QRectF:
    left = box.right() - 2 - _BUTTON_PIXELS * (2 if control == "mute" else 1)
    return QRectF(left, box.top() + 2, _BUTTON_PIXELS, TAG_HEIGHT - 4)


class _Look(NamedTuple):
    text: str
    colour: str
    width: float
    selected: bool
    heard: bool
    mute: bool
    solo: bool


@functools.lru_cache(maxsize=64)
def _picture(look: _Look, pixel_ratio: float) -> QPixmap:
    box = QRectF(0, 0, look.width, TAG_HEIGHT)
    picture = QPixmap((box.size() * pixel_ratio).toSize())
    picture.setDevicePixelRatio(pixel_ratio)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setFont(theme.font(11, bold=True))
        painter.setPen(look.colour if look.selected else theme.LINE)
        painter.setBrush(QColor(theme.RAISED if look.selected else theme.PANEL))
        painter.drawRoundedRect(box.adjusted(0.5, 0.5, -0.5, -0.5), 6, 6)
        painter.setPen(theme.tint(look.colour, 1 if look.heard else 0.55))
        flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine
        painter.drawText(box.adjusted(9, 0, 0, 0), flags, look.text)
        for control, lit, colour in (
            ("mute", look.mute, theme.MUTED),
            ("solo", look.solo, theme.SOLOED),
        ):
            button = _button(box, control)
            if lit:
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(colour))
                painter.drawRoundedRect(button.adjusted(1, 1, -1, -1), 4, 4)
            painter.setPen(theme.GROUND if lit else theme.DIM)
            painter.drawText(button, Qt.AlignmentFlag.AlignCenter, control[0].upper())
    return picture


@dataclass(frozen=True)
class Tag:
    channel: Channel
    box: QRectF
    short: bool  # Only its number, for when the names would not fit.

    def button(self, control: str) -> QRectF:
        return _button(self.box, control)

    def control_at(self, point: QPointF) -> str | None:
        return next((name for name in ("mute", "solo") if self.button(name).contains(point)), None)

    def paint(self, painter: QPainter, *, selected: bool) -> None:
        channel, text = self.channel, _caption(self.channel, self.short)[0]
        switches = selected, channel.loudness > 0, channel.mute, channel.solo
        look = _Look(text, channel.colour, self.box.width(), *switches)
        painter.drawPixmap(self.box.topLeft(), _picture(look, painter.device().devicePixelRatioF()))
