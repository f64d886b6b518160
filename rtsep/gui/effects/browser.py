"""A searchable list of plugins."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QHeaderView, QLineEdit, QTreeWidget, QTreeWidgetItem, QWidget

from rtsep.gui.effects.plugin_list import PluginList
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, ShortLabel, column, describe, row
from rtsep.gui.widgets.wording import plain, tip
from rtsep.session.installed import BUILT_IN

_ID = Qt.ItemDataRole.UserRole


class Browser(QWidget):
    chosen = Signal(str)

    def __init__(self, plugins: PluginList) -> None:
        super().__init__()
        self._plugins, self._words = plugins, list[str]()
        self.search = QLineEdit(placeholderText="Search plugins", clearButtonEnabled=True)
        describe(self.search, "Search plugins", "By name, kind or format. Enter adds the plugin.")
        self.list = QTreeWidget(columnCount=2)
        self.list.setHeaderHidden(True)
        self.list.setRootIsDecorated(False)
        self.list.setAccessibleName("Plugins")
        self.list.setUniformRowHeights(True)
        self.list.header().setStretchLastSection(False)
        self.list.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.list.setColumnWidth(1, 76)
        self.count = ShortLabel(role="small")
        self.rescan = Button("Rescan", "Look for plugins again", lambda: plugins.scan(again=True))
        self.add = Button("Add", "Add this plugin to the chain", self._choose, role="primary")
        buttons = row(self.rescan, (self.add, 1))
        self.setLayout(column(self.search, (self.list, 1), self.count, buttons))
        self.setFixedWidth(270)
        self.search.textChanged.connect(self._fill)
        self.search.returnPressed.connect(self._choose)
        self.list.itemActivated.connect(self._choose)
        plugins.changed.connect(self._fill)
        self._fill()

    def _fill(self) -> None:
        plugins, words = self._plugins, self.search.text().casefold().split()
        listed = sorted(
            plugins.listed, key=lambda p: "" if p.id in BUILT_IN else p.title.casefold()
        )
        entries = [
            (p.id, p.title, p.format, f"{p.title}\n{p.category}\n{p.id}") for p in listed
        ] + [("", name, "refused", f"{name}\n{why}") for name, why in plugins.refused.items()]
        current = self.list.currentItem()
        chosen, scrolled = current and current.data(0, _ID), self.list.verticalScrollBar().value()
        if is_new_search := words != self._words:
            chosen, self._words = None, words
        self.list.clear()
        for plugin, title, form, details in entries:
            if all(word in f"{details} {form}".casefold() for word in words):
                item = QTreeWidgetItem(self.list, [plain(title), form])
                item.setData(0, _ID, plugin)
                item.setToolTip(0, tip(details))
                item.setForeground(1, theme.tint(theme.DIM, 1))
                item.setDisabled(not plugin)
                if plugin and (plugin == chosen or not self.list.currentItem()):
                    self.list.setCurrentItem(item)
        if not is_new_search:  # A scan must not move what a person is looking at.
            self.list.doItemsLayout()
            self.list.verticalScrollBar().setValue(scrolled)
        shown = f"{self.list.topLevelItemCount()} of {len(entries)} plugins"
        self.count.say(f"{shown}, and looking for more…" if plugins.scanning else shown)
        self.rescan.setEnabled(not plugins.scanning)
        self.add.setEnabled(self.list.currentItem() is not None)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """The arrows move through the list while a search is being typed."""
        if self.search.hasFocus() and event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self.list.keyPressEvent(event)
        else:
            super().keyPressEvent(event)

    def _choose(self) -> None:
        if (item := self.list.currentItem()) and item.data(0, _ID):
            self.chosen.emit(item.data(0, _ID))
