"""Gathers the folder that an installer copies: conda-forge's Python, and the tested wheels."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from tools.installers.bytecode import pack_bytecode
from tools.installers.systems import PYTHON, ROOT, SYSTEMS, System, run, uv_pip

_QT_PACKAGES = ("pyside6-essentials", "shiboken6")
_STANDARD_LIBRARY = (
    *("test", "idlelib", "tkinter", "turtledemo", "ensurepip", "lib2to3", "config-*"),
    "site-packages/*",
)
_UNUSED_OF_POSIX = (
    *("share", "man", "x86_64-conda*", "compiler_compat", "sbin", "lib/*.a", "lib/*.o"),
    *("lib/tcl*", "lib/tk*", "lib/itcl*", "lib/tdbc*", "lib/thread*", "lib/sqlite3*"),
    *("lib/libtcl*", "lib/libtk*", "lib/pkgconfig", "lib/cmake", "lib/icu", "lib/terminfo"),
    *(f"lib/python{PYTHON}/{name}" for name in _STANDARD_LIBRARY),
)
_UNUSED_OF_WINDOWS = (
    *("Library", "Scripts", "Tools", "share", "etc", "bin", "lib", "*.pdb", "pythonw.exe"),
    *("api-ms-win-*.dll", "tcl*.dll", "tk*.dll", "DLLs/_tkinter.pyd", "DLLs/_test*"),
    *(f"Lib/{name}" for name in _STANDARD_LIBRARY),
)
_UNUSED_OF_QT = (
    *("*Qml*", "*qml*", "*Quick*", "*Designer*", "designer*", "*Labs*", "*Sql*", "sqldrivers"),
    *("*Help*", "*UiTools*", "translations", "metatypes", "typesystems", "include", "glue"),
    *("libexec", "*.exe", "*.app", "*.lib", "*.pyi", "opengl32sw.dll", "icudtl.dat"),
    *("assistant", "linguist", "lupdate", "lrelease", "*virtualkeyboard*", "*qpdf*", "scripts"),
)
_UNUSED_OF_WHEELS = (
    *("bin", ".lock", "*.dist-info/direct_url.json", "*.dist-info/uv_*.json", "pyqtgraph/examples"),
    *(f"{package}/**/tests" for package in ("numpy", "scipy", "numba", "llvmlite", "matplotlib")),
    *(f"PySide6/**/{pattern}" for pattern in _UNUSED_OF_QT),
)


def remove(folder: Path, patterns: Iterable[str]) -> None:
    for pattern in patterns:
        for path in list(folder.glob(pattern)):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)


def fetch_from_conda(system: System, folder: Path, licences: Path, *arguments: str) -> None:
    """The libraries are told that they live in a place where only an administrator can write.

    OpenSSL reads its settings from there, and the folder of this build would be anybody's.
    """
    place = "--prefix", folder, "--relocate-prefix", "/opt/rtsep", "--always-copy"
    source = "--platform", system.conda_platform, "--override-channels", "-c", "conda-forge"
    run("micromamba", "create", "-qy", "--no-pyc", *place, *source, *arguments)
    for record in (folder / "conda-meta").glob("*.json"):
        package = json.loads(record.read_bytes())
        if (texts := Path(package["extracted_package_dir"], "info/licenses")).is_dir():
            shutil.copytree(texts, licences / package["name"], dirs_exist_ok=True)
    shutil.rmtree(folder / "conda-meta")


def constraints(system: System) -> str:
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    if system.qt:
        lines = [line for line in lines if not line.startswith(_QT_PACKAGES)]
        lines += [f"{name}=={system.qt}" for name in _QT_PACKAGES]
    return "\n".join(lines)


def _add_bytecode(folder: Path, packages: Path) -> None:
    """It fetches a Python for this machine, since Windows's does not run where it is built."""
    builder = SYSTEMS["macos" if sys.platform == "darwin" else "linux"]
    with tempfile.TemporaryDirectory() as scratch:
        own = Path(scratch, "python")
        fetch_from_conda(builder, own, Path(scratch, "licences"), f"python={PYTHON}")
        pack_bytecode(folder, packages, own / "bin/python")


def assemble(system: System, folder: Path) -> None:
    fetch_from_conda(system, folder, folder / "licences", f"python={PYTHON}")
    if system.name == "windows":  # Nothing activates the environment, so these go beside Python.
        for library in (folder / "Library/bin").glob("*.dll"):
            library.replace(folder / library.name)
        remove(folder, _UNUSED_OF_WINDOWS)
    else:
        others = [f"bin/{p.name}" for p in folder.glob("bin/*") if p.name != f"python{PYTHON}"]
        remove(folder, (*_UNUSED_OF_POSIX, *others))
    packages = folder / system.site_packages
    with tempfile.TemporaryDirectory() as scratch:
        run(sys.executable, "-m", "uv", "build", "-q", "--wheel", "-o", scratch)
        (wheel,) = Path(scratch).glob("*.whl")
        arguments = "--target", packages, "--constraints", "-", wheel
        uv_pip(system, "install", *arguments, text=constraints(system))
    remove(packages, _UNUSED_OF_WHEELS)
    remove(folder, ["**/__pycache__"])
    _add_bytecode(folder, packages)
    (folder / "LICENSE.txt").write_text(licence_text(), "utf-8")


def licence_text() -> str:
    """For the installer to show. Paragraphs are on one line each, since its window wraps them."""
    own = (ROOT / "LICENSE").read_text("utf-8").split("\n\n")
    return "\n\n".join(
        [
            "rtsep's trained networks are under the Creative Commons BY-NC-SA 4.0 licence, so "
            "they are not for commercial use.",
            "rtsep comes with Python, Qt (LGPL-3), FFmpeg (GPL-3) and other libraries. Their "
            "licences are in the program's folder.",
            "rtsep's own code is under this licence:",
            *(" ".join(paragraph.split()) for paragraph in own),
        ]
    )
