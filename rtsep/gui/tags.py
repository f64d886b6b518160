"""A source's label on the plane, with its own mute and solo buttons."""

import functools
from dataclasses import dataclass

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QPainter

from rtsep.gui import theme
from rtsep.gui.channels import Channel
from rtsep.gui.wording import plain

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


@dataclass(frozen=True)
class Tag:
    channel: Channel
    box: QRectF
    short: bool  # Only its number, for when the names would not fit.

    def button(self, control: str) -> QRectF:
        left = self.box.right() - 2 - _BUTTON_PIXELS * (2 if control == "mute" else 1)
        return QRectF(left, self.box.top() + 2, _BUTTON_PIXELS, TAG_HEIGHT - 4)

    def control_at(self, point: QPointF) -> str | None:
        return next((name for name in ("mute", "solo") if self.button(name).contains(point)), None)

    def paint(self, painter: QPainter, *, selected: bool) -> None:
        channel = self.channel
        painter.setFont(theme.font(11, bold=True))
        painter.setPen(channel.colour if selected else theme.LINE)
        painter.setBrush(QColor(theme.RAISED if selected else theme.PANEL))
        painter.drawRoundedRect(self.box.adjusted(0.5, 0.5, -0.5, -0.5), 6, 6)
        painter.setPen(theme.tint(channel.colour, 1 if channel.loudness else 0.55))
        flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine
        painter.drawText(self.box.adjusted(9, 0, 0, 0), flags, _caption(channel, self.short)[0])
        for control, lit, colour in (
            ("mute", channel.mute, theme.MUTED),
            ("solo", channel.solo, theme.SOLOED),
        ):
            if lit:
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(colour))
                painter.drawRoundedRect(self.button(control).adjusted(1, 1, -1, -1), 4, 4)
            painter.setPen(theme.GROUND if lit else theme.DIM)
            painter.drawText(self.button(control), Qt.AlignmentFlag.AlignCenter, control[0].upper())
