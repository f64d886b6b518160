"""Presets: settings as versioned TOML. A preset is only data."""

import base64
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import platformdirs
import tomlkit

from rtsep.engine.rules import MASTER_NAME, Binding, Move, Region, Rule, StemSplit, to_splits
from rtsep.engine.settings import PathLike, Settings, to_path
from rtsep.errors import RtsepError, check_choice, check_count, check_number
from rtsep.files.code_pages import decode_names
from rtsep.locate.learnt import LearntSource
from rtsep.methods.registry import LATENCIES, METHODS, VARIANTS
from rtsep.plugins.catalogue import anchored, check_effect
from rtsep.plugins.specs import Effect

FORMAT_VERSION = 3
MAX_BYTES = 256 * 1024
_MAX_BYTES_WITH_STATES = 32 * 1024 * 1024
_STATE = re.compile(r'^state = "[\w+/=]*+"$', re.MULTILINE)
_SIMPLE_KEYS = ("method", "latency", "sources", "variant", "strength")
SETTINGS_KEYS = (
    *_SIMPLE_KEYS,
    "instruments",
    "region",
    "rule",
    "midi",
    "moves",
    "inactive",
    "learnt",
    "split",
)
_KNOWN_NAMES = {*METHODS, *LATENCIES}.union(*VARIANTS.values())
_LISTS = ("regions", "rules", "moves", "bindings", "split")
_LONGEST_KEY_PARTS = 16
_PACKAGE = Path(__file__).parents[1]
_SHIPPED = next(
    (p for p in [_PACKAGE / "shipped_presets"] if p.is_dir()), _PACKAGE.parent / "presets"
)


def user_preset_folder() -> Path:
    return platformdirs.user_config_path("rtsep") / "presets"


def installed_presets() -> dict[str, Path]:
    """By name. The user's own hide the shipped ones."""
    folders = [_SHIPPED, user_preset_folder()]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """Text as editors save it: in Unicode, or in one of Windows' code pages.

    Keys and values are ASCII but for names, so a wrong guess of code page can only misspell those.
    """
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise RtsepError(f"It is larger than the limit of {max_bytes // 1024} kB.")
    return re.sub(r"\r\n?", "\n", decode_names(data)).rstrip("\x1a")


