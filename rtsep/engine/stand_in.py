"""The built-in network's stems for any stretch of a recording, made when they are asked for."""

from collections.abc import Callable

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.engine.plan import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.settings import Settings
from rtsep.locate.scene import SLOTS
from rtsep.methods.registry import BY_INSTRUMENT, STEMS

_RUN_UP_SECONDS = 1.0  # After a jump, the network hears this much first.


class StandIn:
    """For one thread at a time, and never the audio thread."""

    def __init__(self, sample_rate: int, read: Callable[[int, int], Audio]) -> None:
        plan = Plan(Settings(BY_INSTRUMENT, "playback"))
        self._processor = Processor(sample_rate, plan, with_pitch=False)
        self._processor.core.mixing = False
        self._read, self.strength = read, 0.0
        self._next_frame: int | None = None
        self._run_up_frames = round(_RUN_UP_SECONDS * sample_rate)

    def read(self, start: int, stop: int) -> Audio:
        """Return (stem, stop - start, 2)."""
        if self._processor.strength != self.strength:
            self._processor.strength = self.strength
        late = self._processor.own_latency_frames
        first = start + late if start == self._next_frame else start - self._run_up_frames
        if self._next_frame is None and start >= 0:  # `stems` hears no silence before a song.
            first = max(first, 0)
        sound, self._next_frame = self._read(first, stop + late), stop
        taps = np.empty((SLOTS, *sound.shape), np.float32)
        self._processor.process(sound, taps)
        return taps[: len(STEMS), len(sound) - (stop - start) :]


def split_stems(sound: Audio, sample_rate: int) -> Audio:
    """Return (stem, frame, 2) for a short recording."""

    def read(start: int, stop: int) -> Audio:
        return np.pad(sound, ((-start, stop - len(sound)), (0, 0)))

    return StandIn(sample_rate, read).read(0, len(sound))
