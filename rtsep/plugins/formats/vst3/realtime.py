"""The call to a VST3 processor, and the lists of changes that it reads and writes meanwhile.

The first word of `Changes` and of each queue points to a table of methods, as in any VST3 object.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from rtsep.dsp.kernel import c_function, inline
from rtsep.dsp.native import address_of, call, state_at
from rtsep.dsp.state import Address, Addresses, Addresses2, Ints, State
from rtsep.plugins.clock import Timing, beats_of
from rtsep.plugins.formats.exchange import Exchange, find_control
from rtsep.plugins.formats.memory import load, store

_FRAMES_AT = 8  # Bytes into `ProcessData`.
_SONG_FRAME_AT, _STEADY_FRAME_AT, _BEATS_AT, _BAR_START_AT = 16, 32, 40, 48  # In `ProcessContext`.
_TEMPO_AT, _METRE_AT = 72, 80
_IS_PLAYING = 1 << 1
VALID_IN_CONTEXT = 1 << 9 | 1 << 10 | 1 << 11 | 1 << 13 | 1 << 17
"""The flags for the beats, the tempo, the bar's start, the metre and the steady count of frames."""

_OK, _FALSE = 0, 1


class Changes(State):
    methods: Address
    exchange: Exchange
    queues: Addresses2  # (control; a `Queue`), and a last for ids that the host does not know.
    is_input: int


class Queue(State):
    """It has one point, at the start of the block."""

    methods: Address
    changes: Changes
    control: int
    place: int  # In the exchange's list of changes.


class Runner(State):
    processor: Address
    process: Address
    arguments: Address
    context: Address
    masks: Addresses  # Of each output's mask of silent channels.


_CHANGES, _QUEUE = Changes._numba_type_, Queue._numba_type_


def _query(_: int, id: int, result: int) -> int:
    store(np.int64, result, 0)
    return _FALSE


def _count_reference(_: int) -> int:
    return 1


@inline
def _queue(changes: Changes, control: int) -> int:
    return int(address_of(changes.queues[control]))


def _count_queues(changes: Changes) -> int:
    return changes.exchange.count if changes.is_input else 0


def _get_queue(changes: Changes, index: int) -> int:
    if not (changes.is_input and 0 <= index < changes.exchange.count):
        return 0
    address = _queue(changes, changes.exchange.changed[index])
    state_at(_QUEUE, address).place = index
    return address


def _add_queue(changes: Changes, id: int, result: int) -> int:
    if result:
        store(np.int32, result, 0)
    return _queue(changes, find_control(changes.exchange, np.int64(load(np.uint32, id))))  # type: ignore[arg-type]


def _get_id(queue: Queue) -> int:
    return int(queue.changes.exchange.ids[queue.control]) if queue.control >= 0 else 0


def _count_points(queue: Queue) -> int:
    return queue.changes.is_input


def _get_point(queue: Queue, index: int, frame: int, value: int) -> int:
    if index or not queue.changes.is_input:
        return _FALSE
    store(np.int32, frame, 0)
    store(np.float64, value, queue.changes.exchange.outgoing[queue.place])
    return _OK


def _add_point(queue: Queue, frame: int, value: float, result: int) -> int:
    if result:
        store(np.int32, result, 0)
    if queue.control >= 0:
        queue.changes.exchange.reported[queue.control] = value
        queue.changes.exchange.fresh[queue.control] = 1
    return _OK


@inline
def _tell_timing(context: int, timing: Timing) -> None:
    store(np.uint32, context, VALID_IN_CONTEXT | (_IS_PLAYING if timing.playing else 0))
    store(np.int64, context + _SONG_FRAME_AT, timing.frame)
    store(np.float64, context + _BEATS_AT, beats_of(timing))
    store(np.float64, context + _BAR_START_AT, timing.beats_before_bar)
    store(np.float64, context + _TEMPO_AT, timing.bpm)
    store(np.int32, context + _METRE_AT, timing.beats_per_bar)


def _run(runner: Runner, frames: int, timing: Timing) -> int:
    if timing.bpm:
        _tell_timing(runner.context, timing)
    store(np.int32, runner.arguments + _FRAMES_AT, frames)
    for index in range(len(runner.masks)):
        store(np.uint64, runner.masks[index], 0)
    call(runner.process, (runner.processor, runner.arguments))
    clock = runner.context + _STEADY_FRAME_AT
    store(np.int64, clock, load(np.int64, clock) + frames)
    return 0


def _address(function: Callable[..., int], *arguments: Any) -> int:
    return int(c_function(function, types.int64(*arguments)).address)


def compile_runner() -> int:
    return _address(_run, Runner._numba_type_, types.int64, Timing._numba_type_)


@functools.cache
def method_tables() -> tuple[Ints, Ints]:
    """Those of `Changes` and of a `Queue`."""
    word, index = types.int64, types.int32
    shared = [_address(_query, word, word, word), *[_address(_count_reference, word)] * 2]
    of_changes = [
        _address(_count_queues, _CHANGES),
        _address(_get_queue, _CHANGES, index),
        _address(_add_queue, _CHANGES, word, word),
    ]
    of_queue = [
        _address(_get_id, _QUEUE),
        _address(_count_points, _QUEUE),
        _address(_get_point, _QUEUE, index, word, word),
        _address(_add_point, _QUEUE, index, types.float64, word),
    ]
    return np.array(shared + of_changes, np.int64), np.array(shared + of_queue, np.int64)


def make_changes(exchange: Exchange, *, is_input: bool, is_heard: bool = True) -> Changes:
    """What is written to changes that are not heard is dropped."""
    of_changes, of_queue = (table.ctypes.data for table in method_tables())
    queues = np.zeros((len(exchange.ids) + 1, Queue._words), np.int64)
    changes = Changes(methods=of_changes, exchange=exchange, queues=queues, is_input=is_input)
    queues[:] = of_queue, changes.address, -1, 0
    if is_heard:
        queues[:-1, 2] = range(len(exchange.ids))
    return changes
