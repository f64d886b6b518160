"""The other two views: each source's pan over time, and level against delay."""

import math
from collections import deque
from typing import Any

import numpy as np
import pyqtgraph as pg  # type: ignore[import-untyped, unused-ignore]
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QPainter

from rtsep import Channel
from rtsep.dsp.state import Floats3
from rtsep.files.colours import COLOURS
from rtsep.gui.selection import Selection
from rtsep.gui.stage.geometry import PAN_TICKS
from rtsep.gui.stage.plane import slot_colours
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.wording import plain, signed
from rtsep.locate.scene import RESIDUAL

_HISTORY_SECONDS = 20
_POINT_SECONDS = 0.1
_QUIET_DB = -70
_WIDEST_DB, _LONGEST_MS = 20, 1.0
_CELLS = 120
_VOTING_HZ = (100, 4000)
_VOTE_SECONDS = 1.5


def _power(parts: Floats3) -> tuple[Any, Any]:
    squares = np.square(parts)
    return squares[:, 0] + squares[:, 1], squares[:, 2] + squares[:, 3]


class _Chart(pg.PlotWidget):
    def __init__(self, name: str, selection: Selection) -> None:
        super().__init__(background=theme.STAGE, enableMenu=False)
        self.selection = selection
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setAcceptDrops(False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.getPlotItem().layout.setContentsMargins(4, 8, 8, 4)
        self.showGrid(True, True, 0.3)
        self.names = [pg.TextItem(color=c, fill=theme.tint(theme.PANEL, 0.85)) for c in COLOURS]
        for text in self.names:
            text.setFont(theme.font(11, bold=True))
            text.setZValue(2)
            text.hide()
            self.addItem(text)

    def label_axis(self, side: str, title: str, ticks: list[tuple[float, str]]) -> None:
        axis = self.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setPen(theme.FAINT)
        axis.setTextPen(theme.DIM)
        axis.setTickFont(theme.font(11))
        axis.setTicks([ticks])
        axis.setLabel(title, color=theme.DIM)

    def name(self, channel: Channel, x: float, y: float, anchor: tuple[float, float]) -> None:
        text, title = self.names[channel.key], plain(channel.title)
        if text.toPlainText() != title:
            text.setPlainText(title)
        text.setAnchor(anchor)
        text.setPos(x, y)


class Tracks(_Chart):
    """A source that has no one position, such as a stem, is drawn at its centre of power."""

    def __init__(self, selection: Selection) -> None:
        super().__init__("Each source's pan over time", selection)
        self.history = deque[list[float]](maxlen=round(_HISTORY_SECONDS / _POINT_SECONDS))
        self._power, self._waited_seconds = np.zeros((2, len(COLOURS))), 0.0
        self._stale = True
        self._first: object = None
        self.label_axis("left", "Pan", [(-pan, text) for pan, text in PAN_TICKS])
        ticks = [(-s, f"{s} s ago" if s else "Now") for s in range(0, _HISTORY_SECONDS, 5)]
        self.label_axis("bottom", "Time", list(ticks))
        self.setRange(xRange=(-_HISTORY_SECONDS, 3), yRange=(-1.08, 1.08), padding=0)
        self.curves = [pg.PlotCurveItem(antialias=True, connect="finite") for _ in range(RESIDUAL)]
        for curve in self.curves:
            self.addItem(curve)

    def forget(self) -> None:
        self.history.clear()
        self._stale = True

    def add(self, slots: list[int], parts: Floats3, seconds: float) -> None:
        first = self.selection.session.channels.get(0)
        if first is not self._first:  # Another method's sources do not go on from these.
            self._first = first
            self.forget()
        self._waited_seconds += seconds
        if self._waited_seconds < _POINT_SECONDS:
            return
        self._waited_seconds %= _POINT_SECONDS
        self._power *= 0.6
        sides = parts.reshape(len(slots), 2, 2 * parts.shape[2])
        self._power[:, slots] += np.einsum("nck,nck->cn", sides, sides)
        centres = np.arctan2(*np.sqrt(self._power[::-1])) * 4 / np.pi - 1
        pans = [math.nan] * RESIDUAL
        for channel in self.selection.slots():
            if channel.key < RESIDUAL and channel.present and channel.level_db > _QUIET_DB:
                pans[channel.key] = channel.position if channel.tracked else centres[channel.key]
        self.history.append(pans)
        self._stale = True

    def refresh(self) -> None:
        if not self._stale:
            return
        self._stale = False
        table = -np.reshape(self.history, (-1, RESIDUAL))
        times = (np.arange(len(table)) + 1 - len(table)) * _POINT_SECONDS
        ends = []
        for key, curve in enumerate(self.curves):
            channel, heard = (
                self.selection.session.channels.get(key),
                table[np.isfinite(table[:, key]), key],
            )
            for item in (curve, self.names[key]):
                item.setVisible(bool(channel and len(heard)))
            if channel and len(heard):
                colour = theme.tint(channel.colour, 0.3 + 0.7 * channel.loudness)
                width = 3.5 if key == self.selection.selected else 2
                curve.setData(times, table[:, key], pen=pg.mkPen(colour, width=width))
                ends.append((float(heard[-1]), key, channel))
        floor, gap = -math.inf, 2.16 * 24 / max(self.height() - 50, 1)
        for y, _, channel in sorted(ends):
            floor = max(y, floor + gap)
            self.name(channel, 0.2, floor, (0, 0.5))


class Delays(_Chart):
    """DUET's histogram. Each bin votes for a difference of level and a delay."""

    def __init__(self, selection: Selection) -> None:
        super().__init__("Level difference against delay", selection)
        self.votes = np.zeros((_CELLS * _CELLS, 3), np.float32)
        levels = [(float(db), f"{signed(db)} dB") for db in range(-15, 16, 5)]
        self.label_axis("bottom", "Level of right over left", levels)
        delays = [(ms, f"{signed(ms, 1)} ms") for ms in (-0.8, -0.4, 0, 0.4, 0.8)]
        self.label_axis("left", "Delay of right after left", delays)
        self._area = QRectF(-_WIDEST_DB, -_LONGEST_MS, 2 * _WIDEST_DB, 2 * _LONGEST_MS)
        self.setRange(self._area, padding=0)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        self.image.setZValue(-2000)
        self.rings = pg.ScatterPlotItem(size=20, brush=None, antialias=True)
        self.addItem(self.image)
        self.addItem(self.rings)
        self._sample_rate, self._frames = 1, 0

    def add(
        self, slots: list[int], parts: Floats3, bin_hz: float, seconds: float, sample_rate: int
    ) -> None:
        self._sample_rate = sample_rate
        bins = slice(int(_VOTING_HZ[0] / bin_hz), min(int(_VOTING_HZ[1] / bin_hz), parts.shape[2]))
        parts, hz = parts[..., bins], np.arange(bins.start, bins.stop) * bin_hz
        owners, mix = np.asarray(slots)[np.add(*_power(parts)).argmax(axis=0)], parts.sum(axis=0)
        left, right = mix[0] + 1j * mix[1], mix[2] + 1j * mix[3]
        db = 20 * np.log10((np.abs(right) + 1e-9) / (np.abs(left) + 1e-9))
        xs = np.floor((db / _WIDEST_DB + 1) * _CELLS / 2)
        # A phase gives the delay only up to whole periods, so each of those in view gets a vote.
        turns = np.angle(left * np.conj(right)) / (2 * np.pi) + np.arange(-4, 5)[:, None]
        ys = np.floor((1000 * turns / hz / _LONGEST_MS + 1) * _CELLS / 2)
        inside = (ys >= 0) & (ys < _CELLS) & (xs >= 0) & (xs < _CELLS)
        weights = np.sqrt(np.abs(left * right)) / np.maximum(inside.sum(axis=0), 1)
        voters = np.nonzero(inside)[1]
        self.votes *= math.exp(-seconds / _VOTE_SECONDS)
        cells = (ys * _CELLS + xs)[inside].astype(int)
        colours = 255 * slot_colours(self.selection)
        np.add.at(
            self.votes, cells, colours[owners[voters]] * weights[voters, None].astype(np.float32)
        )

    def refresh(self) -> None:
        self._frames += 1
        if self._frames % 3 != 1:
            return
        votes = self.votes.reshape(_CELLS, _CELLS, 3)
        for axis in (0, 1):
            votes = 2 * votes + np.roll(votes, 1, axis) + np.roll(votes, -1, axis)
        strength = np.maximum(np.maximum(votes[..., :1], votes[..., 1:2]), votes[..., 2:])
        picture = 244 * votes / (strength + 0.06 * strength.max() + 1e-9) + np.float32(8)
        self.image.setImage(picture.astype(np.uint8), levels=None, autoLevels=False)
        self.image.setRect(self._area)
        spots = []
        for key, text in enumerate(self.names):
            channel = self.selection.session.channels.get(key)
            text.setVisible(bool(channel and channel.tracked and channel.present))
            if channel and text.isVisible():
                ratio = math.tan((min(max(channel.position, -0.86), 0.86) + 1) * math.pi / 4)
                ms = min(max(1000 * channel.delay_frames / self._sample_rate, -0.9), 0.9)
                x, y = 20 * math.log10(ratio), ms * _LONGEST_MS
                spots.append({"pos": (x, y), "pen": pg.mkPen(channel.colour, width=2)})
                self.name(channel, x, y, (0.5 + x / (2 * _WIDEST_DB), 1.7))
        self.rings.setData(spots)
