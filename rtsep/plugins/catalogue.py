"""Every plugin that can be had, by name. Light to import, and a built-in effect needs no scan."""

import difflib
import functools
import os
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtsep.errors import RtsepError, check_choice
from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.formats import KINDS
from rtsep.plugins.formats.roles import TEMPO
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.scan import cache
from rtsep.plugins.scan.inventory import Inventory, probe_of
from rtsep.plugins.scan.origins import stamp_of
from rtsep.plugins.scan.probes import answers
from rtsep.plugins.search_paths import PATH_VARIABLES
from rtsep.plugins.specs import Effect, PluginInfo
from rtsep.plugins.values import check_slot, check_values, to_value

LISTING_RATE = 48000
"""Plugins are tried at this rate to be listed, and again at any other rate that they meet."""

_files: dict[str, Record] = {}  # Those given to `register_file`, by id.


class UnavailableError(RtsepError):
    """A plugin is missing or refused. `fault` says so for a chain that carries on without it."""

    def __init__(self, message: str, fault: str = "") -> None:
        super().__init__(message)
        self.fault = fault or message


def refusal(plugin: str, reason: str) -> UnavailableError:
    said = f"{plugin} is refused because {reason}"
    return UnavailableError(f"{said}.", f"{said}, so it is bypassed.")


@functools.lru_cache(1)
def _inventory_for(_settings: tuple[str | None, ...]) -> Inventory:
    return Inventory()


def _inventory() -> Inventory:
    return _inventory_for(tuple(map(os.environ.get, [*PATH_VARIABLES.values(), "RTSEP_CACHE_DIR"])))


def _verdicts() -> list[tuple[PluginInfo, str | None]]:
    records = list((_inventory().records() | _files).values())
    reasons = _inventory().refusals(records, LISTING_RATE)
    return [(record.info, reason) for record, reason in zip(records, reasons, strict=True)]


def scan_plugins(*, rescan: bool = False) -> Generator[PluginInfo, None, None]:
    """Yield installed plugins as they prove to work. Closing it stops the scan.

    Where two share a name, `list_plugins` afterwards tells them apart.
    """
    if rescan:
        cache.forget_all()
        _inventory_for.cache_clear()
    for record in _inventory().scan(LISTING_RATE):
        yield record.info


def list_plugins(*, rescan: bool = False) -> list[PluginInfo]:
    """Return all that work, the built-in effects first. Every new plugin gets its trial now."""
    for _ in scan_plugins(rescan=rescan):
        pass
    working = (info for info, reason in _verdicts() if not reason)
    return [*BUILT_IN.values(), *sorted(working, key=lambda info: info.id.lower())]


def refused_plugins() -> dict[str, str]:
    """Map each plugin or file that cannot be used to the reason."""
    return {info.id: reason for info, reason in _verdicts() if reason} | _inventory().unreadable


@functools.lru_cache(256)  # A missing plugin is asked for again whenever a knob beside it moves.
def _missing(plugin: str, names: tuple[str, ...]) -> tuple[str, str]:
    # Without their kinds, or every LV2 plugin would be near every other.
    bare = {name.partition(":")[2].lower() or name: name for name in reversed(names)}
    kind, _, rest = plugin.partition(":")
    nearest = difflib.get_close_matches((rest if kind in KINDS else plugin).lower(), bare, n=1)
    hint = f"Did you mean {bare[nearest[0]]!r}? " if nearest else ""
    return (
        f"Unknown plugin {plugin!r}. {hint}`rtsep plugins` lists them all.",
        f"{plugin} is not installed, so it is bypassed. {hint}".strip(),
    )


def _titled(plugin: str) -> Record:
    records = _inventory().records() | _files
    wanted = plugin.casefold()
    found = [record for record in records.values() if record.info.title.casefold() == wanted]
    if len(found) > 1:
        ids = ", ".join(record.info.id for record in found)
        raise UnavailableError(f"Several plugins are called {plugin!r}. Choose from: {ids}.")
    if not found:
        raise UnavailableError(*_missing(plugin, (*BUILT_IN, *records)))
    return found[0]


def _record(plugin: str) -> Record:
    kind, colon, _ = plugin.partition(":")
    if not (colon and kind in KINDS):
        record = _titled(plugin)
    elif found := _files.get(plugin) or _inventory().find(plugin):
        record = found
    elif reason := _inventory().unreadable.get(plugin) or _inventory().unreadable.get(kind.upper()):
        raise refusal(plugin, reason)
    else:
        raise UnavailableError(*_missing(plugin, (*_inventory().names(kind), *_files)))
    if record.refusal:
        raise refusal(record.info.id, record.refusal)
    return record


