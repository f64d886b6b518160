"""Handles on the strips of a running engine: what each is doing, and its controls."""

import math
from collections.abc import Iterable
from typing import Protocol

from rtsep.dsp.pitch import CONFIDENT
from rtsep.dsp.state import Floats, Floats2
from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine import snapshots
from rtsep.engine.automation import Automation
from rtsep.engine.controls import (
    AT_REST,
    BUS,
    COLUMN_OF,
    GAIN,
    MASTER,
    MUTE,
    NO_BUS,
    OWN_PAN,
    PAN,
    SILENCE,
    SOLO,
    to_column_value,
)
from rtsep.engine.core import Core
from rtsep.engine.rules import MASTER_NAME, MAX_GAIN_DB, check_gain_db, check_pan, db_to_gain
from rtsep.errors import RtsepError, check_number
from rtsep.plugins.rack import Rack
from rtsep.plugins.specs import Effect

_NOTE_NAMES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
_QUIETEST_NOTE_DB = -65


class Owner(Protocol):
    """What a strip needs of the processor that it belongs to."""

    sample_rate: int
    core: Core
    rack: Rack
    automation: Automation

    @property
    def sources_by_slot(self) -> "dict[int, LiveSource]": ...

    def snapshot(self) -> Floats2: ...

    def set_control(self, slot: int, column: int, value: float, serial: int = 1) -> None: ...


def power_to_db(power: float) -> float:
    return 10 * math.log10(max(float(power), 1e-12))


def check_effects(effects: Iterable[Effect]) -> tuple[Effect, ...]:
    chain = tuple(effects) if isinstance(effects, Iterable) else (effects,)
    if isinstance(effects, Effect) or not all(isinstance(effect, Effect) for effect in chain):
        raise RtsepError(f"Effects must be a list of rtsep.Effect, not {effects!r}.")
    return chain


class Strip:
    """A chain of effects, and then a fader. Assign to it at any time: the change is ramped."""

    __slots__ = ("_asked", "_chain", "_name", "_rack")

    def __init__(self, name: str, rack: Rack, chain: int) -> None:
        self._name, self._rack, self._chain = name, rack, chain
        self._asked: dict[int, float] = {}  # A message may still be on its way to the audio thread.

    def _get(self, column: int) -> float:
        return self._asked.get(column, float(AT_REST[column]))

    def _set(self, column: int, value: float) -> None:
        self._asked[column] = value

    def _heard_power(self) -> float:
        raise NotImplementedError

    def _present_chain(self) -> int | None:
        return self._chain

    def _set_effects(self, effects: tuple[Effect, ...]) -> None:
        self._rack.set_effects(self._chain, effects)

    def _rejoin(self, rack: Rack, effects: tuple[Effect, ...]) -> None:
        """Bring an engine that has been reset up to these controls."""
        self._rack = rack
        self._asked.pop(BUS, None)
        for column, value in list(self._asked.items()):
            self._set(column, value)
        self._set_effects(effects)

    @property
    def name(self) -> str:
        return self._name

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
    def effects(self) -> tuple[Effect, ...]:
        """Assign the whole chain. Plugins that stay in it keep their state, and nothing clicks."""
        chain = self._present_chain()
        return () if chain is None else self._rack.effects(chain)

    @effects.setter
    def effects(self, effects: Iterable[Effect]) -> None:
        self._set_effects(check_effects(effects))

    @property
    def faults(self) -> tuple[str | None, ...]:
        """For each effect, why it is out of action, or None."""
        chain = self._present_chain()
        return () if chain is None else self._rack.faults(chain)

    @property
    def output_db(self) -> float:
        """Its RMS level after the effects and the fader. Silence reads -120."""
        return power_to_db(self._heard_power())


def send(strip: Strip, control: str, value: float | None) -> None:
    """Give a strip a control's value, unless that is what it was last given."""
    column, number = COLUMN_OF[control], to_column_value(control, value)
    if strip._asked.get(column) != number:
        strip._set(column, number)


def leave_to_moves(strip: Strip, control: str) -> None:
    """Forget what it was last given, since a lane sets that control from now on."""
    strip._asked.pop(COLUMN_OF[control], None)


