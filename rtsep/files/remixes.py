"""Saved remixes: a song's place and its settings, as versioned TOML. A remix is only data."""

import functools
import itertools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import tomlkit

from rtsep.engine.rules import Rule, is_place
from rtsep.engine.settings import MOST_MOVES, Settings
from rtsep.errors import RtsepError, check_choice, check_count, check_number
from rtsep.files.grids import grid_to_table, table_to_grid
from rtsep.files.presets import (
    SETTINGS_KEYS,
    inactive_in,
    line_of,
    parse_toml,
    read_text,
    settings_to_table,
    table_to_settings,
)
from rtsep.files.references import (
    Identity,
    Reference,
    check_reference,
    find_file,
    name_in,
    refer_to,
)
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.files.writing import replacing
from rtsep.locate.scene import MAX_REGIONS
from rtsep.music.grid import Grid
from rtsep.music.markers import Marker, check_markers
from rtsep.plugins.catalogue import anchored
from rtsep.plugins.specs import Effect

SUFFIX = ".rtsep"
FORMAT_VERSION = 3
MAX_BYTES = 32 * 1024 * 1024
SHORTEST_LOOP_SECONDS = 0.1
MOST_FILES = 64

_MOVE_START = re.compile(r"""\[\s*+[-+\w.]++\s*+,\s*+["']""")
_KEYS = ("audio", "file", "semitones", "tempo", "loop", "model", "marker", "grid", *SETTINGS_KEYS)


class MissingAudioError(RtsepError):
    """The remix is sound, but its audio is nowhere near."""


@dataclass(frozen=True)
class AppliedPreset:
    name: str
    own: Settings  # What it brought, which the next preset may take away again.
    result: Settings


@dataclass(frozen=True)
class Remix:
    """All that a person has made of a song. It is what a session undoes, and what a file holds."""

    audio: Path | None  # A file names it. A session knows it as its song.
    settings: Settings
    semitones: float = 0
    tempo: float = 1
    loop: tuple[float, float] | None = None  # From and to, in seconds. Only playing obeys it.
    inactive: tuple[str, ...] = ()  # In a file: sources of its settings, from another method.
    preset: AppliedPreset | None = field(default=None, compare=False, repr=False)  # Not saved.
    markers: tuple[Marker, ...] = ()
    grid: Grid | None = None  # One that a person has corrected. None is the one that is found.

    def __post_init__(self) -> None:
        check_playing(self.semitones, self.tempo, self.loop)


def check_playing(semitones: object, tempo: object, loop: object) -> None:
    check_number("The key change in semitones", semitones, -MAX_SEMITONES, MAX_SEMITONES)
    check_number("The tempo", tempo, MIN_TEMPO, MAX_TEMPO)
    if loop is not None:
        if not isinstance(loop, tuple) or len(loop) != 2:
            raise RtsepError("Write the loop in seconds, like this: loop = [12.5, 20]")
        start = check_number("The loop's start", loop[0], 0, 1e7)
        check_number("The loop's end", loop[1], start + SHORTEST_LOOP_SECONDS / 2, 1e7)


def _with_files(settings: Settings, locate: Callable[[str], str]) -> Settings:
    """Replace the whole path of each model and of each effect's file."""

    def located(value: Any) -> Any:
        is_path = isinstance(value, str) and (
            os.path.isabs(value) or PureWindowsPath(value).is_absolute()
        )
        return locate(value) if is_path else value

    def effect_with_files(effect: Effect) -> Effect:
        return replace(effect, values={key: located(v) for key, v in effect.values.items()})

    rules = (
        replace(rule, effects=tuple(map(effect_with_files, rule.effects))) if rule.effects else rule
        for rule in settings.rules
    )
    return replace(
        settings,
        rules=tuple(rules),
        model=settings.model and Path(located(str(settings.model))),
        instruments=tuple(map(located, settings.instruments)),
    )


def _anchored(rule: Rule, folder: Path) -> Rule:
    """A path that a person typed starts from the remix's folder. Whole ones stay as they are."""
    return replace(rule, effects=rule.effects and tuple(anchored(e, folder) for e in rule.effects))


def _find_files(settings: Settings, tables: object, folder: Path) -> Settings:
    """A file that cannot be found keeps its path, and whatever needs it says so."""
    references = list(map(check_reference, tables)) if isinstance(tables, list) else [None]
    if None in references or len(references) > MOST_FILES:
        raise RtsepError(f"It may have up to {MOST_FILES} [[file]] tables, each with a path.")
    known = {each.get("absolute"): each for each in references if each}

    @functools.cache
    def locate(path: str) -> str:
        reference = known.get(path.replace("\\", "/"), {"path": path})
        return str(find_file(reference, folder) or path)

    found = _with_files(settings, locate)
    return replace(found, rules=tuple(_anchored(rule, folder) for rule in found.rules))


