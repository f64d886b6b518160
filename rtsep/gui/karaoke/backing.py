"""The backing singers: a switch that keeps them, and their fader.

A karaoke model tells them apart by itself, and then there is only the fader.
"""

from PySide6.QtWidgets import QCheckBox, QWidget

from rtsep.engine.rules import BACKING
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Label, describe, row
from rtsep.gui.widgets.dials import GainFader
from rtsep.methods.registry import BACKING_VOCALS


class BackingVocals(QWidget):
    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection, self.fader = selection, GainFader()
        self.keep, self._label = QCheckBox("Keep backing voices"), Label("Backing vocals", "dim")
        describe(
            self.keep,
            "Keep backing voices",
            "Take out only the lead singer, in the centre, and keep the voices at the sides",
        )
        self.keep.clicked.connect(self._switch)
        describe(self.fader, "Backing vocals", "The level of the backing singers")
        self.fader.moved.connect(lambda: self._set(self.fader.db))
        self.fader.reset.connect(lambda: self._set(0))
        self.fader.sliderPressed.connect(selection.hold)
        self.fader.sliderReleased.connect(selection.release)
        self.setLayout(row(self.keep, self._label, (self.fader, 1)))
        self.hide()

    def _switch(self, keep: bool) -> None:
        session = self._selection.session
        if vocals := session.get("vocals"):
            with self._selection.notices.guard():
                if keep:
                    session.split(vocals, BACKING, wait=False)
                else:
                    session.join(vocals)

    def _set(self, db: float) -> None:
        if channel := self._selection.session.get(BACKING_VOCALS):
            self._selection.set(channel.key, "gain_db", db)

    def refresh(self) -> None:
        session = self._selection.session
        vocals, channel = session.get("vocals"), session.get(BACKING_VOCALS)
        is_the_models = bool(channel and channel.is_stem)
        self.setVisible(bool(channel or (vocals and vocals.is_stem)))
        self.keep.setVisible(not is_the_models)
        self.keep.setChecked(any(split.takes_backing for split in session.settings.split))
        self._label.setVisible(is_the_models)
        self.fader.setEnabled(channel is not None)
        self.fader.display(10 * channel.gain_db if channel else 0)
