"""A panel for correcting what was found of a song's tempo, bars and key."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QWidget

from rtsep.gui.remix.click import click_button
from rtsep.gui.remix.tempo import bpm_label, tap_button, typed_bpm
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Button, Choice, Label, column, row
from rtsep.gui.widgets.figures import Figure
from rtsep.music.grid import Grid
from rtsep.music.keys import KEYS

_NUDGE_SECONDS = 0.005
_BEATS_PER_BAR = range(2, 8)


class BeatsPanel(QFrame):
    def __init__(self, parent: QWidget, selection: Selection) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        self.setProperty("role", "popup")
        self._session, self._notices = selection.session, selection.notices
        self.summary = Label(role="dim", wrap=True)
        self.bpm = Figure(
            "The song's own tempo",
            "Click to type a tempo, for one exact grid",
            lambda text: self._edit(partial(self._with_bpm, text)),
            "box",
        )
        self.bpm.setFixedSize(96, 28)
        self.halve = self._button("½", "Count half as fast", Grid.halved)
        self.double = self._button("\N{MULTIPLICATION SIGN}2", "Count twice as fast", Grid.doubled)
        self.tap = tap_button(
            selection, "Tap along as the song plays, from the first beat of a bar"
        )
        self.earlier, self.later = (
            self._button(
                text, f"Start every bar one beat {text.lower()}", partial(self._recounted, way)
            )
            for text, way in (("Earlier", -1), ("Later", 1))
        )
        self.here = self._button(
            "At the playhead",
            "Start a bar exactly at the playhead",
            lambda grid: grid.with_first_beat(self._session.seconds),
        )
        self.back, self.forward = (
            self._button(text, f"Slide all beats 5 ms {word}", partial(self._slid, way))
            for text, word, way in (("\N{MINUS SIGN}5 ms", "earlier", -1), ("+5 ms", "later", 1))
        )
        self.per_bar = Choice(
            "Beats in a bar",
            "",
            lambda n: self._edit(lambda g: g.with_beats_per_bar(int(str(n)))),
            2,
        )
        self.per_bar.offer((count, str(count), "") for count in _BEATS_PER_BAR)
        self.key = Choice(
            "The song's own key", "", lambda key: self._edit(lambda g: g.with_key(str(key) or None))
        )
        self.key.offer([("", "No key", ""), *((key, key, "") for key in KEYS)])
        self.click = click_button(self._session)
        self.forget = Button(
            "Back to what was found",
            "Take back all corrections",
            partial(setattr, self._session, "grid", None),
            role="flat",
        )
        grid = QGridLayout()
        grid.setHorizontalSpacing(12)
        for line, (name, controls) in enumerate(
            {
                "Tempo": (self.bpm, self.halve, self.double, self.tap),
                "First beat": (self.earlier, self.later, self.here),
                "Slide": (self.back, self.forward),
                "Beats in a bar": (self.per_bar,),
                "Key": (self.key,),
            }.items()
        ):
            grid.addWidget(Label(name, "small"), line, 0)
            grid.addLayout(row(*controls, None, gap=4), line, 1)
        self.setLayout(
            column(self.summary, grid, row(self.click, None, self.forget), margins=(14, 12))
        )

    def _button(self, text: str, explanation: str, change: Callable[[Grid], Grid]) -> Button:
        return Button(text, explanation, partial(self._edit, change))

    def _edit(self, change: Callable[[Grid], Grid]) -> None:
        with self._notices.guard():
            self._session.grid = change(self._session.grid or Grid())
        self.refresh()

    def _with_bpm(self, text: str, grid: Grid) -> Grid:
        return grid.with_bpm(typed_bpm(text), self._session.outline.seconds)

    @staticmethod
    def _recounted(beats: int, grid: Grid) -> Grid:
        return grid.with_first_beat(grid.beat_to_seconds(grid.bar_to_beat(2) + beats))

    @staticmethod
    def _slid(way: int, grid: Grid) -> Grid:
        return grid.with_first_beat(grid.downbeats[0] + way * _NUDGE_SECONDS)

    def present(self, under: QWidget) -> None:
        self.refresh()
        self.adjustSize()
        corner = under.mapToGlobal(under.rect().bottomLeft())
        self.move(corner.x(), corner.y() + 4)
        self.show()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """The window's shortcuts do not reach a popup, so it has those for playing and tapping."""
        if event.key() == Qt.Key.Key_Space:
            with self._notices.guard():
                if self._session.playing:
                    self._session.pause()
                else:
                    self._session.play(wait=False)
        elif event.key() == Qt.Key.Key_D and not event.isAutoRepeat():
            self.tap.pressed.emit()
        elif event.key() == Qt.Key.Key_C:
            self._session.click = not self._session.click
        else:
            super().keyPressEvent(event)

    def refresh(self) -> None:
        grid = self._session.grid or Grid()
        if self._session.finding_beats and not grid.beats:
            self.summary.say("The beats are still being found.")
        elif not grid.beats:
            self.summary.say("This song has no beat. Type or tap a tempo to give it one.")
        elif grid.is_steady:
            self.summary.say("One exact grid, as for music made to a click.")
        else:
            self.summary.say("The beats follow the playing, which drifts.")
        self.bpm.say(bpm_label(grid.bpm, decimals=2))
        self.per_bar.display(grid.beats_per_bar if grid.beats else None)
        self.click.setChecked(self._session.click)
        self.key.display(grid.key or "")
        moving = self.earlier, self.later, self.here, self.back, self.forward
        for control in (self.halve, self.double, self.per_bar, *moving):
            control.setEnabled(bool(grid.beats))