def _settings(table: dict[str, Any], folder: Path) -> Settings:
    model = table.pop("model", None)
    if not isinstance(model, str | None):
        raise RtsepError("Write the model's name or path in quotes.")
    try:
        settings = table_to_settings(table)
    except TypeError:
        raise RtsepError(
            "One of its entries lacks a key, or has a value of a wrong kind."
        ) from None
    entries: tuple[Any, ...] = (*settings.rules, *settings.moves, *settings.bindings)
    for selector in {entry.source for entry in entries}:
        is_place(selector)  # It raises for a place that lies off the plane.
    if model and os.path.exists(folder / model):
        model = folder / model
    regions = tuple(
        replace(r, pan=(r.pan[0], r.pan[1]), hz=(r.hz[0], r.hz[1])) for r in settings.regions
    )
    if (
        len({region.name.casefold() for region in regions}) < len(regions)
        or len(regions) > MAX_REGIONS
    ):
        raise RtsepError(f"It may have up to {MAX_REGIONS} regions, each with a name of its own.")
    return replace(settings, model=Path(model) if model else None, regions=regions)


def _markers(tables: Any) -> tuple[Marker, ...]:
    if not _is_list_of_tables(tables) or any(set(each) != {"seconds", "name"} for each in tables):
        raise RtsepError("Write each marker under [[marker]], with its seconds and its name.")
    return check_markers(Marker(**each) for each in tables)


def _parse(table: dict[str, Any], folder: Path, audio: Path | None) -> Remix:
    if "version" not in table:
        raise RtsepError(f"It needs a first line that reads: version = {FORMAT_VERSION}")
    if check_count("The version", table.pop("version"), 1, 9999) > FORMAT_VERSION:
        raise RtsepError("It was written by a newer rtsep. Upgrade rtsep to open it.")
    for key in table:
        check_choice("key", key, _KEYS)
    if not (reference := check_reference(table.pop("audio", None))):
        raise RtsepError('It must name its audio, like this: audio = "song.flac"')
    files, loop = table.pop("file", []), table.pop("loop", None)
    remix = Remix(
        audio=None,
        markers=_markers(table.pop("marker", [])),
        grid=table_to_grid(table.pop("grid")) if "grid" in table else None,
        semitones=table.pop("semitones", 0),
        tempo=table.pop("tempo", 1),
        loop=tuple(loop) if isinstance(loop, list) else loop,
        settings=_find_files(_settings(table, folder), files, folder),
        inactive=inactive_in(table),
    )
    if not (audio := audio or find_file(reference, folder)):
        name = name_in(reference)
        raise MissingAudioError(f"Its audio, {name!r}, cannot be found. Put that beside the remix.")
    return replace(remix, audio=audio)


def read_remix(path: Path, audio: Path | None = None) -> Remix:
    """The audio is looked for, unless `audio` says where it now is."""
    text = ""
    try:
        text = read_text(path, MAX_BYTES)
        if next(itertools.islice(_MOVE_START.finditer(text), MOST_MOVES, None), None):
            # Parsing them all, only to count them, would take many seconds.
            raise RtsepError(f"It has more moves than the limit of {MOST_MOVES}.")
        return _parse(parse_toml(text), path.resolve().parent, audio)
    except OSError as error:
        raise RtsepError(f"Cannot read the remix {path}: {error.strerror}.") from None
    except OverflowError:
        raise RtsepError(f"Remix {path}: One of its numbers is far too large.") from None
    except RtsepError as error:
        kind = MissingAudioError if isinstance(error, MissingAudioError) else RtsepError
        raise kind(f"Remix {path}{line_of(str(error), text)}: {error}") from None


def _references_in(settings: Settings, folder: Path) -> list[Reference]:
    paths: dict[str, str] = {}
    _with_files(settings, lambda path: paths.setdefault(path, path))
    return [refer_to(Path(path), folder) for path in paths if os.path.exists(path)][:MOST_FILES]


def _is_list_of_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)


def _moves_text(moves: list[list[Any]]) -> str:
    """One to a line. There may be far too many for tomlkit's pace."""
    quoted = functools.cache(lambda text: tomlkit.string(text).as_string())
    lines = (
        f"    [{float(seconds)}, {quoted(source)}, {quoted(control)}, {float(value)}"
        + (', "ramp"],\n' if ramp else "],\n")
        for seconds, source, control, value, *ramp in moves
    )
    return f"moves = [\n{''.join(lines)}]\n" if moves else ""


def save_remix(path: Path, remix: Remix, identity: Identity | None = None) -> None:
    """The caller has asked before replacing a file. `identity` is the audio's, as it was opened."""
    assert remix.audio
    settings, folder = remix.settings, path.resolve().parent
    if settings.model and settings.model.exists():
        settings = replace(settings, model=Path(os.path.abspath(settings.model)))
    table = settings_to_table(settings, remix.inactive)
    moves = _moves_text(table.pop("moves", []))
    lists = {key: table.pop(key) for key in list(table) if _is_list_of_tables(table[key])}
    if files := _references_in(settings, folder):
        lists["file"] = files
    if remix.markers:
        lists["marker"] = [{"seconds": float(m.seconds), "name": m.name} for m in remix.markers]
    head = {"version": FORMAT_VERSION, **table, "semitones": remix.semitones, "tempo": remix.tempo}
    if remix.loop:
        head["loop"] = list(remix.loop)
    if settings.model:
        head["model"] = str(settings.model)
    tables = {"audio": refer_to(remix.audio, folder, identity), **lists}
    if remix.grid:
        tables["grid"] = grid_to_table(remix.grid)
    with replacing(path) as file:
        text = f"{tomlkit.dumps(head)}{moves}\n{tomlkit.dumps(tables)}"
        file.write(text.encode(errors="replace"))  # The fingerprint finds a name that is not text.
