"""A metronome on the song's grid. Its sound depends only on the place, so it follows any jump."""

import math

import numpy as np

from rtsep.dsp.kernel import entry, kernel
from rtsep.dsp.native import state_at
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats, Floats2, State, floats
from rtsep.music.grid import Grid
from rtsep.plugins.clock import (
    TEMPO_MAP,
    SongClock,
    TempoMap,
    bar_at,
    beat_at,
    locate_frame,
    make_song_clock,
    make_tempo_map,
)

QUIETEST_DB, LOUDEST_DB, DEFAULT_DB = -60, 6, -6

_SECONDS, _DECAY_SECONDS, _ATTACK_SECONDS = 0.05, 0.008, 0.0003
_BEAT_HZ, _DOWNBEAT_HZ = 1050, 1575
_BEAT_PEAK, _DOWNBEAT_PEAK = 0.35, 0.5


class Click(State):
    gain: float  # 0 while it is off.
    sounds: Floats2  # (any other beat, a downbeat; frame)


def make_click(sample_rate: int) -> Click:
    seconds = np.arange(round(_SECONDS * sample_rate)) / sample_rate
    envelope = np.minimum(seconds / _ATTACK_SECONDS, 1) * np.exp(-seconds / _DECAY_SECONDS)
    tones = ((_BEAT_HZ, _BEAT_PEAK), (_DOWNBEAT_HZ, _DOWNBEAT_PEAK))
    return Click(
        sounds=floats([a * envelope * np.sin(2 * np.pi * hz * seconds) for hz, a in tones])
    )


@kernel
def add_clicks_from(
    click: Click, tempo_map: TempoMap, place: float, speed: float, gain: float, stereo: Floats
) -> None:
    """Add the clicks of a stretch of the song that starts at `place`. Audio thread."""
    done, frames, sound_frames = 0, len(stereo) // 2, click.sounds.shape[1]
    while done < frames and tempo_map.has_beat:
        beat, length = beat_at(tempo_map, place + speed * (done + 0.5))
        whole, beat_frames = math.floor(beat), length / speed
        age = int((beat - whole) * beat_frames)
        count = min(frames - done, max(1, math.ceil((whole + 1 - beat) * beat_frames)))
        sound = click.sounds[int(bar_at(tempo_map, beat)[1] == whole)]
        for index in range(min(count, sound_frames - age)):
            stereo[2 * (done + index)] += gain * sound[age + index]
            stereo[2 * (done + index) + 1] += gain * sound[age + index]
        done += count


@entry
def add_clicks(click: Click, clock: SongClock, frame: int, stereo: Floats) -> None:
    """Add the clicks to interleaved stereo that entered the engine from `frame` on."""
    tempo_map, done = state_at(TEMPO_MAP, clock.tempo_map), max(0, -frame)
    while done < len(stereo) // 2 and click.gain:
        place, speed, frames = locate_frame(clock, frame + done)
        end = min(len(stereo) // 2, done + frames)
        add_clicks_from(click, tempo_map, place, speed, click.gain, stereo[2 * done : 2 * end])
        done = end


class ClickTrack:
    """The click for an export that plays the song at `tempo`. It stops at `end_seconds` of it."""

    def __init__(
        self, grid: Grid, sample_rate: int, gain_db: float, end_seconds: float, tempo: float
    ) -> None:
        self._click, self._tempo_map = make_click(sample_rate), make_tempo_map(grid, sample_rate)
        self._click.gain, self._frames = 10 ** (gain_db / 20), 0
        self._clock = make_song_clock(sample_rate, self._tempo_map)
        self._clock.speeds[0] = tempo
        self._end_frame = int(min(end_seconds * sample_rate / tempo, 2**62))

    def add_to(self, block: Audio) -> Audio:
        """Return the next block of stereo with its clicks."""
        mixed = np.array(block, np.float32, order="C")
        clicked = mixed[: max(self._end_frame - self._frames, 0)]
        add_clicks(self._click, self._clock, self._frames, clicked.reshape(-1))
        self._frames += len(block)
        return mixed
