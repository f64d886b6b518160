"""The songs that wait, and who sings each."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractItemView, QInputDialog, QListWidget, QListWidgetItem

from rtsep import Session
from rtsep.gui.widgets.basic import describe
from rtsep.gui.widgets.wording import plain, tip
from rtsep.session.values import Turn

_PLACE = Qt.ItemDataRole.UserRole


class Queue(QListWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._programme, self._shown = session.programme, tuple[Turn, ...]()
        self.model().rowsMoved.connect(self._reorder)
        describe(self, "Queue of songs", "Drag or Alt+Up to reorder; double-click to sing.")
        self.setDragDropMode(QAbstractItemView.DragDropMode.InternalMove)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setUniformItemSizes(True)
        self.setMinimumHeight(30)
        for keys, way in (("Alt+Up", -1), ("Alt+Down", 1)):
            action = self.addAction("", keys)
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
            action.triggered.connect(lambda _=False, way=way: self._move(way))

    def _reorder(self) -> None:
        """A song may have begun meanwhile, and must not come back."""
        turns = [self._shown[self.item(row).data(_PLACE)] for row in range(self.count())]
        waiting = set(map(id, self._programme.turns))
        self._programme.turns = [turn for turn in turns if id(turn) in waiting]

    def _move(self, way: int) -> None:
        if (row := self.currentRow()) >= 0 and 0 <= row + way < self.count():
            self.insertItem(row + way, self.takeItem(row))
            self.setCurrentRow(row + way)
            self._reorder()

    def remove(self) -> None:
        self.takeItem(self.currentRow())
        self._reorder()

    def name_singer(self) -> None:
        if not (item := self.currentItem()):
            return
        turn = self._shown[item.data(_PLACE)]
        name, agreed = QInputDialog.getText(self, "Singer", "Who sings it?", text=turn.singer)
        for index, each in enumerate(self._programme.turns):
            if agreed and each is turn:
                self._programme.name_singer(index, name)

    def refresh(self) -> None:
        if (turns := self._programme.turns) is self._shown:
            return
        self._shown, row = turns, self.currentRow()
        self.clear()
        for place, turn in enumerate(turns):
            text = " \N{MIDDLE DOT} ".join(filter(None, (turn.singer, turn.title)))
            item = QListWidgetItem(plain(text), self)
            item.setData(_PLACE, place)
            item.setToolTip(tip(turn.path))
        self.setCurrentRow(min(row, self.count() - 1))
