"""The Help menu's bug report: shows it, and copies it. Nothing is sent anywhere."""

from PySide6.QtGui import QFontDatabase, QGuiApplication
from PySide6.QtWidgets import QDialog, QPlainTextEdit, QWidget

from rtsep import Session
from rtsep.gui.widgets.basic import Button, Label, column, describe, row
from rtsep.session.bug_report import bug_report
from rtsep.session.tasks import Workers

_ADVICE = (
    "Copy this into your report, and say what you did and what you expected. Folders and your user "
    "name are left out. The names of songs and devices may remain, and you can edit them here."
)


def _screens() -> list[str]:
    return [
        f"{screen.size().width()} by {screen.size().height()} at "
        f"{screen.devicePixelRatio():.0%}, through {QGuiApplication.platformName()}"
        for screen in QGuiApplication.screens()
    ]


class ReportDialog(QDialog):
    def __init__(self, parent: QWidget, session: Session, workers: Workers) -> None:
        super().__init__(parent)
        self.setWindowTitle("Report a problem")
        self.text = QPlainTextEdit(placeholderText="Looking at the sound devices…")
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.text.setTabChangesFocus(True)
        describe(self.text, "The report")
        self.copy = Button("Copy", "Put the report on the clipboard", self._copy, role="primary")
        self.copy.setEnabled(False)
        self.copied = Label(role="dim")
        buttons = row(
            self.copied, None, Button("Close", "Close this window", self.accept), self.copy
        )
        advice = Label(_ADVICE, "dim", wrap=True)
        self.setLayout(column(advice, (self.text, 1), buttons, margins=(14, 12)))
        self.resize(760, 520)
        status, more = session.status, {"Screens": _screens()}
        task = workers.start("report", "", lambda _: bug_report(status, more), self._fill)
        task.endless = True
        self.finished.connect(lambda: task.stop())
        self.finished.connect(self.deleteLater)

    def _fill(self, report: str) -> None:
        self.text.setPlainText(report)
        self.copy.setEnabled(True)

    def _copy(self) -> None:
        QGuiApplication.clipboard().setText(self.text.toPlainText())
        self.copied.say("The report is on the clipboard.")
