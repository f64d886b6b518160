"""The memory that the two processes share, and the kernel on each side of it.

The host writes a block and wakes the child, and takes back the block before it. Where that is not
ready, it plays the dry sound of the same moment, which is still in the ring.
"""

import mmap
from pathlib import Path

import numpy as np
from numba import types

from rtsep.dsp.fastmath import copy
from rtsep.dsp.kernel import c_function, kernel
from rtsep.dsp.native import FLUSH_DENORMALS, address_of, call, fence, float_mode, set_float_mode
from rtsep.dsp.state import Floats, Floats2, Ints, Ints2, State, f32, memory_of, zeros
from rtsep.plugins.clock import Timing
from rtsep.plugins.fades import toward
from rtsep.plugins.formats.memory import copy_bytes
from rtsep.plugins.isolation.semaphores import Semaphore, post, wait
from rtsep.plugins.ports import Ports, Setup, compile_process
from rtsep.plugins.specs import PluginInfo

SENT, BLOCKS, DONE, LATENCY, FAILED = 0, 1, 8, 9, 10
"""Places in `Link.counters`. Each process writes to a cache line of its own."""

LONGEST_BACKLOG_SECONDS = 2
_COUNTERS, _RING_SECONDS, _FADE_SECONDS = 16, 4, 0.005
_KEPT_BLOCKS, _TIMING_WORDS = 1024, len(memory_of(Timing()))


class Link(State):
    counters: Ints
    timings: Ints2  # A ring of the blocks that were sent: the first frame, and then its `Timing`.
    outward: Floats2  # A ring for each of the input's and the side-chain's channels.
    back: Floats2
    values: Floats
    meters: Floats
    work: Semaphore
    done: Semaphore  # Only where the host waits.
    waits: int
    channels: int  # Of `outward` that are used.
    # The rest is each process's own.
    delay_frames: int
    is_gone: int
    misses: int
    is_missing: int
    share: float  # Of the child's sound, against the dry.
    fade_step: float
    difference: Floats  # Between the two, in the last frame that came.


def open_link(path: Path, info: PluginInfo, setup: Setup) -> Link:
    """The first to open the file gives it its size. Its name also names the semaphores."""
    frames = 1 << max(_RING_SECONDS * setup.sample_rate, 1 << 16).bit_length()
    whole_numbers = [2 * _COUNTERS, 2 * _KEPT_BLOCKS * (1 + _TIMING_WORDS)]
    sizes = np.cumsum(
        [*whole_numbers, 4 * frames, 2 * frames, len(info.parameters), len(info.meters)]
    )
    with path.open("r+b") as file:
        if is_new := not path.stat().st_size:
            file.write(
                bytes(4 * int(sizes[-1]))
            )  # A full disk fails here, and not in the callback.
            file.flush()
        words = np.frombuffer(mmap.mmap(file.fileno(), 0), np.float32)
    if is_new:
        words[:] = 0  # This maps its pages.
    counters, timings, outward, back, values, meters, _ = np.split(words, sizes)
    return Link(
        counters=counters.view(np.int64),
        timings=timings.view(np.int64).reshape(_KEPT_BLOCKS, -1),
        outward=outward.reshape(4, frames),
        back=back.reshape(2, frames),
        values=values,
        meters=meters,
        work=Semaphore(f"{path.name}-w"),
        done=Semaphore(f"{path.name}-d"),
        waits=not setup.live,
        channels=4 if info.has_sidechain else 2,
        share=1,
        fade_step=1 / (_FADE_SECONDS * setup.sample_rate),
        difference=zeros(2),
    )


@kernel
def _write(sound: Floats, ring: Floats, position: int) -> None:
    start = position & (len(ring) - 1)
    first = min(len(sound), len(ring) - start)
    copy(sound, ring[start : start + first])
    copy(sound[first:], ring[: len(sound) - first])


@kernel
def _read(ring: Floats, position: int, sound: Floats) -> None:
    start = position & (len(ring) - 1)
    first = min(len(sound), len(ring) - start)
    copy(ring[start:], sound[:first])
    copy(ring, sound[first:])


