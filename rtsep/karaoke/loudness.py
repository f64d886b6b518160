"""How loud a song is, by EBU R 128, and the gain that brings it to the level of the others."""

from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.files.stemsets import open_input

TARGET_LUFS = -18.0
"""ReplayGain's level. It leaves room for two voices below the limiter."""

MOST_BOOST_DB = 24.0
VOICE_LU = 2.0
"""About how much quieter a song is without its voice, for as long as that is not measured."""

_GATE_LUFS = -70.0
_LONGEST_SECONDS = 600  # Of a song that is measured while somebody waits.


class LoudnessMeter:
    """Integrated loudness, from FFmpeg's meter."""

    def __init__(self, sample_rate: int) -> None:
        self._rate, self._frames, self._lufs = sample_rate, 0, _GATE_LUFS
        self._graph = graph = av.filter.Graph()
        source = graph.add_abuffer(
            sample_rate=sample_rate,
            format="flt",
            layout="stereo",
            time_base=Fraction(1, sample_rate),
        )
        meter = graph.add("ebur128", "metadata=1:framelog=quiet")
        graph.link_nodes(source, meter, graph.add("abuffersink")).configure()

    def hear(self, block: Audio) -> None:
        if not len(block):
            return
        samples = np.nan_to_num(block, posinf=0, neginf=0).astype(np.float32).reshape(1, -1)
        frame = av.AudioFrame.from_ndarray(samples, "flt", "stereo")
        frame.sample_rate, frame.pts = self._rate, self._frames
        self._frames += len(block)
        self._graph.push(frame)
        with suppress(BlockingIOError):
            while True:
                self._lufs = float(self._graph.pull().metadata.get("lavfi.r128.I", self._lufs))

    @property
    def lufs(self) -> float | None:
        """None for silence, and for less than 0.4 s of sound."""
        return self._lufs if self._lufs > _GATE_LUFS else None


def estimate_backing_lufs(song: Path) -> float | None:
    """A quick answer, without separating the song: from its tags, or else from its whole mix."""
    with open_input(song) as file:
        lufs = file.tags.loudness_lufs
        if lufs is None:
            meter, frames, file.block_frames = LoudnessMeter(file.sample_rate), 0, 2**17
            for block in file.blocks():
                meter.hear(block)
                if (frames := frames + len(block)) > _LONGEST_SECONDS * file.sample_rate:
                    break
            lufs = meter.lufs
    return None if lufs is None else lufs - VOICE_LU


def gain_db_for(backing_lufs: float | None) -> float:
    return 0 if backing_lufs is None else min(TARGET_LUFS - backing_lufs, MOST_BOOST_DB)
