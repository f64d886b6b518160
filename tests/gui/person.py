"""Works the window with a mouse and keys, and listens to what it plays."""

from contextlib import contextmanager
from pathlib import Path

import soundfile
from PySide6.QtCore import QEvent, QMimeData, QPointF, Qt, QTimer, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QKeySequence, QMouseEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit, QPushButton

from rtsep.gui.remix.export_dialog import ExportDialog
from tests import listening

PATIENCE_MILLISECONDS = 1000 * listening.PATIENCE_SECONDS
_LEFT, _NONE = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class Person:
    def __init__(self, qtbot, window, folder):
        self.qtbot, self.window, self.session, self.folder = qtbot, window, window.session, folder
        window.resize(1280, 720)
        window.show()
        self.face(window)

    def leave(self):
        self.window.shut_down()
        self.window.hide()
        self.window.deleteLater()

    def until(self, condition):
        def broken():
            return "went wrong" in self.notice

        self.qtbot.waitUntil(lambda: broken() or bool(condition()), timeout=PATIENCE_MILLISECONDS)
        assert not broken()

    def glance(self):
        """Wait until the window has been drawn again."""
        frame = self.window.frame
        self.until(lambda: self.window.frame > frame + 1)

    def settle(self):
        self.glance()
        self.until(lambda: not (self.session.tasks or self.window.workers.pending))
        self.glance()
        self.glance()

    def face(self, window):
        window.activateWindow()
        self.until(window.isActiveWindow)

    def _spot(self, widget, point):
        assert widget.isVisible()
        point = QPointF(widget.rect().center() if point is None else point).toPoint()
        return widget.window().windowHandle(), widget.mapTo(widget.window(), point)

    def click(self, widget, point=None):
        """The event goes to the window, so it misses a widget that is covered or disabled."""
        handle, point = self._spot(widget, point)
        QTest.mouseClick(handle, _LEFT, _NONE, point)

    def drag(self, widget, start, end, keys=_NONE):
        (handle, start), (_, end) = self._spot(widget, start), self._spot(widget, end)
        QTest.mousePress(handle, _LEFT, keys, start)
        for point in ((start + end) / 2, end):
            if keys == _NONE:
                QTest.mouseMove(handle, point)
            else:  # QTest cannot hold a key down while it moves.
                spots = QPointF(point), QPointF(handle.mapToGlobal(point))
                buttons = Qt.MouseButton.NoButton, _LEFT, keys
                QApplication.sendEvent(handle, QMouseEvent(QEvent.Type.MouseMove, *spots, *buttons))
        QTest.mouseRelease(handle, _LEFT, keys, end)

    def slide(self, fader, value):
        self.drag(fader, *(QPointF(fader.x_of(v), 10) for v in (fader.value(), value)))

    def press(self, *chords):
        for chord in chords:
            keys = QKeySequence(chord)[0]
            QTest.keyClick(QApplication.focusWindow(), keys.key(), keys.keyboardModifiers())

    def enter(self, figure, text):
        """Click a reading, and type over it."""
        self.click(figure)
        self.type(text)

    def type(self, text):
        for character in text:
            QTest.keyClick(QApplication.focusWindow(), character)
        self.press("Return")
        self.glance()
        self.glance()

    def pick(self, choice, value):
        self.click(choice)
        view = choice.view()
        view.setCurrentIndex(choice.model().index(choice.values.index(value), 0))
        QTest.keyClick(view, Qt.Key.Key_Return)
        self.face(choice.window())

    def use_method(self, name):
        action = self.window.header.methods[name]
        assert action.isEnabled()
        action.trigger()

    def drop(self, *paths):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        given = QPointF(self.window.rect().center()), Qt.DropAction.CopyAction, data, _LEFT, _NONE
        for kind in (QDragEnterEvent, QDropEvent):
            QApplication.sendEvent(self.window, kind(*given))

    def open(self, path):
        """It loops, so that a slow machine cannot outlast the song."""
        self.drop(path)
        self.until(lambda: self.session.song)
        self.keep_playing()
        self.session.mark_saved()

    def keep_playing(self):
        self.until(lambda: self.session.outline.seconds and self.window.mode != "home")
        if not self.session.loop:
            self.press("L")
        self.until(lambda: self.session.status and not self.session.provisional)
        self.settle()

    @contextmanager
    def answering(self, *answers):
        """Each is the name of a button, a path, or a function that is given the dialog.

        All must be asked for.
        """
        waiting, asked, timer = list(answers), [], QTimer(interval=10)

        def answer():
            if not (dialog := QApplication.activeModalWidget()):
                return
            reply = waiting.pop(0) if waiting else None
            asked.append(reply)
            if isinstance(reply, str) and (button := dialog.findChild(QPushButton, reply)):
                self.click(button)
            elif callable(reply):
                reply(dialog)
            elif isinstance(reply, Path) and isinstance(dialog, ExportDialog):
                dialog.destination.setText(str(reply))
                QTimer.singleShot(0, dialog.export, dialog.export.click)  # It may ask a question.
            elif reply and isinstance(dialog, QFileDialog):
                field = dialog.findChild(QLineEdit, "fileNameEdit")
                field.setText(str(reply))
                QTest.keyClick(field, Qt.Key.Key_Return)
            else:
                asked.append(f"unexpected: {dialog.windowTitle()}")
                dialog.reject()

        timer.timeout.connect(answer)
        timer.start()
        try:
            yield
            self.until(lambda: not waiting)
        finally:
            timer.stop()
        assert asked == list(answers)
        if self.window.isVisible():
            self.face(self.window)

    @property
    def notice(self):
        bar = self.window.notices
        return bar.label.text() if bar.isVisible() else ""

    def strip_of(self, title):
        strips = self.window.mixer.strips.values()
        return next(strip for strip in strips if strip.channel.title == title)

    def listen(self):
        return listening.listen(self.session, self.folder, until=self.until)

    def hears(self, *shares, semitones=0):
        self.settle()
        listening.hears(self.session, self.folder, *shares, semitones=semitones, until=self.until)
        self.glance()
        self.window.notices.withdraw("saved")  # Of our own recording.
        self.glance()

    def export(self, name="export.wav"):
        with self.answering(self.folder / name):
            self.press("Ctrl+E")
        self.settle()
        assert self.notice.startswith("Exported to")
        return soundfile.read(self.folder / name)[0]
