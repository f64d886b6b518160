"""Gives a player a large model's parts where they are ready, and `stems` everywhere else.

Both kinds of parts are of the same mix, and the residual is what they leave of it. So a crossfade
moves sound between faders and changes no level: with the controls at rest it cannot be heard.
"""

import math

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.engine.stand_in import StandIn
from rtsep.methods.whole.large.order import LOOP_OVERRUN_SECONDS, Playhead
from rtsep.methods.whole.large.work import Work

FADE_SECONDS = 0.75
SHORTEST_STRETCH_SECONDS = 15.0
"""Studio sound that would end sooner than this is not begun, so that the two do not flap."""


class Handover:
    """It serves one thread, which reads forward and now and then jumps."""

    def __init__(self, work: Work) -> None:
        self._work, self._rate = work, work.recording.sample_rate
        self.stand_in = StandIn(self._rate, work.recording.read)
        self.share = 0.0  # Of studio sound, in the last frame that was read.
        self._was_caught_up = False  # Since the last jump. Then forecasts are not believed.
        self._span, self._parts = (-1, -1), np.zeros((0, 0, 2), np.float32)

    def _ready_seconds(self, frame: int, playhead: Playhead) -> tuple[float, float]:
        """How long the player can go on from there, and where in the song that ends."""
        now, stretches = frame / self._rate, self._work.stretches()

        def end_of(seconds: float) -> float:
            place = round(seconds * self._rate)
            stop = next((stop for start, stop in stretches if start <= place < stop), place)
            return math.inf if stop >= self._work.recording.frames else stop / self._rate

        end, loop = end_of(now), playhead.loop_at(now)
        if not loop or end < loop[1] + LOOP_OVERRUN_SECONDS:
            return end - now, end
        if (end := end_of(loop[0])) >= loop[1] + LOOP_OVERRUN_SECONDS:
            return math.inf, math.inf
        return loop[1] - now + end - loop[0], end

    def _expected_seconds(self, ready: float, end: float, tempo: float) -> float:
        """Longer than what is ready, if the model is at work on that stretch's end."""
        work, index, cost = self._work, self._work.in_hand, self._work.cost_seconds
        if index is None or not cost or not index or self._was_caught_up:
            return ready
        (before, _), (start, stop) = work.spans[index - 1 : index + 1]
        if not start <= end < stop or ready < cost * tempo + FADE_SECONDS:
            return ready
        pace = (start - before) / (cost * tempo)
        return ready / (1 - pace) if pace < 1 else math.inf

    def _shares(self, start: int, stop: int) -> Audio:
        playhead = self._work.playhead or Playhead()
        ready, end = self._ready_seconds(start, playhead)
        can_stay = ready > FADE_SECONDS + 2 * (stop - start) / self._rate
        expected = self._expected_seconds(ready, end, playhead.tempo)
        can_begin = can_stay and expected >= SHORTEST_STRETCH_SECONDS * playhead.tempo
        if start != self._span[1]:  # The player has a crossfade of its own for a jump.
            wrapped = playhead.loop and abs(start / self._rate - playhead.loop[0]) < FADE_SECONDS
            self.share = float(can_begin or bool(wrapped and self.share and can_stay))
            self._was_caught_up = self._was_caught_up and bool(wrapped)
        wanted = can_stay if self.share else can_begin
        self._was_caught_up |= bool(self.share) and not wanted
        steps = np.arange(1, stop - start + 1) / (FADE_SECONDS * self._rate)
        shares = np.clip(self.share + (steps if wanted else -steps), 0, 1)
        self.share = float(shares[-1])
        return np.sin(np.pi / 2 * shares, dtype=np.float32)[:, None] ** 2

    def _mix(self, start: int, stop: int) -> Audio:
        shares = self._shares(start, stop)
        parts = self._work.read(start, stop) if shares.any() else None
        if parts is None:  # Also if the cache was emptied under it.
            parts = np.zeros((len(self._work.model.parts), stop - start, 2), np.float32)
            self.share, shares = 0, 0 * shares
        if shares.min() < 1:
            stems = self.stand_in.read(start, stop)
            parts *= shares
            parts[: len(stems)] += (1 - shares) * stems
        return parts

    def read(self, part: int, start: int, stop: int) -> Audio:
        """Ask for each part of one stretch, and then go on to the next."""
        if stop <= start:
            return np.zeros((0, 2), np.float32)
        if (start, stop) != self._span:
            self._parts = self._mix(start, stop)
            self._span = start, stop
        return self._parts[part]
