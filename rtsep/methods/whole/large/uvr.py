"""Reads what Ultimate Vocal Remover keeps about the models in its own folder.

It knows a model by the MD5 of its last 10,240,000 bytes.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError
from rtsep.system.child import first_line

FOLDER = "model_data"
"""It lies beside the models."""

_HASHED_BYTES = 10_240_000
_LARGEST_FILE_BYTES = 2**20


def hash_of(model: Path) -> str:
    with model.open("rb") as file:
        file.seek(max(0, model.stat().st_size - _HASHED_BYTES))
        return hashlib.md5(file.read(), usedforsecurity=False).hexdigest()


def read_table(path: Path, parse: Any = json.loads) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_FILE_BYTES:
            raise ValueError("it is too large")
        table = parse(path.read_bytes())
        if not isinstance(table, dict):
            raise ValueError("it is not a table of keys and values")
    except (OSError, ValueError, RecursionError) as error:
        raise RtsepError(f"Cannot read the settings in {path}: {first_line(error)}.") from None
    return table


def chosen_settings(model: Path, digest: str) -> object:
    """Those that a person has given in Ultimate Vocal Remover, or None."""
    path = model.parent / FOLDER / f"{digest}.json"
    return read_table(path) if path.exists() else None


def listed_settings(model: Path, digest: str) -> object:
    """Those of the list that Ultimate Vocal Remover has downloaded, or None."""
    path = model.parent / FOLDER / "model_data.json"
    return read_table(path).get(digest) if path.exists() else None
