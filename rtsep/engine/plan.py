"""How one input is to be separated, with whatever has been found in it already."""

from dataclasses import dataclass, field

from rtsep.engine.settings import Settings
from rtsep.locate.findings import Findings
from rtsep.locate.teaching import Seat
from rtsep.methods.whole.request import Split
from rtsep.methods.whole.tape import Tape


@dataclass(frozen=True)
class Plan:
    settings: Settings  # Whose method is never `auto`.
    findings: Findings | None = None
    notes: list[str] = field(default_factory=list)
    split: Split | None = None  # From a whole-recording method, or ready-made.
    recording: Tape | None = None  # What was split.
    reason: str = ""  # Why `auto` chose the method.
    doubt: str = ""  # Why position may split this mix poorly.
    seats: dict[int, Seat] = field(default_factory=dict)  # By slot, from the engine before it.

    def source_names(self, count: int) -> tuple[str, ...]:
        """Of a streaming method's sources, if it has this many by position."""
        if not self.seats:
            return self.settings.source_names(count)
        return tuple(
            self.seats[n].name if n in self.seats else f"source-{n + 1}" for n in range(count)
        )

    @property
    def tapes(self) -> list[Tape]:
        """The recording and then each part, or none."""
        if not (self.split and self.recording):
            return []
        return [self.recording, *(part.tape for part in self.split.parts)]
