"""The built-in pieces, as files that the app can open like any others."""

from pathlib import Path

from rtsep import piece
from rtsep.audio.encoding import Encoding, encode
from rtsep.audio.writing import replacing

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
        mix = sum(piece.band().values() if name == "band" else piece.song())
        assert not isinstance(mix, int)
        if name == "song":
            with replacing(path.with_suffix(".lrc")) as file:
                file.write(_LYRICS.encode())
        with replacing(path) as file:
            encode([mix], file, Encoding(".wav", piece.RATE, 2, "float"))
    return path
