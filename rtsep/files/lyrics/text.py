"""Text files as people save them, and what every reader of lyrics and lists does with a line."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rtsep.errors import RtsepError

MAX_BYTES = 1024 * 1024
MAX_CHARACTERS = 1000
_MOST_REMARKS = 5

_ASCII = {code + 0xFEE0: code for code in b"0123456789[]:.,<>+-#*"} | {0x2212: ord("-")}
_UNSEEN = re.compile(
    "\x1b\\[[0-9;]{0,20}m|[\x00-\x1f\x7f-\x9f\u200b\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufeff]"
)


class Skipped:
    """The lines of a file that could not be used."""

    def __init__(self) -> None:
        self._remarks: list[str] = []

    def add(self, number: int, reason: str) -> None:
        self._remarks.append(f"Skipped line {number}: {reason}.")

    @property
    def remarks(self) -> tuple[str, ...]:
        if (more := len(self._remarks) - _MOST_REMARKS) > 0:
            return (*self._remarks[:_MOST_REMARKS], f"Skipped {more} more.")
        return tuple(self._remarks)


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
