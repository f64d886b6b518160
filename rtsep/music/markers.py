"""Named places in a song, and the sections between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rtsep.errors import RtsepError, check_number

MOST_MARKERS = 999
_LONGEST_NAME = 64
_SAME_PLACE_SECONDS = 0.001


@dataclass(frozen=True, order=True)
class Marker:
    """A named place, in seconds of the song as it was recorded."""

    seconds: float
    name: str

    def __post_init__(self) -> None:
        check_number("A marker's time in seconds", self.seconds, 0, 1e7)
        if not isinstance(self.name, str) or not 0 < len(self.name.strip()) <= _LONGEST_NAME:
            raise RtsepError(
                f"A marker needs a name of 1 to {_LONGEST_NAME} characters, not {self.name!r}."
            )


def check_markers(markers: Iterable[Marker]) -> tuple[Marker, ...]:
    """Return them in order of time."""
    given = tuple(markers) if isinstance(markers, Iterable) else (markers,)
    if not all(isinstance(marker, Marker) for marker in given):
        raise RtsepError("Give the markers as a list, like [Marker(12.5, 'Chorus')].")
    if len(given) > MOST_MARKERS:
        raise RtsepError(f"A remix holds up to {MOST_MARKERS} markers. Remove one first.")
    return tuple(sorted(given))


def marker_at(markers: Sequence[Marker], seconds: float) -> Marker | None:
    return next((m for m in markers if abs(m.seconds - seconds) < _SAME_PLACE_SECONDS), None)


def section_at(markers: Sequence[Marker], seconds: float, length: float) -> tuple[float, float]:
    """Return the stretch that holds a time: from a marker, or the start, to the next or the end."""
    times, seconds = [marker.seconds for marker in markers], seconds + _SAME_PLACE_SECONDS
    start = max((time for time in times if time <= seconds), default=0.0)
    return start, min((time for time in times if time > seconds), default=length)
