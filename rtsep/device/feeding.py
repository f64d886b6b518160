"""The thread that fills the callback's feed: from a file, or from the card in another key."""

import threading
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
import soxr

from rtsep.device.callback import FEED_CHANNELS, Desk
from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.files.transposing import Transposer, with_channels
from rtsep.methods.whole.tape import Tape

LIVE_DELAY_SECONDS = 0.4
"""What a key change adds to live input: the stretcher's windows, and time for this thread."""

AHEAD_SECONDS = 0.5
"""Against a busy interpreter. A change of key or tempo is heard this much later."""

_JOIN_SECONDS = 0.008
_PIECE_FRAMES = 2048
_POLL_SECONDS = 0.005


def _pieces(file: AudioFile, tapes: list[Tape], seconds: float) -> Iterator[Audio]:
    if tapes:
        for start in range(round(seconds * file.sample_rate), tapes[0].frames, _PIECE_FRAMES):
            stop = min(start + _PIECE_FRAMES, tapes[0].frames)
            yield np.hstack([tape.read(start, stop) for tape in tapes])
        return
    for block in file.blocks(seconds):
        for start in range(0, len(block), _PIECE_FRAMES):
            yield block[start : start + _PIECE_FRAMES]


def _resampled(file: AudioFile, tapes: list[Tape], seconds: float, rate: int) -> Iterator[Audio]:
    if file.sample_rate == rate:
        yield from _pieces(file, tapes, seconds)
        return
    channels = 2 * max(1, len(tapes))
    resampler = soxr.ResampleStream(file.sample_rate, rate, channels)
    yield from map(resampler.resample_chunk, _pieces(file, tapes, seconds))
    yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True)


class Feeder:
    """Assign `semitones`, `tempo`, `loop` (from and to, in seconds) and `tapes` as it plays."""

    def __init__(
        self, desk: Desk, sample_rate: int, file: AudioFile | None, semitones: float, tempo: float
    ) -> None:
        self.file, self.semitones, self.tempo = file, semitones, tempo
        self.loop: tuple[float, float] | None = None
        self.tapes: list[Tape] = []  # A plan's, to be played in place of the file.
        self.on_progress: Callable[[float], None] | None = None  # Is told `seconds`.
        self.error: RtsepError | None = None
        self._desk, self._rate = desk, sample_rate
        self._written = 0
        self._seek: float | None = 0.0
        self._seeking = threading.Lock()
        self._read_seconds = 0.0
        self._marks = deque([(0, 0.0)], 1024)  # Frames written, and the file's place by then.
        self._stop, self.primed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="rtsep feeder", daemon=True)
        desk.fed = True

    def start(self) -> None:
        self._thread.start()
        self.primed.wait()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(1)  # It may be stuck on a silent pipe.

    def seek(self, seconds: float) -> None:
        with self._seeking:
            self._seek = max(0.0, min(seconds, self.file.seconds or seconds if self.file else 0))

    @property
    def seconds(self) -> float:
        """The place in the file that is entering the engine."""
        with self._seeking:
            if self._seek is not None:
                return self._seek
            fed = max(self._desk.fed_frames, self._desk.skip_until)
            while len(self._marks) > 1 and self._marks[0][0] < fed:
                self._marks.popleft()
            written, seconds = self._marks[0]
        return max(0.0, seconds - max(0, written - fed) / self._rate * self.tempo)

    @property
    def drained(self) -> bool:
        return bool(self._desk.feed_ended) and self._seek is None and not self._desk.feed.count()

    def _from_file(self, file: AudioFile) -> Iterator[Audio]:
        """Where the loop wraps or the tapes change, reading starts afresh behind a crossfade."""
        join, tail = int(_JOIN_SECONDS * self._rate), np.zeros((0, 2), np.float32)
        while True:
            tapes, began = self.tapes, self._read_seconds
            held = with_channels(tail[:0], 2 * max(1, len(tapes)))
            for piece in _resampled(file, tapes, began, self._rate):
                held = np.concatenate([held, piece])
                if len(held) <= join:
                    continue
                ramp = np.linspace(1, 0, len(tail), dtype=np.float32)[:, None]
                held[: len(tail)] += ramp * (with_channels(tail, held.shape[1]) - held[: len(tail)])
                loop, ready, tail = self.loop, len(held) - join, tail[:0]
                left = round((loop[1] - self._read_seconds) * self._rate) if loop else -1
                wraps = 0 <= left <= ready
                ready = left if wraps else ready
                self._read_seconds += ready / self._rate
                yield held[:ready]
                held = held[ready:]
                if wraps or self.tapes is not tapes:
                    self._read_seconds = loop[0] if loop and wraps else self._read_seconds
                    tail = held[:join]
                    break
            else:
                self._read_seconds += len(held) / self._rate
                yield held
                if not (loop := self.loop) or (began == loop[0] == self._read_seconds):
                    return
                self._read_seconds = loop[0]

    def _from_card(self) -> Iterator[Audio]:
        self._put(np.zeros((int(LIVE_DELAY_SECONDS * self._rate), 2), np.float32), 0)
        self.primed.set()
        while not self._stop.wait(_POLL_SECONDS):
            yield self._desk.captured.take(self._desk.captured.count() // 2 * 2).reshape(-1, 2)

    def _put(self, block: Audio, seconds: float) -> None:
        block = block[: self._desk.feed.room() // FEED_CHANNELS]
        self._desk.feed.put(with_channels(block, FEED_CHANNELS))
        self._written += len(block)
        with self._seeking:
            self._marks.append((self._written, seconds))

    def _rest(self) -> bool:
        """Wait a moment, and return whether to leave off what is playing."""
        self.primed.set()
        if self.on_progress:
            self.on_progress(self.seconds)
        return self._stop.wait(_POLL_SECONDS) or self._seek is not None

    def _play(self) -> None:
        desk, transposer = self._desk, Transposer(self._rate, self.semitones, self.tempo)
        with self._seeking:
            self._read_seconds = self._seek or 0
            desk.skip_until, desk.feed_ended, self._seek = self._written, False, None
            self._marks.clear()
            self._marks.append((self._written, self._read_seconds))
        for piece in self._from_file(self.file) if self.file else self._from_card():
            while (
                self._written - max(desk.fed_frames, desk.skip_until) > AHEAD_SECONDS * self._rate
                or desk.feed.room() < FEED_CHANNELS * self._rate // 2
            ):
                if self._rest():
                    return
            transposer.change(self.semitones, self.tempo)
            self._put(transposer.process(piece), self._read_seconds - transposer.owed_seconds)
        self._put(transposer.flush(), self._read_seconds)
        desk.feed_ended = True

    def _work(self) -> None:
        try:
            while not self._stop.is_set():
                if self._seek is not None:
                    self._play()
                self._rest()
        except RtsepError as error:
            self.error = error
        finally:
            self.primed.set()
