"""A sound file of any length, for measurements that must go on for a while."""

from pathlib import Path

import soundfile

from rtsep.dsp.samples import Audio
from rtsep.session import demo_music


def write_loop(path: Path, mix: Audio, seconds: int) -> Path:
    with soundfile.SoundFile(path, "w", demo_music.RATE, 2, "PCM_16") as file:
        while file.frames < seconds * demo_music.RATE:
            file.write(mix[: seconds * demo_music.RATE - file.frames])
    return path
