"""The built-in pieces, as files that the app can open like any others."""

from pathlib import Path

from rtsep.files.encoding import Encoding, encode
from rtsep.files.writing import replacing
from rtsep.session import demo_music

_LYRICS = """\
[00:00.00]Here is the voice
[00:02.20]in the middle
[00:04.40]Fade it out
[00:06.60]and you sing
"""


def write_demo(name: str, folder: Path) -> Path:
    """`name` is "band" or "song". The file stays, so that a saved remix of it can be reopened."""
    path = folder / f"Demo {name}.wav"
    if not path.is_file():
        mix = sum(demo_music.band().values() if name == "band" else demo_music.song())
        assert not isinstance(mix, int)
        if name == "song":
            with replacing(path.with_suffix(".lrc")) as file:
                file.write(_LYRICS.encode())
        with replacing(path) as file:
            encode([mix], file, Encoding(".wav", demo_music.RATE, 2, "float"))
    return path
