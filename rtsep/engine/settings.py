"""Everything that says how to separate and remix, checked once."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rtsep.engine.rules import (
    MASTER_NAME,
    MICROPHONE_NAMES,
    Binding,
    Move,
    Region,
    Rule,
    StemSplit,
    is_place,
    to_splits,
)
from rtsep.errors import RtsepError, check_choice, check_count, check_number
from rtsep.locate.learnt import LearntSource, check_one_line
from rtsep.locate.scene import MAX_STEMS
from rtsep.methods.registry import AUTO, LATENCIES, METHOD_OF_SUFFIX, METHODS, VARIANTS

MOST_SOURCES = 8
MOST_RULES = 256
MOST_MOVES = 200_000

PathLike = str | os.PathLike[str]


def _taking(option: str) -> tuple[str, ...]:
    return tuple(name for name, method in METHODS.items() if option in method.options)


@dataclass(frozen=True)
class Settings:
    method: str = AUTO
    latency: str = "offline"
    sources: int | None = None
    model: Path | None = None
    regions: tuple[Region, ...] = ()
    rules: tuple[Rule, ...] = ()
    moves: tuple[Move, ...] = ()
    bindings: tuple[Binding, ...] = ()
    instruments: tuple[str, ...] = ()
    variant: str | None = None
    strength: float = 0.0
    learnt: tuple[LearntSource, ...] = ()  # Kept under any method, so that none is lost.
    split: tuple[StemSplit, ...] = ()  # Likewise.

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("latency", self.latency, LATENCIES)
        object.__setattr__(self, "split", to_splits(self.split))
        meant = self.model and METHOD_OF_SUFFIX.get(self.model.suffix.lower())
        if meant and self.method in _taking("model"):  # Only one method can run such a file.
            object.__setattr__(self, "method", meant)
        if self.sources is not None:
            object.__setattr__(
                self, "sources", check_count("The number of sources", self.sources, 1, MOST_SOURCES)
            )
        object.__setattr__(self, "strength", check_number("The strength", self.strength, 0, 1))
        for what, value, methods in (
            ("A model", self.model, _taking("model")),
            ("A list of instruments", self.instruments, _taking("instruments")),
            ("A variant", self.variant, tuple(VARIANTS)),
            ("A strength", self.strength, _taking("strength")),
        ):
            if value and self.method not in methods:
                users = " or ".join(method for method in methods if method != AUTO)
                raise RtsepError(
                    f"{what} is for the {users} method, not for {self.method}. "
                    "Leave one of them out."
                )
        if self.variant is not None:
            check_choice("variant", self.variant, VARIANTS.get(self.method, ()))
        for what, entries, most in (
            ("rules", self.rules, MOST_RULES),
            ("MIDI bindings", self.bindings, MOST_RULES),
            ("stems to split", self.split, MAX_STEMS),
            ("moves", self.moves, MOST_MOVES),
            ("instruments", self.instruments, MOST_SOURCES),
            ("learnt sources", self.learnt, self.sources or MOST_SOURCES),
        ):
            if len(entries) > most:
                raise RtsepError(f"There are {len(entries)} {what}, and the limit is {most}.")
        taken = [region.name for region in self.regions]
        for source in self.learnt:
            taken.append(check_learnt_name(source.name, taken))

    def source_names(self, count: int) -> tuple[str, ...]:
        """Of a streaming method's sources, if it has this many by position."""
        method = METHODS[self.method]
        learnt = [source.name for source in self.learnt if method.models_rooms]
        return method.parts or (*learnt, *(f"source-{n + 1}" for n in range(len(learnt), count)))


def check_learnt_name(name: object, taken: Iterable[str]) -> str:
    """A rule must be able to pick it, and nothing else, by that name."""
    name = check_one_line(name)
    text = name.strip().casefold()
    others = (MASTER_NAME, *MICROPHONE_NAMES, "residual", *(n.strip().casefold() for n in taken))
    if text in others or is_place(text) or text.removeprefix("source-").isdigit():
        raise RtsepError(f"{name!r} already means a source or a place. Choose another name.")
    return name


def to_learnt(sources: object) -> tuple[LearntSource, ...]:
    if not isinstance(sources, Sequence) or not all(isinstance(s, LearntSource) for s in sources):
        raise RtsepError(f"learnt must be a list of what learn_source returns, not {sources!r}.")
    return tuple(sources)


def to_path(what: str, value: PathLike | None) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise RtsepError(f"{what} must be a path, not {value!r}.")
    return None if value is None else Path(value)
