"""The objects that a VST3 plugin gets from its host, apart from those of the audio thread."""

import ctypes
import io
import itertools
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from rtsep.plugins import main_thread
from rtsep.plugins.formats.exchange import Exchange
from rtsep.plugins.formats.vst3 import interfaces
from rtsep.plugins.formats.vst3.interfaces import FALSE, OK, Foreign, Offered

_RELOAD, _IO_CHANGED, _VALUES_CHANGED, _LATENCY_CHANGED = 1, 2, 4, 8
_SHORTEST_TIMER_SECONDS = 0.01


def _tell(result: Any, value: int) -> int:
    if result:
        result[0] = value
    return OK


class Stream(Offered):
    INTERFACES = (interfaces.STREAM,)

    def __init__(self, data: bytes = b"") -> None:
        super().__init__()
        self.file = io.BytesIO(data)

    def read(self, data: int, size: int, result: Any) -> int:
        ctypes.memmove(data, part := self.file.read(max(size, 0)), len(part))
        return _tell(result, len(part))

    def write(self, data: int, size: int, result: Any) -> int:
        return _tell(result, self.file.write(ctypes.string_at(data, max(size, 0))))

    def seek(self, place: int, whence: int, result: Any) -> int:
        if whence not in (0, 1, 2) or (place < 0 and not whence):
            return FALSE
        return _tell(result, self.file.seek(place, whence))

    def tell(self, result: Any) -> int:
        return _tell(result, self.file.tell())


class _Attributes(Offered):
    INTERFACES = (interfaces.ATTRIBUTES,)

    def __init__(self) -> None:
        super().__init__()
        self._numbers: dict[bytes, float] = {}
        self._blocks: dict[bytes, Any] = {}

    def set_int(self, key: bytes, value: float) -> int:
        self._numbers[key] = value
        return OK

    set_float = set_int

    def get_int(self, key: bytes, result: Any) -> int:
        return _tell(result, int(self._numbers[key])) if key in self._numbers else FALSE

    def get_float(self, key: bytes, result: Any) -> int:
        if key in self._numbers:
            result[0] = self._numbers[key]
        return OK if key in self._numbers else FALSE

    def set_string(self, key: bytes, text: Any) -> int:
        length = sum(1 for _ in itertools.takewhile(bool, text))
        return self.set_binary(key, text, 2 * length + 2)

    def get_string(self, key: bytes, room: int, size: int) -> int:
        if key in self._blocks:
            ctypes.memmove(room, self._blocks[key], min(size, len(self._blocks[key])))
        return OK if key in self._blocks else FALSE

    def set_binary(self, key: bytes, data: Any, size: int) -> int:
        self._blocks[key] = ctypes.create_string_buffer(ctypes.string_at(data, size), size)
        return OK

    def get_binary(self, key: bytes, data: Any, size: Any) -> int:
        if key not in self._blocks:
            return FALSE
        data[0] = ctypes.addressof(self._blocks[key])
        return _tell(size, len(self._blocks[key]))


class _Message(Offered):
    INTERFACES = (interfaces.MESSAGE,)

    def __init__(self) -> None:
        super().__init__()
        self._id, self._attributes = ctypes.create_string_buffer(1), _Attributes()

    def get_id(self) -> int:
        return ctypes.addressof(self._id)

    def set_id(self, id: bytes | None) -> None:
        self._id = ctypes.create_string_buffer(id or b"")

    def get_attributes(self) -> int:
        return self._attributes.address

    def close(self) -> None:
        self._attributes.release()


class _RunLoop(Offered):
    """Linux has no event loop that all programs share, so there the host lends its own."""

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[int, list[main_thread.Watch]] = {}
        self._timers: dict[int, list[main_thread.Watch]] = {}

    def watch_file(self, handler: int, file: int) -> int:
        action = partial(Foreign(handler, interfaces.FILE_HANDLER).on_ready, file)
        self._files.setdefault(handler, []).append(main_thread.when_ready(file, action))
        return OK

    def add_timer(self, handler: int, period_ms: int) -> int:
        seconds = max(period_ms / 1000, _SHORTEST_TIMER_SECONDS)
        timer = main_thread.every(seconds, Foreign(handler, interfaces.TIMER_HANDLER).on_timer)
        self._timers.setdefault(handler, []).append(timer)
        return OK

    def forget_file(self, handler: int) -> int:
        for watch in self._files.pop(handler, ()):
            watch.cancel()
        return OK

    def remove_timer(self, handler: int) -> int:
        for watch in self._timers.pop(handler, ()):
            watch.cancel()
        return OK

    def close(self) -> None:
        for watch in itertools.chain(*self._files.values(), *self._timers.values()):
            watch.cancel()


_ON_LINUX = () if sys.platform in ("win32", "darwin") else (interfaces.RUN_LOOP,)


class Application(_RunLoop):
    INTERFACES = (interfaces.APPLICATION, *_ON_LINUX)

    def get_name(self, room: int) -> int:
        ctypes.memmove(room, name := "rtsep\0".encode("utf-16-le"), len(name))
        return OK

    def create(self, class_id: int, _: int, result: Any) -> int:
        kinds = {interfaces.MESSAGE.id: _Message, interfaces.ATTRIBUTES.id: _Attributes}
        kind = kinds.get(ctypes.string_at(class_id, 16))
        result[0] = kind().address if kind else None
        return OK if kind else FALSE


class Frame(_RunLoop):
    INTERFACES = (interfaces.FRAME, *_ON_LINUX)

    def __init__(self, resized: Callable[[Any], None]) -> None:
        super().__init__()
        self._resized = resized

    def resize_view(self, view: int, rectangle: int) -> int:
        self._resized(interfaces.Rectangle.from_address(rectangle))
        Foreign(view, interfaces.VIEW).on_size(rectangle)
        return OK


class Handler(Offered):
    """Hears what the plugin's controller does, and passes it to the audio thread."""

    INTERFACES = (interfaces.HANDLER, interfaces.HANDLER_2)

    def __init__(self) -> None:
        super().__init__()
        self.exchange: Exchange | None = None
        self.wants_restart = self.values_changed = False

    def begin_edit(self, _: int) -> int:
        if self.exchange:
            self.exchange.gestures += 1
        return OK

    def perform_edit(self, id: int, value: float) -> int:
        if exchange := self.exchange:
            found = exchange.ids == id
            exchange.reported[found] = value
            exchange.relayed[found] = 1
            exchange.relaying = 1
            exchange.touches += bool(found.any())
        return OK

    def end_edit(self, _: int) -> int:
        if self.exchange:
            self.exchange.gestures = max(0, self.exchange.gestures - 1)
        return OK

    def restart(self, flags: int) -> int:
        self.wants_restart |= bool(flags & (_RELOAD | _IO_CHANGED | _LATENCY_CHANGED))
        self.values_changed |= bool(flags & _VALUES_CHANGED)
        return OK

    def set_dirty(self, dirty: int) -> int:
        if self.exchange and dirty:
            self.exchange.touches += 1
        return OK

    def _decline(self, *_: object) -> int:
        return FALSE

    request_editor = begin_group = end_group = _decline
