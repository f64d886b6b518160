"""Runs the callback in libpulse's own thread, for one sink or one source."""

import ctypes
import functools
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import c_char_p, c_int, c_uint32, c_void_p
from typing import Any

import numpy as np
from numba import types

from rtsep.device.hosts.device import AbsentDeviceError
from rtsep.device.hosts.driver import Driver, Request, address_of_function
from rtsep.dsp.kernel import c_function
from rtsep.dsp.native import address_of, call
from rtsep.dsp.state import Address, Floats, Ints, State, zeros

_USUAL_BUFFER_SECONDS = 0.032
BLOCK_FRAMES = 1024
_OPENING_SECONDS = 8
_LEAVING_SECONDS, _RELEASING_SECONDS = 0.5, 0.05
_PRIORITY = 5  # As PulseAudio's own threads ask for.
_FLOAT32, _NO_AUTOSPAWN, _UNSET = 5, 1, 0xFFFFFFFF
_CONTEXT_READY, _STREAM_READY = 4, 2  # Higher states are failures.
_TIMING_FLAGS = 0x2 | 0x8 | 0x2000  # Interpolate and update the timing; fit the device's buffer.
_NO_REMIX, _DONT_MOVE = 0x20, 0x200
_Once = ctypes.CFUNCTYPE(None, c_void_p, c_void_p)
_P = c_void_p
_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # The result, and then the arguments.
    "threaded_mainloop_new": (_P,),
    "threaded_mainloop_get_api": (_P, _P),
    "threaded_mainloop_start": (c_int, _P),
    "threaded_mainloop_stop": (None, _P),
    "threaded_mainloop_lock": (None, _P),
    "threaded_mainloop_unlock": (None, _P),
    "threaded_mainloop_free": (None, _P),
    "mainloop_api_once": (None, _P, _Once, _P),
    "context_new": (_P, _P, c_char_p),
    "context_connect": (c_int, _P, c_char_p, c_int, _P),
    "context_get_state": (c_int, _P),
    "context_errno": (c_int, _P),
    "context_disconnect": (None, _P),
    "context_unref": (None, _P),
    "strerror": (c_char_p, c_int),
    "channel_map_parse": (_P, _P, c_char_p),
    "stream_new": (_P, _P, c_char_p, _P, _P),
    "stream_connect_playback": (c_int, _P, c_char_p, _P, c_int, _P, _P),
    "stream_connect_record": (c_int, _P, c_char_p, _P, c_int),
    "stream_set_write_callback": (None, _P, _P, _P),
    "stream_set_read_callback": (None, _P, _P, _P),
    "stream_set_underflow_callback": (None, _P, _P, _P),
    "stream_get_state": (c_int, _P),
    "stream_disconnect": (c_int, _P),
    "stream_unref": (None, _P),
}


class Target(State):
    callback: Address
    data: Address
    channels: int
    write_function: Address
    peek_function: Address
    drop_function: Address
    latency_function: Address
    xruns: int
    microseconds: int  # Between the callback and the device, smoothed.
    results: Ints  # Room for what libpulse's functions hand back.
    made: Floats


