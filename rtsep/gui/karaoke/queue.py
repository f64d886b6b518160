"""The songs that wait, and who sings each."""

from PySide6.QtCore import QModelIndex, Qt
from PySide6.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem

from rtsep import Session
from rtsep.gui.karaoke.turns import TurnDialog, joined, manner_of
from rtsep.gui.widgets.basic import describe
from rtsep.gui.widgets.wording import plain, tip
from rtsep.karaoke.night import Turn

_ID = Qt.ItemDataRole.UserRole


class Queue(QListWidget):
    """It names turns by their ids, since songs begin and guests join while it is being changed."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._programme = session, session.programme
        self._shown: tuple[Turn, ...] = ()
        self.model().rowsMoved.connect(self._dragged)
        describe(self, "Queue of songs", "Drag or Alt+Up to reorder; double-click to sing.")
        self.setDragDropMode(QAbstractItemView.DragDropMode.InternalMove)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setUniformItemSizes(True)
        self.setMinimumHeight(30)
        for keys, way in (("Alt+Up", -1), ("Alt+Down", 1)):
            action = self.addAction("", keys)
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
            action.triggered.connect(lambda _=False, way=way: self._move(way))

    @property
    def _chosen(self) -> str:
        return item.data(_ID) if (item := self.currentItem()) else ""

    def _dragged(self, _: QModelIndex, start: int, __: int, ___: QModelIndex, before: int) -> None:
        place = before - 1 if before > start else before
        self._programme.move(self.item(place).data(_ID), place)

    def _move(self, way: int) -> None:
        self._programme.move(self._chosen, self.currentRow() + way)
        self.refresh()

    def remove(self) -> None:
        self._programme.withdraw(self._chosen)
        self.refresh()

    def change(self) -> None:
        if not (turn := next((t for t in self._shown if t.id == self._chosen), None)):
            return
        dialog = TurnDialog(self, self._session, turn)
        if dialog.exec():
            fields = dialog.fields
            self._programme.change(
                turn.id, fields.singer.text(), key=fields.key, tempo=fields.tempo
            )
        dialog.deleteLater()

    def refresh(self) -> None:
        dragging = self.state() == QAbstractItemView.State.DraggingState
        if (turns := self._programme.turns) is self._shown or dragging:
            return
        self._shown, chosen, row = turns, self._chosen, self.currentRow()
        self.clear()
        for place, turn in enumerate(turns):
            manner = manner_of(*self._programme.key_and_tempo_of(turn))
            item = QListWidgetItem(plain(joined(turn.singer, turn.title, manner)), self)
            item.setData(_ID, turn.id)
            item.setToolTip(tip(turn.path))
            if turn.id == chosen:
                row = place
        self.setCurrentRow(min(row, self.count() - 1))
