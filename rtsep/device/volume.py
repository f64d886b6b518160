"""The music's volume on its way to the speakers, and the music that fills the breaks."""

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.kernel import kernel
from rtsep.dsp.rings import Ring, read_ring
from rtsep.dsp.state import Floats, State, f32

_GLIDE_SECONDS = 0.02
BREAK_FADE_SECONDS = 1.0
_BREAK_AHEAD_SECONDS = 1


class MusicVolume(State):
    """Python writes the first group of numbers, and the callback the second."""

    gain: float
    break_gain: float  # From 0 to 1. Break music that has faded out waits where it is.
    break_volume: float
    glide_step: float
    break_step: float

    level: float  # It glides to `gain`.
    break_level: float

    break_music: Ring  # Interleaved stereo.


def make_music_volume(sample_rate: int) -> MusicVolume:
    return MusicVolume(
        gain=1,
        level=1,
        glide_step=1 / (_GLIDE_SECONDS * sample_rate),
        break_step=1 / (BREAK_FADE_SECONDS * sample_rate),
        break_music=Ring(2 * _BREAK_AHEAD_SECONDS * sample_rate),
    )


@kernel
def apply_volume(volume: MusicVolume, music: Floats, from_silence: bool) -> None:
    """After a silence there is no glide, so that a song starts at its own gain. Audio thread."""
    gain = volume.gain
    level = gain if from_silence or abs(gain - volume.level) <= f32(1e-3) * gain else volume.level
    for frame in range(0 if level == gain == 1 else len(music) // 2):
        level += volume.glide_step * (gain - level)
        music[2 * frame] *= level
        music[2 * frame + 1] *= level
    volume.level = level


@kernel
def add_break_music(volume: MusicVolume, spare: Floats, mix: Floats) -> None:
    """`spare` is room for as many samples as `mix` has. Audio thread."""
    level, target, step = volume.break_level, volume.break_gain, volume.break_step
    if level == 0 and target == 0:
        return
    frames = read_ring(volume.break_music, spare) // 2
    for frame in range(frames):
        level += clamp(target - level, -step, step)
        gain = level * level * volume.break_volume
        mix[2 * frame] += gain * spare[2 * frame]
        mix[2 * frame + 1] += gain * spare[2 * frame + 1]
    volume.break_level = level if frames else f32(0)
