"""A first pass over a whole recording, which logs where each source was. Its memory is fixed.

The live locator does the following. Beside it grows a histogram of every bin's pan, which shows
the faint sources that never convince the locator within a couple of seconds.
"""

import numpy as np
from numba import types

from rtsep.dsp.fastmath import atan2, clamp, fill
from rtsep.dsp.framing import symmetric_framing
from rtsep.dsp.kernel import c_function, inline
from rtsep.dsp.native import (
    FLUSH_DENORMALS,
    address_of,
    as_python,
    call,
    float_mode,
    floats_at,
    set_float_mode,
)
from rtsep.dsp.samples import Audio, copy_guarded
from rtsep.dsp.state import Address, Floats, Floats2, Floats3, Ints, State, f32, zeros
from rtsep.dsp.stereo import TINY_POWER
from rtsep.dsp.stft import advance, analyse
from rtsep.locate.locator import LOCATE, Locator, make_locator
from rtsep.locate.peaks import CELL_HZ, CELLS
from rtsep.locate.room_survey import RoomSurvey, hear_room, make_room_survey
from rtsep.locate.scene import MAX_POSITIONS, Scene, make_scene

WEIGHT, ANGLE, DELAY = range(3)
"""Rows of the log: the weight of the peaks, and that times each of the others."""

_POINTS = 4096
HISTOGRAM_ANGLES = np.radians(np.linspace(-10, 100, 221))
"""It runs past both ends, so that a source at the very edge still makes a maximum."""

_FIRST_ANGLE, _ANGLE_STEP = f32(HISTOGRAM_ANGLES[0]), f32(np.radians(0.5))
_EDGE_STEPS = 6  # An abrupt start is a click that all sources share, at a pan that none has.
_STEPS_PER_TALLY = 4
_TALLY_HZ = 4000


class Survey(State):
    sample_rate: int
    hop_frames: int
    filled_frames: int
    frames: int
    locate: Address  # Of the locator's stage.
    scene: Scene
    locator: Locator
    room: RoomSurvey
    histogram: Floats
    scratch: Floats2
    steps_per_point: int  # Doubles whenever the log is full.
    serial: Ints
    log: Floats3  # (slot, row, point)
    support: Floats2  # (slot, frequency cell)
    energy: Floats  # For each slot, of the bins that lie nearest to it.
    exact_energy: float  # Of the bins that lie exactly on a source, compressed as `all_energy` is.
    all_energy: float


def make_survey(
    sample_rate: int, *, with_delay: bool, count: int | None, with_room: bool = True
) -> Survey:
    """`with_room` is for a method that models reverb, and for choosing a method."""
    framing = symmetric_framing(sample_rate)
    locator = make_locator(framing, with_delay=with_delay, count=count)
    return Survey(
        sample_rate=sample_rate,
        hop_frames=framing.hop_frames,
        scene=make_scene(framing, 0),
        locator=locator,
        room=make_room_survey(framing, wanted=with_room),
        histogram=zeros(len(HISTOGRAM_ANGLES)),
        scratch=zeros(3, len(locator.picker.impurity)),
        steps_per_point=2,
        serial=np.zeros(MAX_POSITIONS, np.int64),
        log=zeros(MAX_POSITIONS, 3, _POINTS),
        support=zeros(MAX_POSITIONS, CELLS),
        energy=zeros(MAX_POSITIONS),
    )


