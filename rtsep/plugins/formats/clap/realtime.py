"""The host's functions that a CLAP plugin may call from any thread, and the call to the plugin.

The first fields of `Host` and of `Events` are those of CLAP's own structures, so a plugin is
handed their addresses.
"""

import ctypes
import functools
import struct
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from rtsep.dsp.kernel import c_function, kernel
from rtsep.dsp.native import address_of, call
from rtsep.dsp.state import Address, Addresses, Addresses2, Ints, Ints2, State
from rtsep.plugins.clock import Timing, beats_of
from rtsep.plugins.formats.exchange import Exchange, find_control
from rtsep.plugins.formats.memory import byte_at, load, store

STOP = -1
"""Given as the frames, it ends processing."""

_VALUE, _GESTURE_BEGIN, _GESTURE_END = 5, 7, 8
_EVENT = np.dtype(
    [
        *(("size", "u4"), ("time", "u4"), ("space", "u2"), ("type", "u2"), ("flags", "u4")),
        *(("id", "u4"), ("cookie", "u8"), ("note", "i4"), ("voice", "i2", 3), ("value", "f8")),
    ],
    align=True,
)
_SPACE_AT, _TYPE_AT, _ID_AT, _VALUE_AT = 8, 10, 16, 48  # Bytes into an event.
_FRAMES_AT, _TRANSPORT_AT = 8, 16  # Bytes into `layouts.Process`.

_TRANSPORT, _TRANSPORT_BYTES = 9, 104
_FLAGS_AT, _BEATS_AT, _SECONDS_AT, _TEMPO_AT = 16, 24, 32, 40  # Bytes into a transport event.
_BAR_START_AT, _BAR_AT, _METRE_AT = 88, 96, 100
_HAS_TEMPO_BEATS_SECONDS_AND_METRE, _IS_PLAYING = 0b1111, 1 << 4
_FIXED_POINT_ONE = 1 << 31


class Host(State):
    version: int
    revision: int
    data: Address
    name: Address
    vendor: Address
    url: Address
    release: Address
    get_extension: Address
    request_restart: Address
    request_process: Address
    request_callback: Address
    # The rest is rtsep's.
    extensions: Addresses2  # (extension; its name's address, and its own)
    this_thread: Address  # The system's function that tells threads apart.
    main_thread: int
    audio_thread: int  # While the plugin is processing.
    wants_restart: int
    wants_callback: int
    is_dirty: int
    wanted_size: int  # Of its window: the width, then 32 bits of height.


class Events(State):
    context: Address
    size_or_push: Address
    get: Address
    # The rest is rtsep's.
    exchange: Exchange
    leads: int
    slots: Ints2  # Room for an event for each change.


class Runner(State):
    host: Host
    plugin: Address
    start_processing: Address
    stop_processing: Address
    process: Address
    flush: Address
    arguments: Address  # A `layouts.Process`.
    masks: Addresses  # Of each output's mask of constant channels.
    incoming: Events
    outgoing: Events
    processing: int
    sample_rate: int
    transport: Ints  # CLAP's transport event.


def make_transport() -> Ints:
    header = struct.pack("=IIHHI", _TRANSPORT_BYTES, 0, 0, _TRANSPORT, 0)
    return np.frombuffer(header.ljust(_TRANSPORT_BYTES, b"\0"), np.int64).copy()


