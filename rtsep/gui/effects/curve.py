"""The equaliser's curve over the spectrum of its input, with a point to drag for each band."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF, QWheelEvent
from PySide6.QtWidgets import QWidget

from rtsep import Effect, RunningEffect
from rtsep.errors import RtsepError
from rtsep.gui.effects.slot import Slot
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import describe
from rtsep.gui.widgets.wording import hertz, signed
from rtsep.plugins.values import to_number
from rtsep.session.installed import BUILT_IN, response_db

_PARAMETERS = {parameter.name: parameter for parameter in BUILT_IN["eq"].parameters}
_BANDS = {
    "highpass": "HP",
    "low": "L",
    **{f"bell{n}": str(n) for n in range(1, 5)},
    "high": "H",
    "lowpass": "LP",
}
_HZ = np.geomspace(_PARAMETERS["highpass_hz"].low, _PARAMETERS["lowpass_hz"].high, 240)
_REACH_DB, _RADIUS = 27, 10
_FLOOR_DB, _TOP_DB = -96, -6  # Of the spectrum.
_TILT_DB = 3 * np.log2(_HZ / 1000)  # Pink noise, and so most music, lies level.
_FALL_DB = 1.5  # For each picture.
_EXPLANATION = (
    "Drag a point to move a band. The wheel sets a bell's width, and a double-click resets a band."
)


def _spectrum_db(samples: NDArray[np.float32], sample_rate: int) -> NDArray[np.float64]:
    """The mean power around each of `_HZ`, where a sine at full scale has about 0 dB."""
    power = np.abs(np.fft.rfft(samples * np.hanning(len(samples))) * 4 / len(samples)) ** 2
    edges = np.outer((0.97, 1.03), _HZ) * len(samples) / sample_rate
    below, above = np.interp(edges, np.arange(len(power)) + 0.5, np.cumsum(power))
    return 10 * np.log10(np.maximum((above - below) / (edges[1] - edges[0]), 1e-14)) + _TILT_DB


class Curve(QWidget):
    def __init__(self, slot: Slot, colour: str) -> None:
        super().__init__()
        self._slot, self._colour, self._rate = slot, colour, 48000
        self._values = {name: parameter.default for name, parameter in _PARAMETERS.items()}
        self._gains_db = np.zeros(len(_HZ))
        self.spectrum_db = np.full(len(_HZ), float(_FLOOR_DB))
        self._dragged: str | None = None
        describe(self, "Equaliser curve", _EXPLANATION)
        self.setFixedHeight(190)

    def display(self, effect: Effect, running: RunningEffect | None) -> None:
        values, rate, heard_db = dict(self._values), self._rate, np.full(len(_HZ), float(_FLOOR_DB))
        with suppress(RtsepError):  # The chain has already said what is wrong with it.
            for name, parameter in _PARAMETERS.items():
                values[name] = to_number("", parameter, effect.values.get(name, parameter.default))
        if running and not self.visibleRegion().isEmpty():
            samples, rate = running.recent_input()
            heard_db = np.maximum(heard_db, _spectrum_db(samples, rate))
        heard_db = np.maximum(heard_db, self.spectrum_db - _FALL_DB)
        if is_new := (values, rate) != (self._values, self._rate):
            self._values, self._rate, self._gains_db = values, rate, response_db(values, _HZ, rate)
        if is_new or not np.array_equal(heard_db, self.spectrum_db):
            self.spectrum_db = heard_db
            self.update()

    def _x_of(self, hz: Any) -> Any:
        share = np.log(hz / _HZ[0]) / np.log(_HZ[-1] / _HZ[0])
        return _RADIUS + 2 + share * (self.width() - 2 * _RADIUS - 4)

    def _y_of(self, db: Any) -> Any:
        return self.height() / 2 * (1 - db / _REACH_DB)

    def point_of(self, band: str) -> QPointF:
        hz, db = self._values[f"{band}_hz"], self._values.get(f"{band}_db", 0)
        return QPointF(self._x_of(hz), self._y_of(db))

    def _band_at(self, point: QPointF) -> str | None:
        distances = {band: (self.point_of(band) - point).manhattanLength() for band in _BANDS}
        nearest = min(distances, key=distances.__getitem__)
        return nearest if distances[nearest] < 2.5 * _RADIUS else None

    def _set(self, band: str, **values: float) -> None:
        pairs = ((_PARAMETERS.get(f"{band}_{end}"), value) for end, value in values.items())
        inside = {p.name: min(max(float(f"{v:.3g}"), p.low), p.high) for p, v in pairs if p}
        self._slot.set_values(inside, merge=True)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._dragged = self._band_at(event.position())
            self._slot.selection.hold()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._dragged:
            hz = float(np.interp(event.position().x(), self._x_of(_HZ), _HZ))
            db = round(_REACH_DB * (1 - 2 * event.position().y() / self.height()), 1)
            self._set(self._dragged, hz=hz, db=db)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._dragged = None
        self._slot.selection.release()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if band := self._band_at(event.position()):
            names = (name for name in _PARAMETERS if name.startswith(f"{band}_"))
            self._slot.set_values({name: _PARAMETERS[name].default for name in names})

    def wheelEvent(self, event: QWheelEvent) -> None:
        band = self._band_at(event.position())
        if band and (q := self._values.get(f"{band}_q")):
            self._set(band, q=q * 1.15 ** (event.angleDelta().y() / 120))
        else:
            event.ignore()

    def _line(self, heights: NDArray[np.float64]) -> list[QPointF]:
        return list(map(QPointF, self._x_of(_HZ).tolist(), heights.tolist()))

    def _paint_grid(self, painter: QPainter) -> None:
        for hz in (30, 100, 300, 1000, 3000, 10000):
            x = round(self._x_of(hz))
            painter.fillRect(x, 0, 1, self.height(), theme.tint(theme.LINE, 0.7))
            painter.drawText(x + 4, self.height() - 4, hertz(hz))
        for db in (-12, 0, 12):
            y = round(self._y_of(db))
            painter.fillRect(0, y, self.width(), 1, theme.tint(theme.LINE, 0.7 if db else 1))
            painter.drawText(4, y - 3, f"{signed(db)} dB" if db else "")

    def paintEvent(self, event: QPaintEvent) -> None:
        heights = self.height() * (_TOP_DB - self.spectrum_db) / (_TOP_DB - _FLOOR_DB)
        corners = (QPointF(self._x_of(hz), self.height()) for hz in (_HZ[-1], _HZ[0]))
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.STAGE))
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.tint(self._colour, 0.28))
            painter.drawPolygon(QPolygonF([*self._line(heights), *corners]))
            painter.setFont(theme.font(10))
            painter.setPen(QColor(theme.DIM))
            self._paint_grid(painter)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(theme.INK), 2))
            painter.drawPolyline(QPolygonF(self._line(self._y_of(self._gains_db))))
            painter.setFont(theme.font(10, bold=True))
            painter.setPen(QColor(theme.STAGE))
            for band, mark in _BANDS.items():
                area = QRectF(-_RADIUS, -_RADIUS, 2 * _RADIUS, 2 * _RADIUS)
                area.moveCenter(self.point_of(band))
                painter.setBrush(QColor(theme.INK if band == self._dragged else self._colour))
                painter.drawEllipse(area)
                painter.drawText(area, Qt.AlignmentFlag.AlignCenter, mark)
