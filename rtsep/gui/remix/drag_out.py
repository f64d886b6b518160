"""Dragging a strip out of the window, as a file for a DAW."""

from pathlib import Path

import platformdirs
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDrag, QMouseEvent

from rtsep import Channel, Session
from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAMES
from rtsep.files.naming import safe_name, unused_name
from rtsep.gui.remix.export_dialog import RUN_UP_SECONDS, music_words
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, describe
from rtsep.gui.widgets.icons import icon

_DRAG_PIXELS = 6


def _file_for(session: Session, channel: Channel) -> Path:
    """A DAW goes on using a file where it lies, so that is in the music folder, for good."""
    song = safe_name(session.song.title if session.song else "")
    words = [
        song,
        "mix" if channel.name == MASTER_NAME else channel.title,
        "loop" if session.loop else "",
    ]
    words += music_words(session, loop=True)
    name = safe_name(" ".join(filter(None, words)))
    return unused_name(Path(platformdirs.user_music_dir(), "rtsep", song, f"{name}.wav"))


class DragHandle(Button):
    """Pressing it saves the strip as it is heard: the loop if there is one, or else all of it.

    The drag begins as soon as the file is there. The file serves until the remix changes.
    """

    def __init__(self, selection: Selection, channel: Channel) -> None:
        super().__init__("", "", role="flat", picture="file")
        self._session, self._notices, self._channel = selection.session, selection.notices, channel
        self._made: tuple[object, Path] | None = None  # What it is of, and where.
        self._pressed: QPointF | None = None
        self._is_pulled = self._is_lit = False
        self.setFixedSize(24, 19)
        self.setStyleSheet("padding: 0")
        self.pressed.connect(self._save)
        self.setIcon(icon("file", theme.DIM))

    def introduce(self, title: str) -> None:
        how = "Drag this into a DAW or a folder. It is the loop, if there is one, as you hear it."
        describe(self, f"{title} as a file", f"{title} as a file. {how}")

    def _subject(self) -> object:
        return self._session.song, self._session.state, self._session.grid

    @property
    def path(self) -> Path | None:
        """Of a finished file that sounds as the strip does now."""
        if self._made and self._made[0] == self._subject() and self._made[1].is_file():
            return self._made[1]
        return None

    def _save(self) -> None:
        session, channel, subject = self._session, self._channel, self._subject()
        is_saving = any(task.saves and not task.cancelled for task in session.tasks)
        if self.path or (is_saving and self._made and self._made[0] == subject):
            return
        self._made = subject, _file_for(session, channel)
        with self._notices.guard():
            session.export(
                self._made[1],
                source=None if channel.name == MASTER_NAME else channel.name,
                loop=bool(session.loop),
                run_up=RUN_UP_SECONDS,
                ring_out=not session.loop,
                depth="float",
                tagged=True,
                wait=False,
            )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        super().mousePressEvent(event)
        if event.button() == Qt.MouseButton.LeftButton:
            self._pressed = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._pressed and (event.position() - self._pressed).manhattanLength() > _DRAG_PIXELS:
            self._is_pulled = True
            self.setCursor(Qt.CursorShape.BusyCursor)
            if path := self.path:
                self._drag(path)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        self._let_go()

    def _let_go(self) -> None:
        self._pressed, self._is_pulled = None, False
        self.setDown(False)
        self.unsetCursor()

    def _drag(self, path: Path) -> None:
        self._let_go()
        data, drag = QMimeData(), QDrag(self)
        data.setUrls([QUrl.fromLocalFile(str(path))])
        drag.setMimeData(data)
        drag.setPixmap(icon("file", self._channel.colour).pixmap(32, 32))
        drag.exec(Qt.DropAction.CopyAction)

    def refresh(self) -> None:
        self.setVisible(bool(self._session.song) and self._channel.name not in MICROPHONE_NAMES)
        if (is_lit := bool(self.path)) != self._is_lit:
            self._is_lit = is_lit
            self.setIcon(icon("file", theme.READY if is_lit else theme.DIM))
            if self._is_pulled:
                self.setCursor(Qt.CursorShape.DragCopyCursor)
