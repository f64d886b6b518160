"""Offers to download what a feature needs, in an rtsep that came from an installer."""

from collections.abc import Callable

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QDialog, QProgressBar, QWidget

from rtsep import RtsepError
from rtsep.gui.widgets.basic import Button, Label, column, describe, row
from rtsep.gui.widgets.wording import sentence
from rtsep.session.extras import EXTRAS, add_extra, bytes_to_download
from rtsep.session.tasks import Task, Workers
from rtsep.system.log import LOG

_LOOK_MILLISECONDS = 100
_BAR_STEPS = 1000


class ExtraDialog(QDialog):
    """It calls `then` once the extra is there. The app can be used meanwhile."""

    def __init__(self, parent: QWidget, name: str) -> None:
        super().__init__(parent)
        extra, self._name = EXTRAS[name], name
        self.setObjectName(name)
        self.setWindowTitle(f"Add {extra.title}")
        self._megabytes = max(1, round(bytes_to_download(name) / 1e6))
        self.offer = Label(
            f"{sentence(extra.title)} {extra.purpose}. It needs a download of "
            f"{self._megabytes} MB, once. You can go on singing meanwhile.",
            wrap=True,
        )
        self.bar, self.remark = QProgressBar(), Label(role="dim", wrap=True)
        self.bar.setTextVisible(False)
        self.bar.setRange(0, _BAR_STEPS)
        describe(self.bar, "Progress")
        self.start = Button("Download", f"Add {extra.title}", self._start, role="primary")
        self.cancel = Button("Cancel", "Do without it for now", self.reject)
        buttons = row(None, self.cancel, self.start)
        self.setLayout(column(self.offer, self.bar, self.remark, None, buttons, margins=(18, 16)))
        self.resize(460, 190)
        self.start.setFocus()
        self.then: Callable[[], object] = lambda: None
        self._workers = Workers(self._fail)
        self._task: Task | None = None
        self._timer = QTimer(self, interval=_LOOK_MILLISECONDS)
        self._timer.timeout.connect(self._refresh)
        self.finished.connect(self._finish)
        self.accepted.connect(lambda: self.then())

    def _start(self) -> None:
        self.setFocus()  # Or Cancel would take it, and the space bar would end the download.
        self.start.setEnabled(False)
        self._task = self._workers.start(
            "extra", "", lambda task: add_extra(self._name, task.progress), lambda _: self._done()
        )
        self._task.endless = True
        self._timer.start()

    def _done(self) -> None:
        QTimer.singleShot(0, self, self.accept)  # The workers cannot close while they report.

    def _fail(self, error: RtsepError) -> None:
        LOG.info("%s", error)
        self._timer.stop()
        self.bar.reset()
        self.remark.say(str(error))
        self.start.setText("Try again")
        self.start.setEnabled(True)

    def _refresh(self) -> None:
        share = (self._task and self._task.share) or 0
        self.bar.setValue(round(_BAR_STEPS * share))
        self.remark.say(f"{share * self._megabytes:.0f} of {self._megabytes} MB")
        self._workers.collect()

    def _finish(self) -> None:
        self._timer.stop()
        self._workers.close()
        self.setObjectName("")
        self.deleteLater()


def with_extra(parent: QWidget, name: str, then: Callable[[], object] = lambda: None) -> None:
    """Call `then` now if nothing is missing, and otherwise once the person has added it."""
    if not bytes_to_download(name):
        then()
        return
    dialog = parent.window().findChild(ExtraDialog, name) or ExtraDialog(parent.window(), name)
    dialog.then = then
    dialog.show()
    dialog.activateWindow()
