"""The backing singers' fader. It is there only with a karaoke model, which tells them apart."""

from PySide6.QtWidgets import QWidget

from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Label, describe, row
from rtsep.gui.widgets.dials import GainFader
from rtsep.methods.registry import BACKING_VOCALS


class BackingVocals(QWidget):
    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection, self.fader = selection, GainFader()
        describe(self.fader, "Backing vocals", "The level of the backing singers")
        self.fader.moved.connect(lambda: self._set(self.fader.db))
        self.fader.reset.connect(lambda: self._set(0))
        self.fader.sliderPressed.connect(selection.hold)
        self.fader.sliderReleased.connect(selection.release)
        self.setLayout(row(Label("Backing vocals", "dim"), (self.fader, 1)))
        self.hide()

    def _set(self, db: float) -> None:
        if channel := self._selection.session.get(BACKING_VOCALS):
            self._selection.set(channel.key, "gain_db", db)

    def refresh(self) -> None:
        channel = self._selection.session.get(BACKING_VOCALS)
        self.setVisible(channel is not None)
        if channel:
            self.fader.display(10 * channel.gain_db)
