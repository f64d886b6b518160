"""The songs in the chosen folders, searched as you type."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QLineEdit, QMenu, QTableView, QWidget

from rtsep import Session
from rtsep.gui.karaoke.song_table import ARTIST, COVER_PIXELS, HEADINGS, LENGTH, SongTable
from rtsep.gui.karaoke.tables import dress_table
from rtsep.gui.karaoke.turns import TurnFields
from rtsep.gui.widgets.basic import Button, Label, column, describe, frame, row
from rtsep.gui.widgets.notices import NoticeBar
from rtsep.gui.widgets.wording import literal
from rtsep.karaoke.songbook import Listing
from rtsep.session.tasks import Workers


class SongList(QWidget):
    folder_wanted = Signal()
    files_wanted = Signal()

    def __init__(self, session: Session, workers: Workers, notices: NoticeBar) -> None:
        super().__init__()
        self._programme, self._notices = session.programme, notices
        self._model = SongTable(session.programme, workers)
        self._book: object = None
        self._fields_are_for = ""
        self.search, self.fields = QLineEdit(), TurnFields(session)
        self.singer = self.fields.singer
        self.search.setPlaceholderText("Search by title or artist")
        describe(self.search, "Search by title or artist")
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(lambda: self._find())
        self.table = self._make_table()
        self.add = Button("Queue it", "Put this song in the queue", self._enqueue, role="primary")
        self.folders = Button("Folders…", "Choose where your songs are")
        self.folders.setMenu(menu := QMenu(self))
        menu.aboutToShow.connect(partial(self._list_folders, menu))
        self._count = Label(role="dim")
        head = row((self.search, 1), self._count, self.folders)
        foot = row((self.fields, 1), column(None, self.add), gap=14)
        self._browser, self._welcome = frame(column(head, (self.table, 1), foot)), self._invite()
        self._browser.hide()
        self.setLayout(column(self._browser, self._welcome, margins=(6, 4)))
        self.setFocusProxy(self.search)

    @property
    def is_in_use(self) -> bool:
        """Whether somebody is typing or choosing here, who must not be interrupted."""
        return self.isAncestorOf(self.window().focusWidget() or self.window())

    def _make_table(self) -> QTableView:
        table = QTableView()
        describe(table, "Songs", "Double-click a song, or press Enter, to put it in the queue")
        table.setModel(self._model)
        table.setIconSize(QSize(COVER_PIXELS, COVER_PIXELS))
        dress_table(table, dict.fromkeys(range(LENGTH, len(HEADINGS)), 76), COVER_PIXELS + 8)
        header = table.horizontalHeader()
        header.setSortIndicatorShown(True)
        header.setSortIndicator(ARTIST, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(lambda: self._find())
        table.selectionModel().currentRowChanged.connect(lambda: self._follow_choice())
        table.doubleClicked.connect(self._enqueue)
        return table

    def _invite(self) -> QWidget:
        self.first_folder = Button(
            "Add your music folder…",
            "Every song in it, at any depth, joins the list",
            self.folder_wanted.emit,
            role="primary",
        )
        self.first_folder.setMinimumSize(240, 42)
        self.single_songs = Button(
            "Or open single songs…", "Choose songs to sing", self.files_wanted.emit, role="flat"
        )
        parts = (
            Label("Where are your songs?", "display"),
            Label("Any song will do, and so will videos, UltraStar songs and MP3+G.", "dim"),
            self.first_folder,
            self.single_songs,
        )
        return frame(column(None, *(row(None, part, None) for part in parts), None, gap=14))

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

    def _follow_choice(self) -> None:
        """A key that was set for one song must not pass to another."""
        if (song := self._chosen()) and song.path != self._fields_are_for:
            self._fields_are_for = song.path
            self.fields.begin(Path(song.path))

    def _find(self, keep: Listing | None = None) -> None:
        self._book, header = (book := self._programme.book), self.table.horizontalHeader()
        descending = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        self._model.show(self.search.text(), header.sortIndicatorSection(), descending=descending)
        songs = self._model.songs
        kept = (n for n, song in enumerate(songs) if song.path == keep.path) if keep else iter(())
        self.table.setCurrentIndex(self._model.index(next(kept, 0), 0))
        whole = "1 song" if len(book) == 1 else f"{len(book):,} songs"
        self._count.say(whole if len(songs) == len(book) else f"{len(songs):,} of {whole}")

    def _enqueue(self) -> None:
        if song := self._chosen():
            fields = self.fields
            with self._notices.guard():
                singer = self.singer.text()
                self._programme.enqueue(song.path, singer, key=fields.key, tempo=fields.tempo)
            fields.begin(Path(song.path))
            self.search.selectAll()
            self.search.setFocus()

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
        has_folders = bool(self._programme.folders)
        if has_folders == self._browser.isHidden():
            self._welcome.setVisible(not has_folders)
            self._browser.setVisible(has_folders)
            self.setFocus()
        self.add.setEnabled(bool(self._chosen()))
        first, last = self.table.rowAt(0), self.table.rowAt(self.table.viewport().height())
        self._model.read_covers(max(first, 0), last if last >= 0 else max(first, 0) + 100)
