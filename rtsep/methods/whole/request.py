"""What a whole-recording method is asked, and what it gives back.

Each is a module with `split(recording: Tape, request: Request) -> Split`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtsep.dsp.samples import Audio
from rtsep.methods.whole.tape import Tape


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Request:
    sources: int | None = None
    instruments: tuple[str, ...] = ()  # Names, or paths of instrument models.
    variant: str | None = None  # One of the method's variants in the registry. None is the first.
    model: Path | None = None
    progress: Callable[[float], None] = _ignore
    """Takes the share that is done, several times a second. It raises to cancel the work."""
    announce: Callable[[str], None] = _ignore
    """Takes a sentence that a person should see at once, such as a warning of a download."""
    split_stems: Callable[[Audio, int], Audio] | None = None
    """The built-in network: takes sound and its rate, and gives (stem, frame, 2). It pickles."""


@dataclass(frozen=True)
class Part:
    name: str
    tape: Tape  # As it sounds in the mix, and aligned with it.
    delay_seconds: float = 0


@dataclass(frozen=True)
class Split:
    """At most eight parts. The engine makes the residual from what they leave of the recording."""

    parts: list[Part]
    notes: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)  # To save beside the sources, by name.
    draw: Callable[[Any, list[str]], None] | None = None
    """Draws the method's own picture on matplotlib axes, given each part's colour."""
