"""Runs the callback in JACK's process thread, with a named port for each channel."""

from collections.abc import Sequence

import numpy as np
from numba import types

from rtsep.device.bridge import FRAME_BITS
from rtsep.device.hosts import jack
from rtsep.device.hosts.device import JACK, AbsentDeviceError
from rtsep.device.hosts.driver import DeviceChannel, Driver, Pair, Request, address_of_function
from rtsep.dsp.atomics import barrier, call_for_address
from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import c_function, inline, kernel
from rtsep.dsp.native import address_of, call, fence, floats_at, state_at
from rtsep.dsp.state import Address, Addresses, Floats, State, f32, zeros
from rtsep.errors import RtsepError

_INPUT_NAMES = ("music_left", "music_right", "microphone_1", "microphone_2")
_MAIN_NAME = "out"
_MOST_OUTPUTS = 64
_BLOCK_FRAMES = 256


class Target(State):
    """What one driver has the process thread call. A port's address is 0 while it has none."""

    callback: Address
    data: Address
    inputs: Addresses
    outputs: Addresses
    given: Floats
    made: Floats


class Process(State):
    target: Address  # Of a `Target`, or 0 for silence.
    buffer_function: Address
    xruns: int
    outputs: Addresses  # Every output port that the client has had: none may be left unwritten.


_TARGET = Target._numba_type_


@inline
def _buffer(process: Process, port: int, frames: int) -> int:
    return call_for_address(process.buffer_function, (port, frames))


@kernel
def _plays_to(target: Target, port: int) -> bool:
    found = False
    for channel in range(len(target.outputs)):
        found |= target.outputs[channel] == port
    return found


@kernel
def _gather(process: Process, target: Target, frames: int, start: int, count: int) -> None:
    channels = len(target.inputs)
    for channel in range(channels):
        port = target.inputs[channel]
        if port:
            samples = floats_at(_buffer(process, port, frames), frames)
            for frame in range(count):
                target.given[frame * channels + channel] = samples[start + frame]


@kernel
def _scatter(process: Process, target: Target, frames: int, start: int, count: int) -> None:
    channels = len(target.outputs)
    for channel in range(channels):
        port = target.outputs[channel]
        if port:
            samples = floats_at(_buffer(process, port, frames), frames)
            for frame in range(count):
                samples[start + frame] = target.made[frame * channels + channel]


def _process(frame_count: int, process: Process) -> int:
    frames, address = int(frame_count) & FRAME_BITS, process.target
    fence()
    for index in range(len(process.outputs)):
        port = process.outputs[index]
        if port and not (address and _plays_to(state_at(_TARGET, address), port)):
            fill(floats_at(_buffer(process, port, frames), frames), f32(0))
    for start in range(0, frames if address else 0, _BLOCK_FRAMES):
        target, count = state_at(_TARGET, address), min(_BLOCK_FRAMES, frames - start)
        given, made = address_of(target.given), address_of(target.made)
        _gather(process, target, frames, start, count)
        call(target.callback, (given, made, count, 0, 0, target.data))
        _scatter(process, target, frames, start, count)
    return 0


def _on_xrun(process: Process) -> int:
    process.xruns += 1
    return 0


ROUTINES = (
    (_process, types.int32(types.uint32, Process._numba_type_)),
    (_on_xrun, types.int32(Process._numba_type_)),
)


