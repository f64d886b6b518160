"""Chooses which segment to separate next, for someone who is listening. All in seconds.

A machine that outruns the song starts at the playhead. A slower one starts just so far ahead that
the playhead will not catch it up: that gives as much studio sound as chasing could, in one stretch.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

Span = tuple[float, float]

LOOP_OVERRUN_SECONDS = 0.5
"""A player reads in blocks, and so a little past a loop's end."""

_LEAD_SECONDS = 2.0  # A player reads ahead, and starts to fade before a ready stretch ends.
_HORIZON_SECONDS = 240.0  # In a long recording, one stretch need last no longer than a song.
_CAUTION = 1.1  # A new stretch allows for the machine getting this much slower.


@dataclass(frozen=True)
class Playhead:
    seconds: float = 0
    tempo: float = 1
    paused: bool = False
    loop: Span | None = None

    def loop_at(self, seconds: float) -> Span | None:
        """The loop, if playing on from there comes to its end."""
        if self.loop and seconds <= self.loop[1] + LOOP_OVERRUN_SECONDS:
            return self.loop
        return None


def _coming(spans: Sequence[Span], playhead: Playhead) -> list[tuple[int, float]]:
    """The segments that will be played, in that order, with the distance to each one's start."""
    now, loop = playhead.seconds, playhead.loop_at(playhead.seconds)
    first, last = (loop[0], loop[1] + LOOP_OVERRUN_SECONDS) if loop else (now, float("inf"))
    numbered = list(enumerate(spans))
    ahead = [(i, start - now) for i, (start, stop) in numbered if stop > now and start < last]
    again = [
        (i, start - now + last - first) for i, (start, stop) in numbered if first < stop <= now
    ]
    return ahead + again


def next_segment(
    spans: Sequence[Span], done: Collection[int], playhead: Playhead | None, cost_seconds: float
) -> int | None:
    """`cost_seconds` is the time that one segment takes. Return None when all are done."""
    rest = next((index for index in range(len(spans)) if index not in done), None)
    if not playhead:
        return rest
    wanted = [(index, gap) for index, gap in _coming(spans, playhead) if index not in done]
    advance = 0 if playhead.paused else cost_seconds * playhead.tempo  # Of the song, meanwhile.
    if wanted and not advance:
        return wanted[0][0]
    for place, (index, gap) in enumerate(wanted):
        if index - 1 in done and advance + _LEAD_SECONDS <= gap:
            return index  # It lengthens a ready stretch, in time.
        start, stop = spans[index]
        in_time = (
            count * advance * _CAUTION + _LEAD_SECONDS <= later
            for count, (_, later) in enumerate(wanted[place + 1 :], 2)
            if later < gap + _HORIZON_SECONDS
        )
        if advance < gap + stop - start and all(in_time):
            return index
    return wanted[-1][0] if wanted and playhead.loop_at(playhead.seconds) else rest
