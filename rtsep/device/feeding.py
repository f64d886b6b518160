"""The thread that fills a feed: from a file, or from the input in another key.

Each feeder has a feed of its own. So one that is stuck in a read, and wakes after it was given up
on, writes where nobody listens.
"""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
import soxr

from rtsep.device.feed import CROSSFADE_SECONDS, make_feed, offer_jump, room_in, write_feed
from rtsep.dsp.atomics import barrier
from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.files.transposing import LIVE_LATENCY_SECONDS, Transposer, with_channels
from rtsep.methods.whole.tape import Tape
from rtsep.plugins.clock import Doubles

AHEAD_SECONDS = 0.5
"""Against a busy interpreter. A change of key or tempo is heard this much later."""

_BLOCK_SECONDS = 0.2
_REST_SECONDS, _LIVE_REST_SECONDS = 0.1, 0.005
_READY_SECONDS = 0.15  # How much of a new place is queued before the callback jumps to it.
_LIVE_MARGIN_SECONDS = 0.025  # Time for this thread.
_LIVE_SLACK_SECONDS = 0.01
_LOOP_GRACE_SECONDS = 0.5  # A loop that ends where the listener is ends behind the engine's input.

Loop = tuple[float, float]


@functools.cache
def compile_key_change() -> None:
    """Beforehand, or the first change of key would stop the music."""
    Transposer(8000, 1).flush()


def _blocks(file: AudioFile, tapes: list[Tape], seconds: float) -> Iterator[Audio]:
    frames = int(_BLOCK_SECONDS * file.sample_rate)
    if tapes:
        for start in range(round(seconds * file.sample_rate), tapes[0].frames, frames):
            stop = min(start + frames, tapes[0].frames)
            yield np.hstack([tape.read(start, stop) for tape in tapes])
        return
    for block in file.blocks(seconds):
        yield from np.array_split(block, max(1, round(len(block) / frames)))


def _resampled(file: AudioFile, tapes: list[Tape], seconds: float, rate: int) -> Iterator[Audio]:
    if file.sample_rate == rate:
        yield from _blocks(file, tapes, seconds)
        return
    channels = 2 * max(1, len(tapes))
    resampler = soxr.ResampleStream(file.sample_rate, rate, channels)
    yield from map(resampler.resample_chunk, _blocks(file, tapes, seconds))
    yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True)


class _Pass:
    """One run of the feed with no jump in it, and where in the file each of its frames is from."""

    def __init__(self, first_frame: int, seconds: float, origin: int, loop: Loop | None) -> None:
        self.first_frame, self.loop = first_frame, loop
        self.origin = origin  # The frame that it carries on from, or -1 after a seek.
        self.offered = False
        self.read_seconds = 0.0  # How much has been read, over all turns of the loop.
        self.marks = deque([(first_frame, 0.0)], 256)  # A frame, and how much was read before it.
        self.turns = deque(
            [(0.0, seconds)], 256
        )  # How much was read, and the place that came next.

    def read_before(self, frame: float) -> float:
        frames, seconds = zip(*self.marks, strict=True)
        return float(np.interp(frame, frames, seconds))

    def place(self, read_seconds: float) -> float:
        began, seconds = next(
            (t for t in reversed(self.turns) if t[0] <= read_seconds), self.turns[0]
        )
        return seconds + read_seconds - began

    def places(self, read_seconds: float, frames: int, speed: float, rate: int) -> Doubles:
        """Return the place of each frame of a block that ends once that much has been read."""
        read = read_seconds * rate - speed * np.arange(frames, 0, -1)
        began, places = np.round(np.array(self.turns).T * rate)
        turn = np.maximum(np.searchsorted(began, read + 0.5) - 1, 0)
        return np.round(places[turn] + read - began[turn], 4)


