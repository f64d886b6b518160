"""One source's waveform. Click to seek, and drag over some bars to mute it there."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QImage, QMouseEvent, QPainter

from rtsep import Channel
from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import TimeAxis
from rtsep.gui.timeline.band import DRAG_PIXELS, Band
from rtsep.gui.widgets import theme
from rtsep.session.waveforms import Waveform

_MARGIN_PIXELS = 3
_QUIETEST_FULL_HEIGHT = 0.25  # A quiet source is drawn larger, but only by so much.


class Track(Band):
    def __init__(self, selection: Selection, axis: TimeAxis, channel: Channel) -> None:
        super().__init__(selection, axis)
        self.channel = channel
        self.waveform: Waveform | None = None
        self._pressed: tuple[QPointF, float] | None = None
        self._dragged: tuple[float, float] | None = None
        self._muting = True  # A drag that begins where it is muted unmutes.

    def look(self) -> tuple[object, ...]:
        waveform, channel = self.waveform, self.channel
        known = waveform and (waveform, min(waveform.seconds, self.axis.end), waveform.peak)
        return known, channel.muted_spans, self._is_off, self._dragged

    @property
    def _is_off(self) -> bool:
        """Whether its M, or another source's S, silences it."""
        soloing = any(channel.solo for channel in self.session.channels.values())
        return self.channel.mute or (soloing and not self.channel.solo)

    def _image(self, waveform: Waveform) -> QImage:
        """Peaks, with the RMS level brighter inside them."""
        ratio = self.devicePixelRatioF()
        width, height = round(self.width() * ratio), round(self.height() * ratio)
        end = self.axis.start + self.axis.span * self.width() / self.axis.width
        columns = waveform.columns(self.axis.start, end, width)
        reach = (height / 2 - _MARGIN_PIXELS * ratio) / max(waveform.peak, _QUIETEST_FULL_HEIGHT)
        lowest, highest, rms = (np.rint(reach * level).astype(np.int16) for level in columns)
        up = (height // 2 - np.arange(height, dtype=np.int16))[:, None]
        inside = (up >= np.minimum(lowest, 0)) & (up <= np.maximum(highest, 0))
        shades = inside.view(np.uint8) + (inside & (np.abs(up) < rms))
        shades[:, max(round(self.axis.x_of(waveform.seconds) * ratio), 0) :] = 0
        image = QImage(shades.tobytes(), width, height, width, QImage.Format.Format_Indexed8).copy()
        colour = theme.FAINT if self._is_off else self.channel.colour
        image.setColorTable([0, theme.tint(colour, 0.6).rgba(), QColor(colour).rgba()])
        image.setDevicePixelRatio(ratio)
        return image

    def draw(self, painter: QPainter) -> None:
        self.draw_ground(painter)
        if self.waveform:
            painter.drawImage(0, 0, self._image(self.waveform))
        for span in self.channel.muted_spans:
            self._draw_muted(painter, self.box_of(*span))
        if self._dragged:
            box = self.box_of(*self._dragged)
            if self._muting:
                self._draw_muted(painter, box)
            painter.fillRect(box, theme.tint(theme.MUTED if self._muting else theme.INK, 0.2))
        painter.fillRect(0, self.height() - 1, self.width(), 1, theme.LINE)

    def _draw_muted(self, painter: QPainter, box: QRectF) -> None:
        painter.fillRect(box, theme.tint(theme.STAGE, 0.78))
        painter.fillRect(box, QBrush(theme.tint(theme.MUTED, 0.3), Qt.BrushStyle.BDiagPattern))
        painter.setPen(theme.tint(theme.MUTED, 0.8))
        painter.drawRect(box.adjusted(0, 1, -1, -3))

    def _muted_span_at(self, seconds: float) -> tuple[float, float] | None:
        return next(
            (span for span in self.channel.muted_spans if span[0] <= seconds < span[1]), None
        )

    def _mute(self, span: tuple[float, float], *, muted: bool) -> None:
        with self.selection.notices.guard():
            self.channel.mute_span(*span, muted=muted)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.selection.select(self.channel.key)
        if event.button() == Qt.MouseButton.LeftButton:
            seconds = self.axis.seconds_at(event.position().x())
            self._pressed = event.position(), seconds
            self._muting = not self._muted_span_at(seconds)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not self._pressed:
            return
        (spot, pressed_seconds), x = self._pressed, event.position().x()
        if self._dragged or abs(x - spot.x()) > DRAG_PIXELS:
            ends = sorted((pressed_seconds, self.axis.seconds_at(x)))
            start, end = (self.axis.snapped(seconds, event.modifiers()) for seconds in ends)
            self._dragged = start, end
            self.refresh()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        pressed, dragged = self._pressed, self._dragged
        self._pressed = self._dragged = None
        if dragged and dragged[0] < dragged[1]:
            self._mute(dragged, muted=self._muting)
        elif pressed and not dragged:
            self.session.seek(self.axis.snapped(pressed[1], event.modifiers()))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._pressed = None
        if span := self._muted_span_at(self.axis.seconds_at(event.position().x())):
            self._mute(span, muted=False)
