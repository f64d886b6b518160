"""The ways to make and change the loop, which the ruler, the transport and the menus share."""

from rtsep import Session
from rtsep.files.remixes import SHORTEST_LOOP_SECONDS
from rtsep.music.markers import section_at


class Looper:
    """It counts in beats where the song has them, so a loop stays in time with a drummer."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._last: tuple[float, float] | None = None

    def forget(self) -> None:
        self._last = None

    @property
    def span(self) -> tuple[float, float]:
        """The loop or, while there is none, the one that switching it on would give."""
        return self._session.loop or self._last or (0, self._session.outline.seconds)

    def set(self, start: float, end: float) -> bool:
        """Return whether enough of it lies in the song to make a loop."""
        start, end = round(max(start, 0), 6), round(min(end, self._session.outline.seconds), 6)
        if is_long_enough := end - start >= SHORTEST_LOOP_SECONDS:
            self._session.loop = start, end
        return is_long_enough

    def toggle(self) -> None:
        if loop := self._session.loop:
            self._last, self._session.loop = loop, None
        else:
            self.set(*self.span)

    def start_at(self, seconds: float) -> bool:
        """The end stays, unless it comes before that."""
        length = self._session.outline.seconds
        return self.set(seconds, (self._session.loop or (0, length))[1]) or self.set(
            seconds, length
        )

    def end_at(self, seconds: float) -> bool:
        return self.set((self._session.loop or (0, 0))[0], seconds) or self.set(0, seconds)

    def _end_of(self, start: float, lengths: float) -> float:
        """Return the place that lies so many lengths of the loop after `start`."""
        first, last = self.span
        if not ((grid := self._session.grid) and grid.beats):
            return start + lengths * (last - first)
        beats = grid.seconds_to_beat(last) - grid.seconds_to_beat(first)
        return grid.beat_to_seconds(grid.seconds_to_beat(start) + lengths * beats)

    def moved_to(self, start: float) -> tuple[float, float]:
        """Return a loop of the same length that starts elsewhere."""
        return start, self._end_of(start, 1)

    def scale(self, factor: float) -> None:
        start = self.span[0]
        self.set(start, self._end_of(start, factor))

    def loop_section(self, seconds: float) -> None:
        """Loop from the marker before a time to the one after it."""
        self.set(*section_at(self._session.markers, seconds, self._session.outline.seconds))
