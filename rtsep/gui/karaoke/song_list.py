"""The songs in the chosen folders, searched as you type."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QHeaderView, QLineEdit, QMenu, QTableView, QWidget

from rtsep import Session
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, ShortLabel, column, describe, row
from rtsep.gui.widgets.wording import literal, tip
from rtsep.session.values import Listing

Index = QModelIndex | QPersistentModelIndex
_ROLE = Qt.ItemDataRole


class _Songs(QAbstractTableModel):
    songs: Sequence[Listing] = ()

    def rowCount(self, parent: Index | None = None) -> int:
        return len(self.songs)

    def columnCount(self, parent: Index | None = None) -> int:
        return 2

    def data(self, index: Index, role: int = _ROLE.DisplayRole) -> object:
        song = self.songs[index.row()]
        if role == _ROLE.DisplayRole:
            return song.artist if index.column() else song.title
        if role == _ROLE.ForegroundRole and index.column():
            return theme.tint(theme.DIM, 1)
        return tip(song.path) if role == _ROLE.ToolTipRole else None


class SongList(QWidget):
    folder_wanted = Signal()
    queued = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._programme, self._model = session.programme, _Songs()
        self._book: object = None
        self.search, self.singer = QLineEdit(), QLineEdit()
        for field, name in ((self.search, "Search by title or artist"), (self.singer, "Singer")):
            field.setPlaceholderText(name)
            describe(field, name)
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(self._find)
        self.table = table = QTableView()
        describe(table, "Songs", "Double-click a song, or press Enter, to put it in the queue")
        table.setModel(self._model)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.horizontalHeader().hide()
        table.verticalHeader().hide()
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setTabKeyNavigation(False)
        table.setFrameShape(QTableView.Shape.NoFrame)
        table.setFont(theme.font(14))
        table.doubleClicked.connect(self._enqueue)
        self.add = Button("Queue it", "Put this song in the queue", self._enqueue, role="primary")
        self.folders = Button("Folders…", "Choose where your songs are")
        self.folders.setMenu(menu := QMenu(self))
        menu.aboutToShow.connect(partial(self._list_folders, menu))
        self._count = ShortLabel(role="dim")
        self._empty = Label("Drop a folder of songs here, or add one under Folders.", "vacant")
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        foot = row((self._count, 1), self.singer, self.add)
        head = row((self.search, 1), self.folders)
        self.setLayout(column(head, (table, 1), (self._empty, 1), foot, margins=(6, 4)))
        self.setFocusProxy(self.search)

    def _list_folders(self, menu: QMenu) -> None:
        folders = self._programme.folders

        def use(kept: Sequence[Path]) -> None:
            self._programme.folders = kept

        menu.clear()
        menu.addAction("Add a folder…", self.folder_wanted.emit)
        menu.addAction("Look for new songs", partial(use, folders)).setEnabled(bool(folders))
        for folder in folders:
            others = [other for other in folders if other != folder]
            menu.addAction(literal(f"Leave out {folder}"), partial(use, others))

    def _chosen(self) -> Listing | None:
        index = self.table.currentIndex()
        return self._model.songs[index.row()] if index.isValid() else None

    def _find(self, *_: object, keep: Listing | None = None) -> None:
        self._book = book = self._programme.book
        self._model.beginResetModel()
        self._model.songs = songs = self._programme.search(self.search.text())
        self._model.endResetModel()
        kept = (n for n, song in enumerate(songs) if song.path == keep.path) if keep else iter(())
        self.table.setCurrentIndex(self._model.index(next(kept, 0), 0))
        whole = f"{len(book):,} song{'s' * (len(book) != 1)}"
        self._count.say(whole if len(songs) == len(book) else f"{len(songs):,} of {whole}")

    def _enqueue(self) -> None:
        if song := self._chosen():
            self._programme.add([song.path], self.singer.text())
            self.search.selectAll()
            self.search.setFocus()
            self.queued.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """What the fields leave over: the arrows choose, and Enter queues."""
        steps = {Qt.Key.Key_Up.value: -1, Qt.Key.Key_Down.value: 1}
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._enqueue()
        elif event.key() in steps:
            index = self._model.index(self.table.currentIndex().row() + steps[event.key()], 0)
            self.table.setCurrentIndex(index if index.isValid() else self.table.currentIndex())
        else:
            super().keyPressEvent(event)

    def refresh(self) -> None:
        if self._programme.book is not self._book:
            self._find(keep=self._chosen())
        self.table.setVisible(bool(self._programme.folders))
        self._empty.setVisible(not self._programme.folders)
        self.add.setEnabled(bool(self._chosen()))
