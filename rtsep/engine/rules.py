"""Mixer settings made before the sources are known: each rule picks sources by name or place."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rtsep.errors import RtsepError, check_choice, check_count, check_number
from rtsep.locate.scene import MAX_PER_STEM, MAX_POSITIONS, MAX_SOURCES
from rtsep.methods.registry import AUTO, BACKING_VOCALS, METHODS
from rtsep.plugins.specs import Effect

MAX_GAIN_DB = 40
HIGHEST_HZ = 96000
LONGEST_NAME = 64
MASTER_NAME, MICROPHONE_NAME = "master", "microphone"
MICROPHONE_NAMES = MICROPHONE_NAME, "microphone-2"
CONTROLS = ("gain_db", "pan", "mute", "solo")
SILENCE = "silence"
"""A switch that only moves set. It mutes a source before its effects, apart from `mute`."""
BACKING = "backing"
SPLITTING_METHODS = tuple(
    name for name, m in METHODS.items() if m.chooses or (m.streams and m.by_position)
)
_THIRD = 1 / 3
_PLACES = {
    "left": (-2, -_THIRD),
    "centre": (-_THIRD, _THIRD),
    "center": (-_THIRD, _THIRD),
    "right": (_THIRD, 2),
}
_NEAR = 0.12
_NUMBER = r"[-+]?(?:\d+[.]?\d*|[.]\d+)"
_PLACE_PHRASE = re.compile(rf"(@|near |left of |right of )\s*({_NUMBER})")
_SIDES = {"left": -1, "centre": 0, "center": 0, "right": 1}
_NEAREST_PHRASE = re.compile(rf"nearest (?:to )?(?:the )?({_NUMBER}|{'|'.join(_SIDES)})")
EFFECT_CONTROL = re.compile(r"effect-([1-9]\d?)[.](.+)")


def db_to_gain(db: float) -> float:
    return float(10 ** (db / 20))


def check_gain_db(db: object) -> float:
    return check_number("A gain in decibels", db, float("-inf"), MAX_GAIN_DB)


def check_pan(pan: object) -> float:
    return check_number("A pan", pan, -1, 1)


def check_name(what: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip() or len(name) > LONGEST_NAME:
        raise RtsepError(f"{what} needs a name of 1 to {LONGEST_NAME} characters, not {name!r}.")
    if name.strip().casefold() in (MASTER_NAME, *MICROPHONE_NAMES):
        raise RtsepError(f"The name {name!r} is the mixer's own. Choose another.")


def check_control(control: object) -> None:
    if not (isinstance(control, str) and EFFECT_CONTROL.fullmatch(control)):
        check_choice("control", control, (*CONTROLS, "effect-1.PARAMETER"))


def with_effect_value(chain: tuple[Effect, ...], control: str, value: float) -> tuple[Effect, ...]:
    """Set "effect-N.PARAMETER", where that may also be `wet` or `bypass`."""
    place, name = control.removeprefix("effect-").split(".", 1)

    def changed(effect: Effect) -> Effect:
        if name == "wet":
            return replace(effect, wet=value)
        if name == "bypass":
            return replace(effect, bypass=value >= 0.5)
        return replace(effect, values={**effect.values, name: value})

    return tuple(changed(e) if n == int(place) else e for n, e in enumerate(chain, 1))


@dataclass(frozen=True)
class Rule:
    """`source` is a name, a number, or a place: see `place_of` and `nearest_of`."""

    source: str
    gain_db: float | None = None
    pan: float | None = None
    mute: bool | None = None
    solo: bool | None = None
    effects: tuple[Effect, ...] | None = None  # They follow those of earlier rules.
    name: str | None = None  # What a person calls it, on screen and in the names of its files.

    def __post_init__(self) -> None:
        if self.name is not None:
            check_name("A source", self.name)
        if self.gain_db is not None:
            check_gain_db(self.gain_db)
        if self.pan is not None:
            check_pan(self.pan)


@dataclass(frozen=True)
class Move:
    """Automation: a control takes a value at a time in the recording."""

    seconds: float
    source: str
    control: str  # One of `CONTROLS`, `SILENCE`, or "effect-N.PARAMETER".
    value: float
    ramp: bool = False  # It glides there from the control's last move, and does not jump.

    def __post_init__(self) -> None:
        check_number("A move's time in seconds", self.seconds, 0, 1e7)
        if self.control != SILENCE:
            check_control(self.control)
        if self.control == "gain_db":
            check_gain_db(self.value)
        elif self.control == "pan":
            check_pan(self.value)
        elif self.control not in (*CONTROLS, SILENCE):
            check_number(f"A move of {self.control}", self.value, -1e30, 1e30)
        elif self.value not in (0, 1):
            raise RtsepError(f"{self.control!r} must be true or false, not {self.value!r}.")
        elif self.ramp:
            raise RtsepError(f"{self.control!r} is a switch, so it cannot ramp.")


@dataclass(frozen=True)
class Binding:
    """A MIDI controller or note that moves a control, or "effect-N.PARAMETER".

    With an `action`, such as "record", it does that instead. Its source is then the master.
    """

    source: str
    control: str = "gain_db"
    cc: int | None = None
    note: int | None = None
    channel: int | None = None  # From 1. None is any.
    action: str | None = None

    def __post_init__(self) -> None:
        if self.action is not None:
            check_name("A MIDI action", self.action)
        check_control(self.control)
        if (self.cc is None) == (self.note is None):
            raise RtsepError("A MIDI binding needs either a cc or a note.")
        check_count("A MIDI number", self.note if self.cc is None else self.cc, 0, 127)
        if self.channel is not None:
            check_count("A MIDI channel", self.channel, 1, 16)


def keep_vocals(keep: object) -> Rule:
    gain = check_number("The share of the voice to keep", keep, 0, 1)
    return Rule("vocals", gain_db=20 * math.log10(gain) if gain else -math.inf)


@dataclass(frozen=True)
class Region:
    """A rectangle of the frequency-azimuth plane, as a source of its own.

    With a `stem`, it takes from that stem alone, and the stem's controls act on it too.
    """

    name: str
    pan: tuple[float, float] = (-1, 1)
    hz: tuple[float, float] = (0, HIGHEST_HZ)
    stem: str | None = None

    def __post_init__(self) -> None:
        check_name("A region", self.name)
        if self.stem is not None:
            check_name("A region's stem", self.stem)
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
            object.__setattr__(self, what, (first, last))


@dataclass(frozen=True)
class StemSplit:
    """Split a stem again, by position, into sources such as "other-1" and "other-2".

    Without `pans`, they are found. What fits none of them stays in the stem. The method "backing"
    instead moves the voices at the sides to a new stem, "backing-vocals", and leaves the lead.
    """

    stem: str
    method: str = AUTO  # That is the filter made for stems. Otherwise, a method for whole mixes.
    pans: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        check_name("A stem to split", self.stem)
        object.__setattr__(self, "stem", self.stem.strip())
        check_choice("method for splitting a stem", self.method, (*SPLITTING_METHODS, BACKING))
        if self.takes_backing:
            if self.pans:
                raise RtsepError("Backing voices are always taken from the sides. Give no pans.")
            object.__setattr__(self, "pans", ())
        if self.pans is None:
            return
        if not isinstance(self.pans, tuple | list) or len(self.pans) > MAX_PER_STEM:
            raise RtsepError(
                f"A split's pans must be a list of up to {MAX_PER_STEM} numbers, not {self.pans!r}."
            )
        object.__setattr__(self, "pans", tuple(map(check_pan, self.pans)))

    @property
    def takes_backing(self) -> bool:
        return self.method == BACKING

    @property
    def names(self) -> tuple[str, ...]:
        """Of all the sources that it could have."""
        if self.takes_backing:
            return (BACKING_VOCALS,)
        return tuple(f"{self.stem}-{number + 1}" for number in range(MAX_PER_STEM))


def to_splits(given: object) -> tuple[StemSplit, ...]:
    """Each is a `StemSplit`, a stem's name, or a name with a method, as in "other:duet".

    If a stem is named twice, the later entry counts.
    """
    if isinstance(given, str) or not isinstance(given, Sequence):
        raise RtsepError(f'The stems to split must be a list, such as ["other"], not {given!r}.')
    splits = {}
    for entry in given:
        if isinstance(entry, StemSplit):
            split = entry
        elif isinstance(entry, str) and ":" in entry:
            stem, method = entry.rsplit(":", 1)
            split = StemSplit(stem, method.strip().lower())
        else:
            split = StemSplit(entry)
        splits[split.stem.casefold()] = split
    return tuple(splits.values())


def _plain(selector: str) -> str:
    return " ".join(selector.replace("\N{MINUS SIGN}", "-").lower().split())


def nearest_of(selector: str) -> float | None:
    """The pan in a selector such as "nearest the centre", which picks just one source."""
    match = _NEAREST_PHRASE.fullmatch(_plain(selector))
    return match and (_SIDES[match[1]] if match[1] in _SIDES else check_pan(float(match[1])))


def is_place(selector: str) -> bool:
    return place_of(selector) is not None or nearest_of(selector) is not None


def pick_by_place(selector: str, pans: dict[int, float]) -> list[int]:
    """The slots that a place means, among sources at these pans."""
    if place := place_of(selector):
        return [slot for slot, pan in pans.items() if place[0] <= pan < place[1]]
    target = nearest_of(selector) or 0
    return sorted(pans, key=lambda slot: abs(pans[slot] - target))[:1]


def place_of(selector: str) -> tuple[float, float] | None:
    """The range of pan that a selector means, or None if it does not speak of one."""
    text = _plain(selector)
    if match := _PLACE_PHRASE.fullmatch(text):
        pan = check_pan(float(match[2]))
        return {"left of ": (-2, pan), "right of ": (pan, 2)}.get(
            match[1], (pan - _NEAR, pan + _NEAR)
        )
    return _PLACES.get(text)


def is_voice(name: str) -> bool:
    """Whether a stem's name says that it is sung: makers write Vocals, Vox, Lead vocal and more."""
    words = set(re.findall("[a-z]+", name.casefold()))
    return "no" not in words and bool(words & {"vocal", "vocals", "vox", "voice", "acapella"})


def _number_of(slot: int) -> int:
    """Regions count on from the eighth source, unless a source has that number itself."""
    return 1 + (slot if slot < MAX_SOURCES else slot - MAX_SOURCES + MAX_POSITIONS)


def slot_of(selector: str, names: dict[int, str]) -> int:
    """The slot that a name or a number means. Sources are numbered from 1."""
    text = selector.strip().casefold()
    slots = {name.strip().casefold(): slot for slot, name in names.items()}
    numbers = {
        str(_number_of(slot)): slot
        for slot, name in sorted(names.items(), reverse=True)
        if slot >= 0 and name != MASTER_NAME
    }
    if text in numbers and text not in slots:
        return numbers[text]
    if text == "vocals" and text not in slots and (voices := list(filter(is_voice, slots))):
        return slots[min(voices, key=lambda name: "back" in name)]
    return slots[check_choice("source", text, slots)]
