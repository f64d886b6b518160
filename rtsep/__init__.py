"""rtsep separates a stereo mix into its sources, live or from a recording.

Only the names in `__all__` are public. The subpackages are internal, and change without notice.
"""

import importlib
from typing import TYPE_CHECKING

from rtsep.errors import RtsepError
from rtsep.plugins.specs import Effect, Parameter, PluginInfo

if TYPE_CHECKING:
    from rtsep.engine.sources import LiveSource, Strip
    from rtsep.library import Engine, Separation, Source, remix, remove_vocals, separate
    from rtsep.plugins.catalogue import list_plugins, register_file

__version__ = "0.1.0"
__all__ = [
    "Effect",
    "Engine",
    "LiveSource",
    "Parameter",
    "PluginInfo",
    "RtsepError",
    "Separation",
    "Source",
    "Strip",
    "list_plugins",
    "register_file",
    "remix",
    "remove_vocals",
    "separate",
]


def __getattr__(name: str) -> object:
    """numba takes a while to load, so it waits until something needs it."""
    if name not in __all__:
        raise AttributeError(f"module 'rtsep' has no attribute {name!r}")
    module = "plugins.catalogue" if name in ("list_plugins", "register_file") else "library"
    return getattr(importlib.import_module(f"rtsep.{module}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
