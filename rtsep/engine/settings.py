"""Everything that says how to separate and remix, checked once."""

import os
from dataclasses import dataclass
from pathlib import Path

from rtsep.choices import LATENCIES, METHOD_SUMMARIES
from rtsep.engine.rules import Region, Rule
from rtsep.errors import RtsepError, check_choice, check_count

MOST_SOURCES = 8
MOST_RULES = 256

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    latency: str = "offline"
    sources: int | None = None
    model: Path | None = None
    regions: tuple[Region, ...] = ()
    rules: tuple[Rule, ...] = ()

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHOD_SUMMARIES)
        check_choice("latency", self.latency, LATENCIES)
        if self.sources is not None:
            object.__setattr__(
                self, "sources", check_count("The number of sources", self.sources, 1, MOST_SOURCES)
            )
        if self.model is not None and self.method not in ("auto", "stems"):
            raise RtsepError(
                f"A model is for the stems method, not for {self.method}. Leave one of them out."
            )
        if len(self.rules) > MOST_RULES:
            raise RtsepError(f"There are {len(self.rules)} rules, and the limit is {MOST_RULES}.")


def to_path(what: str, value: PathLike | None) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise RtsepError(f"{what} must be a path, not {value!r}.")
    return None if value is None else Path(value)
