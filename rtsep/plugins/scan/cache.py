"""The results of the child's probes, one small file each, so that processes never share a write."""

import hashlib
import json
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtsep.system.folders import cache_folder

_VERSION = 1  # Raise it when a scan would say something new about the same files.


def _folder() -> Path:
    return Path(cache_folder(), "plugins")


def _path(key: object) -> Path:
    return _folder() / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:24]}.json"


def recall(key: object, stamp: str) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, TypeError):
        version, kept_stamp, answer = json.loads(_path(key).read_bytes())
        if (version, kept_stamp) == (_VERSION, stamp) and isinstance(answer, dict):
            return answer
    return None


def remember(key: object, stamp: str, answer: dict[str, Any]) -> None:
    with suppress(OSError):  # With nowhere to write, every run scans: slow, but right.
        _folder().mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=_folder(), delete=False) as file:
            json.dump([_VERSION, stamp, answer], file)
        os.replace(file.name, _path(key))


def forget_all() -> None:
    shutil.rmtree(_folder(), ignore_errors=True)
