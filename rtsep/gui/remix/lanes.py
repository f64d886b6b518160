"""The automation under the waveform: a lane for each control that has moves, or is to get some."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from PySide6.QtWidgets import QMenu, QSizePolicy, QWidget

from rtsep import Channel, PluginInfo, RtsepError
from rtsep.gui.remix.lane import LANE_HEIGHT, Lane
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Button, Label, ShortLabel, column, frame, row, scrolling
from rtsep.gui.widgets.units import value_label
from rtsep.gui.widgets.wording import literal
from rtsep.session.scales import SCALES, SLOT_SCALES

_GAP = 3
_MOST_SHOWN = 3
_MOST_IN_A_MENU = 60  # Some plugins have thousands. A knob's own menu reaches any of them.


class _Row(QWidget):
    def __init__(self, lane: Lane, name: str, remove: Callable[[], object]) -> None:
        super().__init__()
        self.lane, self.title, self.reading = lane, ShortLabel(role="strong"), Label(role="small")
        self.title.setStyleSheet(f"color: {lane.channel.colour}")
        self.head = frame(
            column(None, self.title, ShortLabel(name, "small"), None, gap=0, margins=(4, 0))
        )
        self.remove = Button(
            "", "Remove this lane and its moves", remove, role="flat", picture="close"
        )
        self.reading.setFixedWidth(76)
        self.setLayout(row(self.head, lane, 12, self.reading, self.remove, None, gap=0))

    def refresh(self, left: int, width: int) -> None:
        lane, value = self.lane, self.lane.channel.get(self.lane.control) or 0
        self.head.setFixedWidth(left)
        lane.setFixedWidth(width)
        self.title.say(lane.channel.title)
        self.reading.say(value_label(lane.scale, value))
        lane.refresh()


class Lanes(QWidget):
    """`ruler` is the waveform, which the lanes line up with."""

    def __init__(
        self, selection: Selection, ruler: QWidget, describe: Callable[[str], PluginInfo | None]
    ) -> None:
        super().__init__()
        self._selection, self._session = selection, selection.session
        self._ruler, self._describe = ruler, describe
        self.rows: dict[tuple[Channel, str], _Row] = {}
        self._asked: list[tuple[Channel, str]] = []  # Shown, though they may have no moves.
        self._list = column(None, gap=_GAP)
        self._area = scrolling(self._list)
        self._area.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setLayout(column(self._area))
        self.menu = QMenu("Add a lane of moves", self)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.hide()

    def _fill_menu(self) -> None:
        self.menu.clear()
        for channel in self._session.channels.values():
            own = self.menu.addMenu(literal(channel.title))
            offers = [(own, c, scale.label) for c, scale in SCALES.items() if channel.has(c)]
            for place, effect in enumerate(channel.effects, 1):
                if info := self._describe(effect.plugin):
                    inner = QMenu(literal(info.title), own)
                    scales = (*SLOT_SCALES, *info.parameters[:_MOST_IN_A_MENU])
                    offers += [(inner, f"effect-{place}.{s.name}", s.label) for s in scales]
            for menu, control, label in offers:
                if menu is not own and menu.isEmpty():
                    own.addMenu(menu)
                menu.addAction(literal(label)).triggered.connect(
                    lambda _=False, key=(channel, control): self.add(*key)
                )
            own.setEnabled(channel.usable)

    def add(self, channel: Channel, control: str) -> None:
        self._asked.append((channel, control))
        self.refresh()
        if added := self.rows.get((channel, control)):
            self._list.activate()
            self._area.ensureWidgetVisible(added, 0, 0)
            added.lane.setFocus()

    def _remove(self, channel: Channel, control: str) -> None:
        self._asked = [key for key in self._asked if key != (channel, control)]
        with self._selection.notices.guard():
            channel.set_moves(control, [])

    def _name(self, channel: Channel, control: str) -> str:
        """Raises for a control that is gone. "" while its plugin is being described."""
        if control in SCALES:
            return SCALES[control].label
        place = int(control.removeprefix("effect-").split(".")[0])
        info = (
            self._describe(channel.effects[place - 1].plugin)
            if place <= len(channel.effects)
            else None
        )
        return f"{info.title}: {channel.scale(control).label}" if info else ""

    def refresh(self) -> None:
        channels, wanted = list(self._session.channels.values()), dict[tuple[Channel, str], str]()
        self._asked = [key for key in self._asked if key[0] in channels]
        for key in [*((c, control) for c in channels for control in c.automated), *self._asked]:
            with suppress(RtsepError):
                wanted |= {key: name} if (name := self._name(*key)) else {}
        for key, old in list(self.rows.items()):
            if key not in wanted or old.lane.scale != key[0].scale(key[1]):
                self._list.removeWidget(self.rows.pop(key))
                old.hide()
                old.deleteLater()
        for key, name in wanted.items():
            if key not in self.rows:
                self._asked.append(key)  # So that deleting its last point does not take it away.
                self.rows[key] = _Row(
                    Lane(self._selection, *key), name, partial(self._remove, *key)
                )
                self._list.insertWidget(self._list.count() - 1, self.rows[key])
            left = self._area.mapFromGlobal(
                self._ruler.mapToGlobal(self._ruler.rect().topLeft())
            ).x()
            self.rows[key].refresh(max(left, 0), self._ruler.width())
        self._area.setFixedHeight(min(len(self.rows), _MOST_SHOWN) * (LANE_HEIGHT + _GAP) + _GAP)
        self.setVisible(bool(self.rows))
