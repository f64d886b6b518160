"""MIDI controllers. What they move is edited like anything else, so it is saved and undone."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf, log10
from types import SimpleNamespace
from typing import Any

from rtsep.device import midi
from rtsep.engine.rules import EFFECT_CONTROL, Binding, db_to_gain
from rtsep.errors import RtsepError
from rtsep.gui.channels import Channel, Channels
from rtsep.gui.jobs import Job


class Midi:
    """The ports are opened only once there is a binding, and only a worker touches them."""

    def __init__(self, channels: Channels) -> None:
        self._channels, self._document = channels, channels.document
        self._jobs, self._notices = channels.player.jobs, channels.player.notices
        self.controller: midi.Controller | None = None
        self._arrived = deque[Callable[[], None]]()
        self._wanted: tuple[int, str] | None = None
        self._polling = self._failed = False

    def learn(self, key: int, control: str) -> None:
        self._wanted, self._failed = (key, control), False
        what = f"{self._channels.by_key[key].title} {control.removesuffix('_db')}"
        text = f"Move a knob or press a key on your MIDI controller, for {what}."
        self._notices.tell("midi", text, ("Cancel", self._notices.dismiss))

    def bindings_of(self, key: int) -> list[Binding]:
        selectors = self._channels.by_key[key].selectors
        return [b for b in self._document.settings.bindings if b.source in selectors]

    def forget(self, gone: list[Binding]) -> None:
        settings = self._document.settings
        bindings = tuple(binding for binding in settings.bindings if binding not in gone)
        self._document.edit("forget MIDI", settings=replace(settings, bindings=bindings))

    def refresh(self) -> None:
        if "midi" not in self._notices.notices:
            self._wanted = None
        while self._arrived:
            self._arrived.popleft()()
        if controller := self.controller:
            controller.bindings = self._document.settings.bindings
            controller.learn(self._hear if self._wanted else None)
        if (self._wanted or self._document.settings.bindings) and not (
            self._polling or self._failed
        ):
            self._polling = True
            self._jobs.start("midi", "", self._poll, self._polled, self._fail)

    def _poll(self, _: Job) -> None:
        """Worker's thread."""
        self.controller = self.controller or midi.Controller(
            (), lambda *message: self._arrived.append(partial(self._turn, *message))
        )
        if self.controller.problem:
            raise RtsepError(self.controller.problem)
        self.controller.poll()

    def _hear(self, kind: str, number: int, channel: int) -> None:
        self._arrived.append(partial(self._bind, kind, number, channel))

    def _polled(self, _: None) -> None:
        self._polling = False

    def _fail(self, error: RtsepError) -> None:
        self._polling, self._failed = False, True
        self._notices.withdraw("midi")
        self._notices.complain(error)

    def _bind(self, kind: str, number: int, midi_channel: int) -> None:
        wanted, self._wanted = self._wanted, None
        self._notices.withdraw("midi")
        if not wanted or wanted[0] not in self._channels.by_key:
            return
        key, control = wanted
        cc, note = (number, None) if kind == "cc" else (None, number)
        new = Binding(self._channels.own_selector(key), control, cc, note, midi_channel)
        settings, old = self._document.settings, self.bindings_of(key)
        kept = (
            b
            for b in settings.bindings
            if (b.cc, b.note, b.channel) != (cc, note, midi_channel)
            and not (b in old and b.control == control)
        )
        self._channels.commit("MIDI learn", key, replace(settings, bindings=(*kept, new)))

    def _turn(self, binding: Binding, share: float) -> None:
        for channel in list(self._channels.by_key.values()):
            if binding.source in channel.selectors:
                control = (
                    "effects" if EFFECT_CONTROL.fullmatch(binding.control) else binding.control
                )
                value = _turned(channel, binding, share, control)
                self._channels.set(channel.key, control, value, gesture=binding.control)

    def close(self) -> None:
        self._jobs.start("midi", "", lambda _: self.controller.close() if self.controller else None)


def _turned(channel: Channel, binding: Binding, share: float, control: str) -> Any:
    """Let the binding move a copy of the strip, so that it follows the same laws as elsewhere."""
    copy: Any = SimpleNamespace(
        gain=db_to_gain(channel.gain_db),
        **{name: getattr(channel, name) for name in ("pan", "mute", "solo", "effects")},
    )
    midi.apply(binding, share, [copy])
    if control == "gain_db":
        return round(20 * log10(copy.gain), 2) if copy.gain else -inf
    return tuple(copy.effects) if control == "effects" else getattr(copy, control)
