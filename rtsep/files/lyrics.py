"""Timed lyrics from `.lrc` files, as people type and save them."""

import bisect
import codecs
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from rtsep.errors import RtsepError

MAX_BYTES = 1024 * 1024
MAX_LINES = 10_000
MAX_CHARACTERS = 1000

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_ASCII = {code + 0xFEE0: code for code in b"0123456789[]:.,<>+-"} | {0x2212: ord("-")}
"""East Asian keyboards type these at full width, and word processors lengthen the minus."""

_TIME = r"\s*(\d{1,4})\s*[:.]\s*(\d{1,2})(?:([:.,])(\d{1,6}))?(?:[.,](\d{1,6}))?\s*"
_STAMP = re.compile(rf"\s*\[{_TIME}\]")
_WORD_STAMP = re.compile(rf"[<\[]{_TIME}[>\]]")
_OFFSET = re.compile(r"\[\s*offset\s*:([^\]]*)\]", re.IGNORECASE)
_LOOKS_TIMED = re.compile(r"\s*\[\s*-?\d+\s*[:.]")


class UnknownEncodingError(RtsepError):
    """The file is in a code page, and nothing in it says which."""


@dataclass(frozen=True)
class Line:
    seconds: float
    text: str  # Empty for a rest. Lines that share a time, as translations do, are joined.


@dataclass(frozen=True)
class Lyrics:
    lines: tuple[Line, ...]  # In order of time.

    def index_at(self, seconds: float) -> int:
        """The line that is being sung, or -1 before the first."""
        return bisect.bisect_right(self.lines, seconds, key=lambda line: line.seconds) - 1


def find_lyrics(song: Path) -> Path | None:
    """The `.lrc` file beside a song, in any letter case."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    try:
        beside = {folded(p.name): p for p in song.parent.iterdir() if p.suffix.lower() == ".lrc"}
        names = (song.stem, song.name, song.stem.removesuffix(".stem"))
        found = (beside.get(folded(f"{name}.lrc")) for name in names)
        return next((path for path in found if path and path.is_file()), None)
    except OSError:
        return None


def _decode(data: bytes, code_page: str | None) -> str:
    marked = next((name for marks, name in _MARKS if data.startswith(marks)), None)
    if not marked and data.count(0) > len(data) // 8 and b"[" in data:
        marked = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
    if marked:
        raise RtsepError(f"Line {number} is damaged. Save the file again as UTF-8.")
    try:
        if code_page:
            return data.decode(code_page)
    except (UnicodeError, LookupError):
        pass
    raise UnknownEncodingError(
        f"Line {number} is not {code_page or 'UTF-8'} text. "
        "Choose the file's encoding, or save it as UTF-8."
    )


def _seconds_of(stamp: re.Match[str]) -> float:
    first, second, separator, third, fourth = stamp.groups()
    if fourth and separator == ":":  # Only with a fraction as well are there hours.
        return 3600 * int(first) + 60 * int(second) + float(f"{third}.{fourth}")
    return 60 * int(first) + float(f"{second}.{third or 0}")


def _offset_seconds(text: str, number: int) -> float:
    if not (match := re.fullmatch(r"([-+]?\d{1,8})?(ms)?", "".join(text.split()))):
        raise RtsepError(f"Line {number}: the offset must be whole milliseconds, as in +500.")
    return int(match[1] or 0) / 1000


def _parse(text: str) -> Lyrics:
    sung: dict[float, list[str]] = {}
    offset_seconds, count = 0.0, 0
    for number, typed in enumerate(re.split(r"\r*\n|\r", text), 1):
        typed = typed.strip("\ufeff\u200b\x00\x1a")
        line, times, end = typed.translate(_ASCII), [], 0
        if len(line) > MAX_CHARACTERS:
            raise RtsepError(f"Line {number} is longer than {MAX_CHARACTERS} characters.")
        while stamp := _STAMP.match(line, end):
            times.append(_seconds_of(stamp))
            end = stamp.end()
        if not times and (offset := _OFFSET.search(line)):
            offset_seconds = _offset_seconds(offset[1], number)
        elif not times and _LOOKS_TIMED.match(line):
            raise RtsepError(f"Line {number} has a time that is not written like [01:23.45].")
        if (count := count + len(times)) > MAX_LINES:
            raise RtsepError(f"It has more than the limit of {MAX_LINES} timed lines.")
        words = " ".join(_WORD_STAMP.sub("", typed[end:]).split())
        words = "".join(c for c in words if unicodedata.category(c) != "Cc")
        for seconds in times:
            sung.setdefault(round(seconds, 3), []).append(unicodedata.normalize("NFC", words))
    if not sung:
        raise RtsepError("No line has a time. Begin each line like this: [01:23.45]")
    return Lyrics(
        tuple(
            Line(round(seconds - offset_seconds, 3), "\n".join(filter(None, dict.fromkeys(texts))))
            for seconds, texts in sorted(sung.items())
        )
    )


def read_lyrics(path: Path, code_page: str | None = None) -> Lyrics:
    """`code_page` names the encoding to use if the file is not Unicode."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise RtsepError(f"It is larger than the limit of {MAX_BYTES // 1024} kB.")
        return _parse(_decode(data, code_page))
    except OSError as error:
        raise RtsepError(f"Cannot read the lyrics {path}: {error.strerror}.") from None
    except RtsepError as error:
        raise type(error)(f"Lyrics {path.name}: {error}") from None
