"""The timeline as a whole, and its playhead."""

import math
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QFrame, QScrollBar, QWidget

from rtsep import PluginInfo
from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import TimeAxis
from rtsep.gui.timeline.flags import Flags
from rtsep.gui.timeline.looping import Looper
from rtsep.gui.timeline.rows import HEAD_WIDTH, Rows
from rtsep.gui.timeline.ruler import Ruler
from rtsep.gui.timeline.tools import Tools
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import SCROLL_BAR_PIXELS, ShortLabel, column, describe, frame, row

_SCROLL_STEPS_PER_SECOND = 1000


class Timeline(QWidget):
    def __init__(
        self, selection: Selection, describe_plugin: Callable[[str], PluginInfo | None]
    ) -> None:
        super().__init__()
        self._session = selection.session
        self.axis, self.looper = TimeAxis(self._session), Looper(self._session)
        self.flags = Flags(selection, self.axis, self.looper)
        self.ruler = Ruler(selection, self.axis, self.looper)
        self.rows = Rows(selection, self.axis, describe_plugin)
        self.tools = Tools(
            selection,
            self.axis,
            self.looper,
            lambda: self.add_marker(ask_name=True),
            self.rows.menu,
        )
        self.caption = ShortLabel(role="small")
        corner = frame(column(None, self.caption, margins=(4, 6)))
        corner.setFixedWidth(HEAD_WIDTH)
        self.scroll_bar = QScrollBar(Qt.Orientation.Horizontal)
        describe(self.scroll_bar, "Part of the song in view")
        self.scroll_bar.valueChanged.connect(self._scroll)
        top = row(corner, (column(self.flags, self.ruler, gap=0), 1), SCROLL_BAR_PIXELS, gap=0)
        foot = row(HEAD_WIDTH, (self.scroll_bar, 1), SCROLL_BAR_PIXELS, gap=0)
        self.setLayout(column(self.tools, 4, top, (self.rows, 1), foot, gap=0))
        self.playhead = QFrame(self)
        self.playhead.setStyleSheet(f"background: {theme.INK}")
        self.playhead.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)

    def begin(self) -> None:
        """Another song has been opened."""
        self.axis.show(0, math.inf)
        self.looper.forget()

    def add_marker(self, *, ask_name: bool) -> None:
        seconds = self.axis.snapped(self._session.seconds, zoomed=self.isVisible())
        self.flags.add(seconds, ask_name=ask_name)

    def _scroll(self, steps: int) -> None:
        self.axis.show(steps / _SCROLL_STEPS_PER_SECOND, self.axis.span)

    def _show_scroll_bar(self) -> None:
        axis, bar = self.axis, self.scroll_bar
        start, span, length = (
            round(seconds * _SCROLL_STEPS_PER_SECOND)
            for seconds in (axis.start, axis.span, axis.length)
        )
        if (bar.value(), bar.pageStep(), bar.maximum()) != (start, span, length - span):
            bar.blockSignals(True)
            bar.setRange(0, length - span)
            bar.setPageStep(span)
            bar.setSingleStep(span // 10)
            bar.setValue(start)
            bar.blockSignals(False)
        bar.setEnabled(span < length)

    def _caption(self) -> str:
        if grid := self.axis.grid:
            return f"Bars of {grid.beats_per_bar} beats"
        return "Finding the beat…" if self._session.finding_beats else "No beat was found"

    def refresh(self) -> None:
        axis, ruler, seconds = self.axis, self.ruler, self._session.seconds
        axis.width = max(ruler.width(), 1)
        axis.follow(paused=QGuiApplication.mouseButtons() != Qt.MouseButton.NoButton)
        self._show_scroll_bar()
        self.caption.say(self._caption())
        for part in (self.tools, self.flags, ruler, self.rows):
            part.refresh()
        self.playhead.setVisible(axis.shows(seconds))
        if axis.shows(seconds):
            x = ruler.x() + min(round(axis.x_of(seconds)), ruler.width() - 1)
            self.playhead.setGeometry(x, ruler.y(), 1, self.rows.geometry().bottom() - ruler.y())
