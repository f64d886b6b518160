"""What the app remembers between runs."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from rtsep.errors import RtsepError
from rtsep.files.writing import replacing

Value = TypeVar("Value", str, int, bool)
_MOST_RECENT = 8


class Preferences:
    """A damaged file, or a value of the wrong kind, gives the defaults."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._values: dict[str, Any] = {}
        with suppress(OSError, ValueError, RecursionError):
            if isinstance(values := json.loads(path.read_bytes()), dict):
                self._values = values

    def get(self, key: str, default: Value) -> Value:
        value = self._values.get(key)
        return value if isinstance(value, type(default)) else default

    def texts(self, key: str) -> list[str]:
        values = self._values.get(key)
        return [v for v in values if isinstance(v, str)] if isinstance(values, list) else []

    def set(self, key: str, value: str | int | list[str]) -> None:
        if self._values.get(key) != value:
            self._values[key] = value
            # A read-only home is no reason to interrupt anyone.
            with suppress(RtsepError), replacing(self._path) as file:
                file.write(json.dumps(self._values, indent=2).encode())

    @property
    def recent(self) -> list[Path]:
        return [Path(text) for text in self.texts("recent")]

    @property
    def recent_titles(self) -> dict[Path, str]:
        """A song goes by its title, and a remix by its file's name."""
        texts = self.texts("recent titles")  # Paths and titles take turns.
        titles = dict(zip(texts[::2], texts[1::2], strict=False))
        return {path: titles.get(str(path), path.name) for path in self.recent}

    def remember(self, path: Path, title: str = "") -> None:
        titles = {path: ""} | self.recent_titles | {path: title or path.name}
        kept = [(str(each), name) for each, name in titles.items()][:_MOST_RECENT]
        self.set("recent", [each for each, _ in kept])
        self.set("recent titles", [text for pair in kept for text in pair])
        self.set("folder", str(path.parent))
