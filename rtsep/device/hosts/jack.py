"""JACK's client, named rtsep. It lasts for the whole run, and so do its ports and connections."""

import atexit
import ctypes
import errno
import functools
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from ctypes import POINTER, c_char_p, c_int, c_uint32, c_ulong, c_void_p
from typing import Any

from rtsep.device.hosts.device import JACK, Device, NoAnswerError, keep_for_ever, within

CLIENT_NAME = "rtsep"
IS_INPUT, IS_OUTPUT, _IS_PHYSICAL = 1, 2, 4
CAPTURE_LATENCY, PLAYBACK_LATENCY = 0, 1
_AUDIO = b"32 bit float mono audio"
_NO_START_SERVER, _SERVER_NAME = 1, 4
_CLOSING_SECONDS = 2
_Notification = ctypes.CFUNCTYPE(None, c_void_p)
_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # The result, and then the arguments.
    "client_open": (c_void_p, c_char_p, c_int, c_void_p),
    "client_close": (c_int, c_void_p),
    "activate": (c_int, c_void_p),
    "get_client_name": (c_char_p, c_void_p),
    "get_sample_rate": (c_uint32, c_void_p),
    "get_buffer_size": (c_uint32, c_void_p),
    "get_ports": (POINTER(c_char_p), c_void_p, c_char_p, c_char_p, c_ulong),
    "free": (None, c_void_p),
    "port_register": (c_void_p, c_void_p, c_char_p, c_char_p, c_ulong, c_ulong),
    "port_by_name": (c_void_p, c_void_p, c_char_p),
    "port_connected_to": (c_int, c_void_p, c_char_p),
    "get_uuid_for_client_name": (c_void_p, c_void_p, c_char_p),
    "port_get_latency_range": (None, c_void_p, c_int, c_void_p),
    "connect": (c_int, c_void_p, c_char_p, c_char_p),
    "disconnect": (c_int, c_void_p, c_char_p, c_char_p),
    "on_shutdown": (None, c_void_p, _Notification, c_void_p),
    "set_process_callback": (c_int, c_void_p, c_void_p, c_void_p),
    "set_xrun_callback": (c_int, c_void_p, c_void_p, c_void_p),
}


@functools.cache
def library() -> Any:
    """None if it is not installed."""
    try:
        jack = ctypes.CDLL("libjack.so.0") if sys.platform == "linux" else None
    except OSError:
        return None
    if jack:
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(jack, f"jack_{name}")
            function.restype, function.argtypes = result, arguments
        ignore = ctypes.CDLL(None).getpid  # Any C function that does no harm.
        jack.jack_set_error_function(ignore)
        jack.jack_set_info_function(ignore)
    return jack


def is_pipewire() -> bool:
    """Whether the library is PipeWire's stand-in, which says nothing of the user's default."""
    version = getattr(library(), "jack_get_version_string", None)
    if not version:
        return False
    version.restype = c_char_p
    return b"pipewire" in version().lower()


