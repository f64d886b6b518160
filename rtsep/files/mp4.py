"""The boxes of an MP4 that FFmpeg does not read or write."""

import struct
from collections.abc import Sequence
from typing import IO

ITEMS = (b"moov", b"udta", b"meta", b"ilst")
_LARGEST_BOX_BYTES = 65536
_TEXT = 1


def _find(file: IO[bytes], path: Sequence[bytes]) -> list[range]:
    """The bytes of each box on a path, as far as it exists. Leave the file inside the last."""
    boxes, end = list[range](), file.seek(0, 2)
    file.seek(0)
    while len(boxes) < len(path) and (start := file.tell()) + 8 <= end:
        size, name = struct.unpack(">I4s", file.read(8))
        size = int.from_bytes(file.read(8)) if size == 1 else size
        if not 8 <= size <= end - start:
            break
        if name == path[len(boxes)]:
            boxes.append(range(start, end := start + size))
            if name == b"meta":
                file.read(4)  # Its version comes before its boxes.
        else:
            file.seek(start + size)
    return boxes


def read_box(file: IO[bytes], path: Sequence[bytes]) -> bytes:
    """Its content, or nothing."""
    boxes = _find(file, path)
    if len(boxes) < len(path):
        return b""
    return file.read(max(0, min(boxes[-1].stop - file.tell(), _LARGEST_BOX_BYTES)))


def read_bpm(file: IO[bytes]) -> int:
    return int.from_bytes(read_box(file, [*ITEMS, b"tmpo", b"data"])[8:12])


def _box(name: bytes, content: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(content), name) + content


def text_item(name: bytes, value: str, head: bytes = b"") -> bytes:
    return _box(name, head + _box(b"data", struct.pack(">II", _TEXT, 0) + value.encode()))


def free_item(name: str, value: str) -> bytes:
    """A tag with any name, as iTunes keeps it."""
    owner, label = (bytes(4) + text.encode() for text in ("com.apple.iTunes", name))
    return text_item(b"----", value, _box(b"mean", owner) + _box(b"name", label))


def add_items(file: IO[bytes], items: bytes) -> None:
    """To a file whose index comes after its sound, as FFmpeg's does, so that no offset moves."""
    boxes = _find(file, ITEMS)
    if len(boxes) == len(ITEMS):
        file.seek(boxes[-1].stop)
        rest = file.read()
        file.seek(boxes[-1].stop)
        file.write(items + rest)
        for box in boxes:
            file.seek(box.start)
            file.write((len(box) + len(items)).to_bytes(4))
