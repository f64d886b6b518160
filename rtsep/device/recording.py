"""The thread that empties the callback's recording ring into files."""

import threading
from collections.abc import Callable
from pathlib import Path

from rtsep.device.callback import (
    HEADER_FLOATS,
    MICROPHONES,
    RECORD_MIX,
    RECORD_PERFORMANCE,
    RECORD_SOURCES,
    RecordingState,
)
from rtsep.dsp.rings import Ring
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats
from rtsep.engine.rules import MICROPHONE_NAMES
from rtsep.errors import RtsepError
from rtsep.files.naming import names_a_folder
from rtsep.files.takes import MIX, Take
from rtsep.locate.scene import RESIDUAL, SLOTS

_POLL_SECONDS = 0.05
_RING_SECONDS = 8


class Recorder:
    """Records the mix as it is heard, in one file. Give its `state` to the callback.

    Nothing that is at `path` is replaced without `force`: the take gets a number instead. If the
    files cannot be written, `error` is set, and `close` saves as much as they hold.
    """

    TRACKS, MOST_TRACKS = RECORD_MIX, 1

    def __init__(self, sample_rate: int, path: Path, *, force: bool = False) -> None:
        self.frames, self._rate = 0, sample_rate
        self.error: RtsepError | None = None
        self._header: Floats | None = None
        self.take = Take(path, sample_rate, folder=self._fills_a_folder(path), force=force)
        self.path = self.take.path
        self._begin()  # Fails now if it cannot be written.
        ring = Ring(2 * _RING_SECONDS * sample_rate * self.MOST_TRACKS)
        self.state = RecordingState(tracks=self.TRACKS, ring=ring)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name="rtsep recorder", daemon=True)
        self._thread.start()

    def _fills_a_folder(self, path: Path) -> bool:
        return False

    def _begin(self) -> None:
        self.take.begin(MIX)

    def _write(self, track: int, engine: int, block: Audio) -> None:
        self.take.write(MIX, block, self.frames)

    def _drain(self) -> None:
        ring = self.state.ring
        while self._header is not None or ring.count() >= HEADER_FLOATS:
            self._header = ring.take(HEADER_FLOATS) if self._header is None else self._header
            frames, mask, lost, engine = map(int, self._header)
            tracks = [track for track in range(self.MOST_TRACKS) if mask >> track & 1]
            if ring.count() < 2 * frames * len(tracks):
                return
            self._header, self.frames = None, self.frames + lost
            blocks = ring.take(2 * frames * len(tracks)).reshape(-1, frames, 2)
            for track, block in zip(tracks, blocks, strict=True):
                self._write(track, engine, block)
            self.frames += frames

    def _work(self) -> None:
        try:
            while not self._stop.wait(_POLL_SECONDS):
                self._drain()
                self.take.flush()
            self._drain()
            self.take.flush()
        except RtsepError as error:
            self.error = error

    def close(self) -> list[Path]:
        """Save what was recorded, and return the files. It may raise `IncompleteTakeError`."""
        self._stop.set()
        self._thread.join()
        return self.take.finish(self.error)


class SourcesRecorder(Recorder):
    """One WAV file for each source, in a folder. `names` has each engine's, by slot."""

    TRACKS, MOST_TRACKS = RECORD_SOURCES, SLOTS

    def __init__(
        self, sample_rate: int, folder: Path, names: list[dict[int, str]], *, force: bool = False
    ) -> None:
        self._names = names
        super().__init__(sample_rate, folder, force=force)

    def _name(self, slot: int, engine: int) -> str:
        return self._names[engine].get(slot, f"region-{slot}")

    def _fills_a_folder(self, path: Path) -> bool:
        return True

    def _begin(self) -> None:
        self.take.begin(self._name(RESIDUAL, -1))

    def _write(self, track: int, engine: int, block: Audio) -> None:
        self.take.write(self._name(track, engine), block, self.frames)


class PerformanceRecorder(Recorder):
    """The backing and the voices, lined up. A file gets their mix, and a folder each apart too.

    A singer follows what comes out, and is heard once it has come back in. `round_trip_seconds`
    gives that delay for a microphone, and its track is moved earlier by as much.
    """

    TRACKS, MOST_TRACKS = RECORD_PERFORMANCE, 1 + MICROPHONES

    def __init__(
        self,
        sample_rate: int,
        path: Path,
        round_trip_seconds: Callable[[int], float],
        *,
        force: bool = False,
    ) -> None:
        self._round_trip_seconds, self._early_frames = round_trip_seconds, {0: 0}
        super().__init__(sample_rate, path, force=force)

    def _fills_a_folder(self, path: Path) -> bool:
        return names_a_folder(path)

    def _begin(self) -> None:
        self.take.begin(MIX, sums_the_others=True)

    def _write(self, track: int, engine: int, block: Audio) -> None:
        if track not in self._early_frames:
            self._early_frames[track] = round(self._round_trip_seconds(track - 1) * self._rate)
        name, start = ("backing", *MICROPHONE_NAMES)[track], self.frames - self._early_frames[track]
        self.take.write(name, block[max(0, -start) :], max(0, start))
