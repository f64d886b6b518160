"""Python lets a program assign to any attribute, so a misspelt control would pass in silence."""

import difflib
import inspect
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar

_CLOSE_ENOUGH = 0.7


def _mistake(thing: "WarnsOfMistakes", name: str, value: object) -> str | None:
    """None for a name that is nothing like ours, which is the program's own to use."""
    kind = type(thing)
    if inspect.isfunction(getattr(kind, name, None)) and not callable(value):
        return f"{name} is a method, so call it: {name}(...)."
    if hasattr(kind, name) or name in vars(thing):
        return None
    members = inspect.getmembers(kind, lambda member: isinstance(member, property))
    meant = {**kind._meant, **{each: each for each, member in members if member.fset}}
    if name in kind._fixed:
        return thing._fixed_advice.format(name=name)
    if nearest := difflib.get_close_matches(name.lower(), meant, 1, _CLOSE_ENOUGH):
        return f"Did you mean {meant[nearest[0]]!r}?"
    return None


class WarnsOfMistakes:
    """It warns, and still sets the attribute, because programs may hang their own on it."""

    _meant: ClassVar[Mapping[str, str]] = MappingProxyType({})
    """The attribute that people mean by another usual word."""

    _fixed: ClassVar[tuple[str, ...]] = ()
    """Options that are no attributes. `_fixed_advice` says how to set one."""

    _fixed_advice: ClassVar[str] = ""

    if not TYPE_CHECKING:  # A type checker would take this to allow every name.

        def __setattr__(self, name: str, value: object) -> None:
            if not name.startswith("_") and (advice := _mistake(self, name, value)):
                said = f"Setting {type(self).__name__}.{name} does not change the sound. {advice}"
                warnings.warn(said, stacklevel=2)
            super().__setattr__(name, value)
