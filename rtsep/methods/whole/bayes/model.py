"""An instrument model: the spectra of its notes, and the file that holds them."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsep.dsp.weights import Weights
from rtsep.errors import RtsepError
from rtsep.methods.whole.bayes.spectra import Array, erb_to_hz, hz_to_erb

KIND, VERSION = "instrument", 1
LOWEST_PITCH, HIGHEST_PITCH = 21, 108
PARTIALS = 64
NOISE_HZ = erb_to_hz(np.linspace(hz_to_erb(30), hz_to_erb(20000), 48))
QUIETEST_DB, LOUDEST_DB = -150, 10
MOST_VOICES = 4
_NEIGHBOUR_SEMITONES = 4.0
_REACH_SEMITONES = 2
_DB_TO_LOG = np.log(10) / 10


@dataclass(frozen=True)
class Instrument:
    name: str
    pitches: Array  # MIDI numbers, rising.
    partials_db: Array  # (note, partial): power, relative to the whole note's.
    noise_db: Array  # (note, NOISE_HZ): power per hertz between the partials, likewise.
    voices: int = 1  # How many notes may sound at once.

    def playable(self) -> Array:
        """The pitches that were learnt, the gaps between them, and a little beyond."""
        low, high = self.pitches[0] - _REACH_SEMITONES, self.pitches[-1] + _REACH_SEMITONES
        return np.arange(max(low, LOWEST_PITCH), min(high, HIGHEST_PITCH) + 1)

    def log_spectra(self, pitches: Array) -> tuple[Array, Array]:
        """Return the log power of the partials and of the noise that each pitch should have.

        Neighbouring notes are averaged, as the quirks of one sample say little of another player.
        """
        distance = np.square((pitches[:, None] - self.pitches) / _NEIGHBOUR_SEMITONES)
        weights = np.exp(-0.5 * (distance - distance.min(axis=1, keepdims=True)))
        weights *= _DB_TO_LOG / weights.sum(axis=1, keepdims=True)
        partials, noise = weights @ self.partials_db, weights @ self.noise_db
        whole = np.exp(partials).sum(axis=1) + np.exp(noise) @ np.gradient(NOISE_HZ)
        return partials - np.log(whole)[:, None], noise - np.log(whole)[:, None]


def instrument_to_bytes(instrument: Instrument) -> bytes:
    file = io.BytesIO()
    np.savez_compressed(
        file,
        kind=KIND,
        version=VERSION,
        notes=len(instrument.pitches),
        voices=instrument.voices,
        pitches=instrument.pitches.astype(np.float32),
        partials_db=instrument.partials_db.astype(np.float32),
        noise_db=instrument.noise_db.astype(np.float32),
    )
    return file.getvalue()


class _ModelFile(Weights):
    def refusal(self, reason: str) -> RtsepError:
        return RtsepError(
            f"Cannot use the instrument model {self.path}: {reason}. "
            "Make it again with `rtsep learn`."
        )


def read_instrument(path: Path) -> Instrument:
    try:
        file = _ModelFile(path, KIND)
    except RtsepError:
        raise
    except Exception:  # NumPy's header parser and zipfile raise many kinds on damaged bytes.
        raise RtsepError(
            f"Cannot use the instrument model {path}: it is damaged. "
            "Make it again with `rtsep learn`."
        ) from None
    notes = file.count("notes", 1, HIGHEST_PITCH - LOWEST_PITCH + 1)
    pitches = file.array("pitches", notes)
    in_range = pitches[0] >= LOWEST_PITCH and pitches[-1] <= HIGHEST_PITCH
    if not in_range or np.any(np.diff(pitches) <= 0) or np.any(pitches % 1):
        raise file.refusal(
            f"pitches must be rising whole numbers from {LOWEST_PITCH} to {HIGHEST_PITCH}"
        )
    levels = (
        file.array("partials_db", notes, PARTIALS),
        file.array("noise_db", notes, len(NOISE_HZ)),
    )
    if any(level.min() < QUIETEST_DB or level.max() > LOUDEST_DB for level in levels):
        raise file.refusal(f"levels must lie from {QUIETEST_DB} to {LOUDEST_DB} dB")
    voices = file.count("voices", 1, MOST_VOICES)
    return Instrument(path.stem, pitches.astype(np.int64), *levels, voices)
