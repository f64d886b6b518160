"""Writes a picture's shape into a Matroska header, which PyAV cannot do.

The track is written with `ROOM` after its title. Those bytes then make way for the shape, so
nothing else in the file moves. The header must have been written without checksums.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import IO

ROOM = "rtsep" + " " * 59

_SEGMENT, _TRACKS, _TRACK = b"\x18\x53\x80\x67", b"\x16\x54\xae\x6b", b"\xae"
_TITLE, _VIDEO, _VOID = b"\x53\x6e", b"\xe0", b"\xec"
_WIDTH, _HEIGHT, _UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_AS_A_RATIO = b"\x03"
_HEAD_BYTES = 1 << 22


def _elements(data: bytes, within: slice) -> Iterator[tuple[bytes, slice]]:
    """Each one's name, and where its content is. A number's leading zeros give its length."""
    at = within.start
    while at < min(within.stop, len(data)):
        size_at = at + 9 - data[at].bit_length()
        length = 9 - data[size_at].bit_length()
        start = size_at + length
        size = int.from_bytes(data[size_at:start]) & (1 << 7 * length) - 1
        yield data[at:size_at], slice(start, at := start + size)


def _inside(data: bytes, within: slice, name: bytes) -> slice:
    return next(content for found, content in _elements(data, within) if found == name)


def _element(name: bytes, content: bytes) -> bytes:
    length = next(n for n in range(1, 9) if len(content) < (1 << 7 * n) - 1)
    return name + (1 << 7 * length | len(content)).to_bytes(length) + content


def _reshaped(data: bytes, track: slice, width: int, height: int) -> bytes:
    result = b""
    for name, place in _elements(data, track):
        content = data[place]
        if name == _VIDEO:
            others = (e for e in _elements(data, place) if e[0] not in (_WIDTH, _HEIGHT, _UNIT))
            content = b"".join(_element(inner, data[at]) for inner, at in others)
            content += _element(_WIDTH, width.to_bytes(4)) + _element(_HEIGHT, height.to_bytes(4))
            content += _element(_UNIT, _AS_A_RATIO)
        if name != _TITLE or (content := content.removesuffix(ROOM.encode())):
            result += _element(name, content)
    spare = track.stop - track.start - len(result) - 9
    return result + _VOID + (1 << 56 | spare).to_bytes(8) + bytes(spare)


def set_shapes(file: IO[bytes], shapes: dict[int, Fraction]) -> None:
    """`shapes` has the ratio of width to height, by the track's place from 0."""
    file.seek(0)
    data = file.read(_HEAD_BYTES)
    tracks = _inside(data, _inside(data, slice(0, len(data)), _SEGMENT), _TRACKS)
    entries = [content for name, content in _elements(data, tracks) if name == _TRACK]
    for index, shape in shapes.items():
        file.seek(entries[index].start)
        file.write(_reshaped(data, entries[index], *shape.as_integer_ratio()))