def chain_of(strip: Strip | None) -> tuple[Rack, int] | None:
    """The rack that runs a strip's effects, and the number of its chain there."""
    chain = strip._present_chain() if strip else None
    return (strip._rack, chain) if strip and chain is not None else None


class Master(Strip):
    __slots__ = ("_processor",)

    def __init__(self, processor: Owner) -> None:
        super().__init__(MASTER_NAME, processor.rack, len(processor.rack.state.used))
        self._processor = processor

    def _get(self, column: int) -> float:
        stored = float(self._processor.core.controls.values[MASTER, column])
        is_moved = self._processor.automation.has_lane(MASTER, column)
        return stored if is_moved else self._asked.get(column, stored)

    def _set(self, column: int, value: float) -> None:
        self._asked[column] = value
        self._processor.set_control(MASTER, column, value)

    def _heard_power(self) -> float:
        return float(self._processor.snapshot()[MASTER, snapshots.HEARD])


class LiveSource(Strip):
    """One source in `Engine.sources`. The same object stands for it while it moves or rests.

    Beside a strip's controls, it has `pan` and `solo`.
    """

    __slots__ = ("_processor", "_seen", "_serial", "_slot")

    def __init__(self, processor: Owner, slot: int, serial: int, name: str) -> None:
        super().__init__(name, processor.rack, slot)
        self._processor, self._slot, self._serial = processor, slot, serial
        self._seen = processor.snapshot()[slot]

    def _state(self) -> Floats:
        row = self._processor.snapshot()[self._slot]
        if row[snapshots.SERIAL] == self._serial:
            self._seen = row
        else:
            self._seen[[snapshots.AWAKE, snapshots.POWER, snapshots.HEARD]] = 0
        return self._seen

    def _get(self, column: int) -> float:
        current = self._processor.sources_by_slot.get(self._slot) is self
        stored = self._processor.core.controls.values[self._slot] if current else AT_REST
        is_moved = current and self._processor.automation.has_lane(self._slot, column)
        return float(stored[column] if is_moved else self._asked.get(column, stored[column]))

    def _set(self, column: int, value: float) -> None:
        self._asked[column] = value
        if self._processor.sources_by_slot.get(self._slot) is self:
            self._processor.set_control(self._slot, column, value, self._serial)

    def _heard_power(self) -> float:
        return float(self._state()[snapshots.HEARD])

    def _present_chain(self) -> int | None:
        return None if (bus := self._get(BUS)) == NO_BUS else int(bus)

    def _set_effects(self, effects: tuple[Effect, ...]) -> None:
        """A source that shared a rule's chain with others leaves it for its own."""
        if effects != self.effects and self._processor.sources_by_slot.get(self._slot) is self:
            self._rack.set_effects(self._slot, effects)
            self._set(BUS, self._slot if effects else NO_BUS)

    @property
    def position(self) -> float:
        """Where the source is in the input, from -1 (left) to 1 (right)."""
        return min(1.0, max(-1.0, angle_to_pan(self._state()[snapshots.ANGLE])))

    @property
    def delay_frames(self) -> float:
        """By how much its right channel lags its left."""
        return float(self._state()[snapshots.DELAY_SECONDS]) * self._processor.sample_rate

    @property
    def level_db(self) -> float:
        """Its RMS level before the controls, relative to full scale. Silence reads -120."""
        return power_to_db(self._state()[snapshots.POWER])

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
    def solo(self) -> bool:
        """While any source is soloed, all others are silent, and so is the residual."""
        return bool(self._get(SOLO))

    @solo.setter
    def solo(self, solo: bool) -> None:
        self._set(SOLO, bool(solo))

    @property
    def silence(self) -> bool:
        """A second mute, which comes before the effects, so that they ring on."""
        return bool(self._get(SILENCE))

    @silence.setter
    def silence(self, silence: bool) -> None:
        self._set(SILENCE, bool(silence))

    def __repr__(self) -> str:
        return f"<LiveSource {self.name!r} at {self.position:+.2f}>"
