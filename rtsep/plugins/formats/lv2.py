"""LV2: loads a plugin from its record, and gives it the host's features."""

import ctypes
import itertools
import os
from collections.abc import Sequence
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_float, c_int32, c_uint32, c_void_p
from dataclasses import replace
from typing import Any

import numpy as np

from rtsep.dsp.state import Ints
from rtsep.errors import RtsepError
from rtsep.plugins.formats import lv2_state
from rtsep.plugins.formats.binaries import Keeper
from rtsep.plugins.formats.lv2_description import (
    OPTIONS,
    PROMISES,
    SCHEDULE,
    URID_MAP,
    URID_UNMAP,
)
from rtsep.plugins.formats.lv2_position import make_position
from rtsep.plugins.formats.lv2_state import EXT
from rtsep.plugins.formats.port_plugin import PortPlugin, compile_run
from rtsep.plugins.formats.roles import ATOM_IN, UNUSED
from rtsep.plugins.formats.urid import map_feature, unmap_feature, urid
from rtsep.plugins.formats.worker import Worker, WorkerThread, compile_after_run, make_worker
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Record, SettingsError

_ATOM_HEADER_BYTES = 8
_SETTLE_SECONDS = 0.5  # Of silence, in which a plugin loads its files and fades to them.
_LISTEN_SECONDS = 2


class _Descriptor(ctypes.Structure):
    _fields_ = (
        ("uri", c_char_p),
        ("instantiate", CFUNCTYPE(c_void_p, c_void_p, c_double, c_char_p, c_void_p)),
        ("connect_port", CFUNCTYPE(None, c_void_p, c_uint32, c_void_p)),
        ("activate", CFUNCTYPE(None, c_void_p)),
        ("run", c_void_p),
        ("deactivate", CFUNCTYPE(None, c_void_p)),
        ("cleanup", CFUNCTYPE(None, c_void_p)),
        ("extension_data", CFUNCTYPE(c_void_p, c_char_p)),
    )


class _Feature(ctypes.Structure):
    _fields_ = (("uri", c_char_p), ("data", c_void_p))


class _Option(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("context", "subject", "key", "size", "type")),
        ("value", c_void_p),
    )


