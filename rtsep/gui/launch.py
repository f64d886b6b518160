"""Starts the app, once it is known that Qt will not abort. Light to import."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from rtsep import __version__
from rtsep.errors import RtsepError
from rtsep.system.log import LOG, start_log
from rtsep.system.windows import tell_without_console

_WITHOUT = "or use the commands that `rtsep --help` lists"
_DEBIAN_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"
)
_PROBE_SECONDS = 60
_PROBE = """
import ctypes, os, sys
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
from PySide6 import QtCore, QtSvg, QtWidgets
if sys.platform == "linux":
    folder = QtCore.QLibraryInfo.path(QtCore.QLibraryInfo.LibraryPath.PluginsPath)
    try:  # Qt blames one library, whichever is missing. The loader names the right one.
        ctypes.CDLL(os.path.join(folder, "platforms", "libqxcb.so"))
    except OSError as error:
        print(error, file=sys.stderr, flush=True)
QtWidgets.QApplication([])
"""


def _explain(complaint: str) -> str:
    if missing := re.search(r"(lib[\w.+-]+): cannot open shared object", complaint):
        return (
            f"The app needs the system library {missing[1]}. On Debian or Ubuntu, install it "
            f"with: sudo apt install {_DEBIAN_PACKAGES}"
        )
    if "ImportError" in complaint or "ModuleNotFoundError" in complaint:
        return "Qt is damaged. Mend it with: pip install --force-reinstall PySide6-Essentials"
    names = ("QT_QPA_PLATFORM", "WAYLAND_DISPLAY", "DISPLAY")
    given = ", ".join(f"{name}={os.environ[name]!r}" for name in names if os.environ.get(name))
    return (
        f"The app cannot open a window{f' with {given}' if given else ''}. "
        f"Run it from a desktop, {_WITHOUT}."
    )


def check_desktop() -> None:
    """Qt aborts the process if it cannot reach a screen, so another process tries first."""
    for module, package in (("PySide6", "PySide6-Essentials"), ("pyqtgraph", "pyqtgraph")):
        if not find_spec(module):
            raise RtsepError(f"The app needs {module}. Install it with: pip install {package}")
    if sys.platform in ("darwin", "win32"):
        return
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise RtsepError(f"There is no screen for the app. Run it from a desktop, {_WITHOUT}.")
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise RtsepError(_explain("")) from None
    if probe.returncode:
        raise RtsepError(_explain(probe.stderr.decode(errors="replace")))


def launch(path: Path | None) -> int:
    """Run the app, on a song or a saved remix if one is given. Return its exit status."""
    start_log()
    LOG.info("rtsep %s starts", __version__)
    check_desktop()
    try:
        from rtsep.gui.application import run

        return run(path)
    except RtsepError:
        raise
    except Exception as error:
        LOG.info("The app stopped", exc_info=error)
        tell_without_console(f"rtsep cannot go on ({error}). Installing it again may help.")
        raise
