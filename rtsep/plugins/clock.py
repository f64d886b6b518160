"""Where each frame of a stream lies in the song, and on which beat.

A *place* is a time in the song as it was recorded, in frames of the stream's rate. The clock keeps
the stream's recent *stretches*, in each of which the place moves on at one speed. A seek, the turn
of a loop or a change of tempo starts a new one. Until then, a frame's place is its own number.
"""

import math
from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.native import state_at
from rtsep.dsp.state import Address, Ints, State
from rtsep.music.grid import Grid

Doubles = Annotated[NDArray[np.float64], types.float64[::1]]

DEFAULT_BPM = 120
"""Plugins are told this tempo where none is known, because they divide by it."""

_STRETCHES = 128  # They must outlast the longest latency, even in the shortest loop.
_JUMP_FRAMES = 0.01
_FOR_EVER = 1 << 62


class Timing(State):
    """The musical time of the first frame of a plugin's block. A beat is a quarter note."""

    bpm: float  # As it is heard. It is 0 only while a plugin is being loaded.
    bar: int  # 0 from the first downbeat on, and negative before it.
    beats_per_bar: int
    beats_before_bar: int  # Since the first downbeat.
    beat_in_bar: float  # From 0, with the fraction.
    frame: int  # Since the start of the song, at the present tempo.
    playing: int


class TempoMap(State):
    """A `Grid` for kernels. It never changes, so that one address hands over all of it."""

    beats: Doubles  # Their places. It goes on evenly past both ends.
    bar_starts: Ints
    beats_per_bar: int
    has_beat: int


class SongClock(State):
    sample_rate: int
    tempo_map: Address
    late_frames: int  # The engine's own latency.
    frames: int  # How many have been noted.
    newest: int  # Counts the stretches. These arrays are rings of them.
    first_frames: Ints
    places: Doubles
    speeds: Doubles


TEMPO_MAP, SONG_CLOCK = TempoMap._numba_type_, SongClock._numba_type_


def make_tempo_map(grid: Grid | None, sample_rate: int) -> TempoMap:
    known = grid if grid and grid.beats else Grid.steady(DEFAULT_BPM, 0)
    beats = (
        known.beats[0] + np.arange(2) * 60 / (known.bpm or 1) if known.is_steady else known.beats
    )
    return TempoMap(
        beats=sample_rate * np.array(beats, np.float64),
        bar_starts=np.array(known.bar_starts, np.int64),
        beats_per_bar=known.beats_per_bar,
        has_beat=known is grid,
    )


def make_song_clock(sample_rate: int, tempo_map: TempoMap) -> SongClock:
    """The caller keeps `tempo_map` alive."""
    return SongClock(
        sample_rate=sample_rate,
        tempo_map=tempo_map.address,
        first_frames=np.zeros(_STRETCHES, np.int64),
        places=np.zeros(_STRETCHES),
        speeds=np.ones(_STRETCHES),
    )


@inline
def _place_in(clock: SongClock, stretch: int, frame: int) -> float:
    at = stretch % _STRETCHES
    return float(clock.places[at] + clock.speeds[at] * (frame - clock.first_frames[at]))


@kernel
def note_places(clock: SongClock, places: Doubles, speeds: Doubles) -> None:
    """Take the place and the speed of each of the next frames that enter the engine."""
    for index in range(len(places)):
        frame, speed = clock.frames + index, clock.speeds[clock.newest % _STRETCHES]
        jump = abs(places[index] - _place_in(clock, clock.newest, frame))
        if jump > _JUMP_FRAMES or speeds[index] != speed:
            clock.newest += frame > 0
            at = clock.newest % _STRETCHES
            clock.first_frames[at], clock.places[at] = frame, places[index]
            clock.speeds[at] = speeds[index]
    clock.frames += len(places)


@kernel
def locate_frame(clock: SongClock, frame: int) -> tuple[float, float, int]:
    """Return a frame's place and speed, and for how many frames from there its stretch lasts."""
    stretch, oldest, end = clock.newest, max(0, clock.newest - _STRETCHES + 1), _FOR_EVER
    while stretch > oldest and clock.first_frames[stretch % _STRETCHES] > frame:
        end = clock.first_frames[stretch % _STRETCHES]
        stretch -= 1
    return _place_in(clock, stretch, frame), clock.speeds[stretch % _STRETCHES], end - frame


@inline
def _last_not_after(values: Doubles | Ints, value: float, count: int) -> int:
    """Search the first `count` of some rising values. If all lie after `value`, return 0."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if values[middle] <= value else (low, middle)
    return low


@kernel
def beat_at(tempo_map: TempoMap, place: float) -> tuple[float, float]:
    """Return the count of beats at a place, and the length of that beat in the song's frames."""
    beats = tempo_map.beats
    index = _last_not_after(beats, place, len(beats) - 1)
    length = beats[index + 1] - beats[index]
    return index + (place - beats[index]) / length, length


@kernel
def bar_at(tempo_map: TempoMap, beat: float) -> tuple[int, int, int]:
    """Return the bar that holds a beat, from 0, the beat that it starts on, and its length."""
    starts, usual = tempo_map.bar_starts, tempo_map.beats_per_bar
    bar = _last_not_after(starts, beat, len(starts))
    if beat >= starts[0] and bar + 1 < len(starts):
        return bar, starts[bar], starts[bar + 1] - starts[bar]
    further = math.floor((beat - starts[bar]) / usual)
    return bar + further, starts[bar] + further * usual, usual


@kernel
def find_timing(clock: SongClock, frame: int, timing: Timing) -> int:
    """Fill in all but `playing`. Return for how many frames the song goes on without a jump."""
    place, speed, frames = locate_frame(clock, frame)
    tempo_map = state_at(TEMPO_MAP, clock.tempo_map)
    beat, length = beat_at(tempo_map, place)
    timing.bar, first_beat, timing.beats_per_bar = bar_at(tempo_map, beat)
    timing.beats_before_bar = first_beat - tempo_map.bar_starts[0]
    timing.beat_in_bar = min(beat - first_beat, timing.beats_per_bar - 1e-6)
    timing.bpm = 60 * clock.sample_rate * speed / length
    timing.frame = math.floor(place / speed + 0.5)
    return frames


@inline
def beats_of(timing: Timing) -> float:
    """Count the beats since the first downbeat, in 64 bits."""
    return np.float64(timing.beats_before_bar) + np.float64(timing.beat_in_bar)
