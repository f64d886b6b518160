"""One effect's editor."""

from functools import partial
from itertools import groupby

from PySide6.QtCore import QPoint, Qt, Signal
from PySide6.QtWidgets import QFrame, QGridLayout

from rtsep import Channel, Effect, Parameter, PluginInfo
from rtsep.gui.effects.curve import Curve
from rtsep.gui.effects.meters import MeterCell
from rtsep.gui.effects.options import Options
from rtsep.gui.effects.parameters import ParameterCell
from rtsep.gui.effects.slot import Slot
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, ShortLabel, column, describe, row
from rtsep.gui.widgets.dials import Fader
from rtsep.gui.widgets.figures import Figure
from rtsep.gui.widgets.units import typed_value, value_label
from rtsep.session.scales import SLOT_SCALES

_AMOUNT = SLOT_SCALES[0]
_COLUMNS = 6
_METER_COLUMNS, _MOST_METERS = 3, 24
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
    menu_wanted = Signal(str, QPoint)

    def __init__(self, slot: Slot, channel: Channel, info: PluginInfo | None) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self._slot, self._colour, index, turn = slot, channel.colour, slot.index, slot.turn
        self._parameters = info.parameters if info else ()
        self._places = _places_of(self._parameters)
        title = info.title if info else channel.effects[index].plugin
        self.power = Button("On", f"Switch {title} on or off", checkable=True)
        self.power.clicked.connect(lambda on: turn("bypass", not on))
        self.power.setFixedWidth(48)
        self.wet = Fader(0, 100, 5, channel.colour)
        self.wet.setFixedWidth(90)
        describe(self.wet, f"{title} amount", "How much of the sound goes through this effect")
        self.wet.moved.connect(lambda percent: turn("wet", percent / 100))
        self.wet.reset.connect(lambda: turn("wet", 1))
        self.amount = Figure(
            f"{title} amount in per cent",
            "Click to type the amount",
            slot.selection.notices.guarded(lambda text: turn("wet", typed_value(_AMOUNT, text))),
        )
        self.amount.setFixedWidth(44)
        self.wet.typing_wanted.connect(self.amount.begin_typing)
        self.up, self.down, self.remove = (
            Button(
                "",
                f"{verb} {title}{where}",
                partial(slot.shift, by),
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
            self.amount,
            4,
            self.up,
            self.down,
            self.remove,
            gap=4,
        )
        self.restart = Button("Restart", f"Load {title} again", slot.restart, role="primary")
        self.options = Options(slot, info) if info else None
        self.curve = Curve(slot, channel.colour) if info and info.id == "eq" else None
        shown = info.meters[:_MOST_METERS] if info else ()
        self.meters = {meter.name: MeterCell(meter, channel.colour) for meter in shown}
        meters = QGridLayout()
        meters.setHorizontalSpacing(16)
        for place, cell in enumerate(self.meters.values()):
            meters.addWidget(cell, *divmod(place, _METER_COLUMNS))
        trouble = row((self.fault, 1), self.restart)
        extras = (part for part in (self.options, self.curve) if part)
        parts = head, trouble, *extras, self._grid, self._more, meters
        self.setLayout(column(*parts, margins=(12, 10)))
        self._add_cells()

    def _add_cells(self) -> None:
        first = self._grid.count()
        for place, parameter in enumerate(self._parameters[first : first + _CELLS_AT_ONCE], first):
            turn = partial(self._slot.turn, parameter.name)
            cell = ParameterCell(parameter, self._colour, turn, self._slot.selection)
            cell.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
            cell.customContextMenuRequested.connect(partial(self._ask_menu, cell))
            self.cells[parameter.name] = cell
            self._grid.addWidget(cell, *self._places[place])
        self._more.setVisible(self._grid.count() < len(self._parameters))

    def _ask_menu(self, cell: ParameterCell, point: QPoint) -> None:
        control = f"effect-{self._slot.index + 1}.{cell.parameter.name}"
        self.menu_wanted.emit(control, cell.mapToGlobal(point))

    def display(self, effect: Effect, fault: str | None) -> None:
        self.power.setChecked(not effect.bypass)
        self.power.setText("Off" if effect.bypass else "On")
        self.wet.display(100 * effect.wet)
        self.amount.say(value_label(_AMOUNT, effect.wet))
        self.wet.setEnabled(not effect.bypass)
        self.amount.setEnabled(not effect.bypass)
        self.fault.say(fault or "")
        self.fault.setVisible(bool(fault))
        running = self._slot.running
        self.restart.setVisible(
            bool(fault) and bool(self.options) and (not running or running.failed)
        )
        readings = running.meters if running and self.meters else {}
        for name, meter in self.meters.items():
            meter.display(readings.get(name))
        for part in (self.options, self.curve):
            if part:
                part.display(effect, running)
        for name, cell in self.cells.items():
            cell.display(effect.values.get(name))
            cell.setEnabled(not effect.bypass)
