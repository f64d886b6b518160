"""The stretch of the song that the timeline shows, its lines, and what snaps to them."""

import math
from typing import NamedTuple

from PySide6.QtCore import Qt

from rtsep import Session
from rtsep.gui.timeline.places import time_label
from rtsep.music.grid import Grid

SNAPS = {
    "auto": ("Auto", "To bars, and to beats and their parts as you zoom in"),
    "bars": ("Bars", "To the nearest bar"),
    "beats": ("Beats", "To the nearest beat"),
    "off": ("Off", "Not at all"),
}
_FREEING_KEYS = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.AltModifier
_SHORTEST_SECONDS = 0.25  # Without a beat to zoom to.
_LABEL_PIXELS, _LINE_PIXELS, _SNAP_PIXELS = 44, 8, 24  # The least distance between two of each.
_TIME_STEPS_SECONDS = (0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 3600)
_PAGE_MARGIN = 0.04
_PARTS_OF_A_BEAT = 4
_JUST_PASSED_BARS = 0.3


class GridLine(NamedTuple):
    x: int
    strength: float  # 1 for a numbered bar, and less for the lines between.
    label: str = ""


class TimeAxis:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.snap = "auto"
        self.follows = True
        """Whether the view turns the page when the playhead leaves it."""

        self.width = 1
        self._start = 0.0
        self._span = math.inf  # The whole song, however long it turns out to be.
        self._head_seconds, self._head_was_shown = 0.0, True
        self._lines: tuple[object, list[GridLine]] = None, []

    @property
    def grid(self) -> Grid | None:
        """The song's, if it has a beat. Karaoke has no use for one, and asking starts a search."""
        if self._session.karaoke:
            return None
        return grid if (grid := self._session.grid) and grid.beats else None

    @property
    def length(self) -> float:
        return max(self._session.outline.seconds, _SHORTEST_SECONDS)

    @property
    def span(self) -> float:
        return min(self._span, self.length)

    @property
    def start(self) -> float:
        return min(self._start, self.length - self.span)

    @property
    def end(self) -> float:
        return self.start + self.span

    @property
    def look(self) -> tuple[object, ...]:
        """A picture that was drawn on this axis holds for as long as this stays equal."""
        return self.start, self.span, self.width, self.grid

    def x_of(self, seconds: float) -> float:
        return (seconds - self.start) / self.span * self.width

    def seconds_at(self, x: float) -> float:
        return min(max(self.start + x / self.width * self.span, 0), self.length)

    def shows(self, seconds: float) -> bool:
        return self.start <= seconds <= self.end

    def show(self, start: float, span: float) -> None:
        span = max(span, self._shortest_span())
        self._start, self._span = max(start, 0), span if span < self.length else math.inf
        self._head_was_shown = self.shows(self._session.seconds)

    def _shortest_span(self) -> float:
        return 60 / grid.bpm if (grid := self.grid) and grid.bpm else _SHORTEST_SECONDS

    def zoom(self, factor: float, about_seconds: float | None = None) -> None:
        """Zoom in by a factor. One time stays put: by default the playhead, or the middle."""
        if about_seconds is None:
            head = self._session.seconds
            about_seconds = head if self.shows(head) else self.start + self.span / 2
        span = max(self.span / factor, self._shortest_span())
        self.show(about_seconds - (about_seconds - self.start) * span / self.span, span)

    def fit(self) -> None:
        """Show the whole song or, if that is shown already, the loop."""
        if (loop := self._session.loop) and self.span == self.length:
            margin = _PAGE_MARGIN * (loop[1] - loop[0])
            self.show(loop[0] - margin, loop[1] - loop[0] + 2 * margin)
        else:
            self.show(0, math.inf)

    def follow(self, *, paused: bool) -> None:
        """Turn the page if the playhead has just left it, or has jumped.

        A person who scrolls away from the playhead is left there. `paused` is for a drag.
        """
        head, before = self._session.seconds, self._head_seconds
        self._head_seconds = head
        loop = self._session.loop
        came_round = bool(loop and self._session.playing and loop[0] <= head < before <= loop[1])
        jumped = abs(head - before) > 1 and not came_round
        if self.follows and not paused and not self.shows(head):
            if self._head_was_shown or jumped:
                self.show(head - _PAGE_MARGIN * self.span, self.span)
        elif not paused:
            self._head_was_shown = self.shows(head)

    def _beat_pixels(self, grid: Grid) -> float:
        return 60 / (grid.bpm or 1) / self.span * self.width

    def snapped(
        self,
        seconds: float,
        keys: Qt.KeyboardModifier = Qt.KeyboardModifier.NoModifier,
        *,
        zoomed: bool = True,
    ) -> float:
        """The nearest line, unless Shift or Alt is held. The song's two ends count as lines.

        `zoomed` is false for a place that was not chosen on the timeline itself.
        """
        if not (grid := self.grid) or self.snap == "off" or keys & _FREEING_KEYS:
            return round(seconds, 3)
        beat_pixels = self._beat_pixels(grid) if zoomed and self.snap == "auto" else 0
        if beat_pixels >= _PARTS_OF_A_BEAT * _SNAP_PIXELS:
            line = grid.snap_to_beat(seconds, _PARTS_OF_A_BEAT)
        elif beat_pixels >= _SNAP_PIXELS or self.snap == "beats":
            line = grid.snap_to_beat(seconds)
        else:
            line = grid.snap_to_bar(seconds)
        if seconds <= 0 or seconds >= self.length:
            line = seconds
        return round(min(max(line, 0), self.length), 6)

    def nearest_beat(self, seconds: float) -> float:
        """For a place that is given by ear. It obeys a choice of bars, or of no snapping."""
        if (grid := self.grid) and self.snap == "auto":
            return round(min(max(grid.snap_to_beat(seconds), 0), self.length), 6)
        return self.snapped(seconds)

    def next_bar(self, way: int) -> float | None:
        """Return the bar line after the playhead, or before it. None if nothing snaps."""
        if not (grid := self.grid) or self.snap == "off":
            return None
        bar = grid.seconds_to_bar(self._session.seconds)
        if way > 0:
            return grid.bar_to_seconds(math.floor(bar + 0.01) + 1)
        slack = _JUST_PASSED_BARS if self._session.playing else 0.01
        return max(grid.bar_to_seconds(math.floor(bar - slack)), 0)

    def lines(self) -> list[GridLine]:
        """Those in view: of bars and beats or, for a song with no beat, of round times."""
        if (look := self.look) != self._lines[0]:
            self._lines = look, self._bar_lines(self.grid) if self.grid else self._time_lines()
        return self._lines[1]

    def _line(self, seconds: float, strength: float, label: str = "") -> GridLine:
        return GridLine(round(self.x_of(seconds)), strength, label)

    def _time_lines(self) -> list[GridLine]:
        least_seconds = 1.5 * _LABEL_PIXELS * self.span / self.width
        step = next((s for s in _TIME_STEPS_SECONDS if s >= least_seconds), least_seconds)
        counts = range(math.floor(self.start / step), math.floor(self.end / step) + 1)
        return [
            self._line(n * step, 1, time_label(n * step, 0 if step >= 1 else 2)) for n in counts
        ]

    def _bar_lines(self, grid: Grid) -> list[GridLine]:
        beat_pixels = self._beat_pixels(grid)
        bar_pixels = beat_pixels * grid.beats_per_bar
        numbered, drawn = (
            2 ** max(math.ceil(math.log2(pixels / bar_pixels)), 0)
            for pixels in (_LABEL_PIXELS, _LINE_PIXELS)
        )
        first, last = (math.floor(grid.seconds_to_bar(end)) for end in (self.start, self.end))
        parts = _PARTS_OF_A_BEAT if beat_pixels >= _PARTS_OF_A_BEAT * _SNAP_PIXELS else 1
        lines = []
        for bar in range(first - (first - 1) % drawn, last + 1, drawn):
            label = "" if (bar - 1) % numbered else str(bar)
            lines.append(self._line(grid.bar_to_seconds(bar), 1 if label else 0.55, label))
            if beat_pixels < 1.5 * _LINE_PIXELS:
                continue
            downbeat = grid.bar_to_beat(bar)
            for part in range(1, parts * (grid.bar_to_beat(bar + 1) - downbeat)):
                seconds, is_beat = grid.beat_to_seconds(downbeat + part / parts), part % parts == 0
                named = is_beat and beat_pixels >= _LABEL_PIXELS
                label = f"{bar}.{part // parts + 1}" if named else ""
                lines.append(self._line(seconds, 0.5 if is_beat else 0.25, label))
        return lines
