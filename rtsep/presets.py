"""Presets: settings as versioned TOML. A preset is only data."""

import codecs
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import platformdirs

from rtsep.engine.rules import Region, Rule
from rtsep.engine.settings import PathLike, Settings, to_path
from rtsep.errors import RtsepError, check_choice, check_count

FORMAT_VERSION = 1
MAX_BYTES = 256 * 1024
_KEYS = ("version", "description", "method", "latency", "sources", "region", "rule")
_PACKAGE = Path(__file__).parent
_SHIPPED = next(
    (p for p in [_PACKAGE / "shipped_presets"] if p.is_dir()), _PACKAGE.parent / "presets"
)

Entry = TypeVar("Entry", Rule, Region)


def installed_presets() -> dict[str, Path]:
    """By name. The user's own hide the shipped ones."""
    folders = [_SHIPPED, platformdirs.user_config_path("rtsep") / "presets"]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise RtsepError(f"It is larger than the limit of {MAX_BYTES // 1024} kB.")
    marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r\n?", "\n", data.decode("utf-16" if marked else "utf-8-sig"))
    except UnicodeError:
        raise RtsepError("It is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None


def _entries(kind: type[Entry], key: str, tables: Any) -> tuple[Entry, ...]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise RtsepError(f"Write each {key} under a line that reads [[{key}]].")
    names = [field.name for field in fields(kind)]
    for table in tables:
        for name, value in table.items():
            check_choice("key", name, names)
            if name in ("mute", "solo") and not isinstance(value, bool):
                raise RtsepError(f"{name!r} must be true or false, not {value!r}.")
        if not isinstance(table.get(names[0]), str | int):
            raise RtsepError(f"Each [[{key}]] needs a {names[0]}, in quotes.")
    return tuple(kind(**table | {names[0]: str(table[names[0]])}) for table in tables)


def _parse(text: str) -> tuple[dict[str, Any], str]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise RtsepError(f"It is not valid TOML: {error}.") from None
    if "version" not in document:
        raise RtsepError(f"It needs a first line that reads: version = {FORMAT_VERSION}")
    if check_count("The version", document["version"], 1, 9999) > FORMAT_VERSION:
        raise RtsepError("It was written by a newer rtsep. Upgrade rtsep to open it.")
    for key in document:
        check_choice("key", key, _KEYS)
    values: dict[str, Any] = {
        key: document[key] for key in ("method", "latency", "sources") if key in document
    }
    values["regions"] = _entries(Region, "region", document.get("region", []))
    values["rules"] = _entries(Rule, "rule", document.get("rule", []))
    Settings(**values)
    return values, str(document.get("description", ""))


def _line_of(message: str, text: str) -> str:
    """Where the key or value that a message complains of stands, if it stands in just one place."""
    for word in re.findall(r"(?:Unknown \w+|not) '?([^'\s,]+?)'?\.(?:\s|$)", message):
        pattern = re.compile(rf"^[^#]*(?<![\w.]){re.escape(word)}(?![\w.])")
        lines = [number for number, line in enumerate(text.split("\n"), 1) if pattern.match(line)]
        if len(lines) == 1:
            return f", line {lines[0]}"
    return ""


def read_preset(preset: PathLike) -> tuple[dict[str, Any], str]:
    """Return the `Settings` fields that a preset, named or at a path, sets, and its description."""
    path, text = to_path("A preset", preset) or Path(), ""
    if isinstance(preset, str) and not path.suffix and path.name == preset:
        known = installed_presets()
        path = known[check_choice("preset", preset, known)]
    try:
        text = read_text(path)
        return _parse(text)
    except OSError as error:
        raise RtsepError(f"Cannot read the preset {path}: {error.strerror}.") from None
    except RtsepError as error:
        raise RtsepError(f"Preset {path}{_line_of(str(error), text)}: {error}") from None


def make_settings(preset: PathLike | None, defaults: dict[str, Any], **given: Any) -> Settings:
    """What is `given` and not None wins over the preset, and that over `defaults`. Lists add up."""
    values = defaults | (read_preset(preset)[0] if preset is not None else {})
    for key, value in given.items():
        if value is not None:
            values[key] = values.get(key, ()) + value if key in ("rules", "regions") else value
    return Settings(**values)
