"""The thread that fills the callback's feed: from a file, or from the card in another key."""

import threading
from collections.abc import Iterator

import numpy as np
import soxr

from rtsep.audio.callback import Desk
from rtsep.audio.reading import AudioFile
from rtsep.audio.transposing import Transposer
from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError

LIVE_DELAY_SECONDS = 0.4
"""What a key change adds to live input: the stretcher's windows, and time for this thread."""

_AHEAD_SECONDS = (
    0.5  # Against a busy interpreter. A change of key or tempo is heard this much later.
)
_PIECE_FRAMES = 2048
_POLL_SECONDS = 0.005


class Feeder:
    def __init__(
        self, desk: Desk, sample_rate: int, file: AudioFile | None, semitones: float, tempo: float
    ) -> None:
        self.file, self.semitones, self.tempo = file, semitones, tempo
        self.error: RtsepError | None = None
        self._desk, self._rate = desk, sample_rate
        self._written = 0
        self._seek: float | None = 0.0
        self._read_seconds = 0.0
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
        self._seek = max(0.0, min(seconds, self.file.seconds or seconds if self.file else 0))

    @property
    def seconds(self) -> float:
        """The place in the file that is entering the engine."""
        if (seek := self._seek) is not None:
            return seek
        waiting = self._written - max(self._desk.fed_samples, self._desk.skip_until)
        return max(0.0, self._read_seconds - waiting / 2 / self._rate * self.tempo)

    @property
    def drained(self) -> bool:
        return bool(self._desk.feed_ended) and self._seek is None and not self._desk.feed.count()

    def _from_file(self, file: AudioFile, seconds: float) -> Iterator[Audio]:
        resampler = (
            soxr.ResampleStream(file.sample_rate, self._rate, 2)
            if file.sample_rate != self._rate
            else None
        )
        for block in file.blocks(seconds):
            for start in range(0, len(block), _PIECE_FRAMES):
                piece = block[start : start + _PIECE_FRAMES]
                yield resampler.resample_chunk(piece) if resampler else piece
        if resampler:
            yield resampler.resample_chunk(np.zeros((0, 2), np.float32), last=True)

    def _from_card(self) -> Iterator[Audio]:
        self._put(np.zeros((int(LIVE_DELAY_SECONDS * self._rate), 2), np.float32))
        self.primed.set()
        while not self._stop.wait(_POLL_SECONDS):
            yield self._desk.captured.take(self._desk.captured.count() // 2 * 2).reshape(-1, 2)

    def _put(self, block: Audio) -> None:
        block = block[: self._desk.feed.room() // 2]
        self._desk.feed.put(block)
        self._written += block.size

    def _play_from(self, seconds: float) -> None:
        desk, transposer = self._desk, Transposer(self._rate, self.semitones, self.tempo)
        self._read_seconds, desk.skip_until, desk.feed_ended = seconds, self._written, False
        self._seek = None
        for piece in self._from_file(self.file, seconds) if self.file else self._from_card():
            while (
                self._written - max(desk.fed_samples, desk.skip_until)
                > 2 * _AHEAD_SECONDS * self._rate
                or desk.feed.room() < self._rate
            ):
                self.primed.set()
                if self._stop.wait(_POLL_SECONDS) or self._seek is not None:
                    return
            transposer.change(self.semitones, self.tempo)
            self._put(transposer.process(piece))
            self._read_seconds += len(piece) / self._rate
        self._put(transposer.flush())
        desk.feed_ended = True

    def _work(self) -> None:
        try:
            while not self._stop.is_set():
                if (seconds := self._seek) is not None:
                    self._play_from(seconds)
                self.primed.set()
                self._stop.wait(_POLL_SECONDS)
        except RtsepError as error:
            self.error = error
        finally:
            self.primed.set()