@inline
def _log_positions(survey: Survey) -> None:
    tracks, fresh, log = survey.locator.tracks, survey.locator.fresh, survey.log
    if survey.scene.hops // survey.steps_per_point == _POINTS:
        survey.steps_per_point *= 2
        for slot in range(MAX_POSITIONS):
            for row in range(3):
                points = log[slot, row]
                for point in range(_POINTS // 2):
                    points[point] = points[2 * point] + points[2 * point + 1]
                fill(points[_POINTS // 2 :], f32(0))
    point = survey.scene.hops // survey.steps_per_point
    for slot in range(MAX_POSITIONS):
        if survey.serial[slot] != tracks.serial[slot]:
            survey.serial[slot], survey.energy[slot] = tracks.serial[slot], 0
            fill(survey.support[slot], f32(0))
            for row in range(3):
                fill(log[slot, row], f32(0))
        weight = tracks.pulls[slot, 0]
        if weight > 0:
            log[slot, WEIGHT, point] += weight
            log[slot, ANGLE, point] += weight * tracks.angle[slot]
            log[slot, DELAY, point] += weight * tracks.delay_seconds[slot]
            for index in range(fresh.count):
                cell = int(fresh.hz[index] * f32(1 / CELL_HZ))
                survey.support[slot, cell] += fresh.weight[index] * tracks.fits[slot, index]


@inline
def _log_pans(survey: Survey) -> None:
    """Each bin counts by the fourth root of its power, and by how nearly a pan pot explains it."""
    stokes, places, weights = survey.locator.picker.smoothed, survey.scratch[0], survey.scratch[1]
    last = f32(len(survey.histogram) - 1)
    for k in range(len(places)):
        x, y = (
            stokes[1, k] / (stokes[0, k] + TINY_POWER),
            stokes[2, k] / (stokes[0, k] + TINY_POWER),
        )
        angle = f32(np.pi / 4) - f32(0.5) * atan2(x, y)
        places[k] = clamp((angle - _FIRST_ANGLE) / _ANGLE_STEP + f32(0.5), f32(0), last)
        weights[k] = np.sqrt(np.sqrt(abs(stokes[0, k]))) / (f32(1.002) - np.sqrt(x * x + y * y))
    sums = survey.scratch[2, : len(survey.histogram)]  # An hour's total would swallow single bins.
    fill(sums, f32(0))
    for k in range(2, len(places)):
        sums[int(places[k])] += weights[k]
    for place in range(len(sums)):
        survey.histogram[place] += sums[place]


@inline
def _log_energy(survey: Survey) -> None:
    """Share the middle of the spectrum among the sources by level alone."""
    tracks, picker = survey.locator.tracks, survey.locator.picker
    stokes, top = picker.smoothed, min(int(_TALLY_HZ / picker.bin_hz), len(picker.impurity))
    for k in range(4, top):
        power, nearest, least = stokes[0, k], -1, f32(2)
        for slot in range(MAX_POSITIONS):
            if tracks.awake[slot] and power > 0:
                twice = f32(2) * tracks.angle[slot]
                phase = f32(2 * np.pi) * f32(k) * picker.bin_hz * tracks.delay_seconds[slot] + f32(
                    np.pi
                ) * f32(tracks.inverted[slot])
                along = np.cos(twice) * stokes[1, k] + np.sin(twice) * (
                    np.cos(phase) * stokes[2, k] + np.sin(phase) * stokes[3, k]
                )
                if f32(1) - along / power < least:
                    nearest, least = slot, f32(1) - along / power
        if nearest >= 0:
            size = np.sqrt(power)
            survey.all_energy += size
            if least < f32(0.004):
                survey.exact_energy += size
            if least < f32(0.04):
                survey.energy[nearest] += power


def _take(survey: Survey, source: int, frames: int) -> int:
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    given, done = floats_at(source, 2 * frames), 0
    scene, locator, hop_samples = survey.scene, survey.locator, 2 * survey.hop_frames
    survey.frames += frames
    while done < len(given):
        start = len(scene.samples) - hop_samples + 2 * survey.filled_frames
        count = min(len(given) - done, len(scene.samples) - start)
        copy_guarded(given[done:], scene.samples[start : start + count])
        done += count
        survey.filled_frames = (survey.filled_frames + count // 2) % survey.hop_frames
        if survey.filled_frames:
            break
        analyse(locator.transform, scene.samples, scene.spectra[0])
        call(survey.locate, (address_of(scene), address_of(locator)))
        _log_positions(survey)
        hear_room(survey.room, locator)
        if scene.hops >= _EDGE_STEPS:
            _log_pans(survey)
        if scene.hops % _STEPS_PER_TALLY == _STEPS_PER_TALLY - 1:
            _log_energy(survey)
        advance(scene.samples, hop_samples)
        scene.hops += 1
    set_float_mode(mode)
    return 0


TAKE = _take, types.int32(Survey._numba_type_, types.int64, types.int64)


def add_to_survey(survey: Survey, stereo: Audio) -> None:
    """Take the next block, of any length."""
    survey.locate = survey.locate or c_function(*LOCATE).address
    as_python(c_function(*TAKE).address, 3)(survey.address, stereo.ctypes.data, len(stereo))
