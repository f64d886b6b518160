"""The installer for Linux: one file, which makeself packs."""

import shutil
import tempfile
from pathlib import Path

from rtsep import __version__
from tools.installers.desktop import HERE, save_icon
from tools.installers.program import fetch_from_conda, remove
from tools.installers.systems import PYTHON, SYSTEMS, run

_FOR_QT = (
    "xcb-util",
    *(f"xcb-util-{n}" for n in ("cursor", "image", "keysyms", "renderutil", "wm")),
)
"""Qt cannot open a window on X11 without these, and most desktops lack some of them."""

_LAUNCHER = """#!/bin/sh
exec "$(dirname "$(readlink -f "$0")")/python" -I -m rtsep "$@"
"""


def _add_libraries_for_qt(program: Path) -> None:
    system = SYSTEMS["linux"]
    with tempfile.TemporaryDirectory() as scratch:
        fetched = Path(scratch, "xcb")
        fetch_from_conda(system, fetched, program / "licences", "--no-deps", *_FOR_QT)
        for library in fetched.glob("lib/libxcb-*.so.?"):
            shutil.copy(library, program / system.site_packages / "PySide6/Qt/lib")


def pack(work: Path, installer: Path, *, quick: bool) -> None:
    contents = work / "contents"
    contents.mkdir()
    program = (work / "program").replace(contents / "program")
    (work / "plugins").replace(program / "plugins")
    _add_libraries_for_qt(program)
    remove(program, ("include", "lib/libpython*"))  # The interpreter has its own copy built in.
    save_icon(program / "rtsep.png")
    (program / "bin/python").symlink_to(f"python{PYTHON}")
    (program / "bin/rtsep").write_text(_LAUNCHER, "utf-8")
    (program / "bin/rtsep").chmod(0o755)
    shutil.copy(HERE / "linux_desktop.py", program)
    shutil.copy(HERE / "linux_install.sh", contents)
    compression = ["--nocomp"] if quick else ["--xz", "--complevel", "6"]
    options = "--quiet", "--nomd5", "--tar-extra", "--owner=0 --group=0", *compression
    title = f"rtsep {__version__}"
    run("makeself", *options, "contents", installer, title, "sh", "linux_install.sh", cwd=work)
