"""The thread that empties the callback's recording ring into files."""

import threading
from pathlib import Path

import numpy as np

from rtsep.device.callback import (
    HEADER_FLOATS,
    MIX_SLOT,
    RECORD_MIX,
    RECORD_NOTHING,
    RECORD_SOURCES,
    Desk,
)
from rtsep.dsp.rings import Ring
from rtsep.dsp.state import Floats
from rtsep.errors import RtsepError
from rtsep.files.encoding import Encoding, check_suffix
from rtsep.files.naming import safe_name
from rtsep.files.writing import Spool, finish
from rtsep.locate.scene import RESIDUAL, SLOTS

_POLL_SECONDS = 0.05


class Recorder:
    """`path` is a file for the mix or, with `sources`, a folder for one WAV file each."""

    def __init__(
        self,
        desk: Desk,
        sample_rate: int,
        path: Path,
        names: list[dict[int, str]],
        *,
        sources: bool,
    ) -> None:
        self.path, self.frames = path, 0
        self.error: RtsepError | None = None
        self._names = names  # By slot, for each engine that the stream has run.
        self._desk, self._rate, self._sources = desk, sample_rate, sources
        self._encoding = Encoding(
            ".wav" if sources else check_suffix(path), sample_rate, 2, "float"
        )
        self._spools: dict[Path, Spool] = {}
        self._header: Floats | None = None
        self._spool(RESIDUAL if sources else MIX_SLOT, -1)  # Fails now if it cannot be written.
        self.ring = Ring(16 * sample_rate * (SLOTS if sources else 1))
        desk.lost_frames, desk.recording = 0, self.ring.address
        desk.record = RECORD_SOURCES if sources else RECORD_MIX
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name="rtsep recorder", daemon=True)
        self._thread.start()

    def _spool(self, slot: int, engine: int) -> Spool:
        path = (
            self.path / f"{safe_name(self._names[engine].get(slot, f'region-{slot}'))}.wav"
            if self._sources
            else self.path
        )
        if path not in self._spools:
            self._spools[path] = Spool(path, self._rate, 2)
        return self._spools[path]

    def _drain(self) -> None:
        ring = self.ring
        while self._header is not None or ring.count() >= HEADER_FLOATS:
            self._header = ring.take(HEADER_FLOATS) if self._header is None else self._header
            frames, mask, lost, engine = map(int, self._header)
            slots = [slot for slot in range(MIX_SLOT + 1) if mask >> slot & 1]
            if ring.count() < 2 * frames * len(slots):
                return
            self._header, self.frames = None, self.frames + lost
            for slot, block in zip(
                slots, ring.take(2 * frames * len(slots)).reshape(-1, frames, 2), strict=True
            ):
                self._spool(slot, engine).write(block, self.frames)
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
        self._desk.record = RECORD_NOTHING
        self._stop.set()
        self._thread.join()
        if not self.frames:
            for spool in self._spools.values():
                spool.discard()
            return []
        try:
            for spool in self._spools.values():
                spool.write(np.zeros((0, 2), np.float32), self.frames)
            finish(dict.fromkeys(self._spools.values(), self._encoding))
        except RtsepError as error:
            kept = ", ".join(
                str(spool.partial) for spool in self._spools.values() if spool.partial.exists()
            )
            raise RtsepError(f"{error} The recording so far is kept, as WAV, in: {kept}") from None
        return list(self._spools)
