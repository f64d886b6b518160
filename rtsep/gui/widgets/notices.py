"""How the window speaks: a bar for errors and offers, a status line, and questions."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QAccessible, QAccessibleAnnouncementEvent, QMouseEvent
from PySide6.QtWidgets import QFrame, QMessageBox, QProgressBar, QWidget

from rtsep import Notice, RtsepError, Session, Topic
from rtsep.gui.widgets.basic import Button, Label, ShortLabel, describe, restyle, row
from rtsep.gui.widgets.wording import plain
from rtsep.session.studio_plans import ConsentError
from rtsep.session.tasks import Task
from rtsep.system.log import LOG

_INSET = 6
_MOST_CHARACTERS = 600
_REMARK_MILLISECONDS = 6000
_REFUSAL_SECONDS = 20
_COMPILING = "Compiling for this computer, once. It can take a minute…"

Offer = tuple[str, Callable[[], object]]


@dataclass(frozen=True)
class _Shown:
    text: str
    offers: tuple[Offer, ...] = ()
    error: bool = False


class NoticeBar(QFrame):
    """Holds one notice for each topic. It shows the newest error, or else the newest of all.

    It floats over the foot of another widget, so that its coming and going moves nothing.
    The session's notices come and go with their causes. The window's own have names for topics.
    """

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._mirrored = session, list[Notice]()
        self._refused: tuple[object, float] = None, 0  # The state then, and the time.
        self.notices: dict[str | Topic, _Shown] = {}
        self.label = Label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.buttons = [Button("", "", partial(self._accept, n)) for n in range(2)]
        restyle(self.buttons[0], "primary")
        close = Button("", "Dismiss this message", self.dismiss, role="flat", picture="close")
        self.setLayout(row((self.label, 1), *self.buttons, close, margins=(12, 5)))
        self._topic: str | Topic = ""
        self._ground: QWidget | None = None
        self.hide()

    def float_over(self, ground: QWidget) -> None:
        if self._ground:
            self._ground.removeEventFilter(self)
        self._ground = ground
        ground.installEventFilter(self)
        self.setParent(ground)
        self._show()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def _place(self) -> None:
        if self._ground and (layout := self.layout()):
            room = self._ground.rect().adjusted(_INSET, _INSET, -_INSET, -_INSET)
            layout.invalidate()
            room.setTop(room.bottom() + 1 - layout.totalHeightForWidth(room.width()))
            self.setGeometry(room)
            self.raise_()

    def tell(self, topic: str | Topic, text: str, *offers: Offer, error: bool = False) -> None:
        LOG.info("%s", text)
        self.notices.pop(topic, None)
        self.notices[topic] = _Shown(text, offers, error)
        self._show()
        QAccessible.updateAccessibility(QAccessibleAnnouncementEvent(self, plain(text)))

    def complain(self, error: Exception) -> None:
        """For something that was refused. It goes with the next edit, or after a while."""
        self._refused = self._session.state, time.monotonic()
        self.tell("error", str(error), error=True)

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except RtsepError as error:
            self.complain(error)

    def guarded(self, enter: Callable[[str], object]) -> Callable[[str], None]:
        """For typed text, which `enter` may refuse."""

        def try_to_enter(text: str) -> None:
            with self.guard():
                enter(text)

        return try_to_enter

    def refresh(self, offers_for: Callable[[Notice], list[Offer]]) -> None:
        state, when = self._refused
        if self._session.state is not state or time.monotonic() > when + _REFUSAL_SECONDS:
            self.withdraw("error")
        before, self._mirrored = self._mirrored, self._session.notices
        self.withdraw(*(notice.topic for notice in before if notice not in self._mirrored))
        for notice in self._mirrored:
            if notice not in before:
                error = bool(notice.error) and not isinstance(notice.error, ConsentError)
                self.tell(notice.topic, notice.text, *offers_for(notice), error=error)

    def withdraw(self, *topics: str | Topic) -> None:
        if [topic for topic in topics if self.notices.pop(topic, None)]:
            self._show()

    def dismiss(self) -> None:
        if self._topic is Topic.MIDI:  # The others stay in the session while their causes hold.
            self._session.dismiss(self._topic)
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
        self._place()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        event.accept()  # It is not for what lies under the bar.


class StatusLine(QWidget):
    """An explanation, or for a moment a remark; and beside it, the work that is going on."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.label, self.work = ShortLabel(role="dim"), Label()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setFixedWidth(140)
        describe(self.bar, "Progress")
        self.cancel = Button("Cancel", "Stop this work", self._cancel, role="chain")
        self.setLayout(row((self.label, 1), self.work, self.bar, self.cancel, margins=(4, 0)))
        self.setFixedHeight(20)
        self._task: Task | None = None
        self._remarking = QTimer(self, singleShot=True, interval=_REMARK_MILLISECONDS)
        self.refresh("", [])

    def remark(self, text: str) -> None:
        self.label.say(text)
        self._remarking.start()

    def _cancel(self) -> None:
        if self._task:
            self._session.cancel(self._task)

    def refresh(self, explanation: str, tasks: list[Task]) -> None:
        if not self._remarking.isActive():
            self.label.say(explanation)
        shown = [task for task in tasks if (task.title or task.compiling) and not task.cancelled]
        task = self._task = max(reversed(shown), key=lambda j: bool(j.cancel), default=None)
        self.bar.setVisible(bool(task))
        self.cancel.setVisible(bool(task and task.cancel))
        if not task:
            self.work.say("")
            return
        compiling = any(each.compiling for each in shown) and not task.share
        self.work.say(_COMPILING if compiling else f"{task.title or 'Working'}…")
        self.bar.setRange(0, 100 if task.share else 0)
        self.bar.setValue(round(100 * (task.share or 0)))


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
