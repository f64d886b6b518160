"""MIDI controllers, through python-rtmidi. They are polled, well away from the audio thread."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from rtsep.errors import RtsepError

_NOTE_ON, _CONTROL_CHANGE = 0x90, 0xB0
_RESCAN_SECONDS = 2
_CLIENT = "rtsep"


class Message(NamedTuple):
    """A knob that was turned, or a key that was pressed."""

    cc: int | None
    note: int | None
    channel: int  # From 1.
    value: int  # From 0 to 127.


def to_message(data: Sequence[int]) -> Message | None:
    if len(data) != 3:
        return None
    kind, channel, number, value = data[0] & 0xF0, (data[0] & 0x0F) + 1, data[1], data[2]
    if kind == _CONTROL_CHANGE:
        return Message(number, None, channel, value)
    return Message(None, number, channel, value) if kind == _NOTE_ON and value else None


class Controller:
    """Listens to every MIDI input, also to those that are plugged in later."""

    def __init__(self) -> None:
        self._inputs: dict[tuple[int, str], Any] = {}
        self._scanners: dict[int, Any] = {}
        self._scanned_at = -math.inf
        try:
            import rtmidi
        except ImportError:
            raise RtsepError(
                "MIDI needs python-rtmidi. Install it with: pip install python-rtmidi"
            ) from None
        self._rtmidi = rtmidi
        for api in rtmidi.get_compiled_api():
            with suppress(rtmidi.RtMidiError):
                self._scanners[api] = self._client(api)
        self._scan()

    def _client(self, api: int) -> Any:
        return self._rtmidi.MidiIn(api, _CLIENT)

    def _scan(self) -> None:
        self._scanned_at, present = time.monotonic(), set()
        for api, scanner in self._scanners.items():
            with suppress(self._rtmidi.RtMidiError):
                for number, name in enumerate(scanner.get_ports()):
                    present.add((api, name))
                    if (api, name) not in self._inputs:
                        self._inputs[api, name] = self._client(api).open_port(number)
        for gone in set(self._inputs) - present:
            self._inputs.pop(gone).delete()

    def poll(self) -> Iterator[Message]:
        """What has arrived. Call it many times a second."""
        if time.monotonic() - self._scanned_at > _RESCAN_SECONDS:
            self._scan()
        for port in list(self._inputs.values()):
            while event := port.get_message():
                if message := to_message(event[0]):
                    yield message

    def close(self) -> None:
        for client in [*self._inputs.values(), *self._scanners.values()]:
            client.delete()
        self._inputs, self._scanners = {}, {}