def make_slots(count: int) -> Ints2:
    events = np.zeros(count, _EVENT)
    events["size"], events["type"] = _EVENT.itemsize, _VALUE
    events["note"] = events["voice"] = -1  # It is for every voice.
    return events.view(np.int64).reshape(count, _EVENT.itemsize // 8)


@kernel
def _is_same_text(one: int, other: int) -> bool:
    while byte_at(one) and byte_at(one) == byte_at(other):
        one, other = one + 1, other + 1
    return bool(byte_at(one) == byte_at(other))


def get_extension(host: Host, name: int) -> int:
    for index in range(len(host.extensions)):
        if _is_same_text(name, host.extensions[index, 0]):
            return int(host.extensions[index, 1])
    return 0


def request_restart(host: Host) -> int:
    host.wants_restart = 1
    return 0


def request_callback(host: Host) -> int:
    host.wants_callback = 1
    return 0


def mark_dirty(host: Host) -> int:
    host.is_dirty = 1
    return 0


def decline(host: Host) -> int:
    """Also for requests that need no answer, as a plugin is processed all the time anyway."""
    return 0


def request_resize(host: Host, width: int, height: int) -> int:
    host.wanted_size = np.int64(width) << 32 | np.int64(height)  # type: ignore[assignment]
    return 1


def is_main_thread(host: Host) -> int:
    thread = call(host.this_thread, (0,))
    return int(thread == host.main_thread and thread != host.audio_thread)


def is_audio_thread(host: Host) -> int:
    return int(call(host.this_thread, (0,)) == host.audio_thread)


def count_events(events: Events) -> int:
    """The leading copy is not told of its own changes."""
    return events.exchange.own_count if events.leads else events.exchange.count


def get_event(events: Events, index: int) -> int:
    exchange = events.exchange
    if index >= exchange.count:
        return 0
    event = address_of(events.slots[index])
    store(np.uint32, event + _ID_AT, exchange.ids[exchange.changed[index]])
    store(np.float64, event + _VALUE_AT, exchange.outgoing[index])
    return int(event)


def push_event(events: Events, event: int) -> int:
    exchange, kind = events.exchange, load(np.uint16, event + _TYPE_AT)
    if not events.leads or load(np.uint16, event + _SPACE_AT):
        return 1
    if kind == _GESTURE_BEGIN:
        exchange.gestures += 1
    elif kind == _GESTURE_END:
        exchange.gestures = max(0, exchange.gestures - 1)
    elif kind == _VALUE:
        control = find_control(exchange, np.int64(load(np.uint32, event + _ID_AT)))  # type: ignore[arg-type]
        if 0 <= control < len(exchange.seen):
            exchange.reported[control] = load(np.float64, event + _VALUE_AT)
            exchange.relayed[control] = exchange.relaying = 1
            exchange.touches += 1
    return 1


@kernel
def _tell_timing(runner: Runner, timing: Timing) -> None:
    event = address_of(runner.transport)
    flags = _HAS_TEMPO_BEATS_SECONDS_AND_METRE | (_IS_PLAYING if timing.playing else 0)
    store(np.uint32, event + _FLAGS_AT, flags)
    store(np.int64, event + _BEATS_AT, beats_of(timing) * _FIXED_POINT_ONE)
    store(np.int64, event + _SECONDS_AT, timing.frame / runner.sample_rate * _FIXED_POINT_ONE)
    store(np.float64, event + _TEMPO_AT, timing.bpm)
    store(np.int64, event + _BAR_START_AT, timing.beats_before_bar * _FIXED_POINT_ONE)
    store(np.int32, event + _BAR_AT, timing.bar)
    store(np.uint16, event + _METRE_AT, timing.beats_per_bar)
    store(np.uint16, event + _METRE_AT + 2, 4)
    store(np.int64, runner.arguments + _TRANSPORT_AT, event if timing.bpm else 0)


def run(runner: Runner, frames: int, timing: Timing) -> int:
    host, plugin = runner.host, runner.plugin
    host.audio_thread = call(host.this_thread, (0,))
    if frames > 0:
        if not runner.processing:  # Some plugins say no, and yet process.
            call(runner.start_processing, (plugin,))
            runner.processing = 1
        _tell_timing(runner, timing)
        store(np.uint32, runner.arguments + _FRAMES_AT, frames)
        for index in range(len(runner.masks)):
            store(np.uint64, runner.masks[index], 0)
        call(runner.process, (plugin, runner.arguments))
        store(np.int64, runner.arguments, load(np.int64, runner.arguments) + frames)
    elif frames == STOP and runner.processing:
        call(runner.stop_processing, (plugin,))
        runner.processing = 0
    elif frames == 0 and runner.flush:
        call(runner.flush, (plugin, address_of(runner.incoming), address_of(runner.outgoing)))
    host.audio_thread = 0
    return 0


_HOST, _EVENTS = Host._numba_type_, Events._numba_type_
_ARGUMENTS: dict[Callable[..., int], tuple[Any, ...]] = {
    get_extension: (_HOST, types.int64),
    **dict.fromkeys((request_restart, request_callback, mark_dirty, decline), (_HOST,)),
    **dict.fromkeys((is_main_thread, is_audio_thread), (_HOST,)),
    request_resize: (_HOST, types.uint32, types.uint32),
    count_events: (_EVENTS,),
    get_event: (_EVENTS, types.uint32),
    push_event: (_EVENTS, types.int64),
    run: (Runner._numba_type_, types.int64, Timing._numba_type_),
}


def address(function: Callable[..., int]) -> int:
    return int(c_function(function, types.int64(*_ARGUMENTS[function])).address)


def compile_all() -> None:
    for function in _ARGUMENTS:
        address(function)


@functools.cache
def thread_function() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.GetCurrentThreadId
    else:
        function = ctypes.CDLL(None).pthread_self
    return ctypes.cast(function, ctypes.c_void_p).value or 0