class JackDriver(Driver):
    """All of JACK has one clock, so it carries any of JACK's devices in."""

    adjustable = False

    def __init__(self, request: Request, most_direct_outputs: int) -> None:
        super().__init__(request)
        process, on_xrun = (c_function(*routine).address for routine in ROUTINES)
        if not (client := jack.find_client(to_use=True)):
            raise AbsentDeviceError("The JACK server has stopped. Start it again.")
        if request.sample_rate != client.sample_rate:
            client.in_use = False
            raise RtsepError(
                f"{request} runs at {client.sample_rate} Hz, not {request.sample_rate} Hz. Use the "
                "device's own rate."
            )
        if not client.state:
            client.state = Process(
                buffer_function=address_of_function(jack.library().jack_port_get_buffer),
                outputs=np.zeros(_MOST_OUTPUTS, np.int64),
            )
            client.activate(process, on_xrun, client.state.address)
        self._client, self._earlier_xruns = client, client.state.xruns
        self.buffer_frames = client.period_frames
        self.input_channels = len(_INPUT_NAMES) if request.output else request.input_channels
        self.output_channels = 2 + 2 * most_direct_outputs if request.output else 0
        self._target = Target(
            inputs=np.zeros(self.input_channels, np.int64),
            outputs=np.zeros(self.output_channels, np.int64),
            given=zeros(self.input_channels * _BLOCK_FRAMES),
            made=zeros(self.output_channels * _BLOCK_FRAMES),
        )
        self._input_names: Sequence[str] = _INPUT_NAMES
        if request.input and not request.output:
            self._input_names = [f"in_{number + 1}" for number in range(self.input_channels)]
            self.connect_inputs(
                [DeviceChannel(request.input, n) for n in range(self.input_channels)]
            )

    def start(self, callback: int, data: int) -> None:
        self._target.callback, self._target.data = callback, data
        barrier()
        self._client.state.target = self._target.address

    def close(self) -> None:
        self._client.state.target, self._client.in_use = 0, False

    def _full_name(self, port: str) -> str:
        return f"{self._client.name}:{port}"

    def connect_inputs(self, wanted: Sequence[DeviceChannel | None]) -> list[int | None]:
        client, connections, carried = self._client, set(), list[int | None]()
        for index, (name, channel) in enumerate(zip(self._input_names, wanted, strict=True)):
            carried.append(index if channel and channel.device.host == JACK else None)
            if channel and channel.device.host == JACK:
                self._target.inputs[index] = client.port(name, jack.IS_INPUT)
                connections.add((channel.device.input_names[channel.number], self._full_name(name)))
        own = [*map(self._full_name, self._input_names)]
        client.reconnect({pair for pair in client.connections if pair[1] in own}, connections)
        return carried

    def _output_port(self, name: str) -> int:
        port, ports = self._client.port(name, jack.IS_OUTPUT), self._client.state.outputs
        if port not in ports and not ports.all():
            ports[np.count_nonzero(ports)] = port
        return port if port in ports else 0

    def connect_outputs(self, main: Pair, direct: dict[str, Pair | None]) -> dict[str, Pair]:
        """Every source gets ports. They are connected only if it names channels."""
        assert self.request.output
        client, device_ports = self._client, self.request.output.output_names
        given, connections = {}, set()
        ports = np.zeros_like(self._target.outputs)
        for index, (source, channels) in enumerate(({"": main} | direct).items()):
            stem = f"source_{source}" if source in (_MAIN_NAME, "music") else source or _MAIN_NAME
            given[source] = 2 * index, 2 * index + 1
            for side, name in enumerate((f"{stem}_left", f"{stem}_right")):
                ports[2 * index + side] = self._output_port(name)
                if channels:
                    connections.add((self._full_name(name), device_ports[channels[side]]))
        self._target.outputs[:] = ports
        own = self._full_name("")
        client.reconnect(
            {pair for pair in client.connections if pair[0].startswith(own)}, connections
        )
        return given

    def mend(self) -> set[str]:
        return self._client.mend({*self._target.inputs.tolist(), *self._target.outputs.tolist()})

    @property
    def may_resume(self) -> bool:
        return self._client.alive

    @property
    def input_seconds(self) -> float:
        return max(self._client.latency_seconds(n, jack.CAPTURE_LATENCY) for n in self._input_names)

    @property
    def output_seconds(self) -> float:
        return self._client.latency_seconds(f"{_MAIN_NAME}_left", jack.PLAYBACK_LATENCY)

    @property
    def xruns(self) -> int:
        return int(self._client.state.xruns - self._earlier_xruns)