def describe(plugin: str) -> PluginInfo:
    """Find a plugin by its id, or by a title that no other has. A built-in effect's title wins."""
    if not isinstance(plugin, str):
        raise RtsepError(f"A plugin is named by text, such as 'reverb', not {plugin!r}.")
    for info in BUILT_IN.values():
        if plugin.casefold() in (info.id, info.title.casefold()):
            return info
    return _record(plugin).info


def check_plugin(plugin: str, sample_rate: int = LISTING_RATE) -> PluginInfo:
    """Do as `describe` does, but also raise if the plugin fails its trial at a rate."""
    info = describe(plugin)
    if info.id not in BUILT_IN:
        (reason,) = _inventory().refusals([_record(info.id)], sample_rate)
        if reason:
            raise refusal(info.id, reason)
    return info


def check_effect(effect: Effect) -> None:
    """Raise for a bad setting. Those of a plugin that is not installed cannot be judged."""
    check_slot(effect)
    try:
        info = describe(effect.plugin)
    except UnavailableError:
        return
    check_values(info, effect)


def register_file(path: str | os.PathLike[str]) -> str:
    """Make a Python plugin known to this process, and return its id. This runs the file."""
    file = Path(path).expanduser().resolve()
    if file.suffix != ".py" or not file.is_file():
        raise RtsepError(f"{path} is not a Python file. A plugin of your own is one .py file.")
    origin, inventory = Origin("python", str(file), stamp_of(file), file.stem), Inventory()
    records = inventory.survey([origin])
    reason = (
        inventory.refusals(records, LISTING_RATE)[0]
        if records
        else inventory.unreadable[str(origin)]
    )
    if reason:
        raise RtsepError(f"{path} is refused because {reason}.")
    known = _files.get(str(origin))
    if known and known.origin.location != origin.location:
        raise RtsepError(f"{path} and {known.origin.location} are both {origin}. Rename one.")
    _files[str(origin)] = records[0]
    return str(origin)


def with_preset(effect: Effect, name: str) -> Effect:
    """Return the effect with the values and the state of one of its plugin's factory presets."""
    info = describe(effect.plugin)
    if not info.presets:
        raise RtsepError(f"{info.id} has no factory presets.")
    spellings = {preset.casefold(): preset for preset in info.presets}
    name = check_choice(
        f"preset of {info.id}", spellings.get(str(name).casefold(), name), info.presets
    )
    (answer,) = answers([probe_of("preset", _record(info.id), name)])
    if "error" in answer:
        raise RtsepError(f"{info.id} did not give its preset {name!r}, because {answer['error']}.")
    given, state = answer["result"]
    values: dict[str, float | bool | str] = {
        p.name: to_value(p, given[p.name])
        for p in info.parameters
        if p.name in given and given[p.name] != p.default
    }
    values |= {file.name: given[file.name] for file in info.files if given.get(file.name)}
    return replace(effect, values=values, state=state)


def anchored(effect: Effect, folder: Path) -> Effect:
    """Return the effect with whole paths for its files, where they start from a folder."""
    if any(isinstance(value, str) for value in effect.values.values()):
        with suppress(UnavailableError):
            paths = {
                file.name: os.path.abspath(folder / os.path.expanduser(path))
                for file in describe(effect.plugin).files
                if (path := effect.values.get(file.name)) and isinstance(path, str)
            }
            return replace(effect, values={**effect.values, **paths})
    return effect


def without_program(effect: Effect, info: PluginInfo) -> Effect:
    """Presets of version 1 may choose a VST3 plugin's program as they set its other values."""
    if effect.state or not set(effect.values) & set(info.ignored):
        return effect
    for name, choices in _record(info.id).details["programs"].items():
        for label, number in choices:
            if effect.values.get(name) in (label, number) and label in info.presets:
                chosen = with_preset(effect, label)
                return replace(chosen, values={**chosen.values, **effect.values})
    return effect


def follows_beat(effect: Effect) -> bool:
    """Return whether it may use the tempo or the place in the bar. Not every format can say."""
    try:
        info = describe(effect.plugin)
    except RtsepError:
        return False  # The rack will say what is wrong with it.
    if info.format == "built-in":
        return effect.values.get("note", 0) not in (0, "off")
    if info.format == "LV2":
        details = _record(info.id).details
        return bool(details["position_ports"]) or TEMPO in details["roles"]
    return info.format in ("CLAP", "VST3", "Python")


def tried_record(plugin: str, sample_rate: int) -> Record:
    """What is needed to load a plugin that is not built in, once a child has survived it."""
    return _record(check_plugin(plugin, sample_rate).id)
