"""The picture for a place in a song, from a video or from CD+G graphics."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from numpy.typing import NDArray

from rtsep.errors import RtsepError
from rtsep.files.lyrics import cdg
from rtsep.files.lyrics.text import naming, read_bytes
from rtsep.files.reading import is_picture, open_container

MAX_HEIGHT = 1080
_AHEAD = 6  # Pictures that wait, ready.
_FAR_SECONDS = 2.0  # Further ahead, seeking is quicker than decoding.
_LATE_SECONDS = 0.1
_GRAPHICS_STEP = 6  # Packets from one picture to the next: 20 ms.
_CLEAR, _LASTING = 1, (20, 24, 28, 30, 31)  # Scrolling's offset and the colours outlast a clearing.


class Picture(NamedTuple):
    seconds: float  # In the song.
    pixels: NDArray[np.uint8]  # (height, width, 4): blue, green, red and a spare.
    aspect: float  # Its width over its height, as it is to be shown.


Reel = Callable[[float], Iterator[Picture]]
"""Yields the picture for a place in the song, perhaps a few before it, and all that follow."""


def graphics_reel(data: bytes) -> Reel:
    places, commands = cdg.commands_of(data)
    clearings = np.flatnonzero((commands[:, 1] == _CLEAR) & (commands[:, 5] & 15 == 0))
    lasting = np.flatnonzero(np.isin(commands[:, 1], _LASTING))
    steps = places // _GRAPHICS_STEP

    def pictures(seconds: float) -> Iterator[Picture]:
        decoder: Any = av.CodecContext.create("cdgraphics", "r")
        due = int(np.searchsorted(places, seconds * cdg.PACKETS_PER_SECOND, "right"))
        first = int(clearings[clearings < due].max(initial=0))
        blank = np.zeros((192, 288, 4), np.uint8)
        if not due:
            yield Picture(-math.inf, blank, 4 / 3)
        frame = None
        for index in [*lasting[lasting < first].tolist(), *range(first, len(places))]:
            with suppress(av.FFmpegError):  # Scratched discs leave commands that make no sense.
                frame = next(iter(decoder.decode(av.Packet(commands[index].tobytes()))), frame)
            ends_step = index + 1 == len(places) or steps[index + 1] != steps[index]
            if index + 1 == due or (index >= due and ends_step):
                # Televisions hid the border, and discs scroll their next words in through it.
                pixels = frame.to_ndarray(format="bgra")[12:-12, 6:-6].copy() if frame else blank
                pixels[..., 3] = 255
                yield Picture(places[index] / cdg.PACKETS_PER_SECOND, pixels, 4 / 3)

    return pictures


def _picture_of(frame: Any, stream: Any, seconds: float) -> Picture:
    aspect = float(stream.sample_aspect_ratio or 1) * frame.width / frame.height
    scale = min(1, MAX_HEIGHT / min(frame.width, frame.height))
    size = {"width": round(scale * frame.width), "height": round(scale * frame.height)}
    pixels, turns = frame.to_ndarray(format="bgra", **size), round(frame.rotation / 90)
    pixels = np.ascontiguousarray(np.rot90(pixels, turns))
    return Picture(seconds, pixels, 1 / aspect if turns % 2 else aspect)


def _frames_from(container: Any, stream: Any, seconds: float) -> Iterator[Any]:
    """Some containers seek roughly, or past the key frame: then try from further back."""

    def decoded() -> Iterator[Any]:
        for packet in container.demux(stream):
            with suppress(av.FFmpegError):
                yield from (frame for frame in packet.decode() if frame.time is not None)

    start = float((stream.start_time or 0) * stream.time_base)
    if seconds <= start + _LATE_SECONDS:
        yield from decoded()
        return
    for back in (0, 1, 4, 16, math.inf):
        container.seek(int(max(seconds - back, start - 1) / stream.time_base), stream=stream)
        frames = decoded()
        if (first := next(frames, None)) and (first.time <= seconds or back == math.inf):
            yield first
            yield from frames
            return


def video_reel(path: Path, start_seconds: float, wanted: Callable[[], float]) -> Reel:
    """Pictures that are older than `wanted` already are decoded, but not converted."""

    def pictures(seconds: float) -> Iterator[Picture]:
        with path.open("rb") as file, open_container(file) as container:
            if not (stream := next(filter(is_picture, container.streams), None)):
                raise RtsepError("It has no picture.")
            stream.codec_context.thread_type, held = "AUTO", None
            for frame in _frames_from(container, stream, seconds + start_seconds):
                if held and frame.time - start_seconds > wanted() - _LATE_SECONDS / 2:
                    yield _picture_of(held, stream, held.time - start_seconds)
                held = frame
            if held:
                yield _picture_of(held, stream, held.time - start_seconds)

    return pictures


class Projector:
    """Decodes a little ahead on a thread of its own, so that `picture_at` never waits."""

    def __init__(self, path: Path, start_seconds: float = 0) -> None:
        self.path, self._start_seconds = path, start_seconds
        self.is_graphics = path.suffix.lower() == ".cdg"
        self.error: RtsepError | None = None
        self._ready, self._shown = deque[Picture](), list[Picture]()
        self._wanted, self._seeks, self._closed = 0.0, False, False
        self._changed = threading.Condition()
        threading.Thread(target=self._work, name="rtsep pictures", daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def picture_at(self, seconds: float) -> Picture | None:
        """Just after a seek, it is still the picture from before."""
        with self._changed:
            if not self._wanted - _LATE_SECONDS < seconds < self._wanted + _FAR_SECONDS:
                self._seeks, self._wanted = True, seconds
                self._ready.clear()
            self._wanted = max(self._wanted, seconds)
            while self._ready and self._ready[0].seconds <= seconds + 1e-3:
                self._shown = [self._ready.popleft()]
            self._changed.notify()
            return self._shown[0] if self._shown else None

    def _play(self, reel: Reel) -> None:
        with self._changed:
            seconds, self._seeks = self._wanted, False
        for picture in reel(seconds):
            with self._changed:
                self._changed.wait_for(
                    lambda: self._seeks or self._closed or len(self._ready) < _AHEAD
                )
                if self._seeks or self._closed:
                    return
                if picture.seconds <= self._wanted:  # All before it are too late to show.
                    self._ready.clear()
                self._ready.append(picture)
        with self._changed:
            self._changed.wait_for(lambda: self._seeks or self._closed)

    def _work(self) -> None:
        try:
            with naming("picture", self.path):
                reel = (
                    graphics_reel(read_bytes(self.path, cdg.MAX_BYTES))
                    if self.is_graphics
                    else video_reel(self.path, self._start_seconds, lambda: self._wanted)
                )
                while not self._closed:
                    self._play(reel)
        except RtsepError as error:
            self.error = error
        except (av.FFmpegError, ValueError):
            self.error = RtsepError(f"The picture of {self.path.name} cannot be decoded.")