class Client:
    """Once the server has gone, its methods do nothing."""

    def __init__(self, pointer: int) -> None:
        self.pointer: int | None = pointer
        self.alive, self.in_use = True, False
        self.name = os.fsdecode(library().jack_get_client_name(pointer))
        self.sample_rate = int(library().jack_get_sample_rate(pointer))
        self.ports: dict[str, int] = {}
        self.connections: dict[tuple[str, str], bytes | None] = {}
        """Those that rtsep asked for, each with the id of the client that it was made to."""

        self.state: Any = None  # Of the process callback, once there is one.
        self._on_shutdown = _Notification(lambda _: setattr(self, "alive", False))
        library().jack_on_shutdown(pointer, self._on_shutdown, None)
        keep_for_ever(self)

    def _call(self, function: str, *arguments: object) -> Any:
        return self.alive and getattr(library(), f"jack_{function}")(self.pointer, *arguments)

    def activate(self, process: int, on_xrun: int, data: int) -> None:
        self._call("set_process_callback", process, data)
        self._call("set_xrun_callback", on_xrun, data)
        self._call("activate")

    def port_names(self, flags: int) -> list[str]:
        listed, names = self._call("get_ports", None, _AUDIO, flags), list[str]()
        while listed and (name := listed[len(names)]):
            names.append(os.fsdecode(name))
        if listed:
            library().jack_free(listed)
        return names

    def port(self, name: str, flags: int) -> int:
        """Its address, or 0 if the server refuses to register it."""
        if not self.ports.get(name):
            self.ports[name] = self._call("port_register", name.encode(), _AUDIO, flags, 0) or 0
        return self.ports[name]

    def _ends_of(self, connection: tuple[str, str]) -> tuple[str, str]:
        """This client's port, and then the other's."""
        source, sink = connection
        return (source, sink) if source.startswith(f"{self.name}:") else (sink, source)

    def _find_port(self, name: str) -> int:
        return self._call("port_by_name", os.fsencode(name)) or 0

    def _owner_of(self, port: str) -> bytes | None:
        """The id of the port's client, which is a new one each time that its program starts."""
        if not self._find_port(port):
            return None
        text = self._call("get_uuid_for_client_name", os.fsencode(port.partition(":")[0]))
        if not text:
            return b""
        owner = ctypes.string_at(text)
        library().jack_free(text)
        return owner

    def _connect(self, connection: tuple[str, str]) -> None:
        """It fails while the other client is still starting, and `mend` then tries again."""
        owner = self._owner_of(self._ends_of(connection)[1])
        made = self._call("connect", *map(os.fsencode, connection)) in (0, errno.EEXIST)
        self.connections[connection] = owner if made else None

    def reconnect(self, old: set[tuple[str, str]], new: set[tuple[str, str]]) -> None:
        """What is in both is left as people have patched it since."""
        for connection in old - new:
            self._call("disconnect", *map(os.fsencode, connection))
            del self.connections[connection]
        for connection in new - old:
            self._connect(connection)

    def mend(self, ports: Collection[int]) -> set[str]:
        """Connect these ports again to clients that have restarted. Return the absent clients.

        A connection that a person has taken away stays away, since its client is still the same.
        """
        absent = set()
        for connection, known in list(self.connections.items()):
            own, other = self._ends_of(connection)
            port = self.ports.get(own.partition(":")[2])
            if not self.alive or not port or port not in ports:
                continue
            if library().jack_port_connected_to(port, os.fsencode(other)):
                continue
            if (owner := self._owner_of(other)) is None:
                self.connections[connection] = None
                absent.add(other.partition(":")[0])
            elif owner != known:
                self._connect(connection)
        return absent

    @property
    def period_frames(self) -> int:
        return int(self._call("get_buffer_size"))

    def latency_seconds(self, name: str, direction: int) -> float:
        least_and_most = (c_uint32 * 2)()
        if self.alive and self.ports.get(name):
            library().jack_port_get_latency_range(self.ports[name], direction, least_and_most)
        seconds = least_and_most[1] / self.sample_rate
        return seconds if seconds < 5 else 0  # Some clients leave it unset.

    def close(self) -> None:
        pointer, self.pointer, self.alive = self.pointer, None, False
        if pointer:
            library().jack_client_close(pointer)


_clients: list[Client] = []
_lock = threading.Lock()


def find_client(*, to_use: bool = False) -> Client | None:
    """The run's client, or None if no server runs. A second stream at once gets another."""
    if not library():
        return None
    with _lock:
        # These go first: to open a client, the library would free the dead ones unasked.
        for dead in [client for client in _clients if not client.alive]:
            _clients.remove(dead)
            dead.close()
        client = next((c for c in _clients if not (to_use and c.in_use)), None)
        if not client:
            server = os.fsencode(os.environ.get("JACK_DEFAULT_SERVER", ""))
            options = _NO_START_SERVER | (_SERVER_NAME if not is_pipewire() else 0)
            name = CLIENT_NAME.encode()
            pointer = library().jack_client_open(
                name, options, None, c_char_p(server or b"default")
            )
            if not pointer:
                return None
            _clients.append(client := Client(pointer))
        client.in_use |= to_use
        return client


@atexit.register
def _leave() -> None:
    for client in _clients:
        with suppress(NoAnswerError):
            within(_CLOSING_SECONDS, JACK, client.close)


def list_devices() -> list[Device]:
    """Each other client that has audio ports. The default is the first with physical ones."""
    if not (client := find_client()):
        return []
    ports: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for flags in (IS_OUTPUT, IS_INPUT):
        for port in client.port_names(flags):
            ports[port.partition(":")[0]][flags].append(port)
    physical_in, physical_out = (
        [port.partition(":")[0] for port in client.port_names(flags | _IS_PHYSICAL)[:1]]
        for flags in (IS_OUTPUT, IS_INPUT)
    )
    own = [each.name for each in _clients]
    return [
        Device(
            number=0,
            name=name,
            host=JACK,
            inputs=len(each[IS_OUTPUT]),
            outputs=len(each[IS_INPUT]),
            sample_rate=client.sample_rate,
            default_input=name in physical_in,
            default_output=name in physical_out,
            input_names=tuple(each[IS_OUTPUT]),
            output_names=tuple(each[IS_INPUT]),
        )
        for name, each in ports.items()
        if name not in own
    ]
