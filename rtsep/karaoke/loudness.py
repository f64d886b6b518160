"""How loud a song is, by EBU R 128, and the gain that brings it to the level of the others."""

import math
from pathlib import Path

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.files.stemsets import open_input

TARGET_LUFS = -18.0
"""ReplayGain's level. It leaves room for two voices below the limiter."""

MOST_BOOST_DB = 24.0
VOICE_LU = 2.0
"""About how much quieter a song is without its voice, for as long as that is not measured."""

_SHELF = (
    (1.53512485958697, -2.69169618940638, 1.19839281085285),
    (1, -1.69065929318241, 0.73248077421585),
)
_HIGH_PASS = (1, -2, 1), (1, -1.99004745483398, 0.99007225036621)
_STEP_SECONDS, _BLOCK_STEPS = 0.1, 4
_OFFSET_DB, _GATE_LUFS, _RELATIVE_GATE = -0.691, -70.0, 0.1
_LONGEST_SECONDS = 600  # Of a song that is measured while somebody waits.


def _k_weights(hz: np.ndarray) -> np.ndarray:
    """The power gain of BS.1770's two filters, which it states for 48 kHz."""
    z = np.exp(2j * np.pi * np.minimum(hz, 24000) / 48000)
    gains = [np.polyval(above, z) / np.polyval(below, z) for above, below in (_SHELF, _HIGH_PASS)]
    return np.abs(gains[0] * gains[1]) ** 2


class LoudnessMeter:
    """Integrated loudness, by ITU-R BS.1770. Each tenth of a second is weighted in its spectrum.

    FFmpeg has such a meter, but PyAV cannot close it, and each one keeps 6 MB and two threads.
    """

    def __init__(self, sample_rate: int) -> None:
        self._step_frames = frames = round(_STEP_SECONDS * sample_rate)
        self._weights = 2 / frames**2 * _k_weights(np.fft.rfftfreq(frames, 1 / sample_rate))
        self._rest = np.zeros((0, 2), np.float32)
        self._powers: list[float] = []

    def hear(self, block: Audio) -> None:
        sound = np.concatenate([self._rest, np.nan_to_num(block, posinf=0, neginf=0)])
        whole = len(sound) - len(sound) % self._step_frames
        steps, self._rest = sound[:whole].reshape(-1, self._step_frames, 2), sound[whole:]
        spectra = np.abs(np.fft.rfft(steps, axis=1)).astype(float) ** 2
        self._powers += (spectra.sum(axis=2) @ self._weights).tolist()

    @property
    def lufs(self) -> float | None:
        """None for silence, and for less than 0.4 s of sound."""
        if len(self._powers) < _BLOCK_STEPS:
            return None
        powers = np.convolve(self._powers, np.ones(_BLOCK_STEPS) / _BLOCK_STEPS, "valid")
        powers = powers[np.isfinite(powers) & (powers > 10 ** ((_GATE_LUFS - _OFFSET_DB) / 10))]
        if not len(powers):
            return None
        powers = powers[powers > _RELATIVE_GATE * powers.mean()]
        return _OFFSET_DB + 10 * math.log10(powers.mean())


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
