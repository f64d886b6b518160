"""The app's log: what it told the person, and what went wrong. A bug report quotes its end."""

import faulthandler
import logging
import sys
from contextlib import suppress
from pathlib import Path

from rtsep.system.folders import cache_folder

LOG = logging.getLogger("rtsep")
"""Everything goes in as `info`, which Python prints nowhere until `start_log` is called."""

_KEPT_BYTES = 100_000


def _log_path() -> Path:
    return cache_folder() / "log.txt"


def start_log() -> None:
    """With nowhere to write, there is no log. Several runs may write to it at once."""
    path = _log_path()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and path.stat().st_size > 2 * _KEPT_BYTES:
            path.write_bytes(path.read_bytes()[-_KEPT_BYTES:].partition(b"\n")[2])
        file = path.open("a", buffering=1, encoding="utf-8", errors="backslashreplace")
        handler = logging.StreamHandler(file)
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        LOG.addHandler(handler)
        LOG.setLevel(logging.INFO)
        faulthandler.enable(file, all_threads=False)  # A crash leaves the place where it happened.
        if sys.stderr is None:  # A program with no console, on Windows.
            sys.stdout = sys.stderr = file


def recent_log(count: int) -> list[str]:
    try:
        return _log_path().read_text("utf-8", errors="replace").splitlines()[-count:]
    except OSError:
        return []
