"""Carries an input that has a clock of its own to the callback, which runs on the output's.

No two clocks agree, so the reader resamples, very slightly faster or slower, to keep the least that
is ever waiting near a set margin. While that holds and the rates are equal, no sample is changed.

Two devices often have blocks of one size. What waits then looks steady for a minute, until the one
overtakes the other and it jumps by a whole block. So the input's blocks are timed, and the reader
steers by what would be waiting if it had come just before the newest one.
"""

import ctypes
import sys
import time

import numpy as np
from numba import types

from rtsep.device.hosts.driver import address_of_function
from rtsep.dsp.fastmath import clamp
from rtsep.dsp.kernel import c_function, inline, kernel
from rtsep.dsp.native import address_of, call, fence, floats_at
from rtsep.dsp.state import Address, Floats, Floats2, Ints, State, f32, floats, zeros

_TAPS, _PHASES, _KAISER_BETA = 32, 128, 8
_ONE = 1 << 32  # Positions are in fixed point, so that they never lose precision.
_WINDOW_SECONDS = 0.5  # Over which the least is found.
_SETTLING_SECONDS, _SETTLING_MARGINS = 10, 1500  # The shorter holds: a thin margin cannot wait.
_QUERIED = -1  # In place of a clock's id, for Windows's counter.
_MOST_DRIFT = 0.002  # 3.5 cents.
_MOST_SLACK_SECONDS = 0.004
_FADE_SECONDS = 0.004
FRAME_BITS = 0x7FFFFFFF
"""Masking makes a driver's unsigned count of frames a signed one."""


class Bridge(State):
    """Frames are the input's, except in `window_frames` and `block`."""

    input_channels: int
    nominal_step: int
    margin_frames: int
    slack_frames: int  # The margin may be missed by this much before the reader leans.
    most_frames: int  # With more waiting, one side has stalled.
    window_frames: int
    fade_step: float
    drift_per_frame: float  # For each frame by which the margin is missed.
    learning: float  # The share of each correction that is kept, as the clocks' difference.
    clock_function: Address  # Of `clock_gettime`, or of `QueryPerformanceCounter`.
    clock_id: int
    frames_per_tick: float

    frames: int  # These three are written by the input's thread.
    newest_frames: int
    newest_ticks: int

    read: int  # From here on they are the reader's.
    drift: float
    fraction: int
    step: int
    flowing: int
    settled: int  # Whether a whole window has been watched since it began to flow.
    level: float
    least_frames: int
    watched_frames: int
    waiting_frames: float  # The mean, for the delay that is shown.
    underruns: int

    input_time: Ints  # Each thread has its own room for the clock's answer.
    reader_time: Ints
    samples: Floats2  # (channel, frame). The second half repeats the first, so taps never wrap.
    filters: Floats2  # (phase, tap)
    taps: Floats
    last: Floats  # The last frame, which fades away over a break.
    block: Floats2  # (frame, channel): what `pull` made.


def _system_clock() -> tuple[int, int, int]:
    """The address of its function, its id, and its ticks in a second."""
    if sys.platform == "win32":
        kernel32, rate = ctypes.windll.kernel32, ctypes.c_int64()
        kernel32.QueryPerformanceFrequency(ctypes.byref(rate))
        return address_of_function(kernel32.QueryPerformanceCounter), _QUERIED, rate.value
    return address_of_function(ctypes.CDLL(None).clock_gettime), time.CLOCK_MONOTONIC, 10**9


def make_bridge(
    channels: int, input_rate: int, output_rate: int, buffer_seconds: float, block_frames: int
) -> Bridge:
    """`buffer_seconds` is the output's, which asks for up to that much at once."""
    most_frames = int((3 * buffer_seconds + 0.1) * input_rate)
    offsets = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * offsets / _TAPS) ** 2))
    cutoff = 1 if input_rate <= output_rate else 0.92 * output_rate / input_rate
    filters = np.sinc(cutoff * offsets) * window
    step = _ONE * input_rate // output_rate
    margin_seconds = max(buffer_seconds / 2, 0.003)
    settling_seconds = min(_SETTLING_SECONDS, _SETTLING_MARGINS * margin_seconds)
    clock_function, clock_id, ticks_a_second = _system_clock()
    return Bridge(
        input_channels=channels,
        nominal_step=step,
        step=step,
        margin_frames=int(margin_seconds * input_rate),
        slack_frames=int(min(margin_seconds / 2, _MOST_SLACK_SECONDS) * input_rate),
        most_frames=most_frames,
        window_frames=int(_WINDOW_SECONDS * output_rate),
        fade_step=1 / (_FADE_SECONDS * output_rate),
        drift_per_frame=1 / (settling_seconds * input_rate),
        learning=_WINDOW_SECONDS / (4 * settling_seconds),  # The loop is then critically damped.
        clock_function=clock_function,
        clock_id=clock_id,
        frames_per_tick=input_rate / ticks_a_second,
        input_time=np.zeros(2, np.int64),
        reader_time=np.zeros(2, np.int64),
        samples=zeros(channels, 2 << (4 * most_frames).bit_length()),
        filters=floats(filters / filters.sum(axis=1, keepdims=True)),
        taps=zeros(_TAPS),
        last=zeros(channels),
        block=zeros(block_frames, channels),
    )


