"""A song's beats, bars, tempo and key, as one immutable value."""

import bisect
import functools
import itertools
import math
import statistics
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from rtsep.errors import RtsepError, check_count, check_number
from rtsep.music.keys import key_name, parse_key

SLOWEST_BPM, FASTEST_BPM = 20, 480
MOST_BEATS_PER_BAR = 16
MOST_BEATS = 500_000
_ON_THE_LINE_BEATS = 1e-4  # A time that was snapped and then rounded still lies on its beat.
_STEADY_SECONDS = 1e-5


class BarAndBeat(NamedTuple):
    """A place as a musician counts it. Bar 1 starts at the first downbeat, on beat 1."""

    bar: int
    beat: int

    def __str__(self) -> str:
        return f"{self.bar}.{self.beat}"


@dataclass(frozen=True)
class Grid:
    """The beats, bars and key of a song. All times are seconds in the song as it was recorded.

    A song with no beat has no `beats`, and its `bpm` is None. Its grid snaps nothing, and the
    methods that count beats or bars raise `RtsepError`. Any other grid goes on at an even pace
    before its first beat and after its last.
    """

    beats: tuple[float, ...] = ()
    """The time of every beat, in order."""
    bar_starts: tuple[int, ...] = ()
    """The indices in `beats` of the downbeats, in order."""
    key: str | None = None
    """Such as "F# minor", or None if the song has no clear key."""

    def __post_init__(self) -> None:
        beats, starts = self.beats, self.bar_starts
        if len(beats) == 1 or len(beats) > MOST_BEATS:
            raise RtsepError(f"A grid needs from 2 to {MOST_BEATS} beats, or none.")
        if not all(map(math.isfinite, beats)) or any(a >= b for a, b in itertools.pairwise(beats)):
            raise RtsepError("The beats of a grid must be times in seconds, in rising order.")
        limits = (-1, *starts, len(beats))
        if bool(beats) != bool(starts) or any(a >= b for a, b in itertools.pairwise(limits)):
            raise RtsepError("The bars of a grid must start on its beats, in rising order.")
        if self.key is not None:
            tonic, minor = parse_key(self.key)
            object.__setattr__(self, "key", key_name(tonic, minor=minor))

    def __repr__(self) -> str:
        bpm = self.bpm and round(self.bpm, 2)
        return f"<Grid of {len(self.beats)} beats, bpm={bpm}, key={self.key!r}>"

    @classmethod
    def steady(
        cls,
        bpm: float,
        seconds: float,
        *,
        downbeat_seconds: float = 0.0,
        beats_per_bar: int = 4,
        key: str | None = None,
    ) -> Self:
        """Make the exact grid of a song that is `seconds` long, given any one of its downbeats."""
        period = 60 / check_number("The tempo in BPM", bpm, SLOWEST_BPM, FASTEST_BPM)
        per_bar = check_count("The beats in a bar", beats_per_bar, 1, MOST_BEATS_PER_BAR)
        length = check_number("The length in seconds", seconds, 0, (MOST_BEATS - 1) * period)
        anchor = check_number("The first beat", downbeat_seconds, -1e7, 1e7)
        before = math.floor(anchor / period + _ON_THE_LINE_BEATS)
        first = anchor - before * period
        count = max(math.ceil((length - first) / period), 2 * per_bar + 1)
        beats = tuple(first + index * period for index in range(count))
        return cls(beats, tuple(range(before % per_bar, count, per_bar)), key)

    @functools.cached_property
    def downbeats(self) -> tuple[float, ...]:
        """The time of the first beat of every bar."""
        return tuple(self.beats[index] for index in self.bar_starts)

    @functools.cached_property
    def bpm(self) -> float | None:
        """The tempo that most of the song has, in beats per minute, or None if it has no beat."""
        periods = [after - before for before, after in itertools.pairwise(self.beats)]
        if not periods:
            return None
        usual = statistics.median_low(periods)
        return round(60 / statistics.fmean(p for p in periods if abs(p / usual - 1) < 0.1), 6)

    @functools.cached_property
    def beats_per_bar(self) -> int:
        """The number of beats that most bars have."""
        lengths = [after - before for before, after in itertools.pairwise(self.bar_starts)]
        return statistics.mode(lengths) if lengths else 4

    @functools.cached_property
    def is_steady(self) -> bool:
        """Whether all beats are equally long, as in music that was made to a click."""
        if not self.beats:
            return False
        first, period = self.beats[0], (self.beats[-1] - self.beats[0]) / (len(self.beats) - 1)
        return all(abs(first + i * period - t) < _STEADY_SECONDS for i, t in enumerate(self.beats))

    def _check_beats(self) -> None:
        if not self.beats:
            raise RtsepError("This song has no beat. Tap or type a tempo first.")

    def _beat_span(self, index: int) -> tuple[int, float, float]:
        """Return the nearest beat that another follows: its index, its time and its length."""
        self._check_beats()
        index = min(max(index, 0), len(self.beats) - 2)
        return index, self.beats[index], self.beats[index + 1] - self.beats[index]

    def seconds_to_beat(self, seconds: float) -> float:
        """Count the beats from `beats[0]` to a time, with the fraction."""
        index, start, period = self._beat_span(bisect.bisect_right(self.beats, seconds) - 1)
        return index + (seconds - start) / period

    def beat_to_seconds(self, beat: float) -> float:
        """The inverse of `seconds_to_beat`."""
        index, start, period = self._beat_span(math.floor(beat))
        return start + (beat - index) * period

    def bpm_at(self, seconds: float) -> float:
        """Return the tempo of the beat that holds a time."""
        return 60 / self._beat_span(bisect.bisect_right(self.beats, seconds) - 1)[2]

    def bar_to_beat(self, bar: int) -> int:
        """Return the count of the beat on which a bar starts. Bar 1 starts at `downbeats[0]`."""
        self._check_beats()
        known = min(max(bar, 1), len(self.bar_starts))
        return self.bar_starts[known - 1] + (bar - known) * self.beats_per_bar

    def beat_to_bar(self, beat: float) -> int:
        """Return the number of the bar that holds a beat. A pickup lies in bar 0."""
        self._check_beats()
        bar = max(bisect.bisect_right(self.bar_starts, beat), 1)
        past = beat - self.bar_starts[bar - 1]
        if past < 0 or bar == len(self.bar_starts):
            return bar + math.floor(past / self.beats_per_bar)
        return bar

    def seconds_to_bar(self, seconds: float) -> float:
        """Return the bar at a time, with the fraction: 3.5 is the middle of the third bar."""
        beat = self.seconds_to_beat(seconds)
        bar = self.beat_to_bar(beat)
        start = self.bar_to_beat(bar)
        return bar + (beat - start) / (self.bar_to_beat(bar + 1) - start)

    def bar_to_seconds(self, bar: float) -> float:
        """The inverse of `seconds_to_bar`."""
        whole = math.floor(bar)
        start, end = self.bar_to_beat(whole), self.bar_to_beat(whole + 1)
        return self.beat_to_seconds(start + (bar - whole) * (end - start))

    def bar_and_beat(self, seconds: float) -> BarAndBeat:
        """Return the bar and the beat in it that hold a time. As text, that reads like "17.3"."""
        beat = math.floor(self.seconds_to_beat(seconds) + _ON_THE_LINE_BEATS)
        bar = self.beat_to_bar(beat)
        return BarAndBeat(bar, beat - self.bar_to_beat(bar) + 1)

    def snap_to_beat(self, seconds: float, division: int = 1) -> float:
        """Return the time of the nearest beat, or of the nearest of `division` parts of a beat."""
        if not self.beats:
            return seconds
        return self.beat_to_seconds(round(self.seconds_to_beat(seconds) * division) / division)

    def snap_to_bar(self, seconds: float) -> float:
        """Return the time of the nearest downbeat."""
        return self.bar_to_seconds(round(self.seconds_to_bar(seconds))) if self.beats else seconds

    def _check_scaled(self, factor: float) -> None:
        self._check_beats()
        if not SLOWEST_BPM <= factor * (self.bpm or 0) <= FASTEST_BPM:
            raise RtsepError(f"The tempo must stay from {SLOWEST_BPM} to {FASTEST_BPM} BPM.")

    def doubled(self) -> Self:
        """Count twice as fast: a beat goes between every two, and each bar becomes two bars."""
        self._check_scaled(2)
        beats = tuple(self.beat_to_seconds(half / 2) for half in range(2 * len(self.beats) - 1))
        lines = [self.bar_to_beat(bar) for bar in range(1, len(self.bar_starts) + 2)]
        starts = (start for a, b in itertools.pairwise(lines) for start in (2 * a, a + b))
        return replace(self, beats=beats, bar_starts=tuple(s for s in starts if s < len(beats)))

    def halved(self) -> Self:
        """Count half as fast: every other beat goes, and each pair of bars becomes one bar."""
        self._check_scaled(0.5)
        lines = self.bar_starts[::2]
        kept, starts = list(range(lines[0] % 2, lines[0], 2)), []
        for start, end in itertools.pairwise((*lines, max(len(self.beats), lines[-1] + 3))):
            starts.append(len(kept))
            kept.extend(range(start, end, 2))
        return replace(self, beats=tuple(map(self.beat_to_seconds, kept)), bar_starts=tuple(starts))

    def with_first_beat(self, seconds: float) -> Self:
        """Make a bar start exactly at a time.

        The nearest beat becomes a downbeat, and all beats slide by as much as that one has to. So
        a time that lies on a beat changes only how the beats are counted.
        """
        beat = round(self.seconds_to_beat(check_number("The first beat", seconds, -1e7, 1e7)))
        slide = seconds - self.beat_to_seconds(beat)
        late = beat - self.bar_to_beat(self.beat_to_bar(beat))
        lines = [self.bar_to_beat(bar) + late for bar in range(-1, len(self.bar_starts) + 2)]
        starts = tuple(line for line in lines if 0 <= line < len(self.beats)) or self.bar_starts
        return replace(self, beats=tuple(t + slide for t in self.beats), bar_starts=starts)

    def with_beats_per_bar(self, count: int) -> Self:
        """Give every bar `count` beats. The first downbeat stays one."""
        count = check_count("The beats in a bar", count, 1, MOST_BEATS_PER_BAR)
        first = self.bar_to_beat(1) % count
        return replace(self, bar_starts=tuple(range(first, len(self.beats), count)))

    def with_bpm(self, bpm: float, seconds: float) -> Self:
        """Make it the exact grid of a song that is `seconds` long. The first downbeat stays."""
        first = self.downbeats[0] if self.beats else 0.0
        return self.steady(
            bpm, seconds, downbeat_seconds=first, beats_per_bar=self.beats_per_bar, key=self.key
        )

    def with_key(self, key: str | None) -> Self:
        """Correct the key that the song was recorded in."""
        return replace(self, key=key)
