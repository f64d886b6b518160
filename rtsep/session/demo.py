"""The built-in pieces, as files that a session can open like any others."""

from pathlib import Path

import numpy as np

from rtsep.dsp.compiling import compile_together
from rtsep.dsp.samples import Audio
from rtsep.engine.core import RUN
from rtsep.files.encoding import Encoding, encode
from rtsep.files.writing import replacing
from rtsep.locate.locator import LOCATE
from rtsep.locate.survey import TAKE
from rtsep.methods.registry import BY_INSTRUMENT, BY_POSITION
from rtsep.methods.splitter import make_splitter
from rtsep.session import demo_music

_LYRICS = """\
[00:00.00]Here is the voice
[00:02.20]in the middle
[00:04.40]Fade it out
[00:06.60]and you sing
"""


def compile_demo() -> None:
    """All at once, so that the cores share the work."""
    splitters = (
        make_splitter(m, demo_music.RATE, "offline", None) for m in (BY_POSITION, BY_INSTRUMENT)
    )
    compile_together([LOCATE, *(splitter.stage.routine for splitter in splitters), RUN, TAKE])


def write_sound(path: Path, audio: Audio) -> Path:
    with replacing(path) as file:
        encode([audio], file, Encoding(".wav", demo_music.RATE, 2, "float"))
    return path


def write_demo(name: str, folder: Path) -> Path:
    """`name` is "band" or "song". The file stays, so that a saved remix of it can be reopened."""
    path = folder / f"Demo {name}.wav"
    if not path.is_file():
        if name == "song":
            with replacing(path.with_suffix(".lrc")) as file:
                file.write(_LYRICS.encode())
        parts = demo_music.band().values() if name == "band" else demo_music.song()
        write_sound(path, np.sum(list(parts), axis=0))
    return path
