"""MIDI controllers. What they move is edited like anything else, so it is saved and undone."""

import math
import time
from collections import deque
from contextlib import closing, suppress
from dataclasses import replace

from rtsep.device.midi import Controller, Message
from rtsep.engine.rules import Binding
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.session.channel import Channel
from rtsep.session.channels import Channels
from rtsep.session.events import Topic
from rtsep.session.scales import value_at
from rtsep.session.tasks import Task

_UNITY_VALUE = 100  # As in General MIDI's volume, whose law the faders follow.
_POLL_SECONDS = 0.01


def _value(channel: Channel, control: str, message: Message) -> float:
    """A note toggles a switch; a knob sets it."""
    if control == "gain_db":
        return (
            round(40 * math.log10(message.value / _UNITY_VALUE), 2) if message.value else -math.inf
        )
    if control == "pan":
        return max(-1, (message.value - 64) / 63)
    scale, share = channel.scale(control), message.value / 127
    if message.note is not None and scale.kind == "switch":
        share = channel.get(control) == scale.low
    return value_at(scale, share)


class MidiControl:
    """The ports are opened only once there is a binding, and only a worker touches them."""

    def __init__(self, channels: Channels) -> None:
        self._channels, self._history, self._reports = channels, channels.history, channels.reports
        self.arrived = deque[Message]()
        self._learning: tuple[Channel, str] | None = None
        self._listening: Task | None = None

    def learn(self, channel: Channel, control: str) -> None:
        what = f"{channel.title} {channel.scale(control).label.lower()}"
        self._learning = channel, control
        self._listening = None if self._listening and self._listening.error else self._listening
        text = f"Move a knob or press a key on your MIDI controller, for {what}."
        self._reports.tell(Topic.MIDI, text)

    def bindings_of(self, channel: Channel, control: str | None) -> list[Binding]:
        bindings = self._history.settings.bindings
        selectors = self._channels.wiring_of(channel).selectors
        return [b for b in bindings if b.source in selectors and control in (None, b.control)]

    def forget(self, channel: Channel, control: str | None) -> None:
        settings, gone = self._history.settings, self.bindings_of(channel, control)
        bindings = tuple(binding for binding in settings.bindings if binding not in gone)
        self._history.edit("forget MIDI", settings=replace(settings, bindings=bindings))

    def refresh(self) -> None:
        if Topic.MIDI not in self._reports.notices:  # Dismissing the prompt ends the learning.
            self._learning = None
        is_bound = self._history.settings.bindings and self._channels.player.stream
        if (self._learning or is_bound) and not self._listening:
            workers = self._channels.workers
            self._listening = workers.start("midi", "", self._listen, failed=self._fail)
            self._listening.endless = True
        while self.arrived:
            message = self.arrived.popleft()
            self._bind(*self._learning, message) if self._learning else self._turn(message)

    def _listen(self, task: Task) -> None:
        """Worker's thread."""
        with closing(Controller()) as controller:
            while not task.cancelled:
                self.arrived.extend(controller.poll())
                time.sleep(_POLL_SECONDS)

    def _fail(self, error: RtsepError) -> None:
        self._learning = None
        self._reports.tell(Topic.MIDI, error)

    def _bind(self, channel: Channel, control: str, message: Message) -> None:
        self._learning, old = None, self.bindings_of(channel, control)
        self._reports.withdraw(Topic.MIDI)
        sender = message.cc, message.note, message.channel

        def change(settings: Settings, own: str, _: list[str]) -> Settings:
            kept = (b for b in settings.bindings if (b.cc, b.note, b.channel) != sender)
            bindings = (*(b for b in kept if b not in old), Binding(own, control, *sender))
            return replace(settings, bindings=bindings)

        self._channels.change(channel, "MIDI learn", change, None)

    def _turn(self, message: Message) -> None:
        for binding in self._history.settings.bindings:
            if (binding.cc, binding.note) != (message.cc, message.note):
                continue
            for channel in self._channels.find(binding.source):
                if binding.channel in (None, message.channel):
                    with suppress(RtsepError):  # Its effect may be gone, or its plugin missing.
                        control = binding.control
                        channel.set(control, _value(channel, control, message), merge=True)
