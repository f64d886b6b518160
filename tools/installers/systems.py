"""The systems that have an installer, as each of the build's programs names them."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PYTHON = "3.11"
OLDEST_MACOS = "14.0"


@dataclass(frozen=True)
class System:
    name: str
    conda_platform: str
    wheel_platform: str
    plugin_target: str
    suffix: str
    packers: tuple[str, ...]
    built_on: str = "linux"
    site_packages: str = f"lib/python{PYTHON}/site-packages"
    qt: str | None = None  # A version to ship in place of the one in constraints.txt.


SYSTEMS = {
    system.name: system
    for system in (
        System(
            *("windows", "win-64", "x86_64-pc-windows-msvc", "windows-x86_64", ".exe"),
            packers=("makensis",),
            site_packages="Lib/site-packages",
            qt="6.8.3",  # Later ones do not start under Wine 8, so they could not be tried.
        ),
        System("linux", "linux-64", "x86_64-manylinux_2_34", "linux-x86_64", ".run", ("makeself",)),
        System(
            *("macos", "osx-arm64", "aarch64-apple-darwin", "macos-arm64", ".pkg"),
            packers=("pkgbuild", "productbuild"),
            built_on="darwin",
        ),
    )
}


def run(*command: object, cwd: Path = ROOT, text: str | None = None) -> str:
    """Return its output. `text` is its input."""
    return subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS},
        input=text or "",
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def uv_pip(system: System, action: str, *arguments: object, text: str | None = None) -> str:
    """uv, unlike pip, judges a requirement's conditions by the target and not by this machine."""
    target = "--python-platform", system.wheel_platform, "--python-version", PYTHON
    options = "--no-progress", "--python", sys.executable, *target, "--only-binary", ":all:"
    return run(sys.executable, "-m", "uv", "pip", action, *options, *arguments, text=text)
