"""The systems that the plugins can be built for."""

import platform
import sys
from dataclasses import dataclass
from typing import Literal

from rtsep.errors import RtsepError, check_choice


@dataclass(frozen=True)
class Target:
    system: Literal["linux", "windows", "macos"]
    llvm_triple: str
    zig_triple: str
    processors: tuple[str, ...]
    """LLVM's names, the oldest first. `shell/plugin.c` chooses among them in the same order."""
    vst3_folder: str  # Of the binary, in a bundle's Contents.


_X86 = ("x86-64-v3", "x86-64-v4")

TARGETS = {
    "linux-x86_64": Target(
        "linux", "x86_64-unknown-linux-gnu", "x86_64-linux-gnu.2.17", _X86, "x86_64-linux"
    ),
    "linux-arm64": Target(
        "linux",
        "aarch64-unknown-linux-gnu",
        "aarch64-linux-gnu.2.17",
        ("generic",),
        "aarch64-linux",
    ),
    "windows-x86_64": Target(
        "windows", "x86_64-w64-windows-gnu", "x86_64-windows-gnu", _X86, "x86_64-win"
    ),
    # macOS hides AVX-512 from a thread until it is used, so the shell could not tell that it works.
    "macos-x86_64": Target(
        "macos", "x86_64-apple-macosx11.0.0", "x86_64-macos.11.0", _X86[:1], "MacOS"
    ),
    "macos-arm64": Target(
        "macos", "arm64-apple-macosx11.0.0", "aarch64-macos.11.0", ("apple-m1",), "MacOS"
    ),
}

_SHORT_NAMES = {"linux": "linux-x86_64", "windows": "windows-x86_64", "macos": "macos-arm64"}
_SYSTEMS = {"linux": "linux", "win32": "windows", "darwin": "macos"}
_MACHINES = {"amd64": "x86_64", "aarch64": "arm64"}


def own_target_name() -> str:
    machine = platform.machine().lower()
    return f"{_SYSTEMS.get(sys.platform, sys.platform)}-{_MACHINES.get(machine, machine)}"


def resolve_target_name(name: str | None) -> str:
    """None means this machine."""
    own = own_target_name()
    if name is None and own not in TARGETS:
        raise RtsepError(f"There is no plugin for {own}. Give --target: {', '.join(TARGETS)}.")
    if name is None or (own in TARGETS and name == TARGETS[own].system):
        return own
    return check_choice("target", _SHORT_NAMES.get(name, name), TARGETS)
