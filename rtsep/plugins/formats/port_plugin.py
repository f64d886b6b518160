"""What LADSPA and LV2 share: numbered ports wired to buffers, and a C `run` called by address.

A record's "roles" say what each port is. This file decides how they meet two channels.
"""

import ctypes
import weakref
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.native import address_of, call
from rtsep.dsp.state import (
    Address,
    Addresses,
    Addresses2,
    Floats,
    Floats2,
    Ints,
    State,
    f32,
    floats,
    zeros,
)
from rtsep.errors import RtsepError
from rtsep.plugins.clock import DEFAULT_BPM
from rtsep.plugins.formats.lv2_position import write_position
from rtsep.plugins.formats.memory import copy_bytes
from rtsep.plugins.formats.roles import (
    ATOM_IN,
    ATOM_OUT,
    AUDIO_IN,
    AUDIO_OUT,
    FREEWHEEL,
    LATENCY,
    METER,
    PARAMETER,
    SIDECHAIN,
    SIGNAL,
    TEMPO,
    UNUSED,
)
from rtsep.plugins.ports import Instance, Ports, Setup, compile_process
from rtsep.plugins.records import Record


class Running(State):
    run: Address
    handles: Addresses  # One copy of the plugin, or one for each channel.
    takes_mid: int
    controls: Floats  # By port.
    parameter_ports: Ints
    meter_ports: Ints
    limits: Floats2  # (parameter; low, high)
    latency_port: int  # Negative if there is none.
    atoms: Addresses2  # (buffer; its address, and the header that it needs before each run)
    position: Ints  # The message that tells an LV2 plugin the beat,
    position_buffers: Addresses  # and the buffers that it goes in.
    tempo_ports: Ints  # Controls that the plugin wants the host to set to the tempo.
    workers: Addresses
    after_run: Address


def _process(ports: Ports, running: Running, frames: int) -> None:
    for index in range(len(ports.values)):
        low, high = running.limits[index, 0], running.limits[index, 1]
        running.controls[running.parameter_ports[index]] = clamp(ports.values[index], low, high)
    if running.takes_mid:
        for frame in range(frames):
            ports.inputs[0, frame] = f32(0.5) * (ports.inputs[0, frame] + ports.inputs[1, frame])
    for index in range(len(running.atoms)):
        copy_bytes(address_of(running.atoms[index]) + 8, running.atoms[index, 0], 8)
    if ports.timing.bpm:
        for index in range(len(running.position_buffers)):
            write_position(running.position, ports.timing, running.position_buffers[index])
        for index in range(len(running.tempo_ports)):
            running.controls[running.tempo_ports[index]] = ports.timing.bpm
    for index in range(len(running.handles)):
        call(running.run, (running.handles[index], frames))
    for index in range(len(running.workers)):
        call(running.after_run, (running.workers[index],))
    for index in range(len(ports.meters)):
        ports.meters[index] = running.controls[running.meter_ports[index]]
    if running.latency_port >= 0:
        reported = running.controls[running.latency_port]
        ports.latency_frames = int(clamp(reported, f32(0), f32(1e9)) + f32(0.5))


def compile_run() -> int:
    return compile_process(_process, Running)


