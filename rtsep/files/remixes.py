"""Saved remixes: a song's place and its settings, as versioned TOML. A remix is only data."""

import functools
import hashlib
import itertools
import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import tomlkit

from rtsep.engine.rules import is_place
from rtsep.engine.settings import MOST_MOVES, Settings
from rtsep.errors import RtsepError, check_choice, check_count, check_number
from rtsep.files.naming import is_sound
from rtsep.files.presets import (
    SETTINGS_KEYS,
    inactive_in,
    line_of,
    parse_toml,
    read_text,
    settings_to_table,
    table_to_settings,
)
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.files.writing import replacing
from rtsep.locate.scene import MAX_REGIONS

SUFFIX = ".rtsep"
FORMAT_VERSION = 2
MAX_BYTES = 32 * 1024 * 1024
SHORTEST_LOOP_SECONDS = 0.1
MOST_SEARCHED = 20_000
"""Files and folders that are looked at around each place, for audio that has moved."""

_SAMPLED_BYTES = 65536
_MOVE_START = re.compile(r"""\[\s*+[-+\w.]++\s*+,\s*+["']""")
_KEYS = ("audio", "semitones", "tempo", "loop", "model", *SETTINGS_KEYS)
_AUDIO_KEYS = ("path", "absolute", "bytes", "fingerprint")


class MissingAudioError(RtsepError):
    """The remix is sound, but its audio is nowhere near."""


@dataclass(frozen=True)
class Remix:
    audio: Path
    settings: Settings
    semitones: float = 0
    tempo: float = 1
    loop: tuple[float, float] | None = None  # From and to, in seconds. Only playing obeys it.
    inactive: tuple[str, ...] = ()  # Sources that the settings speak of, from another method.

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


def _members(path: Path) -> list[Path]:
    """A folder of stems is known by its sound files."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    return [p for p in sorted(path.iterdir()) if is_sound(Path(p.name)) and p.is_file()]


def _size_bytes(path: Path) -> int:
    return sum(member.stat().st_size for member in _members(path))


def _fingerprint(path: Path) -> str:
    """Of the start, the middle and the end, so that it is quick at any length."""
    digest = hashlib.sha256()
    for member in _members(path):
        size_bytes = member.stat().st_size
        with member.open("rb") as file:
            for start in (0, size_bytes // 2, max(size_bytes - _SAMPLED_BYTES, 0)):
                file.seek(start)
                digest.update(file.read(_SAMPLED_BYTES))
    return digest.hexdigest()[:32]


def _around(folder: Path, *, folders: bool) -> Iterator[Path]:
    """The files, or the folders, below `folder`: nearest first, and only so many."""
    waiting, left = deque([folder]), MOST_SEARCHED
    while waiting and left > 0:
        with suppress(OSError, ValueError), os.scandir(waiting.popleft()) as entries:
            for entry in itertools.islice(entries, left):
                left -= 1
                if inner := entry.is_dir(follow_symlinks=False) and entry.name[0] != ".":
                    waiting.append(Path(entry.path))
                if inner == folders:
                    yield Path(entry.path)


def _find_audio(table: dict[str, Any], folder: Path) -> Path:
    texts = [table[key] for key in ("path", "absolute") if key in table]
    name, stems = PureWindowsPath(texts[0]).name, texts[0].endswith("/")
    spellings = dict.fromkeys([*texts, texts[0].replace("\\", "/"), name])
    named = [Path(os.path.normpath(folder / text)) for text in spellings]

    def is_same(path: Path) -> bool:
        with suppress(OSError, ValueError):
            return (
                _size_bytes(path) == table["bytes"] and _fingerprint(path) == table["fingerprint"]
            )
        return False

    known = "bytes" in table and "fingerprint" in table
    # A file that is where it should be counts even if it has changed: it may only have new tags.
    present = [path for path in named if os.path.isfile(path) or os.path.isdir(path)]
    if present:
        return next((path for path in present if known and is_same(path)), present[0])
    old_folder = named[len(texts) - 1].parent
    for place in dict.fromkeys([folder, old_folder, folder.parent, old_folder.parent] * known):
        if found := next(filter(is_same, _around(place, folders=stems)), None):
            return found
    raise MissingAudioError(f"Its audio, {name!r}, cannot be found. Put that beside the remix.")


def _audio_table(value: object) -> dict[str, Any]:
    table = {"path": value} if isinstance(value, str) else value
    if isinstance(table, dict):
        for key in table:
            check_choice("key", key, _AUDIO_KEYS)
        if table.get("path") and all(isinstance(table.get(k, ""), str) for k in _AUDIO_KEYS[:2]):
            return table
    raise RtsepError('It must name its audio, like this: audio = "song.flac"')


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


def _parse(table: dict[str, Any], folder: Path, audio: Path | None) -> Remix:
    if "version" not in table:
        raise RtsepError(f"It needs a first line that reads: version = {FORMAT_VERSION}")
    if check_count("The version", table.pop("version"), 1, 9999) > FORMAT_VERSION:
        raise RtsepError("It was written by a newer rtsep. Upgrade rtsep to open it.")
    for key in table:
        check_choice("key", key, _KEYS)
    place, loop = _audio_table(table.pop("audio", None)), table.pop("loop", None)
    semitones, tempo = table.pop("semitones", 0), table.pop("tempo", 1)
    loop = tuple(loop) if isinstance(loop, list) else loop
    remix = Remix(Path(), _settings(table, folder), semitones, tempo, loop, inactive_in(table))
    return replace(remix, audio=audio or _find_audio(place, folder))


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


def _describe_audio(audio: Path, folder: Path) -> dict[str, Any]:
    audio = relative = Path(os.path.abspath(audio))
    with suppress(ValueError):  # On another drive.
        relative = Path(os.path.relpath(audio.parent.resolve() / audio.name, folder))
    table: dict[str, Any] = {
        "path": relative.as_posix() + "/" * audio.is_dir(),
        "absolute": audio.as_posix(),
    }
    with suppress(OSError):  # The settings are worth keeping even if the audio has gone.
        table |= (
            {"bytes": _size_bytes(audio), "fingerprint": _fingerprint(audio)}
            if _members(audio)
            else {}
        )
    return table


def _moves_text(moves: list[list[Any]]) -> str:
    """One to a line. There may be far too many for tomlkit's pace."""
    quoted = functools.cache(lambda text: tomlkit.string(text).as_string())
    lines = (
        f"    [{float(seconds)}, {quoted(source)}, {quoted(control)}, {float(value)}"
        + (', "ramp"],\n' if ramp else "],\n")
        for seconds, source, control, value, *ramp in moves
    )
    return f"moves = [\n{''.join(lines)}]\n" if moves else ""


def save_remix(path: Path, remix: Remix) -> None:
    """The caller has asked before replacing a file."""
    table, model = settings_to_table(remix.settings, remix.inactive), remix.settings.model
    moves = _moves_text(table.pop("moves", []))
    lists: dict[str, Any] = {k: table.pop(k) for k in ("region", "rule", "midi") if k in table}
    head = {"version": FORMAT_VERSION, **table, "semitones": remix.semitones, "tempo": remix.tempo}
    head |= {"loop": list(remix.loop)} if remix.loop else {}
    head |= {"model": os.path.abspath(model) if model.exists() else str(model)} if model else {}
    tables: dict[str, Any] = {"audio": _describe_audio(remix.audio, path.resolve().parent), **lists}
    with replacing(path) as file:
        text = f"{tomlkit.dumps(head)}{moves}\n{tomlkit.dumps(tables)}"
        file.write(text.encode(errors="replace"))  # The fingerprint finds a name that is not text.
