"""Loads a CLAP plugin, and speaks to it on the main thread."""

import ctypes
import functools
import io
import itertools
import os
import sys
from collections.abc import Sequence
from ctypes import POINTER, byref, c_bool, c_double, c_int32, c_int64, c_uint32, c_uint64, c_void_p
from functools import partial
from typing import Any

import numpy as np

from rtsep.dsp.native import as_python
from rtsep.errors import RtsepError
from rtsep.plugins import main_thread
from rtsep.plugins.formats.binaries import Keeper, decoded, open_library
from rtsep.plugins.formats.clap import layouts, realtime
from rtsep.plugins.formats.clap.presets import discover
from rtsep.plugins.formats.clap.realtime import Events, Host, Runner, address
from rtsep.plugins.formats.controls import category_of
from rtsep.plugins.formats.exchange import Exchange
from rtsep.plugins.formats.object_description import preset_of, record_of
from rtsep.plugins.formats.object_plugin import Buses, Copy, ObjectPlugin, Rows, compile_run
from rtsep.plugins.formats.scales import Control
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Origin, Record

_WINDOW_API = {"win32": b"win32", "darwin": b"cocoa"}.get(sys.platform, b"x11")
_SHORTEST_TIMER_SECONDS = 0.01


@functools.cache
def _entry(location: str) -> Any:
    try:
        entry = layouts.Entry.in_dll(open_library(location), "clap_entry")
    except ValueError:
        raise RtsepError("it is not a CLAP library") from None
    if entry.version[0] < 1:
        raise RtsepError("it was built for a draft of CLAP")
    if not entry.init(os.fsencode(location)):
        raise RtsepError("its library would not start")
    return entry


def _factory(location: str) -> tuple[Any, int]:
    if not (found := _entry(location).get_factory(b"clap.plugin-factory")):
        raise RtsepError("its library holds no plugins")
    return layouts.Factory.from_address(found), found