class Feeder:
    """Assign `semitones`, `tempo`, `loop` (from and to, in seconds) and `tapes` as it plays."""

    def __init__(
        self, sample_rate: int, file: AudioFile | None, semitones: float, tempo: float
    ) -> None:
        self.file, self.semitones, self.tempo = file, semitones, tempo
        self.loop: Loop | None = None
        self.tapes: list[Tape] = []  # A plan's, to be played in place of the file.
        self.on_progress: Callable[[float], None] | None = None  # Is told `seconds`.
        self.error: RtsepError | None = None
        self.feed, self._rate = make_feed(sample_rate, live=file is None), sample_rate
        self.spare_seconds = 0.0  # Live input waits this much longer: the card's buffer at least.
        self._seek: float | None = 0.0
        self._pass = _Pass(0, 0, -1, None)
        self._lock = threading.Lock()  # For those two.
        self._stopping = False
        self._wake, self._primed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="rtsep feeder", daemon=True)

    def start(self) -> None:
        """Return once there is something to play."""
        compile_key_change()
        self._thread.start()
        while not self._primed.wait(_REST_SECONDS):  # On Windows, Ctrl-C cannot end a long wait.
            pass

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(2)  # It may be stuck on a silent pipe.
        self.on_progress = None

    def seek(self, seconds: float) -> None:
        if self.file:
            with self._lock:
                self._seek = max(0.0, min(seconds, self.file.seconds or seconds))
                self.feed.seeks += 1
            self._wake.set()

    def _next_frame(self) -> int:
        """The frame of the present pass that the callback will take next."""
        now, read = self._pass, self.feed.read
        if read >= now.first_frame:
            return read + self.feed.overrun_frames
        return now.first_frame + (read - now.origin if now.origin >= 0 else 0)

    def place(self, late_seconds: float) -> float:
        """The place in the file that entered the engine that long ago, or that was last sought."""
        with self._lock:
            if self._seek is not None:
                return self._seek
            now, frame = self._pass, self._next_frame() - late_seconds * self._rate
            earlier = max(0, now.first_frame - frame) / self._rate if now.origin >= 0 else 0
            return max(0.0, now.place(now.read_before(frame)) - earlier * self.tempo)

    @property
    def seconds(self) -> float:
        """The place in the file that is entering the engine."""
        return self.place(0)

    @property
    def delay_seconds(self) -> float:
        """What it adds to live input."""
        return 0 if self.file else LIVE_LATENCY_SECONDS + _LIVE_MARGIN_SECONDS + self.spare_seconds

    @property
    def overrun_seconds(self) -> float:
        """How much silence has followed the file's end into the engine."""
        feed = self.feed
        settled = feed.ended and feed.seeks == feed.seeks_done and feed.jumps == feed.jumps_done
        return feed.overrun_frames / self._rate if settled else 0

    def _from_file(self, file: AudioFile, now: _Pass) -> Iterator[Audio]:
        """Where the loop wraps or the tapes change, reading starts afresh behind a crossfade."""
        join, tail = int(CROSSFADE_SECONDS * self._rate), np.zeros((0, 2), np.float32)
        while True:
            tapes, began = self.tapes, now.place(now.read_seconds)
            held, wraps = with_channels(tail[:0], 2 * max(1, len(tapes))), False
            for block in _resampled(file, tapes, began, self._rate):
                held = np.concatenate([held, block])
                if len(held) <= join:
                    continue
                if len(tail):
                    ramp = np.linspace(1, 0, len(tail), dtype=np.float32)[:, None]
                    old = with_channels(tail, held.shape[1])
                    held[: len(tail)] += ramp * (old - held[: len(tail)])
                loop, ready, tail = now.loop, len(held) - join, tail[:0]
                left = round((loop[1] - now.place(now.read_seconds)) * self._rate) if loop else -1
                wraps = 0 <= left <= ready
                ready = left if wraps else ready
                now.read_seconds += ready / self._rate
                yield held[:ready]
                held = held[ready:]
                if wraps or self.tapes is not tapes:
                    tail = held[:join]
                    break
            else:
                now.read_seconds += len(held) / self._rate
                yield held
                if not now.loop or began == now.loop[0] == now.place(now.read_seconds):
                    return
                wraps = True
            if wraps and now.loop:
                with self._lock:
                    now.turns.append((now.read_seconds, now.loop[0]))

    def _follow_loop(self) -> bool:
        """Take up a new loop. Return whether a new pass must replace what is queued."""
        now, loop, feed = self._pass, self.loop, self.feed
        if loop == now.loop or not now.offered or feed.jumps != feed.jumps_done:
            return False
        with self._lock:
            origin = feed.read
            played = now.read_before(origin)
            place, queued_until = now.place(played), now.place(now.read_seconds)
            end = loop[1] if loop else -np.inf
            if loop and place - _LOOP_GRACE_SECONDS < end <= place:
                self._pass = _Pass(feed.written, loop[0], -1, loop)
            elif now.turns[-1][0] > played or place < end <= queued_until or (loop and feed.ended):
                self._pass = _Pass(feed.written, place, origin, loop)
            else:
                now.loop = loop
        return self._pass is not now

    def _interrupted(self) -> bool:
        return self._stopping or self._seek is not None or self._follow_loop()

    def _rest(self, seconds: float) -> None:
        if self.on_progress and self.file:
            self.on_progress(self.seconds)
        if self._wake.wait(seconds):
            self._wake.clear()

    def _offer(self, now: _Pass, seeks: int) -> None:
        if not now.offered:
            offer_jump(self.feed, to=now.first_frame, origin=now.origin, seeks=seeks)
            now.offered = True

    def _queue(
        self, block: Audio, read_seconds: float, speed: float, now: _Pass, seeks: int
    ) -> bool:
        """Wait until it is due. Return whether this pass goes on."""
        feed = self.feed
        while feed.written - self._next_frame() > AHEAD_SECONDS * self._rate or (
            room_in(feed) < len(block) and feed.written > feed.read
        ):
            self._primed.set()
            self._rest(_REST_SECONDS)
            if self._interrupted():
                return False
        places = now.places(read_seconds, len(block), speed, self._rate)
        write_feed(feed, block[: room_in(feed)], places, speed)
        if len(block):
            with self._lock:
                now.marks.append((feed.written, read_seconds))
        if feed.written - now.first_frame >= _READY_SECONDS * self._rate:
            self._offer(now, seeks)
        return not self._interrupted()

    def _play_pass(self, file: AudioFile, now: _Pass, seeks: int) -> None:
        self.feed.ended = False
        transposer = Transposer(self._rate, self.semitones, self.tempo)
        for block in self._from_file(file, now):
            transposer.change(self.semitones, self.tempo)
            made = transposer.process(block)
            read_seconds = now.read_seconds - transposer.owed_seconds
            if not self._queue(made, read_seconds, transposer.setting[1], now, seeks):
                return
        if self._queue(transposer.flush(), now.read_seconds, transposer.setting[1], now, seeks):
            self._offer(now, seeks)
            barrier()
            self.feed.ended = True
            self._primed.set()
            while not self._interrupted():
                self._rest(_REST_SECONDS)

    def _play_file(self, file: AudioFile) -> None:
        while not self._stopping:
            with self._lock:
                seeks = self.feed.seeks
                if self._seek is not None:
                    self._pass = _Pass(self.feed.written, self._seek, -1, self.loop)
                    self._seek = None
            self._play_pass(file, self._pass, seeks)

    def _play_input(self) -> None:
        feed, delay_frames = self.feed, 0
        transposer = Transposer(self._rate, self.semitones, live=True)
        while not self._stopping:
            before, delay_frames = delay_frames, round(self.delay_seconds * self._rate)
            write_feed(feed, np.zeros((max(0, delay_frames - before), 2), np.float32))
            self._primed.set()
            self._rest(_LIVE_REST_SECONDS)
            transposer.change(self.semitones, 1)
            captured = feed.captured.take(feed.captured.count() // 2 * 2)
            made = transposer.process(captured.reshape(-1, 2))
            held_frames = feed.written - feed.read + round(transposer.owed_seconds * self._rate)
            excess = held_frames + len(made) - delay_frames  # After a dropout. It must not stay.
            write_feed(feed, made[excess:] if excess > _LIVE_SLACK_SECONDS * self._rate else made)

    def _work(self) -> None:
        try:
            if self.file:
                self._play_file(self.file)
            else:
                self._play_input()
        except RtsepError as error:
            self.error = error
        except Exception:
            if not self._stopping:  # If it is, the file may have been closed under it.
                raise
        finally:
            self._primed.set()
