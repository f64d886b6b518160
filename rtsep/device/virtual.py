"""The mix and each source as inputs that other programs can choose, on PulseAudio or PipeWire.

One silent sink has a pair of channels for each, and the server presents each pair as a source. That
sink has a clock of its own, so its sound crosses a bridge from the output's callback.
"""

import re
import threading
import time
from collections.abc import Sequence

import numpy as np
from numba import types

from rtsep.device.bridge import FRAME_BITS, Bridge, compile_capture, make_bridge, pull
from rtsep.device.hosts import pulse
from rtsep.device.hosts.device import PULSE, AbsentDeviceError, Device, within
from rtsep.device.hosts.driver import Pair, Request
from rtsep.device.hosts.pulse_driver import BLOCK_FRAMES, PulseDriver
from rtsep.dsp.kernel import c_function
from rtsep.dsp.native import address_of, call, floats_at
from rtsep.dsp.state import Address, Floats, Ints, State, f32, zeros
from rtsep.errors import RtsepError

MOST_VIRTUAL_INPUTS = 16  # A sink can have 32 channels.
_CHANNEL_NAMES = tuple(f"aux{number}" for number in range(2 * MOST_VIRTUAL_INPUTS))
_CHANNELS = len(_CHANNEL_NAMES)
_SINK = Device(
    *(-1, "The virtual inputs", PULSE, 0, _CHANNELS, pulse.SAMPLE_RATE),
    key=pulse.VIRTUAL_SINK,
    output_names=_CHANNEL_NAMES,
)
_ANSWER_SECONDS = 10
_NEVER_DEFAULT = "priority.session=0 device.class=filter"


class VirtualInputs:
    """The sink and its sources in the server. Closing it removes them."""

    def __init__(self) -> None:
        self._pairs: dict[str, tuple[int, int]] = {}  # By name: its pair's number, and its module.
        self._lock = threading.Lock()  # A call that was given up on may still be running.
        self._server = server = pulse.connect(pulse.VIRTUAL_SINK)
        if not server:
            raise AbsentDeviceError("The sound server has stopped. Start it again.")
        with pulse.unless_refused():
            if sum(client.name == pulse.VIRTUAL_SINK for client in server.client_list()) > 1:
                server.close()
                raise RtsepError("Another rtsep has the virtual inputs, so this one offers none.")
            self._add_sink()
            return
        self.close()
        raise RtsepError("The sound server refused to make the virtual inputs.")

    def _add_sink(self) -> None:
        pulse.remove_virtual_inputs(self._server)
        self._server.module_load(
            "module-null-sink",
            f"sink_name={_SINK.key} rate={_SINK.sample_rate} format=float32le norewinds=1 "
            f"channels={_CHANNELS} channel_map={','.join(_CHANNEL_NAMES)} "
            f"sink_properties=\"device.description='rtsep (internal)' {_NEVER_DEFAULT}\"",
        )
        deadline = time.monotonic() + pulse.SETTLING_SECONDS
        while not self._has_sink() and time.monotonic() < deadline:
            time.sleep(0.02)

    def _has_sink(self) -> bool:
        with self._lock, pulse.unless_refused():
            return any(sink.name == _SINK.key for sink in self._server.sink_list())
        return False

    @property
    def exists(self) -> bool:
        """It is False once the server has restarted."""
        return within(_ANSWER_SECONDS, "The sound server", self._has_sink)

    def _add_source(self, name: str, pair: int) -> int:
        # People name sources, and the server parses these arguments, so only plain text goes in.
        title = re.sub(r"[^\w .-]", "_", name) if name else "mix"
        key = re.sub(r"[^a-z0-9-]", "_", title.casefold())
        if name and (key == "mix" or key != title.casefold()):
            key = f"{key}-{pair}"
        return int(
            self._server.module_load(
                "module-remap-source",
                f"master={_SINK.key}.monitor source_name={pulse.VIRTUAL_SOURCE}.{key} channels=2 "
                f"master_channel_map=aux{2 * pair},aux{2 * pair + 1} remix=no "
                "channel_map=front-left,front-right "
                f"source_properties=\"device.description='rtsep {title}' {_NEVER_DEFAULT}\"",
            )
        )

    def _offer(self, names: Sequence[str]) -> dict[str, int]:
        with self._lock:
            for name in names:
                with pulse.unless_refused():
                    if name not in self._pairs and (pair := self._free_pair(names)) is not None:
                        self._pairs[name] = pair, self._add_source(name, pair)
            return {name: self._pairs[name][0] for name in names if name in self._pairs}

    def _free_pair(self, needed: Sequence[str]) -> int | None:
        used = {pair for pair, _ in self._pairs.values()}
        if len(used) < MOST_VIRTUAL_INPUTS:
            return min(set(range(MOST_VIRTUAL_INPUTS)) - used)
        for name in self._pairs:
            if name not in needed:
                pair, module = self._pairs.pop(name)
                self._server.module_unload(module)
                return pair
        return None

    def offer(self, names: Sequence[str]) -> dict[str, int]:
        """Give each name an input, and return the number of its pair of channels. "" is the mix.

        An earlier name keeps its input, in silence, until the room is needed. So a program that
        listens to it is still there when that source comes back.
        """
        return within(_ANSWER_SECONDS, "The sound server", lambda: self._offer(names))

    def close(self) -> None:
        with self._lock, self._server, pulse.unless_refused():
            pulse.remove_virtual_inputs(self._server)


