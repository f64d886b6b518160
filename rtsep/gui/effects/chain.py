"""The window for one strip's chain of effects."""

from functools import partial

from PySide6.QtCore import QPoint, Qt, Signal
from PySide6.QtWidgets import QDialog, QWidget

from rtsep import Channel, Effect, PluginInfo
from rtsep.gui.effects.browser import Browser
from rtsep.gui.effects.card import Card
from rtsep.gui.effects.plugin_list import PluginList
from rtsep.gui.effects.plugin_windows import PluginWindows
from rtsep.gui.effects.slot import Slot
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Label, ShortLabel, column, row, scrolling
from rtsep.gui.widgets.wording import plain


class EffectsWindow(QDialog):
    menu_wanted = Signal(int, str, QPoint)

    def __init__(self, parent: QWidget, selection: Selection, plugins: PluginList) -> None:
        super().__init__(parent)
        self.selection, self.key, self._plugins = selection, -1, plugins
        self.cards: list[Card] = []
        self.windows = PluginWindows(parent, selection)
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

    def _add(self, plugin: str) -> None:
        effects = self.selection.session.channels[self.key].effects
        self.selection.set(self.key, "effects", [*effects, Effect(plugin)], merge=False)
        self.refresh()

    def refresh(self) -> None:
        self._plugins.refresh()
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
        slot = partial(Slot, self.selection, self._plugins, self.windows, self.refresh, channel.key)
        self.cards = [Card(slot(index), channel, info) for index, info in enumerate(infos)]
        for index, card in enumerate(self.cards):
            self._chain.insertWidget(index, card)
            card.menu_wanted.connect(partial(self.menu_wanted.emit, channel.key))
            card.show()
        self._empty.setVisible(not infos)
        if grew and (inside := self._area.widget()):
            inside.resize(inside.width(), self._chain.sizeHint().height())
            self._chain.activate()
            self._area.verticalScrollBar().setValue(self.cards[-1].y())
