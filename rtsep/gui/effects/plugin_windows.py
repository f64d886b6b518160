"""Frames for plugins' own windows, and the timer that lends plugins the app's thread."""

import sys

from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QGuiApplication
from PySide6.QtWidgets import QWidget

from rtsep import Channel, RunningEffect
from rtsep.errors import RtsepError
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.wording import plain
from rtsep.session.installed import main_thread

_BUSY_MILLISECONDS, _IDLE_MILLISECONDS = 10, 30
_PLATFORMS = "xcb", "windows", "cocoa"


class Frame(QWidget):
    def __init__(self, parent: QWidget, key: int, running: RunningEffect) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.key, self.running = key, running
        self.setAttribute(Qt.WidgetAttribute.WA_DontCreateNativeAncestors)

    def fit(self, size: tuple[int, int]) -> None:
        ratio = 1 if sys.platform == "darwin" else self.devicePixelRatio()  # It counts in points.
        self.setFixedSize(*(max(32, round(pixels / ratio)) for pixels in size))

    def closeEvent(self, event: QCloseEvent) -> None:
        self.running.close_window()  # While its parent still exists.
        super().closeEvent(event)


class PluginWindows(QObject):
    def __init__(self, parent: QWidget, selection: Selection) -> None:
        super().__init__(parent)
        self._parent, self._selection = parent, selection
        self.frames: list[Frame] = []
        self._timer = QTimer(self, interval=_IDLE_MILLISECONDS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def open(self, channel: Channel, index: int, title: str) -> None:
        if not (running := channel.running(index)):
            return
        with self._selection.notices.guard():
            frame = next((f for f in self.frames if f.running == running and f.isVisible()), None)
            frame = frame or self._make(channel.key, running)
            frame.setWindowTitle(plain(f"{title} on {channel.title}"))
            frame.show()
            frame.raise_()

    def _make(self, key: int, running: RunningEffect) -> Frame:
        if QGuiApplication.platformName() not in _PLATFORMS:
            raise RtsepError("Plugins' windows need X11. Start rtsep with QT_QPA_PLATFORM=xcb.")
        self._tick()
        frame = Frame(self._parent, key, running)
        parent = int(frame.winId())
        QGuiApplication.sync()  # The plugin has a connection of its own to the display.
        self.frames.append(frame)
        running.open_window(parent)
        frame.fit(running.window_size or (400, 300))
        self._timer.setInterval(_BUSY_MILLISECONDS)
        return frame

    def _is_playing(self, frame: Frame) -> bool:
        channel = self._selection.session.channels.get(frame.key)
        loaded = map(channel.running, range(len(channel.effects))) if channel else ()
        return frame.running in loaded

    def _tick(self) -> None:
        main_thread.pump()
        for frame in list(self.frames):
            if (size := frame.running.window_size) and self._is_playing(frame):
                frame.fit(size)
            else:
                self._remove(frame)

    def _remove(self, frame: Frame) -> None:
        self.frames.remove(frame)
        frame.close()
        frame.deleteLater()
        del frame.running
        if not self.frames:
            self._timer.setInterval(_IDLE_MILLISECONDS)

    def shut_down(self) -> None:
        self._timer.stop()
        for frame in list(self.frames):
            self._remove(frame)
