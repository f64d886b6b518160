"""The timeline's rows: each source's waveform, and under it a lane for each control that moves."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from PySide6.QtCore import QPoint, Qt, Signal
from PySide6.QtGui import QColor, QContextMenuEvent, QCursor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QMenu, QWidget

from rtsep import Channel, PluginInfo, RtsepError
from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import TimeAxis
from rtsep.gui.timeline.lane import Lane
from rtsep.gui.timeline.track import Track
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, ShortLabel, column, describe, frame, row, scrolling
from rtsep.gui.widgets.figures import Figure
from rtsep.gui.widgets.units import typed_value, value_label
from rtsep.gui.widgets.wording import literal
from rtsep.locate.scene import RESIDUAL
from rtsep.session.scales import SCALES, SLOT_SCALES

HEAD_WIDTH = 136
_LOWEST_TRACK, _TALLEST_TRACK = 28, 120
_LOWEST_LANE, _TALLEST_LANE = 46, 90
_MOST_IN_A_MENU = 60  # Some plugins have thousands. A knob's own menu reaches any of them.
_HOW = (
    "Drag over some bars to mute {title} there. Drag over them again, or double-click, to bring "
    "it back. Hold Shift to leave the grid."
)

LaneKey = tuple[Channel, str]


def _paint_head(widget: QWidget, colour: str, *, lit: bool) -> None:
    with QPainter(widget) as painter:
        height = widget.height() - 1
        painter.fillRect(0, 0, HEAD_WIDTH - 2, height, theme.RAISED if lit else theme.PANEL)
        painter.fillRect(0, 0, 3, height, QColor(colour))


class TrackRow(QWidget):
    menu_wanted = Signal(int, QPoint)

    def __init__(self, selection: Selection, axis: TimeAxis, channel: Channel) -> None:
        super().__init__()
        self._selection, self._channel, self._selected = selection, channel, False
        self.track, self.title = Track(selection, axis, channel), ShortLabel(role="strong")
        self.mute, self.solo = (
            Button(
                c[0].upper(), c, partial(selection.toggle, channel.key, c), role=c, checkable=True
            )
            for c in ("mute", "solo")
        )
        for button in (self.mute, self.solo):
            button.setFixedSize(20, 20)
        head = frame(row(4, (self.title, 1), self.mute, self.solo, gap=2, margins=(6, 0)))
        head.setFixedWidth(HEAD_WIDTH)
        self.setLayout(row(head, (self.track, 1), gap=0))

    def refresh(self) -> None:
        channel, title = self._channel, self._channel.title
        if title != self.title.text():
            self.title.say(title)
            describe(self.track, f"Waveform of {title}", _HOW.format(title=title))
            describe(self.mute, f"Mute {title}", f"Mute {title} (M)")
            describe(self.solo, f"Solo {title}", f"Hear only {title} (S)")
        self.mute.setChecked(channel.mute)
        self.solo.setChecked(channel.solo)
        if (selected := self._selection.selected == channel.key) != self._selected:
            self._selected = selected
            self.update()
        self.track.refresh()

    def paintEvent(self, event: QPaintEvent) -> None:
        _paint_head(self, self._channel.colour, lit=self._selected)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._selection.select(self._channel.key)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self.menu_wanted.emit(self._channel.key, event.globalPos())


class LaneRow(QWidget):
    def __init__(self, lane: Lane, name: str, remove: Callable[[], object]) -> None:
        super().__init__()
        self.lane = lane
        self.remove = Button(
            "", "Remove this lane and its moves", remove, role="flat", picture="close"
        )
        self.remove.setFixedSize(22, 20)
        self.reading = Figure(
            f"Value of {name}",
            "Click to type the value of the picked point, or of a new one at the playhead",
            lane.selection.notices.guarded(
                lambda text: lane.set_value(typed_value(lane.scale, text))
            ),
            "reading",
        )
        self.reading.setAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        foot = row((self.reading, 1), self.remove, gap=2)
        texts = column(None, row(3, ShortLabel(name, "small"), gap=0), foot, None, gap=0)
        head = frame(row(6, texts, gap=0, margins=(6, 0)))
        head.setFixedWidth(HEAD_WIDTH)
        self.setLayout(row(head, (lane, 1), gap=0))

    def refresh(self) -> None:
        lane = self.lane
        if self.window().focusWidget() not in (lane, self.reading):
            lane.unpick()  # So that the reading follows the playhead again.
        lane.refresh()
        value = lane.channel.get(lane.control) if lane.picked_value is None else lane.picked_value
        self.reading.say(value_label(lane.scale, value or 0))

    def paintEvent(self, event: QPaintEvent) -> None:
        _paint_head(self, theme.tint(self.lane.channel.colour, 1).darker(220).name(), lit=False)


class Rows(QWidget):
    """The waveforms and the lanes share its height, and scroll if that is too little.

    While the pointer is over the rows' buttons, nothing that it did not ask for moves them.
    """

    menu_wanted = Signal(int, QPoint)
    lane_added = Signal()

    def __init__(
        self, selection: Selection, axis: TimeAxis, describe: Callable[[str], PluginInfo | None]
    ) -> None:
        super().__init__()
        self._selection, self._session = selection, selection.session
        self._axis, self._describe = axis, describe
        self.tracks: dict[Channel, TrackRow] = {}
        self.lanes: dict[LaneKey, LaneRow] = {}
        self._kept: list[LaneKey] = []  # Shown, though they may have no moves.
        self._list = column(None, gap=0)
        self._area = scrolling(self._list, steady=True)
        self.setLayout(column(self._area))
        self.menu = QMenu("Add a lane of moves", self)
        self.menu.aboutToShow.connect(self._fill_menu)

    def _fill_menu(self) -> None:
        self.menu.clear()
        for channel in self._selection.audible():
            self.offer_lanes(self.menu.addMenu(literal(channel.title)), channel)

    def offer_lanes(self, menu: QMenu, channel: Channel) -> None:
        def offer(within: QMenu, label: str, control: str) -> None:
            within.addAction(literal(label), lambda: self.add_lane(channel, control))

        for control, scale in SCALES.items():
            if channel.has(control):
                offer(menu, scale.label, control)
        for place, effect in enumerate(channel.effects, 1):
            if info := self._describe(effect.plugin):
                inner = menu.addMenu(literal(info.title))
                for scale in (*SLOT_SCALES, *info.parameters[:_MOST_IN_A_MENU]):
                    offer(inner, scale.label, f"effect-{place}.{scale.name}")

    def add_lane(self, channel: Channel, control: str) -> None:
        self._kept.append((channel, control))
        self.lane_added.emit()
        self._arrange()
        if added := self.lanes.get((channel, control)):
            self._list.activate()
            self._area.ensureWidgetVisible(added, 0, 0)
            added.lane.setFocus()

    def _remove_lane(self, channel: Channel, control: str) -> None:
        self._kept = [key for key in self._kept if key != (channel, control)]
        with self._selection.notices.guard():
            channel.set_moves(control, [])
        self._arrange()

    def _name(self, channel: Channel, control: str) -> str:
        """Raises for a control that is gone. Gives "" while its plugin is being described."""
        owner = f"{channel.title} " if channel.key > RESIDUAL else ""  # It has no row of its own.
        if control in SCALES:
            return owner + SCALES[control].label
        place = int(control.removeprefix("effect-").split(".")[0])
        chain = channel.effects
        info = self._describe(chain[place - 1].plugin) if place <= len(chain) else None
        return f"{owner}{info.title}: {channel.scale(control).label}" if info else ""

    def _wanted_lanes(self, channels: list[Channel]) -> dict[LaneKey, str]:
        moving = ((channel, control) for channel in channels for control in channel.automated)
        self._kept = [key for key in dict.fromkeys((*self._kept, *moving)) if key[0] in channels]
        wanted = {}
        for key in self._kept:
            with suppress(RtsepError):
                if name := self._name(*key):
                    wanted[key] = name
        return wanted

    def _discard(self, old: QWidget) -> None:
        self._list.removeWidget(old)
        old.hide()
        old.deleteLater()

    def _arrange(self) -> None:
        channels = self._selection.audible()
        wanted = self._wanted_lanes(channels)
        for gone in self.tracks.keys() - channels:
            self._discard(self.tracks.pop(gone))
        for key, old in list(self.lanes.items()):
            if key not in wanted or old.lane.scale != key[0].scale(key[1]):
                self._discard(self.lanes.pop(key))
        for channel in channels:
            if channel.key <= RESIDUAL and channel not in self.tracks:
                self.tracks[channel] = TrackRow(self._selection, self._axis, channel)
                self.tracks[channel].menu_wanted.connect(self.menu_wanted)
        for key, name in wanted.items():
            if key not in self.lanes:
                lane = Lane(self._selection, self._axis, *key)
                self.lanes[key] = LaneRow(lane, name, partial(self._remove_lane, *key))
        ordered: list[QWidget] = []
        for channel in channels:
            if channel in self.tracks:
                ordered.append(self.tracks[channel])
            ordered += [lane for key, lane in self.lanes.items() if key[0] is channel]
        for index, each in enumerate(ordered):
            if self._list.indexOf(each) != index:
                self._list.removeWidget(each)
                self._list.insertWidget(index, each)
        self._share_height()

    def _share_height(self) -> None:
        room, rows = self._area.viewport().height(), max(len(self.tracks) + len(self.lanes), 1)
        lane_height = min(max(room // rows, _LOWEST_LANE), _TALLEST_LANE)
        left = (room - lane_height * len(self.lanes)) // max(len(self.tracks), 1)
        for lane_row in self.lanes.values():
            lane_row.setFixedHeight(lane_height)
        for track_row in self.tracks.values():
            track_row.setFixedHeight(min(max(left, _LOWEST_TRACK), _TALLEST_TRACK))

    def _must_hold_still(self) -> bool:
        if not (self.underMouse() and self.mapFromGlobal(QCursor.pos()).x() < HEAD_WIDTH):
            return False
        channels = list(self._session.channels.values())
        present = all(channel in channels for channel in self.tracks)
        return (
            bool(self.tracks)
            and present
            and self.lanes.keys() <= self._wanted_lanes(channels).keys()
        )

    def refresh(self) -> None:
        if not self._must_hold_still():
            self._arrange()
        waveforms = self._session.waveforms()
        for channel, track_row in self.tracks.items():
            track_row.track.waveform = waveforms.get(channel.key)
            track_row.refresh()
        for lane_row in self.lanes.values():
            lane_row.refresh()