class _Lv2(PortPlugin):
    step_frames = 32  # Most smooth their own controls, and some do much work on each change.

    def _keep(self, thing: Any) -> int:
        self._kept.append(thing)
        return ctypes.addressof(thing)

    def _pointers(self, *addresses: int) -> int:
        return self._keep((c_void_p * len(addresses))(*addresses))

    def _options(self) -> int:
        atom_bytes = min(self.record.details["atom_bytes"].values(), default=0)
        values = {
            "buf-size#minBlockLength": ("Int", c_int32(1)),
            "buf-size#maxBlockLength": ("Int", c_int32(self.most_frames)),
            "buf-size#nominalBlockLength": ("Int", c_int32(self.most_frames)),
            "buf-size#sequenceSize": ("Int", c_int32(atom_bytes)),
            "parameters#sampleRate": ("Float", c_float(self.setup.sample_rate)),
        }
        options = (
            _Option(0, 0, urid(EXT + key), 4, urid(f"{EXT}atom#{kind}"), self._keep(value))
            for key, (kind, value) in values.items()
        )
        return self._keep((_Option * (len(values) + 1))(*options))  # Zeros end the list.

    def _instantiate(self) -> int | None:
        descriptor, worker, keeper = self._descriptor, make_worker(), Keeper()
        data = (
            dict.fromkeys(PROMISES, 0)
            | lv2_state.path_features(keeper)
            | {
                URID_MAP: self._pointers(*map_feature()),
                URID_UNMAP: self._pointers(*unmap_feature()),
                OPTIONS: self._options(),
                SCHEDULE: self._pointers(worker.requests.address, worker.respond),
            }
        )
        features = [self._keep(_Feature(uri.encode(), value)) for uri, value in data.items()]
        bundle = os.fsencode(os.path.join(self.record.details["bundle"], ""))
        self._kept += [worker, bundle, keeper]
        handle = descriptor.instantiate(
            ctypes.byref(descriptor), self.setup.sample_rate, bundle, self._pointers(*features, 0)
        )
        if handle and descriptor.extension_data:
            state = descriptor.extension_data(lv2_state.STATE_INTERFACE.encode())
            if state and (properties := self._properties()):
                lv2_state.restore(state, handle, properties, urid, self._pointers(*features, 0))
            interface = descriptor.extension_data(f"{EXT}worker#interface".encode())
            functions = (
                [f or 0 for f in (c_void_p * 3).from_address(interface)] if interface else [0]
            )
            if functions[0]:
                worker.handle = handle
                worker.work, worker.work_response, worker.end_run = functions
                self._workers.append(worker.address)
        return handle

    def _properties(self) -> lv2_state.Properties:
        """Files go in the state even if they are also sent, as some plugins drop that message."""
        details, decode = self.record.details, lv2_state.decode
        files = {
            details["files"][n][0]: lv2_state.path_value(p) for n, p in self.setup.files.items()
        }
        return decode(details["default_state"], urid) | decode(self.setup.state, urid) | files

    def _restore(self) -> None:
        """Work is still done inline, so all is loaded before the first sound."""
        for name, path in self.setup.files.items():
            key, by_message = self.record.details["files"][name]
            if by_message:
                self._send(lv2_state.set_message(key, path, urid))
        if self._properties():
            self._run_silence(_SETTLE_SECONDS)

    def _run_silence(self, seconds: float) -> None:
        for _ in range(1 + int(seconds * self.setup.sample_rate) // self.most_frames):
            self.process(self.most_frames)

    def _send(self, sequence: bytes) -> None:
        port, atoms = self.record.details["control_port"], self.memory.atoms
        if port is None or len(sequence) > self.record.details["atom_bytes"][str(port)]:
            raise RtsepError("it cannot be told of that file")
        atom_ports = [int(number) for number in self.record.details["atom_bytes"]]
        rows = atoms[atom_ports.index(port) :: len(atom_ports)]  # One for each copy.
        empty = rows[:, 1].copy()
        for address in rows[:, 0].tolist():
            ctypes.memmove(address, sequence, len(sequence))
        rows[:, 1] = np.frombuffer(sequence, np.int64, 1)
        self.process(self.most_frames)
        rows[:, 1] = empty
        self._run_silence(0.05)

    def is_silent(self) -> bool:
        generator, inputs = np.random.default_rng(0), self.ports.inputs
        for _ in range(_LISTEN_SECONDS * self.setup.sample_rate // self.most_frames):
            inputs[:] = generator.uniform(-0.25, 0.25, inputs.shape)
            self.process(self.most_frames)
            if np.abs(self.ports.outputs).max() > 1e-9:
                return False
        return True

    def _limits(self) -> list[tuple[float, float]]:
        scales = (self.setup.sample_rate * s if s else 1 for s in self.record.details["scales"])
        return [
            (low * s, high * s) for (low, high), s in zip(super()._limits(), scales, strict=True)
        ]

    def _atom_buffer(self, port: int) -> int:
        """Before each run, an input is an empty sequence, and an output states its room."""
        if self._roles[port] == UNUSED:
            return 0
        room_bytes = self.record.details["atom_bytes"][str(port)]
        buffer = np.zeros((_ATOM_HEADER_BYTES + room_bytes + 7) // 8, np.int64)
        size, kind = (8, "Sequence") if self._roles[port] == ATOM_IN else (room_bytes, "Chunk")
        buffer.view(np.uint32)[:2] = size, urid(f"{EXT}atom#{kind}")
        self._kept.append(buffer)
        self._atoms.append((buffer.ctypes.data, buffer[0]))
        if port in self.record.details["position_ports"]:
            self._position_buffers.append(buffer.ctypes.data)
        return int(buffer.ctypes.data)

    def _position(self) -> Ints:
        return make_position()

    def _after_run(self) -> int:
        return compile_after_run()

    def _go_live(self) -> None:
        for worker in self._kept if self.setup.live else ():
            if isinstance(worker, Worker) and worker.work:
                self._cleaning.callback(WorkerThread(worker).stop)


def compile_host() -> None:
    for compile_part in (compile_run, compile_after_run, make_worker, map_feature, unmap_feature):
        compile_part()


def _check_files(record: Record, descriptor: Any, setup: Setup, values: Sequence[float]) -> None:
    """LV2 has no way to say that a file is needed or was refused. A convolver just stays silent."""
    defaults = [parameter.default for parameter in record.info.parameters]
    at_once = replace(setup, live=False)
    if all(_Lv2(record, descriptor, at_once, each).is_silent() for each in (values, defaults)):
        if setup.files:
            raise SettingsError(f"could not use {', '.join(setup.files.values())}")
        file = record.info.files[0]
        raise SettingsError(f"is silent until `{file.name}` ({file.label}) is set to a file")


def prepare(record: Record, setup: Setup, values: Sequence[float]) -> Instance:
    function = getattr(ctypes.CDLL(record.details["library"]), "lv2_descriptor", None)
    if not function:
        raise RtsepError("its library has no `lv2_descriptor`")
    function.argtypes, function.restype = [c_uint32], POINTER(_Descriptor)
    for pointer in itertools.takewhile(bool, map(function, itertools.count())):
        if pointer.contents.uri == record.origin.location.encode():
            if record.info.files:
                _check_files(record, pointer.contents, setup, values)
            return _Lv2(record, pointer.contents, setup, values)
    raise RtsepError("its library does not hold it")
