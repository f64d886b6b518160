"""The one table of controls and actions, which MIDI, OSC, HTTP and the host's phone all use.

An address is an action, such as "record" or "preset/karaoke", or a source's control, such as
"vocals/gain_db" or "master/effect-1.wet". With "/normalized" after it, an address takes and gives a
knob's position from 0 to 1, in place of the value in its own unit.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from rtsep.engine.rules import CONTROLS
from rtsep.errors import RtsepError, check_choice, check_number
from rtsep.files.presets import installed_presets
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.karaoke.night import LOUDEST_DB, QUIETEST_DB
from rtsep.plugins.specs import Parameter
from rtsep.session.channel import Channel
from rtsep.session.scales import SLOT_SCALES, share_of, value_at

Value = float | bool | str | None
NORMALIZED = "/normalized"
LONGEST_ADDRESS = 200
_SILENT_DB = -120.0  # JSON has no infinity, and many OSC programs show it badly.
_SKIP_SECONDS = 5
_METER = Parameter("level_db", "Level", -60, 0, -60, "dB")

Controlled: TypeAlias = Any
"""A `Session`, of which only public members are used. Importing it would make a circle."""


@dataclass(frozen=True)
class Entry:
    """What an address does. With neither a `scale` nor `takes_text`, it is a button."""

    label: str
    write: Callable[[Any], object] | None  # None for a meter. A button's is given None.
    read: Callable[[], Value] | None = None
    scale: Parameter | None = None
    takes_text: bool = False

    def set(self, value: Value, *, normalized: bool = False) -> None:
        """With no value, a switch changes over. A button ignores 0, which is its release."""
        write, scale = self.write, self.scale
        if not write:
            raise RtsepError(f"{self.label} is a meter, so it can only be read.")
        if self.takes_text:
            if not isinstance(value, str):
                raise RtsepError(f"{self.label} needs a name.")
            write(value)
        elif not scale:
            if value is None or _number(value):
                write(None)
        elif scale.kind == "switch":
            assert self.read
            is_on = self.read() == scale.low if value is None else _number(value) >= 0.5
            write(value_at(scale, is_on))
        elif normalized:
            write(value_at(scale, check_number("The position", _number(value), 0, 1)))
        else:
            write(_number(value))


def _switch(name: str) -> Parameter:
    return Parameter(name, name, 0, 1, 0, kind="switch")


class _Transport:
    """Whoever sends these cannot answer a question, so what the app would ask about is refused."""

    def __init__(self, session: Controlled, *, interactive: bool) -> None:
        self._session, self._interactive = session, interactive
        self._input: tuple[object, bool] | None = None  # The devices and the view that it had.
        self._key_change = False

    def note_input(self, *, key_change: bool) -> None:
        self._input, self._key_change = (self._session.devices, self._session.karaoke), key_change

    def play(self, on: object) -> None:
        session = self._session
        if not on:
            session.pause()
        elif session.song:
            session.play(wait=False)
        elif self._input == (session.devices, session.karaoke):
            session.monitor(key_change=self._key_change, wait=False)
        elif session.queue:
            self.next()
        else:  # An input that nobody has chosen may be a microphone beside the speakers.
            raise RtsepError("There is nothing to play. Queue a song, or start the live input.")

    def _check_saved(self) -> None:
        if self._interactive and self._session.unsaved:
            raise RtsepError("The remix that is open is not saved. Save or close it first.")

    def next(self) -> None:
        self._check_saved()
        self._session.play_next(karaoke=True if self._interactive else None)

    def previous(self) -> None:
        self._check_saved()
        self._session.play_previous()


def _record(session: Controlled, on: object) -> None:
    if not on:
        session.stop_recording(wait=False)
    elif not session.takes.recording:
        session.takes.record_next()


def _use_preset(session: Controlled, name: str) -> None:
    """Only by name, since a path must never come from the network."""
    presets = {to_address(each): path for each, path in installed_presets().items()}
    session.use_preset(presets[check_choice("preset", to_address(name), presets)])


def _actions(session: Controlled, transport: _Transport) -> dict[str, Entry]:
    def setting(label: str, name: str, scale: Parameter) -> Entry:
        return Entry(label, partial(setattr, session, name), partial(getattr, session, name), scale)

    def skip(seconds: float, _: None) -> None:
        session.seek(session.seconds + seconds)

    length = Parameter("seek", "Place", 0, session.outline.seconds or 0, 0, "s")
    key = Parameter("key", "Key", -MAX_SEMITONES, MAX_SEMITONES, 0, kind="whole")
    return {
        "play": Entry("Play", lambda _: transport.play(True)),
        "pause": Entry("Pause", lambda _: session.pause()),
        "playing": Entry(
            "Play or pause", transport.play, lambda: session.playing, _switch("playing")
        ),
        "stop": Entry("Stop", lambda _: session.stop(wait=False)),
        "next": Entry("Next song", lambda _: transport.next()),
        "previous": Entry("Previous song", lambda _: transport.previous()),
        "restart": Entry("Back to the start", lambda _: session.seek(0)),
        "back": Entry("Skip back", partial(skip, -_SKIP_SECONDS)),
        "forward": Entry("Skip forward", partial(skip, _SKIP_SECONDS)),
        "seek": Entry("Place in the song", session.seek, lambda: session.seconds, length),
        "key": setting("Key", "semitones", key),
        "tempo": setting("Tempo", "tempo", Parameter("tempo", "Tempo", MIN_TEMPO, MAX_TEMPO, 1)),
        "tap": Entry("Tap the tempo", lambda _: session.tap()),
        "click": setting("Click", "click", _switch("click")),
        "record": Entry(
            "Record", partial(_record, session), lambda: session.takes.recording, _switch("record")
        ),
        "volume": Entry(
            "Karaoke's music volume",
            lambda db: session.programme.change_rules(music_db=db),
            lambda: session.programme.rules.music_db,
            Parameter("volume", "Volume", QUIETEST_DB, LOUDEST_DB, 0, "dB"),
        ),
        "bypass": setting("Bypass", "bypass", _switch("bypass")),
        "preset": Entry("Preset", partial(_use_preset, session), takes_text=True),
    }


def to_address(name: str) -> str:
    """A name as one part of an address. OSC forbids spaces, and keeps some marks for patterns."""
    return re.sub(r"[\s#*,/?\[\]{}]", "-", name.strip().casefold())


def control_of(channel: Channel, control: str) -> Entry:
    if control == "level_db":
        return Entry(f"{channel.title} level", None, lambda: round(channel.output_db, 1), _METER)
    scale = channel.scale(control)

    def read() -> Value:
        value = channel.heard_pan if control == "pan" else channel.get(control)
        return max(value, _SILENT_DB) if control == "gain_db" else value

    def write(value: float) -> None:
        is_off = control == "gain_db" and value <= _SILENT_DB
        channel.set(control, -math.inf if is_off else value, merge=True)

    return Entry(f"{channel.title} {scale.label.lower()}", write, read, scale)


def _number(value: Value) -> float:
    """Buttons and web hooks often send a number as text."""
    if isinstance(value, str):
        text = {"true": "1", "on": "1", "false": "0", "off": "0"}.get(value.strip().lower(), value)
        with suppress(ValueError):
            value = float(text)
    number = float(value) if isinstance(value, bool) else value
    return check_number("The value", number, -math.inf, math.inf)


class Addresses:
    """A session's `addresses`. Any thread may call it."""

    def __init__(self, session: Controlled, *, interactive: bool) -> None:
        self._session, self._transport = session, _Transport(session, interactive=interactive)
        self.note_input = self._transport.note_input
        """The session calls this when live input starts. From then on, Play can resume it."""

    def _channel(self, name: str) -> Channel:
        channels: list[Channel] = list(self._session.channels.values())
        known = {to_address(text): c for c in channels for text in (c.title, c.name)}
        found: Channel | None = known.get(to_address(name)) or self._session.get(name)
        return found or known[check_choice("source", name, known)]

    def entry(self, address: str) -> Entry:
        if len(address) > LONGEST_ADDRESS:
            raise RtsepError(f"An address has {LONGEST_ADDRESS} characters at most.")
        actions = _actions(self._session, self._transport)
        first, _, rest = address.removesuffix(NORMALIZED).partition("/")
        if not rest:
            return actions[check_choice("action", first, actions)]
        if first == "preset":
            return Entry(f"Preset {rest}", lambda _: _use_preset(self._session, rest))
        return control_of(self._channel(first), rest)

    def set(self, address: str, value: Value = None) -> None:
        self.entry(address).set(value, normalized=address.endswith(NORMALIZED))

    def get(self, address: str) -> Value:
        entry = self.entry(address)
        if not entry.read:
            raise RtsepError(f"{address} is an action, so it has no value to read.")
        value = entry.read()
        if address.endswith(NORMALIZED) and entry.scale:
            return share_of(entry.scale, _number(value))
        return value

    def actions(self) -> dict[str, str]:
        """The label of each action that a button or a knob can have, by its address."""
        entries = _actions(self._session, self._transport).items()
        labels = {address: entry.label for address, entry in entries if not entry.takes_text}
        presets = installed_presets()
        return labels | {f"preset/{to_address(name)}": f"Preset {name}" for name in presets}

    def readable(self) -> Iterator[tuple[str, Entry]]:
        """Every address that has a value now. An effect's own parameters are too many to list."""
        yield from (
            (name, each)
            for name, each in _actions(self._session, self._transport).items()
            if each.read
        )
        for channel in self._session.channels.values():
            slots = [
                f"effect-{number}.{scale.name}"
                for number in range(1, len(channel.effects) + 1)
                for scale in SLOT_SCALES
            ]
            for control in (*filter(channel.has, CONTROLS), *slots, "level_db"):
                with suppress(RtsepError):  # The chain has just changed.
                    yield f"{to_address(channel.name)}/{control}", control_of(channel, control)

    def values(self) -> dict[str, Value]:
        """The value at each readable address, and the position of each that is no switch."""
        values: dict[str, Value] = {}
        for address, entry in self.readable():
            with suppress(RtsepError):
                assert entry.read
                values[address] = value = entry.read()
                if entry.scale and entry.scale.kind != "switch":
                    values[address + NORMALIZED] = round(share_of(entry.scale, _number(value)), 4)
        return values
