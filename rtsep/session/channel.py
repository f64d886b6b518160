"""One channel of a session's mixer. It holds no values: it reads and edits the session's state."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, Protocol

from rtsep.engine.automation import lane_value, move_at
from rtsep.engine.rules import (
    CONTROLS,
    EFFECT_CONTROL,
    MAX_GAIN_DB,
    SILENCE,
    Move,
    Region,
    check_control,
    db_to_gain,
    with_effect_value,
)
from rtsep.engine.settings import Settings
from rtsep.engine.sources import LiveSource, Strip, chain_of, check_effects
from rtsep.errors import RtsepError, check_number
from rtsep.files.colours import COLOURS
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, RESIDUAL
from rtsep.plugins.catalogue import check_effect, describe
from rtsep.plugins.specs import MAX_EFFECTS, Effect, Parameter
from rtsep.plugins.values import check_slot, to_number
from rtsep.session import edits, muted_spans
from rtsep.session.channel_keys import MASTER, MICROPHONE, MICROPHONES, SECOND_MICROPHONE
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.running_effect import RunningEffect
from rtsep.session.scales import SCALES, SLOT_SCALES
from rtsep.session.tasks import Workers
from rtsep.system.attributes import WarnsOfMistakes

UNPLACED = -1
"""The key of a channel that was asked for by a place, or before its source was heard."""

Point = tuple[float, float] | tuple[float, float, bool]
Change = Callable[[Settings, str, list[str]], Settings]
"""Takes the settings, the selector that picks the channel alone, and all that pick it."""

_COLOURS = dict.fromkeys(MICROPHONES, "#ff5d6c") | {MASTER: "#e8eaf0", UNPLACED: COLOURS[RESIDUAL]}
_SILENT_DB = -120


@dataclass(eq=False)
class Wiring:
    """How a channel is connected to the settings and to the engine. The mixer keeps it current."""

    selectors: list[str]  # Those of the settings that pick it.
    strip: Strip | None = None
    present: bool = True
    tracked: bool = False
    usable: bool = True
    known_pan: float = 0.0
    parent: "Channel | None" = None
    is_stem: bool = False
    touched: dict[str, tuple[object, Any]] = field(default_factory=dict)
    """By control, a value that is heard in place of a move, and the moment that it holds for."""

    _read: tuple[object, object, dict[str, Any], dict[str, list[Move]]] | None = None

    def read(self, settings: Settings) -> tuple[dict[str, Any], dict[str, list[Move]]]:
        """Its values before any move, and its lanes, as these settings have them."""
        selectors, read = self.selectors, self._read
        if not read or read[0] is not settings or read[1] != selectors:
            lanes = edits.lanes_of(settings, selectors)
            read = self._read = settings, selectors, edits.values_of(settings, selectors), lanes
        return read[2], read[3]


def moment_in(lane: Sequence[Move], player: Player) -> object:
    """A touch holds for as long as this stays the same."""
    move = move_at(lane, player.seconds)
    return move and (move, player.jumps)


class ChannelOwner(Protocol):
    """What a channel needs of the mixer that it belongs to."""

    history: History
    player: Player
    reports: Reports
    workers: Workers
    recording_moves: bool

    def wiring_of(self, channel: "Channel") -> Wiring: ...

    def change(self, channel: "Channel", what: str, change: Change, gesture: object) -> None: ...

    def rename(self, channel: "Channel", name: str) -> None: ...

    def loudness_of(self, channel: "Channel") -> float: ...

    def parts_of(self, channel: "Channel") -> "tuple[Channel, ...]": ...

    def offer_for(self, channel: "Channel") -> tuple[float, ...]: ...


def _control(name: str, doc: str) -> Any:
    return property(lambda self: self.get(name), lambda self, value: self.set(name, value), doc=doc)


class Channel(WarnsOfMistakes):
    """A source, a region, the residual, the microphone or the master, from `session[name]`.

    Every change is an edit, which can be undone and is saved. Reading gives what is heard now.
    """

    _meant = MappingProxyType({"volume": "gain_db", "level": "gain_db", "name": "title"})

    def __init__(self, owner: ChannelOwner, key: int, name: str) -> None:
        self._owner, self._key, self._name = owner, key, name

    def _wiring(self) -> Wiring:
        return self._owner.wiring_of(self)

    def _strip(self) -> Strip | None:
        return self._wiring().strip

    @property
    def key(self) -> int:
        return self._key

    @property
    def present(self) -> bool:
        """Whether its source is sounding."""
        return self._wiring().present

    @property
    def tracked(self) -> bool:
        """Whether it has one position, which a window on the plane can show."""
        return self._wiring().tracked

    @property
    def usable(self) -> bool:
        """Whether its controls can change the sound."""
        return self._wiring().usable

    def _view(self) -> tuple[dict[str, Any], dict[str, list[Move]]]:
        return self._wiring().read(self._owner.history.settings)

    def _moment(self, control: str) -> object:
        return moment_in(self._view()[1].get(control, ()), self._owner.player)

    def _automated_value(self, control: str) -> Any:
        moment, value = self._wiring().touched.get(control, (None, None))
        if moment and moment == self._moment(control):
            return value
        return lane_value(self._view()[1].get(control, ()), self._owner.player.seconds)

    def get(self, control: str) -> Any:
        """ "gain_db", "pan", "mute", "solo", "effects" or "effect-N.PARAMETER", with its moves."""
        resting, lanes = self._view()
        if control == "effects":
            chain = resting[control]
            for each in filter(EFFECT_CONTROL.fullmatch, lanes):
                if (value := self._automated_value(each)) is not None:
                    chain = with_effect_value(chain, each, value)
            return chain
        if match := EFFECT_CONTROL.fullmatch(control):
            scale, effect = self.scale(control), self.get("effects")[int(match[1]) - 1]
            given = getattr(effect, scale.name) if scale in SLOT_SCALES else None
            given = effect.values.get(scale.name, scale.default) if given is None else given
            return to_number(effect.plugin, scale, given)
        if control == SILENCE:
            return bool(self._automated_value(control))
        check_control(control)
        value = self._automated_value(control) if control in lanes else None
        value = resting[control] if value is None else value
        return bool(value) if control in ("mute", "solo") else value

    def scale(self, control: str) -> Parameter:
        """The range and the unit of a control."""
        check_control(control)
        if not (match := EFFECT_CONTROL.fullmatch(control)):
            return SCALES[control]
        for effect in self.effects[int(match[1]) - 1 : int(match[1])]:
            slots = [scale for scale in SLOT_SCALES if scale.name == match[2]]
            for scale in slots or describe(effect.plugin).parameters:
                if scale.name == match[2]:
                    return scale
        raise RtsepError(f"{self.title} has no control {control!r}. Check its effects.")

    def has(self, control: str) -> bool:
        return self.usable and (self.key <= RESIDUAL or control not in ("pan", "solo"))

    def _checked(self, control: str, value: Any) -> Any:
        if self.key > RESIDUAL and control in ("pan", "solo"):
            raise RtsepError(
                f"The {self.name} has no {control}. Give it a gain, a mute or effects."
            )
        if control == "effects":
            if len(chain := check_effects(value)) > MAX_EFFECTS:
                raise RtsepError(f"A chain holds {MAX_EFFECTS} effects. Remove one first.")
            for effect in chain:  # Another's plugin may need a scan, so its rack judges it.
                (check_slot if ":" in str(effect.plugin) else check_effect)(effect)
            return chain
        if control not in CONTROLS:
            return to_number(self.title, self.scale(control), value)
        if control in ("mute", "solo"):
            return bool(value)
        if value is not None or control != "pan":
            Move(0, self.name, control, value)
        return value

    def set(self, control: str, value: Any, *, merge: bool = False) -> None:
        """With `merge`, changes of one control that follow closely are undone together."""
        value, player = self._checked(control, value), self._owner.player
        seconds, moment = round(player.seconds, 3), self._moment(control)
        writing = self._owner.recording_moves and player.playing and control != "effects"
        number = self.position if value is None else value

        def change(settings: Settings, own: str, selectors: list[str]) -> Settings:
            if writing:
                move = Move(seconds, own, control, float(number))
                return edits.with_move(settings, selectors, move)
            if moment:
                self._wiring().touched[control] = moment, number
                self._owner.reports.tell(
                    Topic.AUTOMATED,
                    f"{self.title} follows its moves here, so this change is not kept. "
                    "To keep it, record moves, or change the ones that are there.",
                )
                return settings
            if control == "effects":
                return edits.with_effects(settings, own, selectors, value)
            if control not in CONTROLS:
                chain = with_effect_value(self.effects, control, value)
                return edits.with_value(settings, own, selectors, "effects", chain)
            return edits.with_value(settings, own, selectors, control, value)

        what = "effects" if control not in CONTROLS else control.removesuffix("_db")
        merges = merge and control not in ("mute", "solo")
        self._owner.change(self, f"{self.title} {what}", change, control if merges else None)

    gain_db = _control("gain_db", "Its fader, up to +40.")
    pan = _control("pan", "Where it has been moved to, from -1 to 1. None leaves it in its place.")
    mute = _control("mute", "Mute wins over solo.")
    solo = _control("solo", "While any source is soloed, all others are silent.")

    @property
    def gain(self) -> float:
        """The same control as `gain_db`, as a factor."""
        return db_to_gain(self.gain_db)

    @gain.setter
    def gain(self, gain: float) -> None:
        gain = check_number("A gain", gain, 0, db_to_gain(MAX_GAIN_DB))
        self.gain_db = 20 * math.log10(gain) if gain else -math.inf

    @property
    def effects(self) -> tuple[Effect, ...]:
        """The chain, before any moves. An effect that stays in it keeps its moves and bindings."""
        return self._view()[0]["effects"]

    @effects.setter
    def effects(self, effects: Iterable[Effect]) -> None:
        self.set("effects", effects)

    @property
    def moves(self) -> dict[str, list[tuple[float, float, bool]]]:
        """By control: each move's time in seconds, its value, and whether it ramps to that."""
        lanes = self._view()[1]
        return {c: [(m.seconds, m.value, m.ramp) for m in lanes[c]] for c in lanes if c != SILENCE}

    @property
    def automated(self) -> tuple[str, ...]:
        """The controls that have moves."""
        return tuple(control for control in self._view()[1] if control != SILENCE)

    @property
    def muted_spans(self) -> tuple[tuple[float, float], ...]:
        """From and to, in seconds: where `mute_span` has muted it."""
        return muted_spans.spans_of(self._view()[1].get(SILENCE, ()))

    def mute_span(self, start: float, end: float, *, muted: bool = True) -> None:
        """Mute a source between two times, or bring it back there.

        Its effects ring on, and `mute` stays a switch for the whole song.
        """
        if self.key > RESIDUAL:
            raise RtsepError(f"Only a source has spans to mute. Give the {self.name} moves.")
        check_number("A span's end", end, check_number("A span's start", start, 0, 1e7), 1e7)

        def change(settings: Settings, own: str, selectors: list[str]) -> Settings:
            spans = muted_spans.with_span(self.muted_spans, start, end, muted=muted)
            kept = edits.without_moves(settings, selectors, SILENCE).moves
            return replace(settings, moves=(*kept, *muted_spans.moves_for(own, spans)))

        if start < end:
            self._owner.change(self, f"{'mute' if muted else 'unmute'} {self.title}", change, None)

    def set_moves(self, control: str, points: Iterable[Point], *, merge: bool = False) -> None:
        """Replace all of a control's moves. A point is seconds, a value and perhaps a ramp."""
        check_control(control)
        moves = [
            Move(seconds, self.name, control, float(self._checked(control, value)), any(ramp))
            for seconds, value, *ramp in points
        ]
        self._wiring().touched.pop(control, None)

        def change(settings: Settings, own: str, selectors: list[str]) -> Settings:
            kept = edits.without_moves(settings, selectors, control).moves
            return replace(settings, moves=(*kept, *(replace(m, source=own) for m in moves)))

        self._owner.change(self, f"{self.title} moves", change, control if merge else None)

    def reset(self, *, only_moves: bool = False) -> None:
        """Put every control at rest, and remove its effects and moves."""

        def change(settings: Settings, own: str, selectors: list[str]) -> Settings:
            settings = edits.without_moves(settings, selectors)
            for control in () if only_moves else (*CONTROLS, "effects"):
                value = edits.AT_REST[control]
                settings = edits.with_value(settings, own, selectors, control, value)
            return settings

        self._owner.change(
            self, "clear moves" if only_moves else f"reset {self.title}", change, None
        )

    @property
    def name(self) -> str:
        """What the method calls it."""
        return self._name

    @property
    def title(self) -> str:
        """What a person calls it. Assign to rename it, or "" to go back to `name`."""
        spoken = self._name.replace("source-", "source ").replace("backing-", "backing ")
        if self.parent:
            spoken = " ".join(spoken.rsplit("-", 1))
        usual = self._name if self.region else spoken[:1].upper() + spoken[1:]
        return self._view()[0]["name"] or usual

    @title.setter
    def title(self, title: str) -> None:
        self._owner.rename(self, title)

    @property
    def region(self) -> Region | None:
        regions = self._owner.history.settings.regions
        return next((region for region in regions if region.name == self._name), None)

    @property
    def is_source(self) -> bool:
        return self.key < MAX_SOURCES

    @property
    def is_stem(self) -> bool:
        """Whether it can be split, and can have regions of its own."""
        return self._wiring().is_stem

    @property
    def parent(self) -> "Channel | None":
        """The stem that it is a part of, whose controls act on it too."""
        return self._wiring().parent

    @property
    def parts(self) -> "tuple[Channel, ...]":
        """The sources and the regions inside a stem."""
        return self._owner.parts_of(self)

    @property
    def offer(self) -> tuple[float, ...]:
        """The pans of the sources that have been heard standing apart in a stem.

        It is empty unless `Session.split` with these would give the stem more sources than it has.
        """
        return self._owner.offer_for(self)

    @property
    def position(self) -> float:
        """Where it is in the input, from -1 (left) to 1 (right)."""
        strip = self._strip()
        return strip.position if isinstance(strip, LiveSource) else self._wiring().known_pan

    @property
    def heard_pan(self) -> float:
        """A stem's balance wanders with the music, so it counts as being in the middle."""
        if (pan := self.pan) is not None:
            return pan
        return self.position if self.tracked else 0

    @property
    def level_db(self) -> float:
        """Its RMS level before the controls. Silence reads -120."""
        return strip.level_db if isinstance(strip := self._strip(), LiveSource) else _SILENT_DB

    @property
    def output_db(self) -> float:
        return strip.output_db if (strip := self._strip()) else _SILENT_DB

    @property
    def loudness(self) -> float:
        """How much of it the fader, mutes and solos let through, from 0 to 1, for drawing."""
        return self._owner.loudness_of(self)

    @property
    def delay_frames(self) -> float:
        return strip.delay_frames if isinstance(strip := self._strip(), LiveSource) else 0

    @property
    def pitch_hz(self) -> float | None:
        """Its fundamental frequency, or None while it has no single clear pitch."""
        return strip.pitch_hz if isinstance(strip := self._strip(), LiveSource) else None

    @property
    def note(self) -> str | None:
        return strip.note if isinstance(strip := self._strip(), LiveSource) else None

    @property
    def faults(self) -> tuple[str | None, ...]:
        """For each effect that is running, why it is out of action, or None."""
        return strip.faults if (strip := self._strip()) else ()

    def running(self, index: int) -> RunningEffect | None:
        """The effect at an index of `effects`, while it is loaded and sound runs."""
        place, wanted = chain_of(self._strip()), self.effects[index : index + 1]
        if not (place and wanted and (insert := place[0].insert(place[1], index))):
            return None
        loaded = place[0].effects(place[1])[index : index + 1]  # It may lag behind an edit.
        is_same = [effect.plugin for effect in loaded] == [wanted[0].plugin]
        return RunningEffect(insert) if is_same else None

    def restart(self, index: int) -> None:
        """Load an effect anew, in the background, as after its plugin has crashed."""
        workers = self._owner.workers
        with workers.lock:
            if place := chain_of(self._strip()):
                rack, chain = place
                workers.start(
                    "effects", "Restarting a plugin", lambda _: rack.restart(chain, index)
                )

    @property
    def colour(self) -> str:
        return _COLOURS.get(self.key) or COLOURS[self.key]

    @property
    def badge(self) -> str:
        """A source's is the number key that selects it."""
        number = str(self.key + 1) if self.is_source else "ABCD"[self.key % MAX_REGIONS]
        return {RESIDUAL: "0", MICROPHONE: "Mic", SECOND_MICROPHONE: "Mic2", MASTER: "Out"}.get(
            self.key, number
        )

    def __repr__(self) -> str:
        return f"<Channel {self.name!r}>"
