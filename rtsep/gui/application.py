"""The Qt application around the window."""

import os
import signal
import sys
from pathlib import Path
from types import TracebackType

os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"  # It would prefer PyQt, if that is installed too.
os.environ.setdefault("QT_NO_GUI_THREADPOOL", "1")  # It costs more than it saves here.

from PySide6.QtCore import QEvent, QObject
from PySide6.QtGui import QFileOpenEvent, QFont
from PySide6.QtWidgets import QApplication

from rtsep.errors import RtsepError
from rtsep.gui.shell.window import Window
from rtsep.gui.stage.glow import compile_glow
from rtsep.gui.widgets.icons import logo
from rtsep.gui.widgets.theme import dress
from rtsep.session.installed import main_thread
from rtsep.session.tasks import unexpected
from rtsep.session.warming import is_warm, warm
from rtsep.system.windows import is_wine

_SWITCH_SECONDS = 0.0005
"""Calls into Qt give up the GIL. At Python's usual 5 ms, a busy worker would stall the window."""


def make_application() -> QApplication:
    known = QApplication.instance()
    if is_wine():  # Qt would abort in asking it for the desktop's colours.
        QApplication.setDesktopSettingsAware(False)
    application = known if isinstance(known, QApplication) else QApplication(["rtsep"])
    application.setApplicationName("rtsep")
    application.setDesktopFileName("rtsep")  # Wayland finds the icon by it.
    application.setWindowIcon(logo())
    if is_wine():  # Qt then has no font from the desktop either.
        application.setFont(QFont("Tahoma"))
    dress(application)
    sys.setswitchinterval(_SWITCH_SECONDS)
    return application


class FinderFiles(QObject):
    """macOS sends "Open with" as an event, where other systems give an argument."""

    def __init__(self, window: Window) -> None:
        super().__init__(window)
        self._window = window

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if not (isinstance(event, QFileOpenEvent) and event.file()):
            return False
        self._window.opening.open(Path(event.file()), self._window.song_mode)
        return True


def compile_ahead(window: Window) -> None:
    if not is_warm():
        title = "First run: compiling for this computer. You can start meanwhile"
        work = window.workers.start("warming", title, lambda t: warm(t.progress, [compile_glow]))
        work.endless = True


def run(path: Path | None) -> int:
    application = make_application()
    main_thread.adopt(has_toolkit=True)
    window, told = Window(), set[str]()

    def report(_: type[BaseException], error: BaseException, __: TracebackType | None) -> None:
        if isinstance(error, RtsepError):
            window.notices.complain(error)
        elif repr(error) not in told:  # A fault in drawing would come thirty times a second.
            told.add(repr(error))
            window.notices.complain(unexpected(error))

    sys.excepthook = report
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: application.exit(128 + number))
    if sys.platform == "darwin":  # A filter on every event is too dear to have for nothing.
        application.installEventFilter(FinderFiles(window))
    window.show()
    compile_ahead(window)
    if path:
        window.opening.open(path)
    status = application.exec()
    window.shut_down()  # It raises if a recording could not be saved.
    return status
