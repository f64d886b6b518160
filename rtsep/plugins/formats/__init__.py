"""The formats of plugin. Each module named in `module_of` has these two functions.

`survey(origin)` returns the `Record` of each plugin in one file. Only the scanner's child calls it.
`prepare(record, setup, values)` returns an `Instance`.
"""

import importlib
from typing import Any

_MODULES = {
    "ladspa": "ladspa",
    "lv2": "lv2",
    "python": "python_module",
    "vst3": "pedalboard_host",
    "au": "pedalboard_host",
    "pedalboard": "pedalboard_host",
}
KINDS = tuple(_MODULES)
"""What comes before the colon in a plugin's id."""


def module_of(kind: str) -> Any:
    return importlib.import_module(f"{__name__}.{_MODULES[kind]}")
