"""The controls for a turn: who sings, in which key, and how fast."""

import unicodedata
from pathlib import Path

from PySide6.QtCore import QStringListModel, Qt
from PySide6.QtWidgets import QCompleter, QDialog, QLineEdit, QWidget

from rtsep import Session
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.gui.widgets.basic import Button, Label, captioned, column, describe, row
from rtsep.gui.widgets.dials import Stepper
from rtsep.gui.widgets.wording import plain, signed
from rtsep.karaoke.night import Turn
from rtsep.session.steps import stepped_key, stepped_tempo

DOT = " \N{MIDDLE DOT} "


def manner_of(key: float | None, tempo: float | None) -> str:
    """Such as "key -2, tempo 90%". It is empty for a song as it was recorded."""
    parts = []
    if key:
        parts.append(f"key {signed(key, 1 if key % 1 else 0)}")
    if tempo and tempo != 1:
        parts.append(f"tempo {tempo:.0%}")
    return ", ".join(parts)


def _isolated(text: str) -> str:
    from_the_right = any(unicodedata.bidirectional(c) in ("R", "AL") for c in text)
    return f"\N{FIRST STRONG ISOLATE}{text}\N{POP DIRECTIONAL ISOLATE}" if from_the_right else text


def joined(*parts: str) -> str:
    """Each part keeps its own direction, so that a Hebrew name cannot swap places with a title."""
    return DOT.join(_isolated(part) for part in parts if part)


class TurnFields(QWidget):
    """Until `key` or `tempo` is set, it shows how this singer last sang the song."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._programme = session.programme
        self._song: Path | None = None
        self.key: float | None = None
        self.tempo: float | None = None
        self.singer, self._names = QLineEdit(), QStringListModel(self)
        self.singer.setPlaceholderText("Who sings it?")
        describe(self.singer, "Singer")
        completer = QCompleter(self._names, self)
        completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        self.singer.setCompleter(completer)
        self.singer.textChanged.connect(self._show)
        self.keys, self.tempos = Stepper("Key", self._step_key), Stepper("Tempo", self._step_tempo)
        for stepper in (self.keys, self.tempos):
            stepper.setFixedHeight(self.singer.sizeHint().height())
        fields = captioned("Key", self.keys), captioned("Tempo", self.tempos)
        self.setLayout(row((captioned("Singer", self.singer), 1), *fields, gap=14))
        self.begin(None)

    def begin(
        self, song: Path | None, key: float | None = None, tempo: float | None = None
    ) -> None:
        self._song, self.key, self.tempo = song, key, tempo
        if (names := self._programme.singers) != self._names.stringList():
            self._names.setStringList(names)
        self._show()

    def _shown(self) -> tuple[float, float]:
        turn = Turn(self._song or Path(), self.singer.text().strip(), "", self.key, self.tempo)
        return self._programme.key_and_tempo_of(turn)

    def _step_key(self, way: int) -> None:
        self.key = stepped_key(self._shown()[0], way)
        self._show()

    def _step_tempo(self, way: int) -> None:
        self.tempo = stepped_tempo(self._shown()[1], way)
        self._show()

    def _show(self) -> None:
        key, tempo = self._shown()
        self.keys.display(signed(key, 1 if key % 1 else 0), key, -MAX_SEMITONES, MAX_SEMITONES)
        self.tempos.display(f"{tempo:.0%}", tempo, MIN_TEMPO, MAX_TEMPO)


class TurnDialog(QDialog):
    """Changes a turn that is in the queue."""

    def __init__(self, parent: QWidget, session: Session, turn: Turn) -> None:
        super().__init__(parent)
        self.setWindowTitle("Change the turn")
        self.fields = TurnFields(session)
        self.fields.singer.setText(turn.singer)
        self.fields.singer.returnPressed.connect(self.accept)
        self.fields.begin(turn.path, turn.key, turn.tempo)
        done = Button("Done", "Keep these changes", self.accept, role="primary")
        done.setObjectName("Done")
        buttons = row(None, Button("Cancel", "Change nothing", self.reject), done)
        title = Label(plain(turn.title), "title", wrap=True)
        self.setLayout(column(title, self.fields, buttons, gap=14, margins=(16, 14)))
        self.setMinimumWidth(440)