class Tap(State):
    callback: Address
    data: Address
    capture: Address  # The bridge's C function.
    device_channels: int
    routes: Ints  # For each channel of the sink, the callback's channel that it carries, or -1.
    wide: Floats  # What the callback makes: the device's channels, and then as many as the sink's.
    tapped: Floats
    bridge: Address


def _tap(_: int, card_out: int, frame_count: int, time: int, status: int, tap: Tap) -> int:
    """Run the callback, and share its channels between the device and the bridge. Audio thread."""
    frames, channels = int(frame_count) & FRAME_BITS, tap.device_channels
    call(tap.callback, (0, address_of(tap.wide), frames, 0, 0, tap.data))
    card = floats_at(card_out, frames * channels)
    for frame in range(frames):
        made = tap.wide[frame * (channels + _CHANNELS) :]
        for channel in range(channels):
            card[frame * channels + channel] = made[channel]
        for channel in range(_CHANNELS):
            route = tap.routes[channel]
            tap.tapped[frame * _CHANNELS + channel] = made[route] if route >= 0 else f32(0)
    call(tap.capture, (address_of(tap.tapped), 0, frames, 0, 0, tap.bridge))
    return 0


def _replay(_: int, card_out: int, frame_count: int, time: int, status: int, bridge: Bridge) -> int:
    """Play what has crossed the bridge. The thread of the sink's stream."""
    frames = int(frame_count) & FRAME_BITS
    card = floats_at(card_out, frames * _CHANNELS)
    pull(bridge, frames)
    for frame in range(frames):
        for channel in range(_CHANNELS):
            card[frame * _CHANNELS + channel] = bridge.block[frame, channel]
    return 0


_ARGUMENTS = types.int64, types.int64, types.ulong, types.int64, types.ulong
_TAP = _tap, types.int32(*_ARGUMENTS, Tap._numba_type_)
_REPLAY = _replay, types.int32(*_ARGUMENTS, Bridge._numba_type_)


def compile_tap() -> tuple[int, int]:
    return int(c_function(*_TAP).address), int(c_function(*_REPLAY).address)


class TappedDriver(PulseDriver):
    """An output that has further channels after the device's own, for the virtual inputs."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        rate, self.output_channels = request.sample_rate, request.output_channels + _CHANNELS
        self._bridge = make_bridge(
            _CHANNELS, rate, rate, 2 * self.buffer_frames / rate, BLOCK_FRAMES
        )
        self._tap = Tap(
            capture=compile_capture(),
            bridge=self._bridge.address,
            device_channels=request.output_channels,
            routes=np.full(_CHANNELS, -1, np.int64),
            wide=zeros(self.output_channels * BLOCK_FRAMES),
            tapped=zeros(_CHANNELS * BLOCK_FRAMES),
        )
        self._to_sink = PulseDriver(Request(rate, self.buffer_frames, _SINK, _CHANNELS))

    def start(self, callback: int, data: int) -> None:
        tap, replay = compile_tap()
        self._tap.callback, self._tap.data = callback, data
        self._to_sink.start(replay, self._bridge.address)
        super().start(tap, self._tap.address)

    def close(self) -> None:
        super().close()
        self._to_sink.close()

    def connect_outputs(self, main: Pair, direct: dict[str, Pair | None]) -> dict[str, Pair]:
        """A source that has channels on the device gets its virtual input too."""
        assert self.request.offer
        given, routes = super().connect_outputs(main, direct), np.full(_CHANNELS, -1, np.int64)
        pairs = self.request.offer(["", *direct])
        for name, pair in pairs.items():
            routes[2 * pair : 2 * pair + 2] = given.get(name, -1)
        self._tap.routes[:] = routes
        on_device = {name for name, (left, _) in given.items() if left < self._tap.device_channels}
        return {name: channels for name, channels in given.items() if name in (*pairs, *on_device)}

    @property
    def may_resume(self) -> bool:
        return super().may_resume and self._to_sink.may_resume
