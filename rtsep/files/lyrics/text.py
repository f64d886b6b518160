"""Text files as people save them, and what every reader of lyrics and lists does with a line."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtsep.errors import RtsepError

MAX_BYTES = 1024 * 1024
MAX_CHARACTERS = 1000
_MOST_REMARKS = 5

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_ASCII = {code + 0xFEE0: code for code in b"0123456789[]:.,<>+-#*"} | {0x2212: ord("-")}
_UNSEEN = re.compile(
    "\x1b\\[[0-9;]{0,20}m|[\x00-\x1f\x7f-\x9f\u200b\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufeff]"
)


class UnknownEncodingError(RtsepError):
    """The file is in a code page, and nothing in it says which."""


class Skipped:
    """The lines of a file that could not be used."""

    def __init__(self) -> None:
        self._remarks: list[str] = []

    def add(self, number: int, reason: str) -> None:
        self._remarks.append(f"Skipped line {number}: {reason}.")

    @property
    def remarks(self) -> tuple[str, ...]:
        more = len(self._remarks) - _MOST_REMARKS
        return (*self._remarks[:_MOST_REMARKS], *[f"Skipped {more} more."] * (more > 0))


@contextmanager
def naming(kind: str, path: Path) -> Iterator[None]:
    """Put the file's name into a failure to read it."""
    try:
        yield
    except OSError as error:
        raise RtsepError(f"Cannot read the {kind} {path}: {error.strerror}.") from None
    except RtsepError as error:
        raise type(error)(f"{kind.capitalize()} {path.name}: {error}") from None


def read_bytes(path: Path, most_bytes: int = MAX_BYTES) -> bytes:
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise RtsepError(f"It is larger than the limit of {most_bytes // 2**20} MB.")
    return data


def unicode_encoding(data: bytes) -> str | None:
    """The form of Unicode that the bytes are in, even if a few of them are damaged."""
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return marked
    if len(body := data.rstrip(b"\0")) // 8 < body.count(0):
        return "utf-16-le" if body[1::2].count(0) > body[::2].count(0) else "utf-16-be"
    text = data.decode("utf-8", "surrogateescape")
    damaged = len(re.findall("[\udc80-\udcff]", text))
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8" if 5 * damaged <= beyond_ascii else None


def decode(data: bytes, code_page: str | None = None) -> str:
    """`code_page` names the encoding to use if the bytes are not Unicode."""
    if encoding := unicode_encoding(data):
        return data.decode(encoding, "replace")
    with suppress(ValueError, LookupError):
        return data.decode(code_page or "utf-8")
    before = re.split("[\udc80-\udcff]", data.decode("utf-8", "surrogateescape"), maxsplit=1)[0]
    raise UnknownEncodingError(
        f"Line {len(rows(before))} is not {code_page or 'UTF-8'} text. "
        "Choose the file's encoding, or save it as UTF-8."
    )


def rows(text: str) -> list[str]:
    return [row.strip("\ufeff\u200b\0\x1a") for row in re.split("\r{0,2}\n|[\r\u2028]", text)]


def narrowed(text: str) -> str:
    """East Asian keyboards type signs at full width, and word processors lengthen the minus."""
    return text.translate(_ASCII)


def printable(text: str) -> str:
    """One line, with single spaces, and nothing that a terminal or a label would obey."""
    return unicodedata.normalize(
        "NFC", re.sub(" +", " ", _UNSEEN.sub("", re.sub(r"\s", " ", text)))
    )
