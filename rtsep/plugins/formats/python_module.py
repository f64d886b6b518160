"""A user's own plugin: a Python file, or the module that an entry point names."""

import hashlib
import importlib
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from rtsep.errors import RtsepError
from rtsep.plugins.kernel_plugin import KernelPlugin
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Origin, Record
from rtsep.plugins.specs import Parameter, PluginInfo

_KINDS = ("number", "whole", "switch", "choice")


def _load(origin: Origin) -> ModuleType:
    path = Path(origin.location)
    if not path.is_absolute():
        return importlib.import_module(origin.location)
    source = path.read_bytes()
    # numba tells states apart by their module's name, so an edited file needs a new one.
    name = f"rtsep_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _checked(parameter: object) -> Parameter:
    if not isinstance(parameter, Parameter):
        raise RtsepError(f"PARAMETERS and METERS must hold only `Parameter`s, not {parameter!r}")
    low, default, high = map(float, (parameter.low, parameter.default, parameter.high))
    if not (low <= default <= high and low < high and math.isfinite(high - low)):
        raise RtsepError(f"{parameter.name} needs a finite range that holds its default")
    if parameter.kind not in _KINDS:
        raise RtsepError(f"the kind of {parameter.name} must be one of {', '.join(_KINDS)}")
    if parameter.kind == "choice" and not parameter.choices:
        raise RtsepError(f"{parameter.name} is a choice, and needs `choices`")
    if parameter.logarithmic and low < 0:
        raise RtsepError(f"{parameter.name} is logarithmic, so its range cannot go below 0")
    return replace(parameter, low=low, default=default, high=high)


def survey(origin: Origin) -> list[Record]:
    module = _load(origin)
    for name in ("prepare", "process"):
        if not callable(getattr(module, name, None)):
            raise RtsepError(f"it defines no function `{name}`")
    parameters = tuple(map(_checked, getattr(module, "PARAMETERS", ())))
    if len({parameter.name for parameter in parameters}) < len(parameters):
        raise RtsepError("two of its parameters have the same name")
    title, category = getattr(module, "TITLE", origin.name), getattr(module, "CATEGORY", "Other")
    info = PluginInfo(
        *(str(origin), str(title), "Python", str(category), parameters),
        meters=tuple(map(_checked, getattr(module, "METERS", ()))),
        has_sidechain=bool(getattr(module, "HAS_SIDECHAIN", False)),
    )
    return [Record(origin, info)]


def prepare(record: Record, setup: Setup, values: Sequence[float]) -> Instance:
    return KernelPlugin(_load(record.origin), setup, values, record.info)
