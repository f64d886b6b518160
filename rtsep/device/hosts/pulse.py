"""The devices of PulseAudio, or of PipeWire in its place, and the routing of the system's sound."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rtsep.device.hosts.device import PIPEWIRE, PULSE, AbsentDeviceError, Device, told_apart
from rtsep.errors import RtsepError

SAMPLE_RATE = 48000  # The server converts, if its device runs at another.
SINK_NAME = "rtsep_system_audio"
"""The sink that the system's sound is sent to, and also the client that answers for it."""

VIRTUAL_SINK = "rtsep_virtual"
"""The sink whose channels feed the virtual inputs, and also the client that answers for them."""

VIRTUAL_SOURCE = "rtsep"
"""A virtual input's name is this, a dot, and the name of what it carries."""

_PREVIOUS_DEFAULT = "rtsep.previous"  # A property of that sink, so that it outlives a crash.
SETTLING_SECONDS = 1


def connect(name: str) -> Any:
    """None if there is no server, or no library for it."""
    if sys.platform != "linux":
        return None
    try:
        import pulsectl
    except OSError:
        return None
    server = pulsectl.Pulse(name, connect=False)
    try:
        server.connect()
    except pulsectl.PulseError:
        server.close()
        return None
    return server


@contextmanager
def unless_refused() -> Iterator[None]:
    """A stream may end at any moment, or forbid a move, and the server itself may go."""
    import pulsectl

    with suppress(pulsectl.PulseError, pulsectl.PulseDisconnected):
        yield


def _own_sink(server: Any) -> Any:
    return next((sink for sink in server.sink_list() if sink.name == SINK_NAME), None)


def _set_default(server: Any, name: str) -> None:
    """Return once programs that follow the default have had time to."""
    server.sink_default_set(name)
    deadline = time.monotonic() + SETTLING_SECONDS
    while server.server_info().default_sink_name != name and time.monotonic() < deadline:
        time.sleep(0.02)


def _restore(server: Any, origins: dict[int, str]) -> None:
    """`origins` has the sink of each stream that was not on the default."""
    if not (own := _own_sink(server)):
        return
    previous = own.proplist.get(_PREVIOUS_DEFAULT, "")
    sinks = {sink.name: sink.index for sink in server.sink_list() if sink.name != SINK_NAME}
    if server.server_info().default_sink_name == SINK_NAME and previous in sinks:
        _set_default(server, previous)
    default = server.server_info().default_sink_name
    for stream in server.sink_input_list():
        home = origins[stream.index] if origins.get(stream.index) in sinks else default
        if home in sinks and (stream.sink == own.index or stream.index in origins):
            with unless_refused():
                server.sink_input_move(stream.index, sinks[home])
    server.module_unload(own.owner_module)


def remove_virtual_inputs(server: Any) -> None:
    """The sink goes last, or the server would move its listeners to a real microphone."""
    own = [module for module in server.module_list() if VIRTUAL_SINK in (module.argument or "")]
    for module in sorted(own, key=lambda module: module.name == "module-null-sink"):
        with unless_refused():
            server.module_unload(module.index)


def _devices(server: Any) -> Iterator[Device]:
    clients = [client.name for client in server.client_list()]
    if SINK_NAME not in clients:
        _restore(server, {})  # What a crash left.
    if VIRTUAL_SINK not in clients:
        remove_virtual_inputs(server)
    info, own = server.server_info(), _own_sink(server)
    host = PIPEWIRE if "pipewire" in info.server_name.lower() else PULSE
    default = info.default_sink_name
    default = own.proplist.get(_PREVIOUS_DEFAULT) if own and default == SINK_NAME else default
    for sink in server.sink_list():
        if sink.name not in (SINK_NAME, VIRTUAL_SINK):
            yield Device(
                *(0, sink.description, host, 0, len(sink.channel_list), SAMPLE_RATE),
                default_output=sink.name == default,
                key=sink.name,
                output_names=tuple(sink.channel_list),
            )
    for source in server.source_list():
        if source.monitor_of_sink_name not in (SINK_NAME, VIRTUAL_SINK):
            is_virtual = source.name.startswith(f"{VIRTUAL_SOURCE}.")
            yield Device(
                *(0, source.description, host, len(source.channel_list), 0, SAMPLE_RATE),
                default_input=source.name == info.default_source_name,
                key=source.name,
                input_names=tuple(source.channel_list),
                monitors=VIRTUAL_SINK if is_virtual else source.monitor_of_sink_name or "",
            )


def list_devices() -> list[Device]:
    """It first puts back any routing that a crash has left."""
    if server := connect("rtsep"):
        with server, unless_refused():
            return told_apart(_devices(server))
    return []


def is_bypassed() -> bool:
    """Whether another sink has been made the default since a `Routing` was put in place."""
    if server := connect("rtsep"):
        with server, unless_refused():
            return bool(_own_sink(server)) and server.server_info().default_sink_name != SINK_NAME
    return False


def system_input(host: str) -> Device:
    """What other programs play, once a `Routing` is in place."""
    key, names = f"{SINK_NAME}.monitor", ("front-left", "front-right")
    return Device(-1, "System audio", host, 2, 0, SAMPLE_RATE, key=key, input_names=names)


class Routing:
    """Until it is closed, what would go to the default sink or to `output` goes to rtsep."""

    def __init__(self, output: Device) -> None:
        self._origins: dict[int, str] = {}
        self._server = server = connect(SINK_NAME)
        if not server:
            raise AbsentDeviceError("The sound server has stopped. Start it again.")
        with unless_refused():
            if sum(client.name == SINK_NAME for client in server.client_list()) > 1:
                server.close()
                raise RtsepError("Another rtsep has the system's sound. Close that one first.")
            self._divert(output)
            return
        self.close()
        raise RtsepError("The sound server refused to send its sound to rtsep. Restart it.")

    def _divert(self, output: Device) -> None:
        server = self._server
        _restore(server, {})
        default = server.server_info().default_sink_name
        properties = (
            f"device.description='rtsep (system audio)' {_PREVIOUS_DEFAULT}='{default}' "
            "monitor.channel-volumes=true"  # So that the volume keys still work on PipeWire.
        )
        # With rewinds, an idle sink works two seconds at a time, and its monitor skips.
        shape = f"rate={SAMPLE_RATE} format=float32le channels=2 norewinds=1"
        arguments = f'sink_name={SINK_NAME} {shape} sink_properties="{properties}"'
        server.module_load("module-null-sink", arguments)
        deadline = time.monotonic() + SETTLING_SECONDS
        while not _own_sink(server) and time.monotonic() < deadline:
            time.sleep(0.02)
        own = server.get_sink_by_name(SINK_NAME)
        _set_default(server, SINK_NAME)
        names = {sink.index: sink.name for sink in server.sink_list()}
        for stream in server.sink_input_list():
            home = names.get(stream.sink)
            # A module's stream may be how a virtual output reaches the card, so it carries ours.
            is_program = stream.proplist.get("application.name") not in (None, "rtsep")
            if is_program and home in (default, output.key):
                with unless_refused():
                    server.sink_input_move(stream.index, own.index)
                    if home != default:
                        self._origins[stream.index] = home

    def close(self) -> None:
        with self._server, unless_refused():
            _restore(self._server, self._origins)
