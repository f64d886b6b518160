"""Gathers what a bug report needs, with nothing that says who sent it or where their files are."""

import getpass
import importlib.metadata
import os
import platform
import re
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import llvmlite.binding

from rtsep import __version__
from rtsep.device.devices import list_devices
from rtsep.errors import RtsepError
from rtsep.session.status import Status
from rtsep.system.cores import count_cores
from rtsep.system.installation import is_installed
from rtsep.system.log import recent_log

_LIBRARIES = (
    *("numpy", "scipy", "numba", "llvmlite", "av", "soundfile", "sounddevice"),
    *("PySide6-Essentials", "torch", "demucs", "onnxruntime", "transformers", "pedalboard"),
)
_LOG_LINES = 80
_SHORTEST_NAME = 3  # A shorter one would match too many ordinary words.
_ADDRESS = re.compile(r"\bhttps?://\S+")  # That of the phones' page holds its key.
_PATH = re.compile(
    r"""
    (?: \bfile:/ | (?<!\w)[A-Za-z]:[\\/] | \\\\(?=\S) | (?<!\w)~\w*[\\/] | (?<![\w/\\])/(?=\S) )
    (?: .*[\\/] )?      # Names may hold anything, so a path runs to the line's last separator,
    (?: .*(?P<suffix>\.[A-Za-z]\w{0,4}) (?=[\s"',:;)]|\.\s|\.?$)    # and on to its last suffix,
      | .*? (?=:\s|$) )                                             # or else up to the reason.
    """,
    re.VERBOSE | re.MULTILINE,
)


def _own_names() -> list[str]:
    names = [platform.node(), platform.node().partition(".")[0]]
    with suppress(OSError, KeyError, ImportError, RuntimeError):  # An account may have no name.
        names += [Path.home().name, getpass.getuser()]
    return sorted({name for name in names if len(name) >= _SHORTEST_NAME}, key=len, reverse=True)


def without_personal_paths(text: str) -> str:
    """A path becomes `<path>` and its suffix, except that the code's files keep their names."""
    text = text.replace(f"{Path(__file__).parents[1]}{os.sep}", f"rtsep{os.sep}")
    for kind in ("platlib", "purelib", "stdlib"):
        text = text.replace(f"{sysconfig.get_path(kind)}{os.sep}", "")
    text = _ADDRESS.sub("<address>", text)
    text = _PATH.sub(lambda found: f"<path>{found['suffix'] or ''}", text)
    for name in _own_names():
        text = re.sub(rf"(?<![\w<]){re.escape(name)}(?!\w)", "<name>", text, flags=re.IGNORECASE)
    return text


def _versions() -> Iterator[str]:
    for name in _LIBRARIES:
        with suppress(importlib.metadata.PackageNotFoundError):
            yield f"{name} {importlib.metadata.version(name)}"


def _devices() -> list[str]:
    try:
        devices = list_devices()
    except RtsepError as error:
        return [str(error)]
    return [
        f"{device}: {device.inputs} in, {device.outputs} out, {device.sample_rate} Hz"
        + (", the default" if device.default_input or device.default_output else "")
        for device in devices
    ]


def _sound(status: Status | None) -> list[str]:
    if not status:
        return []
    return [
        f"Method {status.method}, from {status.input or 'a file'} to {status.output}",
        f"{status.sample_rate} Hz, a buffer of {status.buffer_frames} frames, "
        f"{1000 * status.latency_seconds:.0f} ms late",
        f"Load {status.load:.0%}, {status.dropouts} dropouts",
    ]


def bug_report(status: Status | None = None, more: Mapping[str, list[str]] | None = None) -> str:
    """It asks the sound system for its devices, which can take seconds."""
    sections = {
        "Versions": [
            f"rtsep {__version__}, {'from an installer' if is_installed() else 'from its source'}",
            f"Python {platform.python_version()} on {platform.platform()}",
            f"Processor {llvmlite.binding.get_host_cpu_name()}, {count_cores()} cores",
            ", ".join(_versions()),
        ],
        **(more or {}),
        "Devices": _devices(),
        "Playing": _sound(status),
        "Recent log": recent_log(_LOG_LINES),
    }
    lines = []
    for title, rows in sections.items():
        lines += [title, *(f"  {row}" for row in rows or ["None"]), ""]
    return without_personal_paths("\n".join(lines))
