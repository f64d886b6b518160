"""rtsep separates a stereo mix into its sources, live or from a recording.

Only the names in `__all__` are public. The subpackages are internal, and change without notice.
"""

from typing import TYPE_CHECKING

from rtsep.errors import RtsepError

if TYPE_CHECKING:
    from rtsep.engine.sources import LiveSource
    from rtsep.library import Engine, Separation, Source, remove_vocals, separate

__version__ = "0.1.0"
__all__ = [
    "Engine",
    "LiveSource",
    "RtsepError",
    "Separation",
    "Source",
    "remove_vocals",
    "separate",
]


def __getattr__(name: str) -> object:
    """numba takes a while to load, so it waits until something needs it."""
    if name not in __all__:
        raise AttributeError(f"module 'rtsep' has no attribute {name!r}")
    from rtsep import library

    return getattr(library, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
