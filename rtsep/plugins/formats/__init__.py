"""The formats of plugin. Each has a module that describes plugins, and one that hosts them.

`survey(origin)` returns the `Record` of each plugin in one file. Only the scanner's child calls it.
`prepare(record, setup, values)` returns an `Instance`, and `compile_host()`, if there is one,
compiles what that needs of rtsep's own code. Where there are factory presets,
`read_preset(record, name)` returns one's values by name, and its state.
"""

import importlib
from typing import Any

_MODULES = {
    "ladspa": ("ladspa_description", "ladspa"),
    "lv2": ("lv2_description", "lv2"),
    "python": ("python_module", "python_module"),
    "clap": ("clap.plugin", "clap.plugin"),
    "vst3": ("vst3.plugin", "vst3.plugin"),
    **dict.fromkeys(("au", "pedalboard"), ("pedalboard_description", "pedalboard_host")),
}
KINDS = tuple(_MODULES)
"""What comes before the colon in a plugin's id."""


def describer_of(kind: str) -> Any:
    return importlib.import_module(f"{__name__}.{_MODULES[kind][0]}")


def host_of(kind: str) -> Any:
    return importlib.import_module(f"{__name__}.{_MODULES[kind][1]}")
