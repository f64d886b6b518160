"""The click's strip in the mixer: its switch, its fader and the count-in."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame

from rtsep import Session
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Choice, describe, row
from rtsep.gui.widgets.dials import Fader
from rtsep.gui.widgets.figures import Figure
from rtsep.gui.widgets.units import typed_decibels
from rtsep.gui.widgets.wording import decibels
from rtsep.session.declared import CLICK_DB

COUNT_INS = {0: "No count-in", 1: "Count 1 bar", 2: "Count 2 bars", 4: "Count 4 bars"}
_QUIETEST_DB, _LOUDEST_DB = -60, 6


def click_button(session: Session) -> Button:
    button = Button("Click", "A click on every beat (C)", picture="click", checkable=True)
    button.clicked.connect(lambda on: setattr(session, "click", on))
    return button


class ClickStrip(QFrame):
    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self._session = session = selection.session
        self.switch = click_button(session)
        self.fader = Fader(10 * _QUIETEST_DB, 10 * _LOUDEST_DB, 10, theme.DIM)
        describe(self.fader, "Click gain", "Gain of the click. Double-click for the usual one.")
        self.fader.moved.connect(lambda tenths: self._set_gain(tenths / 10))
        self.fader.reset.connect(lambda: self._set_gain(CLICK_DB))
        self.gain = Figure(
            "Click gain in decibels",
            "Click to type a gain",
            selection.notices.guarded(lambda text: self._set_gain(typed_decibels(text))),
            "reading",
        )
        self.gain.setFixedSize(58, 20)
        self.gain.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.fader.typing_wanted.connect(self.gain.begin_typing)
        self.count_in = Choice(
            "Count-in", "Bars of click before it plays", partial(setattr, session, "count_in"), 9
        )
        self.count_in.setProperty("role", "small")
        self.count_in.setFixedWidth(96)
        self.count_in.offer((bars, text, "") for bars, text in COUNT_INS.items())
        parts = self.switch, (self.fader, 1), self.gain, self.count_in
        self.setLayout(row(*parts, gap=4, margins=(10, 5)))

    def _set_gain(self, db: float) -> None:
        self._session.click_db = min(max(db, _QUIETEST_DB), _LOUDEST_DB)

    def refresh(self) -> None:
        session = self._session
        self.switch.setChecked(session.click)
        self.fader.display(10 * session.click_db)
        self.gain.say(decibels(session.click_db))
        self.count_in.display(session.count_in)
        self.count_in.setEnabled(bool(session.song))
