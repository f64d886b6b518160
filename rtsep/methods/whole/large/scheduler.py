"""The one thread and child process that run large models, however many want them.

First comes what is being listened to, then exports, and then the songs that are to follow.
"""

import atexit
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from rtsep.errors import RtsepError
from rtsep.methods.whole.large import cache
from rtsep.methods.whole.large.order import next_segment
from rtsep.methods.whole.large.work import Work
from rtsep.system.child import ChildDiedError, ChildProcess, first_line

Result = TypeVar("Result")

LINGER_SECONDS = 3.0
"""An idle child waits this long for the next song, which saves loading the model again."""

_POLL_SECONDS = 0.1
_MOST_DEATHS = 2  # The second try is on the processor, in case a GPU's driver was at fault.
_GUESSED_COST = 0.3  # Of a segment's length, until one has been timed.
_WARM_SHARE = 0.6  # Of a child's first segment, which also pays for fresh memory and for planning.
_OVERLAP_FACTOR = 4 / 3  # Frames kept for each frame of a song.


class _WithdrawnError(Exception):
    pass


@dataclass
class _Order:
    """A work, and how far its queue has got."""

    work: Work
    following: tuple[Hashable, Work] | None = None
    queued_bytes: dict[Hashable, float] = field(default_factory=dict)  # Of each song dealt with.

    def drop_following(self) -> None:
        if self.following:
            self.following[1].entry.close()
        self.following = None


def _wants_more(work: Work) -> bool:
    if work.share < 1 and not work.error:
        work.layout = work.layout or work.entry.layout()
        work.done = work.entry.done()  # Another work, or another program, may have helped.
    return work.share < 1 and not work.error


class Scheduler:
    def __init__(self) -> None:
        self._orders: list[_Order] = []
        self._lock, self._changed = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self.child: ChildProcess | None = None
        self._child_is_for: tuple[str, bool] | None = None  # A model, and the background or not.
        self._deaths: dict[str, int] = {}  # In a row, by model.
        self._crashes: set[str] = set()  # The models that are kept off the GPU.
        self._costs: dict[str, float] = {}
        self._child_is_warm = False

    def add(self, work: Work) -> None:
        with self._lock:
            self._orders = [*self._orders, _Order(work)]
            if not self._thread:
                self._thread = threading.Thread(target=self._run, name="rtsep studio", daemon=True)
                self._thread.start()
        self._changed.set()

    def remove(self, work: Work) -> None:
        """A segment of its own that is in hand is abandoned. What is done stays in the cache."""
        with self._lock:
            self._orders = [order for order in self._orders if order.work is not work]
        self._changed.set()

    def _run(self) -> None:
        busy_at = time.monotonic()
        while True:
            self._changed.clear()
            if self._serve_one():
                busy_at = time.monotonic()
                continue
            if time.monotonic() - busy_at >= LINGER_SECONDS:
                self._close_child()
            with self._lock:
                if not (self._orders or self.child):
                    self._thread = None
                    return
            self._changed.wait(_POLL_SECONDS)

    def _serve_one(self) -> bool:
        """Return whether there was anything to do."""
        orders = sorted(self._orders, key=lambda order: not order.work.playhead)
        try:
            for order in orders:
                if _wants_more(order.work):
                    self._step(order, order.work)
                    return True
            return any(self._serve_queue(order) for order in orders if not order.work.error)
        except _WithdrawnError:
            return True

    def _serve_queue(self, order: _Order) -> bool:
        """Go no further than half the cache holds, or the last songs would push out the first."""
        queue, dealt_with = order.work.queue, order.queued_bytes
        size = 0.0
        for key in queue:
            if key not in dealt_with:
                break
            if (size := size + dealt_with[key]) > cache.LIMIT_BYTES / 2:
                return False
        else:
            order.drop_following()
            return False
        if not order.following or order.following[0] != key:
            order.drop_following()
            orders = self._orders

            def give_way() -> None:
                if self._orders is not orders:
                    raise _WithdrawnError

            try:
                order.following = key, Work(queue[key](give_way), order.work.model, give_way)
            except (RtsepError, OSError):  # The person is told when its turn comes.
                dealt_with[key] = 0
                return True
        if _wants_more(work := order.following[1]):
            self._step(order, work)
        else:
            frames = work.recording.frames * len(work.model.parts) * _OVERLAP_FACTOR
            dealt_with[key] = frames * cache.FRAME_BYTES
        return True

    def _step(self, order: _Order, work: Work) -> None:
        identity = work.model.identity
        try:
            self._separate_next(order, work)
        except ChildDiedError as error:
            self._close_child()
            self._crashes.add(identity)
            self._deaths[identity] = self._deaths.get(identity, 0) + 1
            if self._deaths[identity] >= _MOST_DEATHS:
                work.error, self._deaths[identity] = error, 0
        except RtsepError as error:
            work.error = error
        except _WithdrawnError:
            self._close_child()
        except Exception as error:  # Whoever waits must hear of it.
            work.error = RtsepError(f"The studio model failed: {first_line(error)}.")
        finally:
            work.in_hand = None

    def _separate_next(self, order: _Order, work: Work) -> None:
        model, recording = work.model, work.recording
        gpu, background = (
            model.identity not in self._crashes,
            any(each.work.playhead for each in self._orders),
        )
        is_for = model.identity, background
        if not work.layout or is_for != self._child_is_for:
            if is_for != self._child_is_for:
                self._close_child()
                self.child = ChildProcess("The studio model", background=background)
                self._child_is_warm = False
            layout = self._call(order, model.load, recording.frames, recording.sample_rate, gpu)
            work.entry.keep_layout(layout)
            work.layout, self._child_is_for = layout, is_for
        spans, work.cost_seconds = work.spans, self._costs.get(model.identity)
        cost = work.cost_seconds or _GUESSED_COST * (spans[0][1] - spans[0][0])
        if (index := next_segment(spans, work.done, work.playhead, cost)) is None:
            return
        work.in_hand, began, excerpt = index, time.monotonic(), work.excerpt(index)
        if not excerpt.sound.any():
            frames = len(excerpt.sound) - excerpt.context
            work.keep(index, np.zeros((len(model.parts), frames, 2), np.float32))
            return
        parts = self._call(order, model.separate, excerpt, gpu)
        taken = (time.monotonic() - began) * (1 if self._child_is_warm else _WARM_SHARE)
        self._child_is_warm = True
        work.cost_seconds = self._costs[model.identity] = (taken + (work.cost_seconds or taken)) / 2
        self._deaths[model.identity] = 0
        work.keep(index, parts)

    def _call(self, order: _Order, function: Callable[..., Result], *arguments: object) -> Result:
        def check(_: float) -> None:
            if not any(each is order for each in self._orders):
                raise _WithdrawnError

        assert self.child
        return self.child.call(function, *arguments, progress=check)

    def _close_child(self) -> None:
        if child := self.child:
            child.close()
        self.child = self._child_is_for = None

    def close(self) -> None:
        """Give up all work, and leave no process behind."""
        self._orders = []
        if child := self.child:
            child.close()


SCHEDULER = Scheduler()
"""Cores and memory belong to the whole program, so there is one."""

atexit.register(SCHEDULER.close)