@inline
def _ticks(bridge: Bridge, answer: Ints) -> int:
    if bridge.clock_id == _QUERIED:
        call(bridge.clock_function, (address_of(answer),))
        return answer[0]
    call(bridge.clock_function, (bridge.clock_id, address_of(answer)))
    return answer[0] * 1_000_000_000 + answer[1]


def _capture(given: int, _: int, frame_count: int, info: int, status: int, bridge: Bridge) -> int:
    frames, channels = int(frame_count) & FRAME_BITS, bridge.input_channels
    source, size = floats_at(given, frames * channels), bridge.samples.shape[1] // 2
    for channel in range(channels):
        row = bridge.samples[channel]
        for frame in range(frames):
            at = (bridge.frames + frame) & (size - 1)
            row[at] = row[at + size] = source[frame * channels + channel]
    fence()
    bridge.frames += frames
    fence()  # A new time with the old count would look like a shortage.
    bridge.newest_frames, bridge.newest_ticks = frames, _ticks(bridge, bridge.input_time)
    return 0


_WORD = types.int64
CAPTURE = _capture, types.int32(_WORD, _WORD, types.ulong, _WORD, types.ulong, Bridge._numba_type_)


def compile_capture() -> int:
    """Return the address of a `PaStreamCallback`, whose `userData` is a `Bridge`."""
    return int(c_function(*CAPTURE).address)


@inline
def _steer(bridge: Bridge, spare_frames: int, frames: int) -> None:
    """Once a window: skip a backlog, or lean against the drift."""
    first = bridge.watched_frames == 0
    bridge.least_frames = spare_frames if first else min(bridge.least_frames, spare_frames)
    bridge.watched_frames += frames
    if bridge.watched_frames >= bridge.window_frames:
        excess, slack = bridge.least_frames - bridge.margin_frames, bridge.slack_frames
        if excess > (bridge.margin_frames if bridge.settled else slack):
            bridge.read, bridge.level, excess = bridge.read + excess, 0, 0
        excess -= max(-slack, min(excess, slack))
        most = f32(_MOST_DRIFT)
        correction = clamp(f32(excess) * bridge.drift_per_frame, -most, most)
        bridge.drift = clamp(bridge.drift + bridge.learning * correction, -most, most)
        drift = clamp(bridge.drift + correction, -most, most)
        bridge.step = bridge.nominal_step + int(bridge.nominal_step * drift)
        bridge.watched_frames, bridge.settled = 0, True


@kernel
def _interpolate(bridge: Bridge, target: Floats) -> None:
    scaled, taps = bridge.fraction * _PHASES, bridge.taps
    before, after = bridge.filters[scaled >> 32], bridge.filters[(scaled >> 32) + 1]
    share = f32(scaled & (_ONE - 1)) * f32(1 / _ONE)
    for tap in range(_TAPS):
        taps[tap] = before[tap] + share * (after[tap] - before[tap])
    start = bridge.read & (bridge.samples.shape[1] // 2 - 1)
    for channel in range(len(target)):
        row, total = bridge.samples[channel, start:], f32(0)
        for tap in range(_TAPS):
            total += taps[tap] * row[tap]
        target[channel] = total
    position = bridge.fraction + bridge.step
    bridge.read, bridge.fraction = bridge.read + (position >> 32), position & (_ONE - 1)


@kernel
def pull(bridge: Bridge, frames: int) -> None:
    """Make the next `frames` of `block`. Audio thread."""
    newest_frames, newest_ticks = bridge.newest_frames, bridge.newest_ticks
    fence()
    written = bridge.frames
    fence()
    needed = (frames * bridge.step >> 32) + _TAPS + 1
    ample = needed + 3 * bridge.margin_frames  # One margin, and the output's burst of two.
    if written - bridge.read > bridge.most_frames or (
        not bridge.flowing and written - bridge.read >= ample
    ):
        bridge.read, bridge.flowing, bridge.level = written - ample, True, 0
        bridge.watched_frames, bridge.settled, bridge.waiting_frames = 0, False, ample
    elif bridge.flowing and written - bridge.read < needed:
        bridge.flowing, bridge.underruns = False, bridge.underruns + 1
    if bridge.flowing:
        since = int((_ticks(bridge, bridge.reader_time) - newest_ticks) * bridge.frames_per_tick)
        assured = written - bridge.read - max(0, newest_frames - since)
        waiting = f32(assured + newest_frames // 2)
        bridge.waiting_frames += (waiting - bridge.waiting_frames) * frames / bridge.window_frames
        _steer(bridge, assured - needed, frames)
    for frame in range(frames):
        target = bridge.block[frame]
        if bridge.flowing:
            _interpolate(bridge, target)
        bridge.level = min(bridge.level + bridge.fade_step, f32(1)) if bridge.flowing else f32(0)
        for channel in range(len(target)):
            last = bridge.last[channel] * (f32(1) - 4 * bridge.fade_step)
            last = last if abs(last) < f32(2) else f32(0)  # It may be NaN.
            if bridge.level < 1:
                new = bridge.level * target[channel] if bridge.flowing else f32(0)
                target[channel] = new + (f32(1) - bridge.level) * last
            bridge.last[channel] = last if bridge.level < 1 else target[channel]
