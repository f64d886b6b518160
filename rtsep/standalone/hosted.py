"""The engine as a plugin's host sees it: separate channels, and a row of parameters.

The C shell writes the channels' addresses and the parameters' values into this state, and calls
`_process`. So it never touches a sample, and knows nothing of the engine.
"""

from collections.abc import Sequence

import numpy as np
from numba import types

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.kernel import c_function, inline
from rtsep.dsp.native import address_of, call, floats_at
from rtsep.dsp.state import Address, Addresses, Floats, Floats2, Ints, State, f32, floats, zeros
from rtsep.engine.controls import OWN_PAN
from rtsep.engine.processor import Processor
from rtsep.engine.rules import HIGHEST_HZ
from rtsep.locate.scene import MAX_POSITIONS, SLOTS

PLAIN, DECIBELS, PAN, HERTZ = range(4)
"""How a parameter's value becomes the engine's."""

SILENT_DB = -60
LOWEST_HZ, TOP_HZ = 20, 20_000
"""A frequency at either end leaves that side of a region open."""

FADE_FRAMES = 256
_PAN_DETENT = 0.005  # Hosts round the middle of a range.
_CHUNK_FRAMES = 256
_INPUT, _MIX, _FIRST_OUTPUT = 0, 2, 4  # In `channels`.


class Hosted(State):
    process: Address  # The shell calls it: see `_process`.
    run: Address
    core: Address
    channels: Addresses  # Left and right of the input, the mix, and each separate output; or 0.
    values: Floats
    applied: Floats
    scales: Ints
    cells: Addresses  # The engine's float that each parameter sets, or 0.
    owners: Ints  # The part of `Controls.owner` whose sources take their controls by place.
    wakes: Ints  # Whether each parameter is a control of a source inside a stem.
    inner_slots: Ints  # Of those sources. They sleep, and cost nothing, until one is touched.
    awake: Ints  # The scene's.
    output_of_slot: Ints  # -1 for none.
    given: Floats
    sound: Floats
    taps: Floats2


def make_hosted(
    processor: Processor, cells: Sequence[int], scales: Sequence[int], outputs: Sequence[list[int]]
) -> Hosted:
    """Each separate output is the sum of some slots. The caller keeps `processor` alive."""
    output_of_slot = np.full(SLOTS, -1, np.int64)
    for output, slots in enumerate(outputs):
        output_of_slot[slots] = output
    scene, table = processor.core.scene, processor.core.controls.values
    inner_slots = np.flatnonzero((scene.parent >= 0) & (scene.awake != 0))
    inner_cells = {
        table[slot, at:].ctypes.data for slot in inner_slots for at in range(len(table.T))
    }
    scene.awake[inner_slots] = 0
    signature = types.int32(Hosted._numba_type_, *[types.int64] * 4)
    return Hosted(
        process=c_function(_process, signature).address,
        run=processor.run_address,
        core=processor.core.address,
        channels=np.zeros(_FIRST_OUTPUT + 2 * len(outputs), np.int64),
        values=zeros(len(cells)),
        applied=floats(np.full(len(cells), np.inf)),
        scales=np.array(scales, np.int64),
        cells=np.array(cells, np.int64),
        owners=processor.core.controls.owner[: MAX_POSITIONS if processor.by_position else 0],
        wakes=np.array([cell in inner_cells for cell in cells], np.int64),
        inner_slots=inner_slots,
        awake=scene.awake,
        output_of_slot=output_of_slot,
        given=zeros(2 * _CHUNK_FRAMES),
        sound=zeros(2 * _CHUNK_FRAMES),
        taps=zeros(SLOTS, 2 * _CHUNK_FRAMES),
    )


