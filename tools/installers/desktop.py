"""What every desktop is told: the icon, the files that rtsep opens, and a program to start."""

import os
import sys
from pathlib import Path

from PIL import Image
from PySide6.QtGui import QGuiApplication

from rtsep.files.encoding import FORMATS
from rtsep.files.playlists import SUFFIXES as PLAYLIST_SUFFIXES
from rtsep.gui.widgets.icons import logo
from tools.installers.systems import run

HERE = Path(__file__).parent
SUFFIXES = tuple(sorted({*FORMATS, *PLAYLIST_SUFFIXES, ".wma", ".cdg"} - {".ts"}))
"""rtsep joins "Open with" for these, and never becomes their default. `.ts` is also TypeScript."""

_ICON_PIXELS = 256


def save_icon(path: Path) -> None:
    """As .png, .ico or .icns."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    _application = QGuiApplication.instance() or QGuiApplication([])
    picture = path.with_suffix(".png")
    logo().pixmap(_ICON_PIXELS).save(str(picture))
    if picture != path:
        with Image.open(picture) as image:
            image.save(path)
        picture.unlink()


def compile_launcher(triple: str, output: Path, *arguments: object) -> None:
    compiler = sys.executable, "-m", "ziglang", "cc", "-target", triple, "-mcpu=baseline"
    run(*compiler, "-Os", "-s", "-o", output, HERE / "launcher.c", *arguments)
