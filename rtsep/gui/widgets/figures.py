"""A reading that a person can click and type over."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtGui import QFocusEvent, QKeyEvent, QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QLineEdit

from rtsep.gui.widgets.basic import describe
from rtsep.gui.widgets.wording import plain

_ENTER_KEYS = (Qt.Key.Key_Return, Qt.Key.Key_Enter)
_MOST_CHARACTERS = 64
_NOTCH = 120  # One click of a mouse's wheel.


class Figure(QLineEdit):
    """Looks like a label until it is clicked, or Enter is pressed on it.

    It then takes typing. Enter, or leaving it, calls `enter` with the text; Escape calls nothing.
    """

    stepped = Signal(int)
    """With 1 or -1, for the up and down arrows and the wheel."""

    def __init__(
        self, name: str, explanation: str, enter: Callable[[str], object], role: str = "value"
    ) -> None:
        super().__init__()
        describe(self, name, explanation)
        self._enter, self._said, self._turned = enter, "", 0
        self.setProperty("role", role)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setMaxLength(_MOST_CHARACTERS)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setAcceptDrops(False)
        self.setReadOnly(True)

    def say(self, text: str) -> None:
        """What is being typed is left alone."""
        if text != self._said:
            self._said = text
            if self.isReadOnly():
                self._show_reading()

    def _show_reading(self) -> None:
        self.setText(plain(self._said))
        self.setCursorPosition(0)

    def begin_typing(self) -> None:
        self.setFocus()
        self.setReadOnly(False)
        self.selectAll()

    def _end_typing(self, *, keep: bool) -> None:
        text, changed = self.text().strip(), self.isModified()
        self.setReadOnly(True)
        self._show_reading()
        if keep and changed and text:
            self._enter(text)

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ShortcutOverride:
            # The window's one-key shortcuts work unless something is being typed.
            event.setAccepted(not self.isReadOnly())
            return not self.isReadOnly()
        return super().event(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if not self.isReadOnly():
            super().mousePressEvent(event)
        elif event.button() == Qt.MouseButton.LeftButton:
            self.begin_typing()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        entering = event.key() in _ENTER_KEYS
        if self.isReadOnly() and entering:
            self.begin_typing()
        elif self.isReadOnly() and event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self.stepped.emit(1 if event.key() == Qt.Key.Key_Up else -1)
        elif self.isReadOnly():
            event.ignore()
        elif entering or event.key() == Qt.Key.Key_Escape:
            self._end_typing(keep=entering)
        else:
            super().keyPressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._turned += event.angleDelta().y()  # A touchpad gives many small turns.
        if abs(self._turned) >= _NOTCH:
            self.stepped.emit(1 if self._turned > 0 else -1)
            self._turned = 0
        event.ignore()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        if not self.isReadOnly():
            self._end_typing(keep=True)
