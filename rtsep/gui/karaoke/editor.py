"""Where a song's words are pasted, corrected and sent to be timed."""

from collections.abc import Callable

from PySide6.QtWidgets import QCheckBox, QDialog, QPlainTextEdit, QWidget

from rtsep import RtsepError, Session
from rtsep.files.lyrics import to_lrc
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, column, describe, row
from rtsep.gui.widgets.extras import with_extra
from rtsep.gui.widgets.wording import plain

_ADVICE = (
    "Paste the words, a line to a line, with every chorus written out. Timing them takes about a "
    "minute, and you can sing meanwhile."
)


class WordsEditor(QDialog):
    def __init__(self, parent: QWidget, session: Session) -> None:
        super().__init__(parent)
        self._session, self._singing, self._song = session, session.singing, session.song
        self.text, self.remark = QPlainTextEdit(), Label(_ADVICE, "dim", wrap=True)
        describe(self.text, "The song's words")
        self.text.setFont(theme.font(14))
        self.text.setTabChangesFocus(True)
        self.text.textChanged.connect(self._enable)
        self.times = QCheckBox("Show the times")
        self.times.clicked.connect(self._fill)
        self.hear = Button(
            "Write them down for me",
            "Listen to the song, and write down and time what is sung",
            lambda: with_extra(self, "dictation", lambda: self._time(None)),
        )
        self.keep = Button(
            "Use as they are",
            "Show this text, with any times that it has",
            lambda: self._try(lambda: self._singing.set_words(self.text.toPlainText(), wait=False)),
        )
        self.time = Button(
            "Time the words",
            "Find when each word is sung, and save an .lrc file beside the song",
            lambda: with_extra(self, "lyrics", lambda: self._time(self.text.toPlainText())),
            role="primary",
        )
        buttons = row(self.hear, None, self.keep, self.time)
        self.setLayout(column(self.remark, (self.text, 1), self.times, buttons, margins=(14, 12)))
        self.resize(560, 600)

    def present(self, pasted: str = "") -> None:
        self._song = self._session.song
        self.setWindowTitle(plain(f"Words of {self._singing.found.title}"))
        self.remark.say(_ADVICE)
        self.times.setChecked(False)
        self._fill()
        if pasted:
            self.text.setPlainText(pasted)
            self.text.document().setModified(True)
        self._enable()
        self.show()
        self.activateWindow()

    def _fill(self) -> None:
        lyrics = self._singing.lyrics
        self.text.setPlainText(to_lrc(lyrics) if self.times.isChecked() else "\n".join(lyrics.rows))
        self.text.document().setModified(False)
        self._enable()

    def _enable(self) -> None:
        """Nothing that is offered may lose what was typed, or the times of what was not."""
        has_text = not self.text.document().isEmpty()
        edited = self.text.document().isModified()
        self.times.setEnabled(bool(self._singing.lyrics.lines) and not edited)
        self.keep.setEnabled(has_text and edited)
        self.time.setEnabled(has_text)
        self.hear.setEnabled(not (has_text and edited))

    def _time(self, text: str | None) -> None:
        self._try(lambda: self._singing.time_words(text, wait=False))

    def _try(self, act: Callable[[], None]) -> None:
        if self._song and not (self._session.song and self._session.song.path == self._song.path):
            self.remark.say(f"These words are for {self._song.title}. Open that song again first.")
            return
        try:
            act()
        except RtsepError as error:
            self.remark.say(str(error))
        else:
            self.accept()
