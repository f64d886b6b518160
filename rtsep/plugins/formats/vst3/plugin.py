"""Loads a VST3 plugin's two parts, the processor and the controller, on the main thread."""

import ctypes
import functools
import os
import struct
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from ctypes import byref, c_bool, c_uint64, c_void_p
from functools import partial
from typing import Any

import numpy as np

from rtsep.errors import RtsepError
from rtsep.plugins.clock import DEFAULT_BPM
from rtsep.plugins.formats.binaries import Keeper, decoded, open_library
from rtsep.plugins.formats.controls import category_of
from rtsep.plugins.formats.exchange import Exchange
from rtsep.plugins.formats.object_description import preset_of, record_of
from rtsep.plugins.formats.object_plugin import Buses, Copy, ObjectPlugin, Rows, compile_run
from rtsep.plugins.formats.scales import Control
from rtsep.plugins.formats.vst3 import interfaces, preset_files, realtime
from rtsep.plugins.formats.vst3.host import Application, Frame, Handler, Stream
from rtsep.plugins.formats.vst3.interfaces import (
    AUDIO,
    INPUT,
    OK,
    OUTPUT,
    Foreign,
    Interface,
    from_wide,
)
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Origin, Record

_WINDOW_TYPE = {"win32": b"HWND", "darwin": b"NSView"}.get(sys.platform, b"X11EmbedWindowID")
_REAL_TIME, _OFFLINE = 0, 2
_NO_CATEGORY = "", "Fx", "Mono", "Stereo"
_SIZE = struct.Struct("<Q")  # A state is the processor's part after its size, then the rest.


def _bundle_of(location: str) -> int:
    """macOS's own object for a bundle."""
    core = ctypes.CDLL("/System/Library/Frameworks/CoreFoundation.framework/CoreFoundation")
    make_url, make_bundle = core.CFURLCreateFromFileSystemRepresentation, core.CFBundleCreate
    make_url.restype = make_bundle.restype = c_void_p
    path = os.fsencode(location)
    url = make_url(None, path, ctypes.c_long(len(path)), c_bool(True))
    return int(make_bundle(None, c_void_p(url)))


@functools.cache
def _application() -> Application:
    return Application()


@functools.cache
def _factory(location: str) -> Foreign:
    library = open_library(location)
    if not hasattr(library, "GetPluginFactory"):
        raise RtsepError("it is not a VST3 library")
    name = {"win32": "InitDll", "darwin": "bundleEntry"}.get(sys.platform, "ModuleEntry")
    if start := getattr(library, name, None):
        start.restype = c_bool
        if not start(c_void_p(_bundle_of(location) if name == "bundleEntry" else library._handle)):
            raise RtsepError("its library would not start")
    library.GetPluginFactory.restype = c_void_p
    if not (address := library.GetPluginFactory()):
        raise RtsepError("its library holds no plugins")
    factory = Foreign(address, interfaces.FACTORY)
    if newest := factory.as_a(interfaces.FACTORY_3):
        newest.set_host_context(_application().address)
    return factory


def _with_stream(method: Callable[[int], int], data: bytes = b"") -> bytes | None:
    """Return what the stream then holds, or None if the plugin fails."""
    stream = Stream(data)
    status = method(stream.address)
    stream.release()
    return stream.file.getvalue() if status == OK else None


