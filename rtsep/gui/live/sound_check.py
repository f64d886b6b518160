"""The sound check: learn each player or talker alone, and see how clearly they reach the pair."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QDialog, QLineEdit, QListWidget, QWidget

from rtsep import LearntSource, RtsepError, Session, Topic
from rtsep.engine.settings import MOST_SOURCES
from rtsep.gui.widgets.basic import Button, Label, captioned, column, describe, row
from rtsep.locate.learnt import verdict_on

_REFRESH_MILLISECONDS = 100
_HOW = (
    "Have one person talk, or play notes high and low, for five seconds while the others are "
    "quiet. Learn them again if they or the microphones move."
)


class SoundCheck(QDialog):
    def __init__(self, parent: QWidget, session: Session) -> None:
        super().__init__(parent)
        self._session, self._refusal = session, ""
        self._shown: tuple[LearntSource, ...] = ()
        self.setWindowTitle("Sound check")
        self.name = QLineEdit(placeholderText="Such as Ana, or guitar", maxLength=40)
        describe(self.name, "Name", "What to call the one who is about to play")
        self.learn = Button(
            "Learn this source", "Listen to them alone", self._learn, role="primary"
        )
        self.learn.setDefault(True)
        self.learnt = QListWidget()
        describe(self.learnt, "Learnt sources", "A preset keeps them")
        self.forget = Button("Forget", "Drop what was learnt of this source", self._forget)
        self.progress = Label("", "dim", wrap=True)
        self.setLayout(
            column(
                Label(_HOW, "dim", wrap=True),
                captioned("Who plays now?", row((self.name, 1), self.learn)),
                self.progress,
                captioned("Learnt so far. Save a preset to keep them.", self.learnt),
                row(self.forget, None, Button("Done", "Close this window", self.accept)),
                gap=12,
                margins=(18, 16),
            )
        )
        self.setMinimumWidth(460)
        self._timer = QTimer(self, interval=_REFRESH_MILLISECONDS)
        self._timer.timeout.connect(self.refresh)
        self.finished.connect(self._timer.stop)

    def present(self) -> None:
        self._timer.start()
        self.refresh()
        self.show()
        self.raise_()

    def _learn(self) -> None:
        try:
            self._session.learn_source(self.name.text().strip(), wait=False)
            self._refusal = ""
        except RtsepError as error:
            self._refusal = str(error)
        self.refresh()

    def _forget(self) -> None:
        chosen = self.learnt.currentRow()
        self._session.configure(learnt=[s for n, s in enumerate(self._shown) if n != chosen])
        self.refresh()

    def refresh(self) -> None:
        session = self._session
        if (learnt := session.settings.learnt) != self._shown:
            self._shown = learnt
            self.learnt.clear()
            self.learnt.addItems([f"{s.name}: {verdict_on(s.clarity)}" for s in learnt])
            self.name.clear()
        listening = next((task for task in session.tasks if task.topic is Topic.LEARNING), None)
        failure = next((n.text for n in session.notices if n.topic is Topic.LEARNING), "")
        if listening:
            self.progress.say(
                f"{listening.title}\N{HORIZONTAL ELLIPSIS} {listening.share or 0:.0%}"
            )
        else:
            self.progress.say(
                self._refusal or failure or ("" if session.playing else "Press Start first.")
            )
        ready = session.playing and not listening and bool(self.name.text().strip())
        self.learn.setEnabled(ready and len(learnt) < MOST_SOURCES)
        self.forget.setEnabled(self.learnt.currentRow() >= 0)
