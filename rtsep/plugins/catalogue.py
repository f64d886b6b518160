"""Every plugin that can be had, by name. Light to import, and a built-in effect needs no scan."""

import difflib
import functools
import importlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rtsep.errors import RtsepError
from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.formats import KINDS, host_of
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.scan import cache
from rtsep.plugins.scan.inventory import Inventory
from rtsep.plugins.scan.origins import stamp_of
from rtsep.plugins.search_paths import PATH_VARIABLES
from rtsep.plugins.specs import Effect, PluginInfo
from rtsep.plugins.values import check_slot, to_numbers

if TYPE_CHECKING:
    from rtsep.plugins.ports import Instance, Setup

LISTING_RATE = 48000
"""Plugins are tried at this rate to be listed, and again at any other rate that they meet."""

_files: dict[str, Record] = {}  # Those given to `register_file`, by id.


class UnavailableError(RtsepError):
    """A plugin is missing or refused. `fault` says so for a chain that carries on without it."""

    def __init__(self, message: str, fault: str = "") -> None:
        super().__init__(message)
        self.fault = fault or message


def _refused(plugin: str, reason: str) -> UnavailableError:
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


def list_plugins(*, rescan: bool = False) -> list[PluginInfo]:
    """Return all that work, the built-in effects first. Every new plugin gets its trial now."""
    if rescan:
        cache.forget_all()
        _inventory_for.cache_clear()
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
        f"{plugin} is not installed, so it is bypassed.",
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
        raise _refused(plugin, reason)
    else:
        raise UnavailableError(*_missing(plugin, (*_inventory().names(kind), *_files)))
    if record.refusal:
        raise _refused(record.info.id, record.refusal)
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
            raise _refused(info.id, reason)
    return info


def check_effect(effect: Effect) -> None:
    """Raise for a bad setting. Those of a plugin that is not installed cannot be judged."""
    check_slot(effect)
    try:
        info = describe(effect.plugin)
    except UnavailableError:
        return
    to_numbers(info, effect.values)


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


def prepare(plugin: str, setup: "Setup", values: Sequence[float]) -> "Instance":
    """Load a plugin into this process, once a child process has survived it."""
    info = check_plugin(plugin, setup.sample_rate)
    if info.id in BUILT_IN:
        from rtsep.plugins.kernel_plugin import KernelPlugin

        return KernelPlugin(
            importlib.import_module(f"rtsep.plugins.effects.{info.id}"), setup, values
        )
    record = _record(info.id)
    try:
        return host_of(record.origin.kind).prepare(record, setup, values)
    except Exception as error:  # Other people's code raises what it likes.
        reason = error if isinstance(error, RtsepError) else f"it failed to load ({error})"
        raise _refused(info.id, str(reason)) from error
