"""Makes an `Instance` of any plugin, in this process or in one of its own."""

import importlib
import os
import weakref
from collections.abc import Sequence

from rtsep.errors import RtsepError
from rtsep.plugins import crashes
from rtsep.plugins.catalogue import UnavailableError, refusal, tried_record
from rtsep.plugins.formats import host_of
from rtsep.plugins.formats.binaries import same_float_mode
from rtsep.plugins.isolation.host import Isolated
from rtsep.plugins.kernel_plugin import KernelPlugin
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Record, SettingsError
from rtsep.plugins.specs import PluginInfo


def _load_here(record: Record, setup: Setup, values: Sequence[float]) -> Instance:
    plugin = record.info.id
    host = host_of(record.origin.kind)
    getattr(host, "compile_host", lambda: None)()
    crashes.note_loaded(plugin)
    try:
        with same_float_mode():
            instance: Instance = host.prepare(record, setup, values)
    except BaseException:
        crashes.note_freed(plugin)
        raise
    weakref.finalize(instance, crashes.note_freed, plugin)
    return instance


def prepare(info: PluginInfo, setup: Setup, values: Sequence[float], *, isolate: bool) -> Instance:
    if info.format == "built-in":
        module = importlib.import_module(f"rtsep.plugins.effects.{info.id}")
        return KernelPlugin(module, setup, values, info)
    record = tried_record(info.id, setup.sample_rate)
    try:
        for path in setup.files.values():
            if not os.path.isfile(path):
                raise SettingsError(f"cannot find its file {path}")
        return (Isolated if isolate else _load_here)(record, setup, values)
    except SettingsError as error:
        said = f"{info.id} {error}"
        raise UnavailableError(f"{said}.", f"{said}, so it is bypassed.") from error
    except Exception as error:  # Other people's code raises what it likes.
        reason = error if isinstance(error, RtsepError) else f"it failed to load ({error})"
        raise refusal(info.id, str(reason)) from error
