"""Every plugin that can be had, by name. Light to import."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rtsep.errors import RtsepError, check_choice
from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.specs import Effect, PluginInfo
from rtsep.plugins.values import check_slot, to_numbers

if TYPE_CHECKING:
    from rtsep.plugins.ports import Instance, Setup


class UnavailableError(RtsepError):
    """A plugin is missing or refused. `fault` says so for a chain that carries on without it."""

    def __init__(self, message: str, fault: str) -> None:
        super().__init__(message)
        self.fault = fault


def list_plugins(*, rescan: bool = False) -> list[PluginInfo]:
    return list(BUILT_IN.values())


def refused_plugins() -> dict[str, str]:
    return {}


def describe(plugin: str) -> PluginInfo:
    try:
        return BUILT_IN[check_choice("plugin", plugin, BUILT_IN)]
    except RtsepError as error:
        fault = f"{plugin} is not installed, so it is bypassed."
        raise UnavailableError(str(error), fault) from None


def check_effect(effect: Effect) -> None:
    check_slot(effect)
    if effect.plugin in BUILT_IN:
        to_numbers(describe(effect.plugin), effect.values)


def register_file(path: str | Path) -> str:
    raise RtsepError(f"Cannot load {path}: only the built-in effects run so far.")


def prepare(plugin: str, setup: "Setup", values: Sequence[float]) -> "Instance":
    from rtsep.plugins.kernel_plugin import KernelPlugin

    return KernelPlugin(importlib.import_module(f"rtsep.plugins.effects.{plugin}"), setup, values)