class _Clap(Copy):
    def __init__(self, location: str, key: str) -> None:
        self._location, self._key, self._keeper = location, key, Keeper()
        self._timers: dict[int, main_thread.Watch] = {}
        self._files: dict[int, list[main_thread.Watch]] = {}
        self._timer_ids, self._active = itertools.count(), False
        self._runner: Runner | None = None
        self.run, self._host = address(realtime.run), self._make_host()
        factory, found = _factory(location)
        self._self = factory.create(found, self._host.address, key.encode())
        if not self._self:
            raise RtsepError("its library would not make it")
        self._plugin = layouts.Plugin.from_address(self._self)
        if not self._plugin.init(self._self):
            self.destroy()
            raise RtsepError("it would not start")
        self._params, self._gui = self._extension("clap.params"), self._extension("clap.gui")
        self.inputs, self.outputs = self._buses(is_input=True), self._buses(is_input=False)

    def _make_host(self) -> Host:
        keeper = self._keeper
        restart, dirty = address(realtime.request_restart), address(realtime.mark_dirty)
        decline = address(realtime.decline)
        watch = keeper.function(self._watch, c_bool, c_void_p, c_int32, c_uint32)
        offered = {
            "clap.thread-check": map(address, (realtime.is_main_thread, realtime.is_audio_thread)),
            "clap.latency": [restart],
            "clap.state": [dirty],
            "clap.params": [dirty, decline, decline],
            "clap.gui": [decline, address(realtime.request_resize), decline, decline, decline],
            "clap.timer-support": [
                keeper.function(self._add_timer, c_bool, c_void_p, c_uint32, POINTER(c_uint32)),
                keeper.function(self._remove_timer, c_bool, c_void_p, c_uint32),
            ],
        }
        if sys.platform != "win32":
            forget = keeper.function(partial(self._watch, flags=0), c_bool, c_void_p, c_int32)
            offered["clap.posix-fd-support"] = [watch, watch, forget]
        rows = [(keeper.text(name), keeper.pointers(table)) for name, table in offered.items()]
        major, minor, revision = layouts.VERSION
        return Host(
            version=major | minor << 32,
            revision=revision,
            **dict.fromkeys(("name", "vendor"), keeper.text("rtsep")),
            url=keeper.text(""),
            release=keeper.text("1"),
            get_extension=address(realtime.get_extension),
            request_restart=restart,
            request_process=decline,
            request_callback=address(realtime.request_callback),
            extensions=np.array(rows, np.int64),
            this_thread=realtime.thread_function(),
            main_thread=as_python(realtime.thread_function(), 0)(),
        )

    def _extension(self, name: str) -> Any:
        found = self._plugin.get_extension(self._self, name.encode())
        return found and layouts.EXTENSIONS[name].from_address(found)

    def _notify(self, extension: str, function: str, *arguments: int) -> None:
        if found := self._extension(extension):
            getattr(found, function)(self._self, *arguments)

    def _add_timer(self, _: int, period_ms: int, result: Any) -> bool:
        result[0] = id = next(self._timer_ids)
        action = partial(self._notify, "clap.timer-support", "on_timer", id)
        self._timers[id] = main_thread.every(max(period_ms / 1000, _SHORTEST_TIMER_SECONDS), action)
        return True

    def _remove_timer(self, _: int, id: int) -> bool:
        if timer := self._timers.pop(id, None):
            timer.cancel()
        return bool(timer)

    def _watch(self, _: int, file: int, flags: int) -> bool:
        for watch in self._files.pop(file, ()):
            watch.cancel()
        for flag in (layouts.FILE_READABLE, layouts.FILE_WRITABLE):
            if flags & flag:
                action = partial(self._notify, "clap.posix-fd-support", "on_fd", file, flag)
                watch = main_thread.when_ready(file, action, writing=flag == layouts.FILE_WRITABLE)
                self._files.setdefault(file, []).append(watch)
        return True

    def _buses(self, *, is_input: bool) -> Buses:
        ports = self._extension("clap.audio-ports")
        infos = [
            layouts.PortInfo() for _ in range(ports.count(self._self, is_input) if ports else 0)
        ]
        for index, info in enumerate(infos):
            ports.get(self._self, index, is_input, info)
        main = next((n for n, info in enumerate(infos) if info.flags & layouts.MAIN_PORT), 0)
        return Buses([info.channels for info in infos], main)

    def controls(self) -> list[Control]:
        found, info = [], layouts.ParameterInfo()
        for index in range(self._params.count(self._self) if self._params else 0):
            if self._params.get_info(self._self, index, info):
                steps = round(info.high - info.low) if info.flags & layouts.STEPPED else 0
                flags = (bool(info.flags & flag) for flag in (layouts.READ_ONLY, layouts.HIDDEN))
                found.append(
                    Control(info.id, decoded(info.name), "", info.low, info.high, steps, *flags)
                )
        return found

    def text(self, id: int, value: float) -> str:
        room = ctypes.create_string_buffer(256)
        told = self._params.value_to_text and self._params.value_to_text(
            self._self, id, value, room, len(room)
        )
        return decoded(room.value) if told else f"{value:f}"

    def value(self, id: int) -> float:
        self._params.get_value(self._self, id, byref(value := c_double()))
        return value.value

    def show(self, id: int, value: float) -> None:
        """A CLAP plugin is one object, and tells its own window."""

    def _stream(self, function: str, transfer: Any) -> bool:
        state, keeper = self._extension("clap.state"), Keeper()
        callback = keeper.function(transfer, c_int64, c_void_p, c_void_p, c_uint64)
        return bool(state and getattr(state, function)(self._self, keeper.pointers([0, callback])))

    def save(self) -> bytes:
        file = io.BytesIO()
        saved = self._stream("save", lambda _, data, size: file.write(ctypes.string_at(data, size)))
        return file.getvalue() if saved else b""

    def load(self, state: bytes) -> bool:
        file = io.BytesIO(state)

        def read(_: int, data: int, size: int) -> int:
            ctypes.memmove(data, part := file.read(size), len(part))
            return len(part)

        loaded, self._host.is_dirty = self._stream("load", read), 0
        return loaded

    def _preset_loader(self) -> Any:
        return self._extension("clap.preset-load/2") or self._extension("clap.preset-load.draft/2")

    def presets(self) -> dict[str, object]:
        return discover(_entry(self._location), self._key) if self._preset_loader() else {}

    def load_preset(self, key: Any) -> None:
        kind, *texts = key
        place = (os.fsencode(text) if text else None for text in texts)
        if not self._preset_loader().from_location(self._self, kind, *place):
            raise RtsepError("it would not load that preset")

    def connect(self, inputs: Rows, outputs: Rows, exchange: Exchange, *, leads: bool) -> int:
        keeper = self._keeper

        def buffers(buses: Rows) -> Any:
            tables = ((keeper.pointers(r.ctypes.data for r in bus), 0, len(bus)) for bus in buses)
            return (layouts.AudioBuffer * len(buses))(*tables)

        def events(size_or_push: Any, slots: int) -> Events:
            return Events(
                size_or_push=address(size_or_push),
                get=address(realtime.get_event),
                exchange=exchange,
                leads=leads,
                slots=realtime.make_slots(slots),
            )

        incoming = events(realtime.count_events, len(exchange.changed))
        outgoing, output_buffers = events(realtime.push_event, 0), buffers(outputs)
        arguments = layouts.Process(
            inputs=keeper.address(buffers(inputs)),
            outputs=keeper.address(output_buffers),
            input_count=len(inputs),
            output_count=len(outputs),
            in_events=incoming.address,
            out_events=outgoing.address,
        )
        masks = [ctypes.addressof(b) + layouts.AudioBuffer.constant.offset for b in output_buffers]
        self._runner = Runner(
            host=self._host,
            plugin=self._self,
            start_processing=self._plugin.start_processing,
            stop_processing=self._plugin.stop_processing,
            process=self._plugin.process,
            flush=(self._params and self._params.flush) or 0,
            arguments=keeper.address(arguments),
            masks=np.array(masks, np.int64),
            incoming=incoming,
            outgoing=outgoing,
            transport=realtime.make_transport(),
        )
        return self._runner.address

    def activate(self, setup: Setup, most_frames: int) -> int:
        if not setup.live and (render := self._extension("clap.render")):
            render.set(self._self, 1)
        if self._runner:
            self._runner.sample_rate = setup.sample_rate
        if not self._plugin.activate(self._self, setup.sample_rate, 1, most_frames):
            raise RtsepError(f"it would not start at {setup.sample_rate} Hz")
        self._active, self._host.wants_restart = True, 0
        latency = self._extension("clap.latency")
        return latency.get(self._self) if latency else 0

    def deactivate(self) -> None:
        if self._active and self._runner:
            as_python(self.run, 3)(self._runner.address, realtime.STOP, 0)
            self._plugin.deactivate(self._self)
        self._active = False

    def serve(self) -> bool:
        host = self._host
        if host.wants_callback:
            host.wants_callback = 0
            self._plugin.on_main_thread(self._self)
        if host.is_dirty and self._runner:
            host.is_dirty = 0
            self._runner.incoming.exchange.touches += self._runner.incoming.leads
        if host.wanted_size and self.window_size:
            self.window_size, host.wanted_size = divmod(host.wanted_size, 1 << 32), 0
        return bool(host.wants_restart)

    def has_window(self) -> bool:
        return bool(self._gui and self._gui.is_api_supported(self._self, _WINDOW_API, False))

    def open_window(self, parent: int) -> None:
        gui, width, height = self._gui, c_uint32(), c_uint32()
        if not (self.has_window() and gui.create(self._self, _WINDOW_API, False)):
            raise RtsepError("it would not make its window")
        gui.get_size(self._self, width, height)
        if not gui.set_parent(self._self, layouts.Window(_WINDOW_API, parent)):
            gui.destroy(self._self)
            raise RtsepError("it would not show its window")
        gui.show(self._self)
        self.window_size = width.value, height.value

    def close_window(self) -> None:
        self.window_size = None
        self._gui.hide(self._self)
        self._gui.destroy(self._self)

    def destroy(self) -> None:
        self.deactivate()
        self._plugin.destroy(self._self)
        for watch in itertools.chain(self._timers.values(), *self._files.values()):
            watch.cancel()


def survey(origin: Origin) -> list[Record]:
    (factory, found), records = _factory(origin.location), []
    for index in range(factory.count(found)):
        descriptor = factory.descriptor(found, index).contents
        name, key = decoded(descriptor.name), decoded(descriptor.id)
        features = itertools.takewhile(bool, descriptor.features or ())
        category = category_of(f"{name} {' '.join(map(decoded, features))}")
        records.append(record_of(origin, _Clap(origin.location, key), name, category, key))
    return records


def compile_host() -> None:
    compile_run()
    realtime.compile_all()


def read_preset(record: Record, name: str) -> tuple[dict[str, float], str]:
    return preset_of(record, partial(_Clap, record.origin.location, record.details["key"]), name)


def prepare(record: Record, setup: Setup, values: Sequence[float]) -> Instance:
    compile_host()  # Here, so that the main thread does not wait for it.
    load = partial(_Clap, record.origin.location, record.details["key"])
    return ObjectPlugin(record, load, setup, values)
