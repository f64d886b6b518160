"""The thread that empties the callback's recording ring into files."""

import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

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
from rtsep.files.encoding import Encoding, check_suffix
from rtsep.files.naming import safe_name
from rtsep.files.writing import Spool, finish
from rtsep.locate.scene import RESIDUAL, SLOTS

_POLL_SECONDS = 0.05
_RING_SECONDS = 8


class Recorder:
    """Records the mix as it is heard, in one file. Give its `state` to the callback."""

    TRACKS, MOST_TRACKS = RECORD_MIX, 1

    def __init__(self, sample_rate: int, path: Path, suffix: str | None = None) -> None:
        self.path, self.frames, self._rate = path, 0, sample_rate
        self.error: RtsepError | None = None
        self._encoding = Encoding(suffix or check_suffix(path), sample_rate, 2, "float")
        self._spools: dict[Path, Spool] = {}
        self._header: Floats | None = None
        self._spool(self._first_file())  # Fails now if it cannot be written.
        ring = Ring(2 * _RING_SECONDS * sample_rate * self.MOST_TRACKS)
        self.state = RecordingState(tracks=self.TRACKS, ring=ring)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name="rtsep recorder", daemon=True)
        self._thread.start()

    def _first_file(self) -> Path:
        return self.path

    def _write(self, track: int, engine: int, block: Audio) -> None:
        self._spool(self.path).write(block, self.frames)

    def _complete(self) -> None:
        """Bring every spool to the full length."""
        for spool in self._spools.values():
            spool.write(np.zeros((0, 2), np.float32), self.frames)

    def _spool(self, path: Path) -> Spool:
        if path not in self._spools:
            self._spools[path] = Spool(path, self._rate, 2)
        return self._spools[path]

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
            self._drain()
        except RtsepError as error:
            self.error = error

    def close(self) -> list[Path]:
        """Save what was recorded, and return the files."""
        self._stop.set()
        self._thread.join()
        if not self.frames:
            for spool in self._spools.values():
                spool.discard()
            return []
        try:
            self._complete()
            finish(dict.fromkeys(self._spools.values(), self._encoding))
        except RtsepError as error:
            kept = ", ".join(
                str(spool.partial) for spool in self._spools.values() if spool.partial.exists()
            )
            raise RtsepError(f"{error} The recording so far is kept, as WAV, in: {kept}") from None
        return list(self._spools)


class SourcesRecorder(Recorder):
    """One WAV file for each source, in a folder. `names` has each engine's, by slot."""

    TRACKS, MOST_TRACKS = RECORD_SOURCES, SLOTS

    def __init__(self, sample_rate: int, folder: Path, names: list[dict[int, str]]) -> None:
        self._names = names
        super().__init__(sample_rate, folder, ".wav")

    def _file(self, slot: int, engine: int) -> Path:
        return self.path / f"{safe_name(self._names[engine].get(slot, f'region-{slot}'))}.wav"

    def _first_file(self) -> Path:
        return self._file(RESIDUAL, -1)

    def _write(self, track: int, engine: int, block: Audio) -> None:
        self._spool(self._file(track, engine)).write(block, self.frames)


class PerformanceRecorder(Recorder):
    """The backing and the voices, lined up. A file gets their mix, and a folder each apart too.

    A singer follows what comes out, and is heard once it has come back in. `round_trip_seconds`
    gives that delay for a microphone, and its track is moved earlier by as much.
    """

    TRACKS, MOST_TRACKS = RECORD_PERFORMANCE, 1 + MICROPHONES

    def __init__(
        self, sample_rate: int, path: Path, round_trip_seconds: Callable[[int], float]
    ) -> None:
        self._apart = path.is_dir() or not path.suffix
        self._round_trip_seconds, self._early_frames = round_trip_seconds, {0: 0}
        super().__init__(sample_rate, path, ".wav" if self._apart else None)

    def _first_file(self) -> Path:
        return self.path / "mix.wav" if self._apart else self.path

    def _write(self, track: int, engine: int, block: Audio) -> None:
        if track not in self._early_frames:
            self._early_frames[track] = round(self._round_trip_seconds(track - 1) * self._rate)
        name, start = ("backing", *MICROPHONE_NAMES)[track], self.frames - self._early_frames[track]
        path = self.path / f"{name}.wav" if self._apart else self.path.with_suffix(f".{name}")
        self._spool(path).write(block[max(0, -start) :], max(0, start))

    def _complete(self) -> None:
        super()._complete()
        mix, *tracks = self._spools.values()
        start = 0
        for blocks in zip(*(track.blocks(1) for track in tracks), strict=True):
            mix.write(np.sum(blocks, axis=0), start)
            start += len(blocks[0])
        for track in () if self._apart else tracks:
            self._spools.pop(track.path).discard()