@kernel
def _fade(link: Link, ports: Ports, start: int, latency_frames: int, frames: int) -> None:
    """Go toward the child's sound, or toward the dry from wherever the child's stopped."""
    goal, mask = f32(not link.is_missing), link.back.shape[1] - 1
    for channel in range(2):
        out = ports.outputs[channel][:frames]
        _read(link.outward[channel], start - latency_frames, out)
        for frame in range(frames if link.share or goal else 0):
            if goal:
                link.difference[channel] = link.back[channel, (start + frame) & mask] - out[frame]
            share = toward(link.share, goal, link.fade_step * f32(frame + 1))
            out[frame] += share * link.difference[channel]
    link.share = toward(link.share, goal, link.fade_step * f32(frames))


def _exchange(ports: Ports, link: Link, frames: int) -> None:
    counters, sent = link.counters, link.counters[SENT]
    for channel in range(link.channels):
        rows = ports.inputs if channel < 2 else ports.sidechain
        _write(rows[channel % 2][:frames], link.outward[channel], sent)
    copy(ports.values, link.values)
    block = link.timings[counters[BLOCKS] % _KEPT_BLOCKS]
    block[0] = sent
    copy_bytes(address_of(ports.timing), address_of(block[1:]), 8 * _TIMING_WORDS)
    fence()
    counters[BLOCKS] += 1
    fence()
    counters[SENT] = sent + frames
    if not link.is_gone:
        post(link.work)
    while link.waits and not link.is_gone and counters[DONE] < sent + frames:
        wait(link.done)
        fence()
    start = sent - link.delay_frames
    is_missing = link.is_gone or counters[DONE] < start + frames
    fence()
    link.misses += is_missing and not link.is_missing
    link.is_missing = is_missing
    latency_frames = max(0, min(counters[LATENCY], link.back.shape[1] // 2))
    ports.latency_frames = link.delay_frames + latency_frames
    copy(link.meters, ports.meters)
    if is_missing or link.share < 1:
        _fade(link, ports, start, latency_frames, frames)
        return
    last = (start + frames - 1 - latency_frames) & (link.back.shape[1] - 1)
    for channel in range(2):
        _read(link.back[channel], start, ports.outputs[channel][:frames])
        link.difference[channel] = ports.outputs[channel, frames - 1] - link.outward[channel, last]


@kernel
def _take_timing(link: Link, first_frame: int, frames: int, timing: Timing) -> int:
    """Take the timing of the block that holds a frame. Return how many of `frames` lie in it."""
    newest = link.counters[BLOCKS] - 1
    fence()
    for age in range(min(newest + 1, _KEPT_BLOCKS // 2)):
        block = link.timings[(newest - age) % _KEPT_BLOCKS]
        copy_bytes(address_of(block[1:]), address_of(timing), 8 * _TIMING_WORDS)
        if block[0] <= first_frame:
            break
        frames = min(frames, block[0] - first_frame)
    return frames


def _serve(ports: Ports, link: Link, function: int, memory: int) -> None:
    """The child's audio thread. It never returns."""
    set_float_mode(float_mode() | FLUSH_DENORMALS)
    counters = link.counters
    while True:
        fence()
        done = counters[DONE]
        frames = min(counters[SENT] - done, ports.inputs.shape[1])
        if not frames or counters[FAILED]:
            wait(link.work)
            continue
        fence()
        frames = _take_timing(link, done, frames, ports.timing)
        for channel in range(link.channels):
            rows = ports.inputs if channel < 2 else ports.sidechain
            _read(link.outward[channel], done, rows[channel % 2][:frames])
        copy(link.values, ports.values)
        call(function, (address_of(ports), memory, frames))
        for channel in range(2):
            _write(ports.outputs[channel][:frames], link.back[channel], done)
        copy(ports.meters, link.meters)
        counters[LATENCY], counters[FAILED] = ports.latency_frames, ports.failed
        fence()
        counters[DONE] = done if ports.failed else done + frames
        if link.waits:
            post(link.done)


def compile_host_side() -> int:
    return compile_process(_exchange, Link)


def compile_child_side() -> int:
    signature = types.void(Ports._numba_type_, Link._numba_type_, types.int64, types.int64)
    return int(c_function(_serve, signature).address)
