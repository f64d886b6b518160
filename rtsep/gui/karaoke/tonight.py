"""What has been sung tonight, and each singer's best score."""

import time
from collections.abc import Iterable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QTableWidget, QTableWidgetItem, QWidget

from rtsep import Session
from rtsep.gui.karaoke.tables import dress_table
from rtsep.gui.karaoke.turns import joined, manner_of
from rtsep.gui.widgets.basic import Button, Label, column, describe, row
from rtsep.gui.widgets.notices import NoticeBar
from rtsep.gui.widgets.wording import plain
from rtsep.karaoke.night import Performance


def _table(name: str, headings: Sequence[str], widths: dict[int, int]) -> QTableWidget:
    table = QTableWidget(0, len(headings))
    table.setHorizontalHeaderLabels(headings)
    table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    describe(table, name)
    dress_table(table, widths)
    return table


def _fill(table: QTableWidget, rows: Sequence[Iterable[object]]) -> None:
    table.setRowCount(len(rows))
    for number, cells in enumerate(rows):
        for place, cell in enumerate(cells):
            table.setItem(number, place, QTableWidgetItem("" if cell is None else plain(cell)))


def _cells_of(performance: Performance) -> tuple[str, ...]:
    turn, when = performance.turn, time.strftime("%H:%M", time.localtime(performance.when))
    scores = ", ".join(str(score) for score in performance.scores if score is not None)
    song = joined(turn.title, manner_of(turn.key, turn.tempo))
    return when, turn.singer, song, "Skipped" if performance.skipped else scores


class Tonight(QWidget):
    def __init__(self, session: Session, notices: NoticeBar) -> None:
        super().__init__()
        self._programme, self._notices = session.programme, notices
        self._shown: tuple[Performance, ...] = ()
        headings = "Time", "Singer", "Song", "Score"
        self.sung = _table("Sung tonight", headings, {0: 64, 1: 110, 3: 80})
        self.scores = _table("Tonight's scores", ("Singer", "Songs", "Best"), {1: 62, 2: 54})
        self.scores.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.again = Button("Queue it again", "For the same singer, in the same key", self._again)
        self._count = Label(role="dim")
        tables = row((self.sung, 5), (self.scores, 2), gap=24)
        self.setLayout(column((tables, 1), row((self._count, 1), self.again), margins=(6, 4)))

    def _again(self) -> None:
        turn = self._shown[-1 - self.sung.currentRow()].turn
        with self._notices.guard():
            self._programme.enqueue(turn.path, turn.singer, key=turn.key, tempo=turn.tempo)

    def refresh(self) -> None:
        if (history := self._programme.history) != self._shown:
            self._shown = history
            self.sung.clearSelection()
            _fill(self.sung, [_cells_of(performance) for performance in reversed(history)])
            _fill(self.scores, self._programme.standings)
        count = sum(not performance.skipped for performance in history)
        self._count.say(f"Songs sung tonight: {count}" if count else "Nothing has been sung yet.")
        self.again.setEnabled(bool(self.sung.selectedItems()))
