"""rtsep separates a stereo mix into its sources, live or from a recording.

Only the names in `__all__` are public. The subpackages are internal, and change without notice.
"""

import importlib
from typing import TYPE_CHECKING

from rtsep.errors import RtsepError
from rtsep.music.grid import Grid
from rtsep.music.markers import Marker
from rtsep.plugins.specs import Effect, Parameter, PluginInfo
from rtsep.session.events import Edited, Ended, Event, EventListener, Notice, Opened, Saved, Topic

if TYPE_CHECKING:
    from rtsep.device.stream import DeviceSetup
    from rtsep.engine.sources import LiveSource, Strip
    from rtsep.library import (
        Engine,
        Separation,
        Source,
        analyse,
        learn_source,
        remix,
        remove_vocals,
        separate,
    )
    from rtsep.locate.learnt import LearntSource
    from rtsep.plugins.catalogue import list_plugins, register_file, with_preset
    from rtsep.remote.osc import OscServer
    from rtsep.remote.web import WebRemote
    from rtsep.session.channel import Channel
    from rtsep.session.running_effect import RunningEffect
    from rtsep.session.session import Session
    from rtsep.session.status import Status

__version__ = "0.1.0"
__all__ = [
    "Channel",
    "DeviceSetup",
    "Edited",
    "Effect",
    "Ended",
    "Engine",
    "Event",
    "EventListener",
    "Grid",
    "LearntSource",
    "LiveSource",
    "Marker",
    "Notice",
    "Opened",
    "OscServer",
    "Parameter",
    "PluginInfo",
    "RtsepError",
    "RunningEffect",
    "Saved",
    "Separation",
    "Session",
    "Source",
    "Status",
    "Strip",
    "Topic",
    "WebRemote",
    "analyse",
    "learn_source",
    "list_plugins",
    "register_file",
    "remix",
    "remove_vocals",
    "separate",
    "with_preset",
]
_MODULES = {
    "Channel": "session.channel",
    "DeviceSetup": "device.stream",
    "LearntSource": "locate.learnt",
    "OscServer": "remote.osc",
    "RunningEffect": "session.running_effect",
    "Session": "session.session",
    "Status": "session.status",
    "WebRemote": "remote.web",
    "list_plugins": "plugins.catalogue",
    "register_file": "plugins.catalogue",
    "with_preset": "plugins.catalogue",
}


def __getattr__(name: str) -> object:
    """numba takes a while to load, so it waits until something needs it."""
    if name not in __all__:
        raise AttributeError(f"module 'rtsep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rtsep.{_MODULES.get(name, 'library')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
