"""Open Sound Control over UDP: `/rtsep/ADDRESS value`, with changes and levels sent back."""

import select
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg
from pythonosc.osc_packet import OscPacket

from rtsep.errors import RtsepError, check_count
from rtsep.remote.limits import Allowance, without_paths
from rtsep.remote.network import LOOPBACK, Endpoint, cannot_listen, parse_endpoint
from rtsep.session.addresses import Value
from rtsep.session.session import Session

PREFIX = "/rtsep/"
USUAL_ENDPOINT = Endpoint(LOOPBACK, 9000)
MOST_PACKET_BYTES = 4096
MOST_CONTROLLERS = 8
MESSAGES_A_SECOND = 500
_MOST_FOLLOWED = 256
_FEEDBACK_SECONDS = 0.05


@dataclass
class _Controller:
    port: int  # Where it listens.
    told: dict[str, Value] = field(default_factory=dict)
    followed: set[str] = field(default_factory=set)  # Addresses that `values` does not list.


def _messages(data: bytes) -> Iterator[OscMessage]:
    """A bundle's messages are obeyed at once, whatever its time. A damaged packet has none."""
    with suppress(Exception):  # The parser raises several kinds, RecursionError among them.
        yield from (timed.message for timed in OscPacket(data).messages)


class OscServer:
    """Listens until it is closed. It has no key, so it is on loopback unless given an address."""

    def __init__(self, session: Session, endpoint: str | int = "") -> None:
        self._addresses = session.addresses
        self._controllers: dict[tuple[str, int], _Controller] = {}  # By where they send from.
        self._allowance = Allowance(MESSAGES_A_SECOND, MESSAGES_A_SECOND)
        asked = parse_endpoint(endpoint, USUAL_ENDPOINT)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(asked)
        except OSError as error:
            self._socket.close()
            raise cannot_listen(asked, error) from None
        self._socket.setblocking(False)
        self.endpoint = Endpoint(*self._socket.getsockname())
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="rtsep osc", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def _serve(self) -> None:
        due = 0.0
        while not self._closing.is_set():
            if select.select([self._socket], [], [], max(0, due - time.monotonic()))[0]:
                self._receive()
            if time.monotonic() >= due:
                with suppress(RtsepError):  # The session has closed.
                    self._send_changes()
                due = time.monotonic() + _FEEDBACK_SECONDS

    def _receive(self) -> None:
        try:
            data, sender = self._socket.recvfrom(MOST_PACKET_BYTES + 1)
        except OSError:  # Windows reports here that an earlier reply found nobody.
            return
        for message in _messages(data) if len(data) <= MOST_PACKET_BYTES else ():
            if message.address.startswith(PREFIX) and self._allowance.take(sender[0]):
                controller = self._controller_at(sender)
                try:
                    self._obey(controller, message.address.removeprefix(PREFIX), message.params)
                except RtsepError as error:
                    self._send((sender[0], controller.port), "error", without_paths(error))

    def _controller_at(self, sender: tuple[str, int]) -> _Controller:
        """The one that has been silent for longest makes way for a new one."""
        controller = self._controllers.pop(sender, None) or _Controller(sender[1])
        self._controllers[sender] = controller
        if len(self._controllers) > MOST_CONTROLLERS:
            del self._controllers[next(iter(self._controllers))]
        return controller

    def _obey(self, controller: _Controller, address: str, arguments: list[object]) -> None:
        value = arguments[0] if arguments else None
        if not isinstance(value, float | int | str | None):
            raise RtsepError("A value must be a number, true or false, or text.")
        if address == "subscribe":
            if value is not None:
                controller.port = check_count("The port", value, 1, 65535)
            controller.told.clear()
            return
        self._addresses.set(address, value)
        if self._addresses.entry(address).read:
            if len(controller.followed) < _MOST_FOLLOWED:
                controller.followed.add(address)
            if value is not None:  # An echo would fight the finger that is on the fader.
                controller.told[address] = self._addresses.get(address)

    def _send_changes(self) -> None:
        values = self._addresses.values() if self._controllers else {}
        for (host, _), controller in self._controllers.items():
            own = dict(values)
            for address in controller.followed - values.keys():
                with suppress(RtsepError):  # Its source or its effect has gone.
                    own[address] = self._addresses.get(address)
            for address, value in own.items():
                if controller.told.get(address) != value:
                    self._send((host, controller.port), address, value)
            controller.told = own

    def _send(self, to: tuple[str, int], address: str, value: Value) -> None:
        """Every number goes as a float, which is the one type that all controllers take."""
        argument = value if isinstance(value, str) else float(value or 0)
        with suppress(OSError):
            self._socket.sendto(build_msg(PREFIX + address, argument).dgram, to)
