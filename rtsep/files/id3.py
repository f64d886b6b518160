"""ID3 tags as lists of frames (id3.org: ID3v2.2, 2.3 and 2.4). Unknown frames pass through."""

import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, NamedTuple

from rtsep.files.code_pages import decode_names

MAX_BYTES = 64 * 1024 * 1024
MAX_FRAMES = 10_000
OLD_TAG_BYTES = 128

_NAMES_OF_VERSION_2 = dict(
    pair.split(":")
    for pair in (  # noqa: SIM905
        "TT1:TIT1 TT2:TIT2 TT3:TIT3 TP1:TPE1 TP2:TPE2 TP3:TPE3 TP4:TPE4 TCM:TCOM TXT:TEXT TLA:TLAN "
        "TCO:TCON TAL:TALB TPA:TPOS TRK:TRCK TRC:TSRC TYE:TYER TDA:TDAT TBP:TBPM TCR:TCOP TPB:TPUB "
        "TEN:TENC TLE:TLEN TKE:TKEY TCP:TCMP TXX:TXXX WXX:WXXX COM:COMM ULT:USLT SLT:SYLT POP:POPM "
        "CNT:PCNT UFI:UFID PIC:APIC"
    ).split()
)
_FRAME_NAME = re.compile(rb"[A-Z0-9]{3,4}")
_UTF16 = b"\x01"  # The one Unicode encoding that every version has.
_MILLISECONDS = 2


class Frame(NamedTuple):
    name: str
    body: bytes


class Tag(NamedTuple):
    version: int = 3  # Which more players read than 4.
    frames: Sequence[Frame] = ()


def _from_syncsafe(data: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(data)))


def _to_syncsafe(number: int) -> bytes:
    return bytes(number >> shift & 0x7F for shift in (21, 14, 7, 0))


def _resynchronised(data: bytes) -> bytes:
    return data.replace(b"\xff\0", b"\xff")


def _unpacked(body: bytes, flags: int, version: int) -> bytes:
    """Nothing, if it is encrypted or damaged."""
    if version == 3:
        compressed, encrypted, grouped, sized = (flags & bit for bit in (0x80, 0x40, 0x20, 0x80))
    else:
        compressed, encrypted, grouped, sized = (flags & bit for bit in (0x08, 0x04, 0x40, 0x01))
        body = _resynchronised(body) if flags & 0x02 else body
    if grouped:
        body = body[1:]
    if sized:
        body = body[4:]
    with suppress(zlib.error):
        if not encrypted:
            return zlib.decompressobj().decompress(body, 64 * len(body)) if compressed else body
    return b""


def _starts_frame(data: bytes, at: int) -> bool:
    return at <= len(data) and bool(not any(data[at : at + 10]) or _FRAME_NAME.match(data, at))


def _frames(data: bytes, version: int, common_flags: int) -> Iterator[Frame]:
    width, at = 3 if version == 2 else 4, 0
    for _ in range(MAX_FRAMES):
        name, size_bytes = data[at : at + width], data[at + width : at + 2 * width]
        start, size = at + (6 if version == 2 else 10), int.from_bytes(size_bytes)
        if start > len(data) or not _FRAME_NAME.fullmatch(name):
            return
        # Some programs write version 4 with the plain sizes of version 3.
        if version == 4 and _starts_frame(data, start + _from_syncsafe(size_bytes)):
            size = _from_syncsafe(size_bytes)
        body, at = data[start : start + size], start + size
        if version > 2:
            yield Frame(name.decode(), _unpacked(body, data[start - 1] | common_flags, version))
        elif name == b"PIC":  # It has three letters where later versions have a MIME type.
            yield Frame("APIC", body[:1] + b"image/" + body[1:4].lower() + b"\0" + body[4:])
        elif name.decode() in _NAMES_OF_VERSION_2:
            yield Frame(_NAMES_OF_VERSION_2[name.decode()], body)


def read(file: IO[bytes]) -> Tag:
    """The tag at the file's position. Whatever is damaged is left out."""
    head = file.read(10)
    if len(head) < 10 or head[:3] != b"ID3" or head[3] not in (2, 3, 4):
        return Tag()
    version, flags = head[3], head[5]
    data = file.read(min(_from_syncsafe(head[6:]), MAX_BYTES))
    unsynchronised, extended = flags & 0x80, flags & 0x40
    if unsynchronised and version < 4:
        data = _resynchronised(data)
    if extended:
        data = data[_from_syncsafe(data[:4]) + (4 if version == 3 else 0) :]
    frames = _frames(data, version, 0x02 if unsynchronised and version == 4 else 0)
    return Tag(max(version, 3), [frame for frame in frames if frame.body])


def find(file: IO[bytes]) -> Tag:
    """The tag that starts a file, or that is a chunk of a WAV or an AIFF."""
    file.seek(0)
    kind = file.read(12)[:4]
    if kind not in (b"RIFF", b"RF64", b"FORM"):
        file.seek(0)
        return read(file)
    long_size = 0
    for _ in range(MAX_FRAMES):
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack(">4sI" if kind == b"FORM" else "<4sI", head)
        if name.lower() == b"id3 ":
            return read(file)
        size, start = long_size if size == 0xFFFFFFFF else size, file.tell()
        if name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:14], "little")
        file.seek(start + size + size % 2)
    return Tag()


