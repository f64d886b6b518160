"""A plan that can be played at once, while a large model is still at work on it.

The engine sees ordinary tapes, so controls, effects, loops and key changes need no special case.
"""

import math
import threading
from dataclasses import dataclass
from itertools import chain, repeat

from rtsep.dsp.samples import Audio
from rtsep.engine.handover import Handover
from rtsep.engine.plan import Plan
from rtsep.engine.settings import Settings
from rtsep.methods.whole.large.work import Work
from rtsep.methods.whole.request import Part, Split
from rtsep.methods.whole.tape import Tape

_MARKS_PER_SECOND = 10


class Playback:
    """Each thread that reads has a handover of its own, so none upsets another's crossfade."""

    def __init__(self, work: Work) -> None:
        self.work, self._own = work, threading.local()
        self.strength = 0.0  # The stand-in's.
        # The first is built now, so that the player does not wait for it.
        self._handovers = chain([Handover(work)], map(Handover, repeat(work)))
        self._in_studio: dict[int, bool] = {}

    def read(self, part: int, start: int, stop: int) -> Audio:
        if not hasattr(self._own, "handover"):
            self._own.handover = next(self._handovers)
        self._own.handover.stand_in.strength = self.strength
        sound = self._own.handover.read(part, start, stop)
        first, last = (
            n * _MARKS_PER_SECOND // self.work.recording.sample_rate for n in (start, stop)
        )
        self._in_studio.update(dict.fromkeys(range(first, last + 1), self._own.handover.share == 1))
        return sound

    def was_studio_at(self, seconds: float) -> bool:
        """Whether the large model alone gave that place, when it was last read."""
        return self._in_studio.get(int(seconds * _MARKS_PER_SECOND), False)


class _PartTape(Tape):
    """It can only be read."""

    angle = math.pi / 4  # The mixer follows its balance from here.
    is_silent = False

    def __init__(self, playback: Playback, part: int) -> None:
        recording = playback.work.recording
        self.sample_rate, self.frames, self.bad_samples = recording.sample_rate, recording.frames, 0
        self._playback, self._part = playback, part

    def read(self, start: int, stop: int) -> Audio:
        return self._playback.read(self._part, start, stop)


@dataclass(frozen=True, kw_only=True)
class StudioPlan(Plan):
    """For listening only. An export makes its own plan, which waits for the same work."""

    playback: Playback


def plan_studio(settings: Settings, work: Work) -> StudioPlan:
    """The work gets on only while it is in the scheduler."""
    playback = Playback(work)
    parts = [Part(name, _PartTape(playback, part)) for part, name in enumerate(work.model.parts)]
    return StudioPlan(settings, split=Split(parts), recording=work.recording, playback=playback)