class PortPlugin(Instance):
    """A format gives its descriptor, whose functions have the same names in both, and a handle."""

    memory: Running

    def __init__(
        self, record: Record, descriptor: Any, setup: Setup, values: Sequence[float]
    ) -> None:
        super().__init__(setup, values, len(record.info.meters))
        self.record, self._descriptor = record, descriptor
        self._roles: list[str] = record.details["roles"]
        self.latency_varies, self.function = LATENCY in self._roles, compile_run()
        copies = 2 if self._roles.count(AUDIO_OUT) == 1 else 1
        self.sidechain_channels = min(2, copies * self._roles.count(SIDECHAIN))
        self._start()
        self._restore()
        if self.latency_varies:
            self.measure_latency()
            self._reactivate()
        self._go_live()

    @abstractmethod
    def _instantiate(self) -> int | None:
        """Return a new handle. What it needs goes in `_kept`."""

    def _limits(self) -> list[tuple[float, float]]:
        return [(parameter.low, parameter.high) for parameter in self.record.info.parameters]

    def _atom_buffer(self, port: int) -> int:
        """Return the address for a port of a kind that only LV2 has."""
        return 0

    def _position(self) -> Ints:
        """Return the message for `_position_buffers`, which only LV2 has."""
        return np.zeros(0, np.int64)

    def _restore(self) -> None:
        """Give the new copies their state and files."""

    def _go_live(self) -> None:
        """Start whatever must run beside the audio thread."""

    def _after_run(self) -> int:
        return 0

    def _start(self) -> None:
        roles, descriptor = self._roles, self._descriptor
        self._kept: list[object] = []  # What the plugin holds pointers to.
        self._atoms: list[tuple[int, int]] = []
        self._position_buffers: list[int] = []
        self._workers: list[int] = []
        self._cleaning = ExitStack()
        self._cleaning.callback(self._kept.clear)
        # Not at exit, when the audio thread may still be running.
        weakref.finalize(self, self._cleaning.close).atexit = False

        controls, limits = zeros(len(roles)), floats(np.reshape(self._limits(), (-1, 2)))
        parameter_ports = np.flatnonzero([role == PARAMETER for role in roles]).astype(np.int64)
        controls[parameter_ports] = np.clip(self.ports.values, *limits.T)
        controls[[role == FREEWHEEL for role in roles]] = not self.setup.live
        controls[[role == TEMPO for role in roles]] = DEFAULT_BPM
        self._kept += [controls, self.ports]
        handles, per_channel = [], roles.count(AUDIO_OUT) == 1
        for channel in (0, 1) if per_channel else (None,):
            handle = self._instantiate()
            if not handle:
                raise RtsepError(f"it would not start at {self.setup.sample_rate} Hz")
            handles.append(handle)
            if descriptor.cleanup:
                self._cleaning.callback(descriptor.cleanup, handle)
            for port in range(len(roles)):
                descriptor.connect_port(handle, port, self._buffer(port, channel, controls))
            if descriptor.activate:
                descriptor.activate(handle)
            if descriptor.deactivate:
                self._cleaning.callback(descriptor.deactivate, handle)
        self.memory = Running(
            run=ctypes.cast(descriptor.run, ctypes.c_void_p).value,
            handles=np.array(handles, np.int64),
            takes_mid=not per_channel and roles.count(AUDIO_IN) == 1,
            controls=controls,
            parameter_ports=parameter_ports,
            meter_ports=np.flatnonzero([role == METER for role in roles]).astype(np.int64),
            limits=limits,
            latency_port=roles.index(LATENCY) if LATENCY in roles else -1,
            atoms=np.array(self._atoms, np.int64).reshape(-1, 2),
            position=self._position(),
            position_buffers=np.array(self._position_buffers, np.int64),
            tempo_ports=np.flatnonzero([role == TEMPO for role in roles]).astype(np.int64),
            workers=np.array(self._workers, np.int64),
            after_run=self._after_run(),
        )

    def _reactivate(self) -> None:
        for handle in self.memory.handles.tolist():
            for function in (self._descriptor.deactivate, self._descriptor.activate):
                if function:
                    function(handle)

    def _buffer(self, port: int, channel: int | None, controls: Floats) -> int:
        """`channel` is that of a copy which serves only one."""
        role = self._roles[port]
        if role in (PARAMETER, METER, LATENCY, FREEWHEEL, TEMPO):
            return int(controls[port:].ctypes.data)
        if role in (ATOM_IN, ATOM_OUT, UNUSED):
            return self._atom_buffer(port)
        if role != SIGNAL:
            rows = self.ports.outputs if role == AUDIO_OUT else self.ports.inputs
            rows = self.ports.sidechain if role == SIDECHAIN else rows
            if channel is not None:
                return int(rows[channel].ctypes.data)
            number = self._roles[:port].count(role)
            if number < 2 or role == SIDECHAIN:
                return int(rows[number % 2].ctypes.data)
        spare = zeros(self.most_frames)
        self._kept.append(spare)
        return int(spare.ctypes.data)