class _Vst3(Copy):
    def __init__(self, location: str, key: str) -> None:
        self._location, self._key, self._keeper = location, key, Keeper()
        self._handler, self._cleaning, self._window = Handler(), ExitStack(), ExitStack()
        self._cleaning.callback(self._handler.release)
        self._exchange: Exchange | None = None
        self.run, self._active = realtime.compile_runner(), False
        try:
            self._assemble()
        except RtsepError:
            self.destroy()
            raise
        self._arrange()
        self.inputs, self.outputs = self._buses(INPUT), self._buses(OUTPUT)

    def _create(self, class_id: bytes, interface: Interface) -> Foreign | None:
        _factory(self._location).create(class_id, interface.id, byref(found := c_void_p()))
        if not found.value:
            return None
        part = Foreign(found.value, interface)
        self._cleaning.callback(part.release)
        if part.initialize(_application().address) != OK:
            raise RtsepError("it would not start")
        self._cleaning.callback(part.terminate)
        return part

    def _face(self, part: Foreign, interface: Interface) -> Foreign | None:
        if face := part.as_a(interface):
            self._cleaning.callback(face.release)
        return face

    def _assemble(self) -> None:
        component = self._create(bytes.fromhex(self._key), interfaces.COMPONENT)
        processor = component and self._face(component, interfaces.PROCESSOR)
        if not (component and processor):
            raise RtsepError("its library would not make it")
        controller = self._face(component, interfaces.CONTROLLER)
        class_id = ctypes.create_string_buffer(16)
        if not controller and component.get_controller_class(class_id) == OK:
            controller = self._create(class_id.raw, interfaces.CONTROLLER)
            ends = [self._face(p, interfaces.CONNECTION) for p in (component, controller) if p]
            for one, other in (ends, ends[::-1]) if len(ends) == 2 else ():
                if one and other:
                    one.connect(other.address)
                    self._cleaning.callback(one.disconnect, other.address)
        self._component, self._processor, self._controller = component, processor, controller
        if controller:
            controller.set_handler(self._handler.address)
            self._cleaning.callback(controller.set_handler, None)
            # Both parts take it, as some processors start with a wrong idea of their own values.
            if (state := _with_stream(component.get_state) or b"").strip(b"\0"):
                self._load_parts(state, b"")

    def _arrange(self) -> None:
        """Ask for stereo on the main buses. A plugin that refuses keeps what it had."""
        sides = [
            (c_uint64 * self._component.count_buses(AUDIO, side))() for side in (INPUT, OUTPUT)
        ]
        for side, speakers in enumerate(sides):
            for bus in range(len(speakers)):
                self._processor.get_arrangement(side, bus, byref(speakers, 8 * bus))
        if all(map(len, sides)):
            inputs, outputs = sides
            own = inputs[0], outputs[0]
            for inputs[0], outputs[0] in ((interfaces.STEREO,) * 2, own):
                if (
                    self._processor.set_arrangements(inputs, len(inputs), outputs, len(outputs))
                    == OK
                ):
                    break
        for side, speakers in enumerate(sides):
            for bus in range(min(len(speakers), 2 if side == INPUT else 1)):
                self._component.activate_bus(AUDIO, side, bus, True)

    def _buses(self, side: int) -> Buses:
        infos = [interfaces.BusInfo() for _ in range(self._component.count_buses(AUDIO, side))]
        for bus, info in enumerate(infos):
            self._component.get_bus_info(AUDIO, side, bus, byref(info))
        return Buses([info.channels for info in infos])

    def _parameters(self) -> list[Any]:
        if not (controller := self._controller):
            return []
        infos = [interfaces.ParameterInfo() for _ in range(controller.count_parameters())]
        return [i for n, i in enumerate(infos) if controller.get_parameter_info(n, byref(i)) == OK]

    def controls(self) -> list[Control]:
        return [
            Control(
                *(info.id, from_wide(info.title), from_wide(info.unit), 0, 1, max(info.steps, 0)),
                read_only=bool(info.flags & interfaces.READ_ONLY),
                hidden=bool(info.flags & interfaces.HIDDEN),
                is_program=bool(info.flags & interfaces.PROGRAM_CHANGE),
            )
            for info in self._parameters()
        ]

    def text(self, id: int, value: float) -> str:
        assert self._controller
        told = self._controller.to_text(id, value, room := interfaces.Text()) == OK
        return from_wide(room) if told else f"{self.plain(id, value):f}"

    def plain(self, id: int, value: float) -> float:
        assert self._controller
        return float(self._controller.to_plain(id, value))

    def value(self, id: int) -> float:
        assert self._controller
        return float(self._controller.get_value(id))

    def show(self, id: int, value: float) -> None:
        if self._controller and abs(value - self.value(id)) > 3e-7:
            self._controller.set_value(id, value)

    def save(self) -> bytes:
        processor = _with_stream(self._component.get_state) or b""
        controller = (self._controller and _with_stream(self._controller.get_state)) or b""
        return (
            _SIZE.pack(len(processor)) + processor + controller if processor or controller else b""
        )

    def load(self, state: bytes) -> bool:
        if len(state) < _SIZE.size:
            return False
        end = _SIZE.size + _SIZE.unpack_from(state)[0]
        return end <= len(state) and self._load_parts(state[_SIZE.size : end], state[end:])

    def _load_parts(self, processor: bytes, controller: bytes) -> bool:
        loaded = not processor or _with_stream(self._component.set_state, processor) is not None
        if self._controller and processor:
            _with_stream(self._controller.set_component_state, processor)
        if self._controller and controller:
            _with_stream(self._controller.set_state, controller)
        self._handler.values_changed = False
        return loaded

    def presets(self) -> dict[str, object]:
        """Those that its list of programs holds, and those in files."""
        found: dict[str, object] = {}
        for info in self._parameters():
            if info.flags & interfaces.PROGRAM_CHANGE and info.steps > 0 and not found:
                for value in np.linspace(0, 1, info.steps + 1).tolist():
                    found.setdefault(self.text(info.id, value), [info.id, value])
        return preset_files.find(self._location, bytes.fromhex(self._key)) | found

    def load_preset(self, key: Any) -> None:
        if isinstance(key, str):
            if not self._load_parts(*preset_files.read(key)):
                raise RtsepError("it would not load that preset")
        elif self._controller:
            self._controller.set_value(*key)
            self._handler.perform_edit(*key)
            self._relay_values()

    def connect(self, inputs: Rows, outputs: Rows, exchange: Exchange, *, leads: bool) -> int:
        keeper = self._keeper

        def buffers(buses: Rows) -> Any:
            tables = ((len(bus), 0, keeper.pointers(r.ctypes.data for r in bus)) for bus in buses)
            return (interfaces.BusBuffers * len(buses))(*tables)

        self._exchange = self._handler.exchange = exchange if leads else None
        self._changes = (
            realtime.make_changes(exchange, is_input=True),
            realtime.make_changes(exchange, is_input=False, is_heard=leads),
        )
        self._context = interfaces.ProcessContext(
            realtime.VALID_IN_CONTEXT, tempo=DEFAULT_BPM, metre=(4, 4)
        )
        output_buffers = buffers(outputs)
        self._arguments = interfaces.ProcessData(
            input_count=len(inputs),
            output_count=len(outputs),
            inputs=keeper.address(buffers(inputs)),
            outputs=keeper.address(output_buffers),
            changes_in=self._changes[0].address,
            changes_out=self._changes[1].address,
            context=ctypes.addressof(self._context),
        )
        masks = [ctypes.addressof(b) + interfaces.BusBuffers.silent.offset for b in output_buffers]
        self._runner = realtime.Runner(
            processor=self._processor.address,
            process=self._processor.function("process"),
            arguments=ctypes.addressof(self._arguments),
            context=ctypes.addressof(self._context),
            masks=np.array(masks, np.int64),
        )
        return self._runner.address

    def activate(self, setup: Setup, most_frames: int) -> int:
        mode = self._arguments.mode = _REAL_TIME if setup.live else _OFFLINE
        self._context.sample_rate = setup.sample_rate
        self._processor.set_up(
            byref(interfaces.ProcessSetup(mode, 0, most_frames, setup.sample_rate))
        )
        if self._component.set_active(True) != OK:
            raise RtsepError(f"it would not start at {setup.sample_rate} Hz")
        self._active, self._handler.wants_restart = True, False
        latency_frames = self._processor.get_latency()
        self._processor.set_processing(True)
        return int(latency_frames)

    def deactivate(self) -> None:
        if self._active:
            self._processor.set_processing(False)
            self._component.set_active(False)
        self._active = False

    def _relay_values(self) -> None:
        """Tell the processor of all that the controller has changed by itself."""
        if exchange := self._exchange:
            for control, id in enumerate(exchange.ids[: len(exchange.seen)].tolist()):
                value = self.value(id)
                if abs(value - exchange.held[control]) > exchange.tolerances[control]:
                    self._handler.perform_edit(id, value)

    def serve(self) -> bool:
        """The two parts hear of each other's values only through the host."""
        exchange, handler = self._exchange, self._handler
        if exchange and self._controller:
            for control in np.flatnonzero(exchange.fresh).tolist():
                exchange.fresh[control] = 0
                self._controller.set_value(int(exchange.ids[control]), exchange.reported[control])
            if handler.values_changed and self.window_size:
                self._relay_values()
            handler.values_changed = False
        return handler.wants_restart

    def _view(self) -> Foreign | None:
        address = self._controller and self._controller.create_view(b"editor")
        view = Foreign(address, interfaces.VIEW) if address else None
        if view and view.supports(_WINDOW_TYPE) != OK:
            view.release()
            return None
        return view

    def has_window(self) -> bool:
        """Only making one would tell, and many plugins cannot do that without a screen."""
        return self._controller is not None

    def _resized(self, area: Any) -> None:
        self.window_size = area.right - area.left, area.bottom - area.top

    def open_window(self, parent: int) -> None:
        if not (view := self._view()):
            raise RtsepError("it has no window of its own")
        frame, area = Frame(self._resized), interfaces.Rectangle()
        self._window.callback(frame.release)
        self._window.callback(frame.close)
        self._window.callback(view.release)
        view.set_frame(frame.address)
        self._window.callback(view.set_frame, None)
        if view.attached(parent, _WINDOW_TYPE) != OK:
            self.close_window()
            raise RtsepError("it would not show its window")
        self._window.callback(view.removed)
        view.get_size(byref(area))
        self._resized(area)

    def close_window(self) -> None:
        self._window.close()
        self.window_size = None

    def destroy(self) -> None:
        self.deactivate()
        self._cleaning.close()


def survey(origin: Origin) -> list[Record]:
    factory, records = _factory(origin.location), []
    newer = factory.as_a(interfaces.FACTORY_2)
    for index in range(factory.count_classes()):
        info = interfaces.ClassInfo()
        (newer.get_class_info_2 if newer else factory.get_class_info)(index, byref(info))
        if info.category == b"Audio Module Class":
            name, key = decoded(info.name), bytes(info.id).hex()
            kinds = [k for k in decoded(info.subcategories).split("|") if k not in _NO_CATEGORY]
            category = kinds[0] if kinds else category_of(name)
            records.append(record_of(origin, _Vst3(origin.location, key), name, category, key))
    return records


def compile_host() -> None:
    compile_run()
    realtime.compile_runner()
    realtime.method_tables()


def read_preset(record: Record, name: str) -> tuple[dict[str, float], str]:
    return preset_of(record, partial(_Vst3, record.origin.location, record.details["key"]), name)


def prepare(record: Record, setup: Setup, values: Sequence[float]) -> Instance:
    compile_host()  # Here, so that the main thread does not wait for it.
    load = partial(_Vst3, record.origin.location, record.details["key"])
    return ObjectPlugin(record, load, setup, values)