def parse_toml(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a dotted key's length.
    part = r"""(?:[\w-]+|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
    if re.search(
        rf"(?:^|[{{,])[\[ \t]*+(?:{part}[ \t]*+[.][ \t]*+){{{_LONGEST_KEY_PARTS}}}", text, re.M
    ):
        raise RtsepError(f"Its keys are nested past the limit of {_LONGEST_KEY_PARTS}.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise RtsepError("It is not valid TOML: its brackets are nested past all limits.") from None
    except ValueError as error:
        if "\u00a0" in text:  # Text from a web page has no-break spaces, which nobody can see.
            return parse_toml(text.replace("\u00a0", " "))
        curly = " Use straight quotes." if re.search("=\\s*[\u201c\u2018\u201e]", text) else ""
        raise RtsepError(f"It is not valid TOML: {error}.{curly}") from None


def _tables(key: str, tables: Any, names: list[str]) -> list[dict[str, Any]]:
    """Check the entries under [[key]]. The first of their `names` is required, and is text."""
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise RtsepError(f"Write each {key} under a line that reads [[{key}]].")
    for table in tables:
        for name, value in table.items():
            check_choice("key", name, names)
            if name in ("mute", "solo", "bypass", "isolate") and not isinstance(value, bool):
                raise RtsepError(f"{name!r} must be true or false, not {value!r}.")
        if not isinstance(table.get(names[0]), str | int):
            raise RtsepError(f"Each [[{key}]] needs a {names[0]}, in quotes.")
    return [table | {names[0]: str(table[names[0]])} for table in tables]


def _names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]


def _effect(table: dict[str, Any]) -> Effect:
    values = table.get("values", {})
    if not isinstance(values, dict) or not all(
        isinstance(value, int | float | str) for value in values.values()
    ):
        raise RtsepError("Write an effect's values like this: values = { gain_db = -3 }")
    check_number("An effect's wet", table.get("wet", 1), 0, 1)
    effect = Effect(**table)
    check_effect(effect)
    return effect


def _bindings(tables: Any) -> tuple[Binding, ...]:
    """In a file, a binding has either a source or an action."""

    def with_source(table: Any) -> Any:
        if not (isinstance(table, dict) and "action" in table):
            return table
        if table.keys() & {"source", "control"}:
            raise RtsepError("A [[midi]] entry with an action takes no source and no control.")
        return table | {"source": MASTER_NAME}

    tables = list(map(with_source, tables)) if isinstance(tables, list) else tables
    return tuple(Binding(**table) for table in _tables("midi", tables, _names(Binding)))


def _rule(table: dict[str, Any]) -> Rule:
    if "effect" not in table:
        return Rule(**table)
    effects = _tables("rule.effect", table.pop("effect"), _names(Effect))
    return Rule(**table, effects=tuple(map(_effect, effects)))


def _move(row: Any) -> Move:
    if not (isinstance(row, list) and len(row) > 3 and isinstance(row[1], str)) or (
        row[4:] not in ([], ["ramp"])
    ):
        raise RtsepError('Write each of the moves like this: [12.5, "vocals", "gain_db", -6]')
    return Move(*row[:4], ramp=len(row) > 4)  # type: ignore[misc]


def _learnt(table: dict[str, Any]) -> LearntSource:
    try:
        fields: dict[str, Any] = table | {"covariance": base64.b64decode(table["covariance"])}
        return LearntSource(**fields)
    except (KeyError, TypeError, ValueError):
        raise RtsepError(
            f"What was learnt of {table['name']!r} is damaged. Learn it again."
        ) from None


def _splits(entries: Any) -> tuple[StemSplit, ...]:
    """Each is a stem's name, or a table that says more."""
    if not isinstance(entries, list):
        raise RtsepError('Write the stems to split like this: split = ["other"]')
    tables = [entry for entry in entries if not isinstance(entry, str)]
    checked = iter(_tables("split", tables, _names(StemSplit)))
    return to_splits([e if isinstance(e, str) else StemSplit(**next(checked)) for e in entries])


def _known_name(value: Any) -> Any:
    """Capitals do not matter. A mistake stays as typed, so that `line_of` can find it."""
    return value.lower() if isinstance(value, str) and value.lower() in _KNOWN_NAMES else value


def _values(table: Mapping[str, Any]) -> dict[str, Any]:
    for key in table:
        check_choice("key", key, SETTINGS_KEYS)
    values = {key: _known_name(table[key]) for key in _SIMPLE_KEYS if key in table}
    instruments, moves = table.get("instruments", []), table.get("moves", [])
    if not isinstance(instruments, list) or not all(isinstance(name, str) for name in instruments):
        raise RtsepError('Write the instruments like this: instruments = ["violin", "cello"]')
    regions = _tables("region", table.get("region", []), _names(Region))
    rules = _tables(
        "rule", table.get("rule", []), [n.replace("effects", "effect") for n in _names(Rule)]
    )
    values |= {"instruments": tuple(instruments)} if instruments else {}
    learnt = _tables("learnt", table.get("learnt", []), _names(LearntSource))
    values |= {"learnt": tuple(map(_learnt, learnt))} if learnt else {}
    if splits := _splits(table.get("split", [])):
        values["split"] = splits
    return values | {
        "regions": tuple(Region(**region) for region in regions),
        "rules": tuple(map(_rule, rules)),
        "moves": tuple(map(_move, moves if isinstance(moves, list) else [moves])),
        "bindings": _bindings(table.get("midi", [])),
    }


def inactive_in(table: Mapping[str, Any]) -> tuple[str, ...]:
    """The sources that belong to another method than the file's. Only a `Session` keeps theirs."""
    inactive = table.get("inactive", [])
    if not isinstance(inactive, list) or not all(isinstance(name, str) for name in inactive):
        raise RtsepError('Write the inactive sources like this: inactive = ["vocals"]')
    return tuple(inactive)


def without_sources(values: dict[str, Any], sources: Collection[str]) -> dict[str, Any]:
    """`values` are fields of `Settings`."""
    lists = (key for key in ("rules", "moves", "bindings") if key in values)
    kept: dict[str, object] = {
        k: tuple(e for e in values[k] if e.source not in sources) for k in lists
    }
    for key in {"split", "regions"} & values.keys():
        kept[key] = tuple(entry for entry in values[key] if entry.stem not in sources)
    return values | kept


def table_to_settings(table: Mapping[str, Any]) -> Settings:
    return Settings(**_values(table))


def _table_of(entry: Any) -> dict[str, Any]:
    """Its fields, but for those that have their defaults."""
    pairs = ((field, getattr(entry, field.name)) for field in fields(entry))
    table = {f.name: value for f, value in pairs if value != f.default and value != {}}
    if "values" in table:
        table["values"] = tomlkit.inline_table()
        table["values"].update(entry.values)
    if "covariance" in table:
        table["covariance"] = base64.b64encode(entry.covariance).decode()
    if "effects" in table:
        table["effect"] = [_table_of(effect) for effect in table.pop("effects")]
    return {k: list(value) if isinstance(value, tuple) else value for k, value in table.items()}


def _binding_table(binding: Binding) -> dict[str, Any]:
    table = _table_of(binding)
    if binding.action:
        del table["source"]
    return table


def _move_row(move: Move) -> list[Any]:
    row = [move.seconds, move.source, move.control, move.value]
    return [*row, "ramp"] if move.ramp else row


def settings_to_table(settings: Settings, inactive: Collection[str] = ()) -> dict[str, Any]:
    """All but the model, which is a file's path."""
    table = {key: getattr(settings, key) for key in _SIMPLE_KEYS} | {
        "instruments": list(settings.instruments),
        "inactive": list(inactive),
        "moves": [_move_row(move) for move in settings.moves],
        "split": list(map(_table_of, settings.split)),
        "region": list(map(_table_of, settings.regions)),
        "rule": list(map(_table_of, settings.rules)),
        "midi": list(map(_binding_table, settings.bindings)),
        "learnt": list(map(_table_of, settings.learnt)),
    }
    return {key: value for key, value in table.items() if value}


def _parse(text: str, whole: bool) -> tuple[dict[str, Any], str]:
    document = parse_toml(text)
    for key in document:
        if key == "version" and check_count("The version", document[key], 1, 9999) > FORMAT_VERSION:
            raise RtsepError("It was written by a newer rtsep. Upgrade rtsep to open it.")
    for key in document:
        check_choice("key", key, ("version", "description", *SETTINGS_KEYS))
    if document.pop("version", None) is None:
        raise RtsepError(f"It needs a first line that reads: version = {FORMAT_VERSION}")
    description = str(document.pop("description", ""))
    values = _values(document)
    Settings(**values)
    inactive = inactive_in(document)
    return values if whole else without_sources(values, inactive), description


def line_of(message: str, text: str) -> str:
    """Where the key or value that a message complains of stands, if it stands in just one place."""
    for word in re.findall(r"(?:Unknown \w+|no parameter|not) '?([^'\s,]+?)'?\.(?:\s|$)", message):
        pattern = re.compile(rf"^[^#]*(?<![\w.]){re.escape(word)}(?![\w.])")
        lines = [number for number, line in enumerate(text.split("\n"), 1) if pattern.match(line)]
        if len(lines) == 1:
            return f", line {lines[0]}"
    return ""


def _check_size(text: str) -> None:
    """Plugins' states are quick to read, and so do not count toward the lower limit."""
    for size, limit in (
        (len(_STATE.sub("", text)), MAX_BYTES),
        (len(text), _MAX_BYTES_WITH_STATES),
    ):
        if size > limit:
            raise RtsepError(f"It is larger than the limit of {limit // 1024} kB.")


def _anchored(rule: Rule, folder: Path) -> Rule:
    effects = rule.effects and tuple(anchored(effect, folder) for effect in rule.effects)
    return replace(rule, effects=effects)


def _relative(rule: Rule, folder: Path) -> Rule:
    """An effect's file in or below the folder gets a path from there, so that both can move."""

    def shortened(value: Any) -> Any:
        is_inside = isinstance(value, str) and Path(value).is_relative_to(folder)
        return Path(value).relative_to(folder).as_posix() if is_inside else value

    def with_short_paths(effect: Effect) -> Effect:
        return replace(effect, values={key: shortened(v) for key, v in effect.values.items()})

    return replace(rule, effects=rule.effects and tuple(map(with_short_paths, rule.effects)))


def read_preset(preset: PathLike, *, whole: bool = False) -> tuple[dict[str, Any], str]:
    """Return the `Settings` fields that a preset, named or at a path, sets, and its description.

    `whole` keeps what it says of its inactive sources.
    """
    path, text = to_path("A preset", preset) or Path(), ""
    if isinstance(preset, str) and path.name == preset:
        known = installed_presets()
        if preset in known or not path.suffix:
            path = known[check_choice("preset", preset, known)]
    try:
        text = read_text(path, _MAX_BYTES_WITH_STATES)
        _check_size(text)
        values, description = _parse(text, whole)
        values["rules"] = tuple(_anchored(rule, path.parent) for rule in values["rules"])
        return values, description
    except OSError as error:
        raise RtsepError(f"Cannot read the preset {path}: {error.strerror}.") from None
    except RtsepError as error:
        raise RtsepError(f"Preset {path}{line_of(str(error), text)}: {error}") from None


def save_preset(
    path: Path, settings: Settings, description: str = "", inactive: Collection[str] = ()
) -> None:
    """The caller has asked before replacing a file. Automation is left out."""
    from rtsep.files.writing import replacing  # It loads FFmpeg, which the library does not need.

    table = {"version": FORMAT_VERSION, "description": description}
    rules = tuple(_relative(rule, path.absolute().parent) for rule in settings.rules)
    table |= settings_to_table(replace(settings, rules=rules), inactive)
    table.pop("moves", None)
    text = tomlkit.dumps(table)
    try:
        _check_size(text)
    except RtsepError as error:
        raise RtsepError(f"Cannot save the preset {path}: {error} Remove an effect.") from None
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def layer(values: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """What is `given` and not None wins. Lists of rules and the like add up."""
    if given.get("method") not in (None, values.get("method")):  # These were for the old one.
        values = {
            k: v for k, v in values.items() if k not in ("variant", "instruments", "strength")
        }
    return values | {
        key: values.get(key, ()) + value if key in _LISTS else value
        for key, value in given.items()
        if value is not None
    }


def make_settings(preset: PathLike | None, defaults: dict[str, Any], **given: Any) -> Settings:
    """What is `given` wins over the preset, and that over `defaults`."""
    values = layer(defaults, read_preset(preset)[0]) if preset is not None else defaults
    return Settings(**layer(values, given))
