"""One recording on its way through one large model: what is ready, and its sound."""

import hashlib
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from rtsep.errors import RtsepError
from rtsep.methods.whole.large import cache
from rtsep.methods.whole.large.model import Excerpt, LargeModel, Layout, Levels, Sound
from rtsep.methods.whole.large.order import Playhead, Span
from rtsep.methods.whole.tape import Tape

Tick = Callable[[], None]
"""Is called often during long work, and raises to cancel it."""


def _survey(recording: Tape, model: LargeModel, tick: Tick) -> tuple[str, Levels]:
    """Return the cache's key, and the levels."""
    heading = f"{cache.FORMAT} {recording.sample_rate} {model.identity} {model.parts}\n"
    digest = hashlib.sha256(heading.encode())
    sums, peak = np.zeros(3), 0.0
    for block in recording.blocks():
        digest.update(block.data)
        mid = (block[:, 0] + block[:, 1].astype(float)) / 2
        sums += mid.sum(), np.square(mid).sum(), np.square(block, dtype=float).sum() / 2
        peak = max(peak, float(np.abs(block).max()))
        tick()
    mean, mid_power, power = sums / max(recording.frames, 1)
    deviation = np.sqrt(max(mid_power - mean**2, power / 4, 1e-16))
    return digest.hexdigest(), Levels(float(mean), float(deviation), peak)


class Work:
    """Any thread may read it, and assign `playhead` and `queue`. The scheduler does the rest."""

    def __init__(self, recording: Tape, model: LargeModel, tick: Tick = lambda: None) -> None:
        self.recording, self.model = recording, model
        self.playhead: Playhead | None = None  # None if nobody is listening.
        self.queue: Mapping[Hashable, Callable[[Tick], Tape]] = {}  # Reads each song to follow.
        self.error: RtsepError | None = None  # Why no more will be ready.
        self.in_hand: int | None = None  # The segment that is being separated.
        self.cost_seconds: float | None = None  # How long one takes, once that is known.
        key, self._levels = _survey(recording, model, tick)
        self.entry = cache.Entry(key, len(model.parts))
        self.layout = self.entry.layout() if recording.frames else Layout((), "triangle")
        self.done = self.entry.done()

    def _frames_of(self, index: int) -> tuple[int, int]:
        assert self.layout
        start, stop, _ = self.layout.segments[index]
        return start, min(stop, self.recording.frames)

    @property
    def spans(self) -> list[Span]:
        """Each segment's, in seconds."""
        rate, count = self.recording.sample_rate, len(self.layout.segments) if self.layout else 0
        return [(start / rate, stop / rate) for start, stop in map(self._frames_of, range(count))]

    @property
    def share(self) -> float:
        if not self.layout:
            return 0
        segments = range(len(self.layout.segments))
        return len(self.done.intersection(segments)) / len(segments) if segments else 1

    def stretches(self) -> list[tuple[int, int]]:
        """The frames that are ready: those whose every segment is done."""
        if not self.layout:
            return []
        found, first, done = [], 0, self.done
        for index, (start, stop, _) in enumerate(self.layout.segments):
            if index not in done:
                found.append((first, start))
                first = stop
        found.append((first, self.recording.frames))
        return [(start, stop) for start, stop in found if start < stop]

    def excerpt(self, index: int) -> Excerpt:
        assert self.layout
        (start, stop), context = self._frames_of(index), self.layout.segments[index].context
        sound = self.recording.read(start - context, stop)
        return Excerpt(sound, context, self.recording.sample_rate, self._levels)

    def keep(self, index: int, parts: Sound) -> None:
        start, stop = self._frames_of(index)
        if parts.shape != (len(self.model.parts), stop - start, 2) or not np.isfinite(parts).all():
            raise RtsepError("The studio model gave no usable sound. Choose another model.")
        self.entry.keep(index, parts)
        self.done |= {index}

    def read(self, start: int, stop: int) -> Sound | None:
        """Return (part, stop - start, 2), or None unless all of it is ready."""
        if not (layout := self.layout):
            return None
        parts = np.zeros((len(self.model.parts), stop - start, 2), np.float32)
        pieces, total = [], np.zeros(stop - start)
        for index, segment in enumerate(layout.segments):
            if segment.stop <= start or segment.start >= stop:
                continue
            origin, end = self._frames_of(index)
            first, last = max(start, origin, 0), min(stop, end)
            if first >= last:
                continue
            if index not in self.done:
                return None
            sound = self.entry.recall(index, end - origin, first - origin, last - origin)
            if sound is None:
                self.done -= {index}
                return None
            place, weights = slice(first - start, last - start), layout.weights(index, first, last)
            total[place] += weights
            pieces.append((place, weights, sound))
        for place, weights, sound in pieces:
            parts[:, place] += sound * (weights / total[place]).astype(np.float32)[:, None]
        return parts