@inline
def _to_engine(value: float, scale: int) -> float:
    if scale == DECIBELS:
        return f32(0) if value <= SILENT_DB else f32(10) ** (value / f32(20))
    if scale == PAN and abs(value) < _PAN_DETENT:
        return f32(OWN_PAN)
    if scale == HERTZ:
        return f32(0) if value <= LOWEST_HZ else f32(HIGHEST_HZ) if value >= TOP_HZ else value
    return value


@inline
def _apply_values(hosted: Hosted) -> None:
    for index in range(len(hosted.values)):
        value = hosted.values[index]
        if value != hosted.applied[index] and hosted.cells[index]:
            hosted.applied[index] = value
            cell, wanted = (
                floats_at(hosted.cells[index], 1),
                _to_engine(value, hosted.scales[index]),
            )
            if hosted.wakes[index] and cell[0] != wanted:
                for slot in hosted.inner_slots:
                    hosted.awake[slot] = 1
            cell[0] = wanted
            for slot in range(len(hosted.owners)):
                hosted.owners[slot] = -1  # The mixer then applies the rules to its source again.


@inline
def _take(hosted: Hosted, first: int, frames: int) -> None:
    left_address = hosted.channels[_INPUT]
    right_address = hosted.channels[_INPUT + 1] or left_address
    given = hosted.given
    if not left_address:
        for index in range(2 * frames):
            given[index] = 0
        return
    left = floats_at(left_address + 4 * first, frames)
    right = floats_at(right_address + 4 * first, frames)
    for index in range(frames):
        given[2 * index], given[2 * index + 1] = left[index], right[index]


@inline
def _add_taps(hosted: Hosted, output: int, frames: int) -> None:
    sound = hosted.sound[: 2 * frames]
    for index in range(len(sound)):
        sound[index] = 0
    for slot in range(SLOTS):
        if hosted.output_of_slot[slot] == output:
            tap = floats_at(address_of(hosted.taps) + 4 * slot * len(sound), len(sound))
            for index in range(len(sound)):
                sound[index] += tap[index]


@inline
def _fade(sound: Floats, frames: int, fade: int, fade_step: int) -> None:
    for index in range(2 * frames):
        sound[index] *= clamp(f32(fade + fade_step * (index >> 1)) / FADE_FRAMES, f32(0), f32(1))


@inline
def _give(hosted: Hosted, channel: int, first: int, frames: int) -> None:
    """An output with no right channel gets the mean of the two."""
    sound, left = hosted.sound, floats_at(hosted.channels[channel] + 4 * first, frames)
    if hosted.channels[channel + 1]:
        right = floats_at(hosted.channels[channel + 1] + 4 * first, frames)
        for index in range(frames):
            left[index], right[index] = sound[2 * index], sound[2 * index + 1]
    else:
        for index in range(frames):
            left[index] = f32(0.5) * (sound[2 * index] + sound[2 * index + 1])


def _process(hosted: Hosted, first: int, frames: int, fade: int, fade_step: int) -> int:
    """Process `frames` of the channels, from frame `first` on. Outputs may lie over the inputs.

    Unless `fade_step` is 0, the level is `fade / FADE_FRAMES`, and `fade` moves by it each frame.
    """
    _apply_values(hosted)
    channels, taps = hosted.channels, 0
    for channel in range(_FIRST_OUTPUT, len(channels), 2):
        if channels[channel]:
            taps = address_of(hosted.taps)
    for done in range(0, frames, _CHUNK_FRAMES):
        count = min(frames - done, _CHUNK_FRAMES)
        _take(hosted, first + done, count)
        given, sound = address_of(hosted.given), address_of(hosted.sound)
        call(hosted.run, (hosted.core, given, sound, taps, count))
        for channel in range(_MIX, len(channels), 2):
            if channels[channel]:
                if channel != _MIX:
                    _add_taps(hosted, (channel - _FIRST_OUTPUT) // 2, count)
                if fade_step:
                    _fade(hosted.sound, count, fade + fade_step * done, fade_step)
                _give(hosted, channel, first + done, count)
    return 0
