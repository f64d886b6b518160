"""MIDI controllers. What they move is edited like anything else, so it is saved and undone."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from rtsep.device.midi import Controller, Message
from rtsep.engine.rules import MASTER_NAME, Binding
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError, check_choice
from rtsep.session.addresses import Addresses, Entry, control_of
from rtsep.session.channel import Channel
from rtsep.session.channels import Channels
from rtsep.session.events import Topic
from rtsep.session.scales import value_at
from rtsep.session.tasks import Task

_UNITY_VALUE = 100  # As in General MIDI's volume, whose law the faders follow.
_HALF_WAY = 64
_POLL_SECONDS = 0.01


def _value(entry: Entry, control: str, message: Message) -> float | None:
    """A note changes a switch over, which None asks for. A knob sets it."""
    if control == "gain_db":
        return (
            round(40 * math.log10(message.value / _UNITY_VALUE), 2) if message.value else -math.inf
        )
    if control == "pan":
        return max(-1, (message.value - 64) / 63)
    if not entry.scale or (message.note is not None and entry.scale.kind == "switch"):
        return None
    return value_at(entry.scale, message.value / 127)


def _sender(of: Binding | Message) -> tuple[int | None, int | None, int | None]:
    return of.cc, of.note, of.channel


def _answers(binding: Binding, message: Message) -> bool:
    same = (binding.cc, binding.note) == (message.cc, message.note)
    return same and binding.channel in (None, message.channel)


class MidiControl:
    """The ports are opened only once there is a binding, and only a worker touches them."""

    def __init__(self, channels: Channels, addresses: Addresses) -> None:
        self._channels, self._history, self._reports = channels, channels.history, channels.reports
        self._addresses = addresses
        self.arrived = deque[Message]()
        self._learning: Callable[[Message], None] | None = None
        self._listening: Task | None = None
        self._raised: set[tuple[int | None, ...]] = set()  # The controllers that are past half-way.

    def _prompt(self, what: str, bind: Callable[[Message], None]) -> None:
        self._learning = bind
        self._listening = None if self._listening and self._listening.error else self._listening
        text = f"Move a knob or press a key on your MIDI controller, for {what}."
        self._reports.tell(Topic.MIDI, text)

    def learn(self, channel: Channel, control: str) -> None:
        self._prompt(control_of(channel, control).label, partial(self._bind, channel, control))

    def learn_action(self, action: str) -> None:
        actions = self._addresses.actions()
        label = actions[check_choice("action", action, actions)]
        self._prompt(label, partial(self._bind_action, action))

    @property
    def action_bindings(self) -> tuple[Binding, ...]:
        """Those that were learnt belong to the room, so they hold for every song."""
        return self._history.declared.room.action_bindings

    def forget_actions(self) -> None:
        self._history.change_room("forget MIDI", action_bindings=())

    def bindings_of(self, channel: Channel, control: str | None) -> list[Binding]:
        bindings = self._history.settings.bindings
        selectors = self._channels.wiring_of(channel).selectors
        own = (b for b in bindings if b.source in selectors and not b.action)
        return [binding for binding in own if control in (None, binding.control)]

    def forget(self, channel: Channel, control: str | None) -> None:
        settings, gone = self._history.settings, self.bindings_of(channel, control)
        bindings = tuple(binding for binding in settings.bindings if binding not in gone)
        self._history.edit("forget MIDI", settings=replace(settings, bindings=bindings))

    def refresh(self) -> None:
        if Topic.MIDI not in self._reports.notices:  # Dismissing the prompt ends the learning.
            self._learning = None
        is_bound = any(b.action or self._channels.player.stream for b in self._all_bindings())
        if (self._learning or is_bound) and not self._listening:
            workers = self._channels.workers
            self._listening = workers.start("midi", "", self._listen, failed=self._fail)
            self._listening.endless = True
        while self.arrived:
            message = self.arrived.popleft()
            was_raised = _sender(message) in self._raised
            if message.cc is not None and message.value >= _HALF_WAY:
                self._raised.add(_sender(message))
            else:
                self._raised.discard(_sender(message))
            if bind := self._learning:
                self._learning = None
                self._reports.withdraw(Topic.MIDI)
                bind(message)
            else:
                self._turn(message, is_press=not was_raised and _sender(message) in self._raised)

    def _all_bindings(self) -> tuple[Binding, ...]:
        """A key or a knob that the room has bound does nothing else."""
        taken = set(map(_sender, self.action_bindings))
        others = (b for b in self._history.settings.bindings if _sender(b) not in taken)
        return *self.action_bindings, *others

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
        old, sender = self.bindings_of(channel, control), _sender(message)

        def change(settings: Settings, own: str, _: list[str]) -> Settings:
            kept = (b for b in settings.bindings if _sender(b) != sender)
            bindings = (*(b for b in kept if b not in old), Binding(own, control, *sender))
            return replace(settings, bindings=bindings)

        others = tuple(b for b in self.action_bindings if _sender(b) != sender)
        if others != self.action_bindings:
            self._history.change_room("MIDI learn", action_bindings=others)
        self._channels.change(channel, "MIDI learn", change, None)

    def _bind_action(self, action: str, message: Message) -> None:
        sender = _sender(message)
        kept = (b for b in self.action_bindings if _sender(b) != sender and b.action != action)
        learnt = Binding(MASTER_NAME, "gain_db", *sender, action)
        self._history.change_room("MIDI learn", action_bindings=(*kept, learnt))

    def _turn(self, message: Message, *, is_press: bool) -> None:
        for binding in filter(partial(_answers, message=message), self._all_bindings()):
            if binding.action:
                self._act(binding.action, message, is_press=is_press or message.note is not None)
                continue
            for channel in self._channels.find(binding.source):
                with suppress(RtsepError):  # Its effect may be gone, or its plugin missing.
                    entry = control_of(channel, binding.control)
                    entry.set(_value(entry, binding.control, message))

    def _act(self, action: str, message: Message, *, is_press: bool) -> None:
        try:
            entry = self._addresses.entry(action)
            if entry.scale or is_press:
                entry.set(_value(entry, action, message))
        except RtsepError as error:
            self._reports.tell(Topic.MIDI, error)
