"""The answers to probes, one small file each, so that processes never share a write."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtsep.system.folders import cache_folder

_VERSION = 5  # Raise it when a scan would say something new about the same files.


def folder() -> Path:
    return Path(cache_folder(), "plugins")


def _path(key: object) -> Path:
    return folder() / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:24]}.json"


def recall(key: object, stamp: str) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, TypeError):
        version, kept_stamp, answer = json.loads(_path(key).read_bytes())
        if (version, kept_stamp) == (_VERSION, stamp) and isinstance(answer, dict):
            return answer
    return None


def remember(key: object, stamp: str, answer: dict[str, Any]) -> None:
    with suppress(OSError):  # With nowhere to write, every run scans: slow, but right.
        folder().mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=folder(), delete=False) as file:
            json.dump([_VERSION, stamp, answer], file)
        os.replace(file.name, _path(key))


def forget_all() -> None:
    for path in folder().glob("*.json"):
        with suppress(OSError):
            path.unlink()
