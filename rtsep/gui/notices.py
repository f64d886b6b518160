"""How the window speaks: a bar for errors and offers, a status line, and questions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QAccessible, QAccessibleAnnouncementEvent
from PySide6.QtWidgets import QFrame, QMessageBox, QProgressBar, QWidget

from rtsep.gui.jobs import Job
from rtsep.gui.widgets import Button, Label, ShortLabel, describe, restyle, row
from rtsep.gui.wording import plain

_MOST_CHARACTERS = 600
_REMARK_MILLISECONDS = 6000
_COMPILING = "Compiling for this computer, once. It can take a minute…"

Offer = tuple[str, Callable[[], object]]


@dataclass(frozen=True)
class Notice:
    text: str
    offers: tuple[Offer, ...] = ()
    error: bool = False


class NoticeBar(QFrame):
    """Holds one notice for each topic. It shows the newest error, or else the newest of all."""

    def __init__(self) -> None:
        super().__init__()
        self.notices: dict[str, Notice] = {}
        self.label = Label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.buttons = [Button("", "", partial(self._accept, n)) for n in range(2)]
        restyle(self.buttons[0], "primary")
        close = Button("", "Dismiss this message", self.dismiss, role="flat", picture="close")
        self.setLayout(row((self.label, 1), *self.buttons, close, margins=(12, 5)))
        self._topic = ""
        self.hide()

    def tell(self, topic: str, text: str, *offers: Offer, error: bool = False) -> None:
        self.notices.pop(topic, None)
        self.notices[topic] = Notice(text, offers, error)
        self._show()
        QAccessible.updateAccessibility(QAccessibleAnnouncementEvent(self, plain(text)))

    def complain(self, error: Exception, *offers: Offer) -> None:
        self.tell("error", str(error), *offers, error=True)

    def withdraw(self, *topics: str) -> None:
        if [topic for topic in topics if self.notices.pop(topic, None)]:
            self._show()

    def dismiss(self) -> None:
        self.withdraw(self._topic)

    def _accept(self, index: int) -> None:
        _, act = self.notices[self._topic].offers[index]
        self.dismiss()
        act()

    def _show(self) -> None:
        self.setVisible(bool(self.notices))
        if not self.notices:
            return
        self._topic, notice = max(reversed(self.notices.items()), key=lambda item: item[1].error)
        restyle(self, "error" if notice.error else "notice")
        self.label.say(notice.text[:_MOST_CHARACTERS])
        for index, button in enumerate(self.buttons):
            button.setVisible(index < len(notice.offers))
            if index < len(notice.offers):
                button.setText(notice.offers[index][0])
                describe(button, notice.offers[index][0])


class StatusLine(QWidget):
    """An explanation, or for a moment a remark; and beside it, the work that is going on."""

    def __init__(self) -> None:
        super().__init__()
        self.label, self.work = ShortLabel(role="dim"), Label()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setFixedWidth(140)
        describe(self.bar, "Progress")
        self.cancel = Button("Cancel", "Stop this work", self._cancel, role="chain")
        self.setLayout(row((self.label, 1), self.work, self.bar, self.cancel, margins=(4, 0)))
        self.setFixedHeight(20)
        self._job: Job | None = None
        self._remarking = QTimer(self, singleShot=True, interval=_REMARK_MILLISECONDS)
        self.refresh("", [])

    def remark(self, text: str) -> None:
        self.label.say(text)
        self._remarking.start()

    def _cancel(self) -> None:
        if self._job and self._job.cancel:
            self._job.cancel()

    def refresh(self, explanation: str, jobs: list[Job]) -> None:
        if not self._remarking.isActive():
            self.label.say(explanation)
        shown = [job for job in jobs if (job.title or job.compiling) and not job.cancelled]
        job = self._job = max(reversed(shown), key=lambda j: bool(j.cancel), default=None)
        self.bar.setVisible(bool(job))
        self.cancel.setVisible(bool(job and job.cancel))
        if not job:
            self.work.say("")
            return
        compiling = any(each.compiling for each in shown) and not job.share
        self.work.say(_COMPILING if compiling else f"{job.title or 'Working'}…")
        self.bar.setRange(0, 100 if job.share else 0)
        self.bar.setValue(round(100 * (job.share or 0)))


def question(parent: QWidget, title: str, text: str, *answers: str) -> QMessageBox:
    """The first answer is the default. Escape means the last, which should do nothing."""
    box = QMessageBox(parent)
    box.setWindowTitle(title)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(plain(text))
    role = QMessageBox.ButtonRole
    roles = [role.AcceptRole, *[role.DestructiveRole] * (len(answers) - 2), role.RejectRole]
    buttons = [box.addButton(answer, each) for answer, each in zip(answers, roles, strict=False)]
    for button, answer in zip(buttons, answers, strict=True):
        button.setObjectName(answer)
    restyle(buttons[0], "primary")
    box.setDefaultButton(buttons[0])
    box.setEscapeButton(buttons[-1])
    return box


def answer_to(box: QMessageBox) -> str:
    box.exec()
    box.deleteLater()
    return (box.clickedButton() or box.escapeButton()).objectName()