def find_old(file: IO[bytes]) -> bytes:
    """The ID3v1 tag that ends a file, if there is one."""
    file.seek(max(0, file.seek(0, 2) - OLD_TAG_BYTES))
    tail = file.read()
    return tail if len(tail) == OLD_TAG_BYTES and tail.startswith(b"TAG") else b""


def old_text(old_tag: bytes) -> dict[str, str]:
    places = {"title": 3, "artist": 33, "album": 63, "date": 93, "comment": 97}
    ends = [*list(places.values())[1:], OLD_TAG_BYTES - 1]
    return {
        name: decode_names(old_tag[start:end].partition(b"\0")[0]).strip()
        for (name, start), end in zip(places.items(), ends, strict=True)
    }


def _packed(frames: Sequence[Frame], version: int) -> bytes:
    return b"".join(
        name.encode()
        + (_to_syncsafe(len(body)) if version == 4 else len(body).to_bytes(4))
        + bytes(2)
        + body
        for name, body in frames
    )


def to_bytes(tag: Tag) -> bytes:
    frames = _packed(tag.frames, tag.version)
    return frames and b"ID3" + bytes([tag.version, 0, 0]) + _to_syncsafe(len(frames)) + frames


def _string_at(body: bytes, at: int) -> tuple[str, int]:
    """In the encoding that the body's first byte names. Also return where the next thing starts."""
    wide = body[0] in (1, 2)
    end = body.find(b"\0\0" if wide else b"\0", at)
    while wide and end >= 0 and (end - at) % 2:
        end = body.find(b"\0\0", end + 1)
    end = len(body) if end < 0 else end
    if not wide:
        return decode_names(body[at:end]), end + 1
    big_endian = body[0] == 2 or body.startswith(b"\xfe\xff", at)
    text = body[at:end].decode("utf-16-be" if big_endian else "utf-16-le", "replace")
    return text.removeprefix("\ufeff"), end + 2


def _string(text: str) -> bytes:
    return f"\ufeff{text}\0".encode("utf-16-le", "replace")


def text_of(frame: Frame) -> tuple[str, str]:
    """The description, if the frame has one, and the values of a text, a comment or lyrics."""
    at, strings = 4 if frame.name in ("COMM", "USLT") else 1, []
    while at < len(frame.body):
        string, at = _string_at(frame.body, at)
        strings.append(string)
    description = strings.pop(0) if strings and frame.name in ("TXXX", "COMM", "USLT") else ""
    return description, "; ".join(filter(None, strings))


def text_frame(name: str, value: str, description: str = "", language: bytes = b"eng") -> Frame:
    head = {"TXXX": b"", "COMM": language, "USLT": language}.get(name)
    head = b"" if head is None else head + _string(description)
    return Frame(name, _UTF16 + head + _string(value)[:-2])


def timed_text_of(frame: Frame) -> list[tuple[float, str]]:
    """The seconds and words of a SYLT frame. None, if it counts MPEG frames and not time."""
    body, entries = frame.body, list[tuple[float, str]]()
    if len(body) > 6 and body[4] == _MILLISECONDS:
        at = _string_at(body, 6)[1]
        while at < len(body):
            words, at = _string_at(body, at)
            entries.append((int.from_bytes(body[at : (at := at + 4)]) / 1000, words))
    return entries


def _milliseconds(seconds: float) -> bytes:
    return min(round(1000 * seconds), 0xFFFFFFFF).to_bytes(4)


def timed_text_frame(entries: Sequence[tuple[float, str]], like: Frame) -> Frame:
    """With the language, kind and description of another."""
    head = _UTF16 + like.body[1:6] + _string(_string_at(like.body, 6)[0])
    return Frame("SYLT", head + b"".join(_string(words) + _milliseconds(s) for s, words in entries))


def picture_of(frame: Frame) -> tuple[bytes, int]:
    """The image, and the number that says what it shows."""
    kind_at = frame.body.find(b"\0", 1) + 1
    start = _string_at(frame.body, kind_at + 1)[1]
    return frame.body[start:], int.from_bytes(frame.body[kind_at : kind_at + 1])


def picture_frame(image: bytes, mime: str, kind: int, number: int) -> Frame:
    """No two pictures may have one description, so all but the first are numbered."""
    description = str(number + 1).encode() if number else b""
    return Frame("APIC", b"\0%b\0%c%b\0%b" % (mime.encode(), kind, description, image))


def chapter_frames(chapters: Sequence[tuple[float, float, str]], version: int) -> list[Frame]:
    """From each one's start and end in seconds, and its title. A table lists at most 255."""
    names = [b"ch%d\0" % number for number in range(len(chapters))]
    top_level_and_ordered, no_byte_offsets = 3, b"\xff" * 8
    table = b"toc\0%c%c%b" % (top_level_and_ordered, len(names[:255]), b"".join(names[:255]))
    frames = [
        Frame(
            "CHAP",
            name
            + _milliseconds(start)
            + _milliseconds(end)
            + no_byte_offsets
            + _packed([text_frame("TIT2", title)], version),
        )
        for name, (start, end, title) in zip(names, chapters, strict=True)
    ]
    return [Frame("CTOC", table), *frames] if frames else []
