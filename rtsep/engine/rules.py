"""Mixer settings made before the sources are known: each rule picks sources by name or place."""

import math
import re
from dataclasses import dataclass

from rtsep.errors import RtsepError, check_choice, check_number

MAX_GAIN_DB = 40
HIGHEST_HZ = 96000
_THIRD = 1 / 3
_PLACES = {
    "left": (-2, -_THIRD),
    "centre": (-_THIRD, _THIRD),
    "center": (-_THIRD, _THIRD),
    "right": (_THIRD, 2),
}
_NEAR = 0.12
_PLACE_PHRASE = re.compile(r"(@|near |left of |right of )\s*([-+]?(?:\d+[.]?\d*|[.]\d+))")


def db_to_gain(db: float) -> float:
    return float(10 ** (db / 20))


def check_gain_db(db: object) -> float:
    return check_number("A gain in decibels", db, float("-inf"), MAX_GAIN_DB)


def check_pan(pan: object) -> float:
    return check_number("A pan", pan, -1, 1)


@dataclass(frozen=True)
class Rule:
    """`source` is a name, a number, or a place: see `place_of`."""

    source: str
    gain_db: float | None = None
    pan: float | None = None
    mute: bool | None = None
    solo: bool | None = None

    def __post_init__(self) -> None:
        if self.gain_db is not None:
            check_gain_db(self.gain_db)
        if self.pan is not None:
            check_pan(self.pan)


def keep_vocals(keep: object) -> Rule:
    gain = check_number("The share of the voice to keep", keep, 0, 1)
    return Rule("vocals", gain_db=20 * math.log10(gain) if gain else -math.inf)


@dataclass(frozen=True)
class Region:
    """A rectangle of the frequency-azimuth plane, as a source of its own."""

    name: str
    pan: tuple[float, float] = (-1, 1)
    hz: tuple[float, float] = (0, HIGHEST_HZ)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or len(self.name) > 64:
            raise RtsepError(f"A region needs a name of 1 to 64 characters, not {self.name!r}.")
        for what, bounds, low, high in (("pan", self.pan, -1, 1), ("hz", self.hz, 0, HIGHEST_HZ)):
            if not isinstance(bounds, tuple | list) or len(bounds) != 2:
                raise RtsepError(
                    f"A region's {what} must be two numbers, low and high, not {bounds!r}."
                )
            first, last = (check_number(f"A region's {what}", bound, low, high) for bound in bounds)
            if first >= last:
                raise RtsepError(
                    f"A region's {what} must run from low to high, not {first:g} to {last:g}."
                )


def place_of(selector: str) -> tuple[float, float] | None:
    """The range of pan that a selector means, or None if it does not speak of a place."""
    text = " ".join(selector.replace("\N{MINUS SIGN}", "-").lower().split())
    if match := _PLACE_PHRASE.fullmatch(text):
        pan = check_pan(float(match[2]))
        return {"left of ": (-2, pan), "right of ": (pan, 2)}.get(
            match[1], (pan - _NEAR, pan + _NEAR)
        )
    return _PLACES.get(text)


def slot_of(selector: str, names: dict[int, str]) -> int:
    """The slot that a name or a number means. Sources are numbered from 1."""
    text = selector.strip().casefold()
    slots = {name.casefold(): slot for slot, name in names.items()}
    numbers = {str(slot + 1): slot for slot in names}
    if text in numbers and text not in slots:
        return numbers[text]
    return slots[check_choice("source", text, slots)]
