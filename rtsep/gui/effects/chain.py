"""The window for one strip's chain of effects."""

from functools import partial
from itertools import groupby

from PySide6.QtCore import QPoint, Qt, Signal
from PySide6.QtWidgets import QDialog, QFrame, QGridLayout, QWidget

from rtsep import Channel, Effect, Parameter, PluginInfo
from rtsep.gui.effects.browser import Browser
from rtsep.gui.effects.parameters import ParameterCell
from rtsep.gui.effects.plugin_list import PluginList
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, ShortLabel, column, describe, row, scrolling
from rtsep.gui.widgets.dials import Fader
from rtsep.gui.widgets.wording import plain

_COLUMNS = 6
_CELLS_AT_ONCE = 60  # Some plugins have thousands of parameters.


def _places_of(parameters: tuple[Parameter, ...]) -> list[tuple[int, int]]:
    """Each one's row and column. Those whose names begin alike stay on one row."""
    places, place = list[tuple[int, int]](), 0
    for _, group in groupby(parameters, lambda parameter: parameter.name.split("_")[0]):
        count, left = len(list(group)), -place % _COLUMNS
        place += left if left < count <= _COLUMNS else 0
        places += [divmod(place + n, _COLUMNS) for n in range(count)]
        place += count
    return places


class Card(QFrame):
    """One effect's editor."""

    def __init__(
        self, rack: "EffectsWindow", channel: Channel, index: int, info: PluginInfo | None
    ) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self._rack, self._index, self._colour = rack, index, channel.colour
        self._parameters = info.parameters if info else ()
        self._places = _places_of(self._parameters)
        title, turn = (
            info.title if info else channel.effects[index].plugin,
            partial(rack.turn, index),
        )
        self.power = Button("On", f"Switch {title} on or off", checkable=True)
        self.power.clicked.connect(lambda on: turn("bypass", not on))
        self.power.setFixedWidth(48)
        self.wet = Fader(0, 100, 5, channel.colour)
        self.wet.setFixedWidth(90)
        describe(self.wet, f"{title} amount", "How much of the sound goes through this effect")
        self.wet.moved.connect(lambda percent: turn("wet", percent / 100))
        self.wet.reset.connect(lambda: turn("wet", 1))
        self.up, self.down, self.remove = (
            Button(
                "",
                f"{verb} {title}{where}",
                partial(rack.shift, index, by),
                role="flat",
                picture=name,
            )
            for verb, where, by, name in (
                ("Move", " earlier", -1, "up"),
                ("Move", " later", 1, "down"),
                ("Remove", "", None, "close"),
            )
        )
        self.up.setEnabled(index > 0)
        self.down.setEnabled(index < len(channel.effects) - 1)
        self.fault = Label(wrap=True)
        self.fault.setStyleSheet(f"color: {theme.MUTED}")
        self.cells: dict[str, ParameterCell] = {}
        self._grid = QGridLayout()
        self._grid.setHorizontalSpacing(2)
        self._grid.setColumnStretch(_COLUMNS, 1)
        self._more = Button("More parameters", "Show more parameters", self._add_cells)
        head = row(
            self.power,
            4,
            (ShortLabel(title, "title"), 1),
            Label("Amount", "small"),
            self.wet,
            8,
            self.up,
            self.down,
            self.remove,
            gap=4,
        )
        self.setLayout(column(head, self.fault, self._grid, self._more, margins=(12, 10)))
        self._add_cells()

    def _add_cells(self) -> None:
        first = self._grid.count()
        for place, parameter in enumerate(self._parameters[first : first + _CELLS_AT_ONCE], first):
            turn = partial(self._rack.turn, self._index, parameter.name)
            cell = ParameterCell(parameter, self._colour, turn, self._rack.selection)
            cell.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
            cell.customContextMenuRequested.connect(partial(self._ask_menu, cell))
            self.cells[parameter.name] = cell
            self._grid.addWidget(cell, *self._places[place])
        self._more.setVisible(self._grid.count() < len(self._parameters))

    def _ask_menu(self, cell: ParameterCell, point: QPoint) -> None:
        control = f"effect-{self._index + 1}.{cell.parameter.name}"
        self._rack.menu_wanted.emit(self._rack.key, control, cell.mapToGlobal(point))

    def display(self, effect: Effect, fault: str | None) -> None:
        self.power.setChecked(not effect.bypass)
        self.power.setText("Off" if effect.bypass else "On")
        self.wet.display(100 * effect.wet)
        self.wet.setEnabled(not effect.bypass)
        self.fault.say(fault or "")
        self.fault.setVisible(bool(fault))
        for name, cell in self.cells.items():
            cell.display(effect.values.get(name))
            cell.setEnabled(not effect.bypass)