def _on_request(stream: int, size: int, target: Target) -> None:
    """It asks for sound if `target` has room to make some, and otherwise it has brought some."""
    frame_bytes, results, made = 4 * target.channels, target.results, address_of(target.made)
    first, second = address_of(results), address_of(results[1:])
    if len(target.made):
        for start in range(0, size // frame_bytes, BLOCK_FRAMES):
            count = min(BLOCK_FRAMES, size // frame_bytes - start)
            call(target.callback, (0, made, count, 0, 0, target.data))
            call(target.write_function, (stream, made, count * frame_bytes, 0, 0, 0))
    else:
        while call(target.peek_function, (stream, first, second)) == 0 and results[1]:
            if results[0]:  # Otherwise it is a hole.
                call(target.callback, (results[0], 0, results[1] // frame_bytes, 0, 0, target.data))
            call(target.drop_function, (stream,))
    results[1] = 0
    if call(target.latency_function, (stream, first, second)) == 0:
        now = -results[0] if results[1] else results[0]  # A monitor hears ahead of its sink.
        target.microseconds += (now - target.microseconds) // (16 if target.microseconds else 1)


def _on_underflow(stream: int, target: Target) -> None:
    target.xruns += 1


ROUTINES = (
    (_on_request, types.void(types.int64, types.int64, Target._numba_type_)),
    (_on_underflow, types.void(types.int64, Target._numba_type_)),
)


@functools.cache
def _library() -> Any:
    pulse = ctypes.CDLL("libpulse.so.0")
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(pulse, f"pa_{name}")
        function.restype, function.argtypes = result, arguments
    return pulse


@_Once
def _hurry(*_: object) -> None:
    """Give the calling thread real-time priority, if this user may."""
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))


class PulseDriver(Driver):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        usual_frames = round(_USUAL_BUFFER_SECONDS * request.sample_rate)
        self.buffer_frames, pulse = request.buffer_frames or usual_frames, _library()
        self._target = Target(
            channels=request.output_channels or request.input_channels,
            write_function=address_of_function(pulse.pa_stream_write),
            peek_function=address_of_function(pulse.pa_stream_peek),
            drop_function=address_of_function(pulse.pa_stream_drop),
            latency_function=address_of_function(pulse.pa_stream_get_latency),
            results=np.zeros(2, np.int64),
            made=zeros(request.output_channels * BLOCK_FRAMES),
        )
        self._loop = pulse.pa_threaded_mainloop_new()
        api = pulse.pa_threaded_mainloop_get_api(self._loop)
        self._context, self._stream = pulse.pa_context_new(api, b"rtsep"), None
        self._closing = threading.Lock()
        pulse.pa_context_connect(self._context, None, _NO_AUTOSPAWN, None)
        pulse.pa_mainloop_api_once(api, _hurry, None)
        pulse.pa_threaded_mainloop_start(self._loop)

    @contextmanager
    def _locked(self) -> Iterator[Any]:
        _library().pa_threaded_mainloop_lock(self._loop)
        try:
            yield _library()
        finally:
            _library().pa_threaded_mainloop_unlock(self._loop)

    def _wait_for(self, ready: int, get_state: Any, thing: int | None) -> None:
        deadline = time.monotonic() + _OPENING_SECONDS
        while thing and (state := get_state(thing)) <= ready and time.monotonic() < deadline:
            if state == ready:
                return
            time.sleep(0.005)
        number = _library().pa_context_errno(self._context)
        reason = _library().pa_strerror(number).decode().lower() if number else "it does not answer"
        raise AbsentDeviceError(
            f"Cannot open {self.request}: {reason}. Check that it is connected."
        )

    def _new_stream(self, pulse: Any) -> tuple[bytes | None, int]:
        """Return the device's name and the flags to connect with."""
        request, channels = self.request, self._target.channels
        device = request.output or request.input
        assert device
        names = (device.output_names or device.input_names)[:channels]
        follows = request.follows_default and channels == 2
        # Its channels are named as the device's are, so that each goes to just the one asked for.
        positions = (c_int * 33)()
        named = not follows and pulse.pa_channel_map_parse(positions, ",".join(names).encode())
        sample_format = (c_uint32 * 3)(_FLOAT32, request.sample_rate, channels)
        title = b"Output" if request.output else b"Input"
        self._stream = pulse.pa_stream_new(
            self._context, title, sample_format, positions if named else None
        )
        # Were its sink to go, the server would move it to the default, which may be rtsep's input.
        return (None, 0) if follows else (device.key.encode(), _DONT_MOVE | _NO_REMIX)

    def start(self, callback: int, data: int) -> None:
        target, size = self._target, 4 * self._target.channels
        target.callback, target.data = callback, data
        on_request, on_underflow = (c_function(*r).address for r in ROUTINES)
        self._wait_for(_CONTEXT_READY, _library().pa_context_get_state, self._context)
        whole, quarter = self.buffer_frames * size, self.buffer_frames // 4 * size
        buffers = (c_uint32 * 5)(_UNSET, whole, _UNSET, quarter, quarter)
        with self._locked() as pulse:
            name, flags = self._new_stream(pulse)
            stream, flags = self._stream, flags | _TIMING_FLAGS
            if stream and self.request.output:
                pulse.pa_stream_set_write_callback(stream, on_request, target.address)
                pulse.pa_stream_set_underflow_callback(stream, on_underflow, target.address)
                pulse.pa_stream_connect_playback(stream, name, buffers, flags, None, None)
            elif stream:
                pulse.pa_stream_set_read_callback(stream, on_request, target.address)
                pulse.pa_stream_connect_record(stream, name, buffers, flags)
        self._wait_for(_STREAM_READY, _library().pa_stream_get_state, self._stream)

    def _leave_sink(self) -> None:
        """PulseAudio 16 may abort if a client goes while a sink's monitor still has its sound."""
        with self._locked() as pulse:
            pulse.pa_stream_disconnect(self._stream)
        deadline = time.monotonic() + _LEAVING_SECONDS
        while self._is_ready() and time.monotonic() < deadline:
            time.sleep(0.005)
        time.sleep(_RELEASING_SECONDS)

    def close(self) -> None:
        pulse = _library()
        if self.request.output and self._is_ready():
            self._leave_sink()
        pulse.pa_threaded_mainloop_stop(self._loop)
        with self._closing:
            stream, self._stream = self._stream, None
        pulse.pa_context_disconnect(self._context)
        if stream:
            pulse.pa_stream_unref(stream)
        pulse.pa_context_unref(self._context)
        pulse.pa_threaded_mainloop_free(self._loop)

    @property
    def may_resume(self) -> bool:
        return self._is_ready()

    def _is_ready(self) -> bool:
        with self._closing:
            stream = self._stream
            return bool(stream) and _library().pa_stream_get_state(stream) == _STREAM_READY

    @property
    def input_seconds(self) -> float:
        """What libpulse reports is for the newest sample, and a fragment's oldest is later."""
        fragment_seconds = self.buffer_frames / 8 / self.request.sample_rate
        return self._target.microseconds / 1e6 + fragment_seconds if self.request.input else 0

    @property
    def output_seconds(self) -> float:
        return self._target.microseconds / 1e6 if self.request.output else 0

    @property
    def xruns(self) -> int:
        return self._target.xruns
