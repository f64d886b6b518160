"""A handle on one source of a running engine: what it is doing, and its controls."""

import math
from typing import TYPE_CHECKING

from rtsep.dsp.pitch import CONFIDENT
from rtsep.dsp.state import Floats
from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine import snapshots
from rtsep.engine.controls import AT_REST, GAIN, MUTE, OWN_PAN, PAN, SOLO
from rtsep.engine.rules import MAX_GAIN_DB, check_gain_db, check_pan, db_to_gain
from rtsep.errors import check_number

if TYPE_CHECKING:
    from rtsep.engine.rig import Rig

_NOTE_NAMES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
_QUIETEST_NOTE_DB = -65


class LiveSource:
    """One source in `Engine.sources`. The same object stands for it while it moves or rests.

    Assign `gain` (or `gain_db`), `pan`, `mute` and `solo` at any time: the change is ramped.
    """

    __slots__ = ("_asked", "_name", "_rig", "_seen", "_serial", "_slot")

    def __init__(self, rig: "Rig", slot: int, serial: int, name: str) -> None:
        self._rig, self._slot, self._serial, self._name = rig, slot, serial, name
        self._asked: dict[int, float] = {}  # A message may still be on its way to the audio thread.
        self._seen = rig.snapshot()[slot]

    def _state(self) -> Floats:
        row = self._rig.snapshot()[self._slot]
        if row[snapshots.SERIAL] == self._serial:
            self._seen = row
        else:
            self._seen[[snapshots.AWAKE, snapshots.POWER]] = 0
        return self._seen

    def _get(self, column: int) -> float:
        current = self._rig.sources_by_slot.get(self._slot) is self
        stored = self._rig.core.controls.values[self._slot] if current else AT_REST
        return self._asked.get(column, float(stored[column]))

    def _set(self, column: int, value: float) -> None:
        self._asked[column] = value
        if self._rig.sources_by_slot.get(self._slot) is self:
            self._rig.set_control(self._slot, column, value, self._serial)

    @property
    def name(self) -> str:
        return self._name

    @property
    def position(self) -> float:
        """Where the source is in the input, from -1 (left) to 1 (right)."""
        return min(1.0, max(-1.0, angle_to_pan(self._state()[snapshots.ANGLE])))

    @property
    def delay_frames(self) -> float:
        """By how much its right channel lags its left."""
        return float(self._state()[snapshots.DELAY_SECONDS]) * self._rig.sample_rate

    @property
    def level_db(self) -> float:
        """Its RMS level before the controls, relative to full scale. Silence reads -120."""
        return 10 * math.log10(max(float(self._state()[snapshots.POWER]), 1e-12))

    @property
    def pitch_hz(self) -> float | None:
        """Its fundamental frequency, or None while it has no single clear pitch."""
        state = self._state()
        clear = state[snapshots.AWAKE] and state[snapshots.PITCH_CONFIDENCE] > CONFIDENT
        return (
            float(state[snapshots.PITCH_HZ])
            if clear and self.level_db > _QUIETEST_NOTE_DB
            else None
        )

    @property
    def note(self) -> str | None:
        """The nearest note to `pitch_hz`, such as "A4"."""
        if not (hz := self.pitch_hz):
            return None
        octave, step = divmod(round(69 + 12 * math.log2(hz / 440)), 12)
        return f"{_NOTE_NAMES[step]}{octave - 1}"

    @property
    def pan(self) -> float:
        """Where it sounds in the output. Assign -1 to 1 to move it, or None to put it back."""
        pan = self._get(PAN)
        return self.position if pan == OWN_PAN else pan

    @pan.setter
    def pan(self, pan: float | None) -> None:
        self._set(PAN, OWN_PAN if pan is None else check_pan(pan))

    @property
    def gain(self) -> float:
        """A factor on its amplitude: 1 leaves it as it is."""
        return self._get(GAIN)

    @gain.setter
    def gain(self, gain: float) -> None:
        self._set(GAIN, check_number("A gain", gain, 0, db_to_gain(MAX_GAIN_DB)))

    @property
    def gain_db(self) -> float:
        """The same control as `gain`, in decibels."""
        return 20 * math.log10(self.gain) if self.gain else -math.inf

    @gain_db.setter
    def gain_db(self, db: float) -> None:
        self.gain = db_to_gain(check_gain_db(db))

    @property
    def mute(self) -> bool:
        return bool(self._get(MUTE))

    @mute.setter
    def mute(self, mute: bool) -> None:
        self._set(MUTE, bool(mute))

    @property
    def solo(self) -> bool:
        """While any source is soloed, all others are silent, and so is the residual."""
        return bool(self._get(SOLO))

    @solo.setter
    def solo(self, solo: bool) -> None:
        self._set(SOLO, bool(solo))

    def __repr__(self) -> str:
        return f"<LiveSource {self.name!r} at {self.position:+.2f}>"