class EffectsWindow(QDialog):
    menu_wanted = Signal(int, str, QPoint)

    def __init__(self, parent: QWidget, selection: Selection, plugins: PluginList) -> None:
        super().__init__(parent)
        self.selection, self.key, self._plugins = selection, -1, plugins
        self.cards: list[Card] = []
        self.browser = Browser(plugins)
        self.browser.chosen.connect(self._add)
        self._title = ShortLabel(role="title")
        self._empty = Label("No effects yet. Pick a plugin on the left, and press Add.", "dim")
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._chain = column((self._empty, 100), None)
        self._area = scrolling(self._chain)
        self._area.setMinimumWidth(650)
        right = column(self._title, (self._area, 1))
        self.setLayout(row(self.browser, (right, 1), gap=14, margins=(14, 14)))
        self.resize(970, 500)
        self._built: object = None

    def present(self, key: int) -> None:
        self.key = key
        self._plugins.scan()
        self.refresh()
        self.show()
        self.raise_()
        self.activateWindow()
        self.browser.search.setFocus()
        self.browser.search.selectAll()

    def _effects(self) -> list[Effect]:
        return list(self.selection.session.channels[self.key].effects)

    def _set_chain(self, effects: list[Effect]) -> None:
        self.selection.set(self.key, "effects", effects, merge=False)
        self.refresh()

    def _add(self, plugin: str) -> None:
        self._set_chain([*self._effects(), Effect(plugin)])

    def shift(self, index: int, by: int | None) -> None:
        """Move an effect along the chain, or with None, out of it."""
        effects = self._effects()
        effect = effects.pop(index)
        if by is not None:
            effects.insert(index + by, effect)
        self._set_chain(effects)

    def turn(self, index: int, name: str, value: float) -> None:
        self.selection.set(self.key, f"effect-{index + 1}.{name}", value)

    def refresh(self) -> None:
        channel = self.selection.session.channels.get(self.key)
        if not channel:
            self.hide()
            return
        infos = [self._plugins.describe(effect.plugin) for effect in channel.effects]
        built = (
            channel.key,
            channel.title,
            [e.plugin for e in channel.effects],
            list(map(id, infos)),
        )
        if built != self._built:
            self._built = built
            self._build(channel, infos)
        faults = dict(enumerate(channel.faults))
        for index, (card, effect) in enumerate(
            zip(self.cards, channel.get("effects"), strict=False)
        ):
            card.display(effect, faults.get(index))

    def _build(self, channel: Channel, infos: list[PluginInfo | None]) -> None:
        grew = len(infos) == len(self.cards) + 1
        self.setWindowTitle(plain(f"Effects on {channel.title}"))
        self._title.say(f"Effects on {channel.title}")
        for card in self.cards:
            self._chain.removeWidget(card)
            card.hide()
            card.deleteLater()
        self.cards = [Card(self, channel, index, info) for index, info in enumerate(infos)]
        for index, card in enumerate(self.cards):
            self._chain.insertWidget(index, card)
            card.show()
        self._empty.setVisible(not infos)
        if grew and (inside := self._area.widget()):
            inside.resize(inside.width(), self._chain.sizeHint().height())
            self._chain.activate()
            self._area.verticalScrollBar().setValue(self.cards[-1].y())
