"""Runs an effect that needs Python: on a thread of its own when live, and at once otherwise.

Sound crosses on two rings. The effect always gets blocks of one size, and the way back starts
with enough silence to cover that block, the effect's own delay, and the wait for the thread.
"""

import ctypes
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from rtsep.dsp.fastmath import fill
from rtsep.dsp.native import call
from rtsep.dsp.rings import Ring, read_ring, ring_room, write_ring
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Address, Floats, State, f32, zeros
from rtsep.errors import RtsepError
from rtsep.plugins.ports import Instance, Ports, Setup, compile_process
from rtsep.system.text import counted

BLOCK_FRAMES = 512
_SLACK_FRAMES = 64  # The lag of an effect that resamples varies by a few frames.
_THREAD_SECONDS = 0.05  # Ten of the interpreter's turns between threads.
_POLL_SECONDS = 0.002
_STALL_SECONDS = 2  # Further behind than this, the effect is given up.
_LONGEST_LAG_SECONDS = 4


class Stream(Protocol):
    """An effect's delay shows as fewer frames at first, or in `latency_frames`, or in both."""

    @property
    def latency_frames(self) -> int: ...

    def __call__(self, block: Audio, values: Floats) -> Audio:
        """Take (channel, frame) and the parameters' values, and return what is ready."""


class Crossing(State):
    outward: Ring
    back: Ring
    scratch: Floats
    serve: Address  # The C function that does the work at once, or 0 if a thread does.
    owed_samples: int  # They were not back in time, so they are dropped when they come.
    dropouts: int


def _process(ports: Ports, crossing: Crossing, frames: int) -> None:
    samples = crossing.scratch[: 2 * frames]
    for frame in range(frames):
        samples[2 * frame], samples[2 * frame + 1] = ports.inputs[0, frame], ports.inputs[1, frame]
    if ring_room(crossing.outward) < len(samples):
        ports.failed = 1
        return
    write_ring(crossing.outward, samples)
    if crossing.serve:
        call(crossing.serve, (frames,))
    dropped = 1
    while crossing.owed_samples and dropped:
        dropped = read_ring(crossing.back, crossing.scratch[: crossing.owed_samples])
        crossing.owed_samples -= dropped
    count = 0 if crossing.owed_samples else read_ring(crossing.back, samples)
    if count < len(samples):
        fill(samples[count:], f32(0))
        crossing.dropouts += not crossing.owed_samples
        crossing.owed_samples += len(samples) - count
    for frame in range(frames):
        ports.outputs[0, frame], ports.outputs[1, frame] = (
            samples[2 * frame],
            samples[2 * frame + 1],
        )


def compile_bridge() -> int:
    return compile_process(_process, Crossing)


class _Server:
    """Apart from `BridgedPlugin`, so that its thread does not keep that alive."""

    def __init__(self, stream: Stream, ports: Ports, crossing: Crossing, lag_frames: int) -> None:
        self._stream, self._ports, self._crossing = stream, ports, crossing
        self._silent_frames, self._lag_frames = crossing.back.count() // 2, lag_frames
        self._report_latency()
        self.stopping, self.error = threading.Event(), ""

    def _report_latency(self) -> None:
        own_frames = max(self._lag_frames, self._stream.latency_frames)
        self._ports.latency_frames = self._silent_frames + own_frames

    def serve(self, _frames: int = 0) -> int:
        outward, back = self._crossing.outward, self._crossing.back
        try:
            while outward.count() >= 2 * BLOCK_FRAMES and not self._ports.failed:
                block = np.ascontiguousarray(outward.take(2 * BLOCK_FRAMES).reshape(-1, 2).T)
                back.put(self._stream(block, self._ports.values.copy()).T)
                self._report_latency()
        except Exception as error:  # Other people's code raises what it likes.
            self.error, self._ports.failed = f"raised an error ({error})", 1
        return 0

    def poll(self) -> None:
        while not self.stopping.wait(_POLL_SECONDS):
            self.serve()


class BridgedPlugin(Instance):
    memory: Crossing
    step_frames = BLOCK_FRAMES
    latency_varies = True
    is_cheap = False

    def __init__(
        self, open_stream: Callable[[], Stream], setup: Setup, values: Sequence[float]
    ) -> None:
        super().__init__(setup, values)
        self.function = compile_bridge()
        stream = open_stream()
        lag_frames, silent_frames = self._prime(stream), BLOCK_FRAMES + _SLACK_FRAMES
        if setup.live:  # A whole call's frames are sent and wanted back in the same instant.
            silent_frames += setup.max_frames + round(_THREAD_SECONDS * setup.sample_rate)
        room_frames = silent_frames + _STALL_SECONDS * setup.sample_rate
        self.memory = Crossing(
            outward=Ring(2 * room_frames),
            back=Ring(8 * room_frames),
            scratch=zeros(2 * self.most_frames),
        )
        self.memory.back.put(zeros(2 * silent_frames))
        self._server = _Server(stream, self.ports, self.memory, lag_frames)
        if setup.live:
            thread = threading.Thread(target=self._server.poll, name="plugin bridge", daemon=True)
            thread.start()
            weakref.finalize(self, _stop, self._server, thread)
        else:
            self._serve = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64)(self._server.serve)
            self.memory.serve = ctypes.cast(self._serve, ctypes.c_void_p).value or 0

    def _prime(self, stream: Stream) -> int:
        """Feed silence until the effect keeps pace, and return how many frames it holds back."""
        lag_frames = flowing_blocks = 0
        while flowing_blocks < 4:
            frames = stream(zeros(2, BLOCK_FRAMES), self.ports.values.copy()).shape[1]
            lag_frames += BLOCK_FRAMES - frames
            flowing_blocks += frames > 0
            if lag_frames > _LONGEST_LAG_SECONDS * self.setup.sample_rate:
                raise RtsepError("it gives no sound back")
        return lag_frames

    @property
    def failure(self) -> str:
        stalled = self.memory.owed_samples and self.setup.live
        return self._server.error or ("stopped keeping up" if stalled else super().failure)

    def warning(self) -> str | None:
        count = self.memory.dropouts
        return f"fell behind, and dropped out {counted(count, 'time')}" if count else None


def _stop(server: _Server, thread: threading.Thread) -> None:
    """It also runs at exit, since an interpreter that ends with a thread in C++ code aborts."""
    server.stopping.set()
    if threading.current_thread() is not thread:
        thread.join(_STALL_SECONDS)
