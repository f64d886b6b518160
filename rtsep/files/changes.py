"""How a saved sound differs from its original in key and in time, for all that must follow it."""

import math
from dataclasses import dataclass

from rtsep.errors import RtsepError, check_number

Span = tuple[float, float]
WHOLE: Span = (0, math.inf)


@dataclass(frozen=True)
class Change:
    semitones: float = 0
    tempo: float = 1
    span: Span = WHOLE  # The stretch that is saved, in the original's seconds.

    def __post_init__(self) -> None:
        start, end = (check_number("A span's time", time, 0, math.inf) for time in self.span)
        if end <= start:
            raise RtsepError(f"A span must end after it starts, and {start:g} to {end:g} does not.")

    @property
    def transposes(self) -> bool:
        return (self.semitones, self.tempo) != (0, 1)

    @property
    def cuts(self) -> bool:
        return self.span != WHOLE

    @property
    def moves_times(self) -> bool:
        return self.cuts or self.tempo != 1

    def holds(self, seconds: float) -> bool:
        return self.span[0] <= seconds < self.span[1]

    def place(self, seconds: float) -> float:
        """Where a moment of the original falls in the saved sound. One outside it gets its edge."""
        start, end = self.span
        return (min(max(seconds, start), end) - start) / self.tempo

    def frames(self, sample_rate: int, whole_frames: int) -> range:
        """Those that are saved, of a whole rendering."""
        return range(*(round(min(s / self.tempo * sample_rate, whole_frames)) for s in self.span))
