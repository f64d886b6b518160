"""Turns the bytes of lyrics, playlists and old tags into text."""

import codecs
import locale
import re
from contextlib import suppress
from typing import NamedTuple

from rtsep.errors import RtsepError

CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "gb18030": "Simplified Chinese",
    "cp950": "Traditional Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1257": "Baltic",
    "cp1258": "Vietnamese",
    "cp874": "Thai",
}
"""Those of Windows. Of two that fit some text equally well, the earlier is chosen."""

_UNMARKED_UNICODE = ["utf_8", "utf_16_le", "utf_16_be"]
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's.
    codecs.BOM_UTF32_LE: "utf_32_le",
    codecs.BOM_UTF32_BE: "utf_32_be",
    codecs.BOM_UTF16_LE: "utf_16_le",
    codecs.BOM_UTF16_BE: "utf_16_be",
    codecs.BOM_UTF8: "utf_8",
}
_CYRILLIC_WORD = re.compile(rb"(?<![A-Za-z])[\xc0-\xff\xa8\xb8\xaa\xba\xaf\xbf\xb2\xb3]{2,}")


class DecodedText(NamedTuple):
    text: str
    encoding: str
    is_guess: bool = False


def is_text_encoding(name: str) -> bool:
    """Python also has codecs that are not for text files, such as "hex" and "idna"."""
    with suppress(LookupError, ValueError, TypeError):
        escapes = "escape" in codecs.lookup(name).name
        return not escapes and "a\n".encode(name).decode(name, "replace") == "a\n"
    return False


def check_encoding(name: str) -> str:
    if not is_text_encoding(name):
        raise RtsepError(f"Unknown encoding {name!r}. Try one of: {', '.join(CODE_PAGES)}.")
    return name


def _likeliest(data: bytes, encodings: list[str]) -> str:
    from charset_normalizer import from_bytes  # Most files never come this far.

    matches = from_bytes(data, cp_isolation=encodings, threshold=1, preemptive_behaviour=False)
    fitting = {name: match for match in matches for name in match.could_be_from_charset}
    names = [name for name in encodings if name in fitting]
    return min(names, key=fitting.__getitem__, default=encodings[0])


def decode_text(data: bytes, code_page: str | None = None) -> DecodedText:
    """Decode a text file. `code_page` is used in place of a guess if it is not Unicode."""
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return DecodedText(data.decode(marked, "replace"), marked)
    if b"\0" in data.rstrip(b"\0"):
        encoding = _likeliest(data, [*_UNMARKED_UNICODE, *CODE_PAGES])
        if encoding in _UNMARKED_UNICODE:
            return DecodedText(data.decode(encoding, "replace"), encoding)
    with suppress(UnicodeDecodeError):
        return DecodedText(data.decode(), "utf_8")
    encoding = check_encoding(code_page) if code_page else _likeliest(data, list(CODE_PAGES))
    return DecodedText(data.decode(encoding, "replace"), encoding, is_guess=not code_page)


def decode_unmarked(data: bytes) -> str:
    """Decode an old tag: as UTF-8, in this system's code page, or as Cyrillic or Western text.

    A title is too short for `decode_text`, which takes "Été à Orléans" for Cyrillic. Western words
    have at most two accented letters in a row, and Cyrillic words are made of nothing else.
    """
    with suppress(UnicodeDecodeError):
        return data.decode()
    words, high = _CYRILLIC_WORD.findall(data), sum(byte > 127 for byte in data)
    cyrillic = any(len(word) > 2 for word in words) and sum(map(len, words)) > 0.8 * high
    own = locale.getencoding()
    for name in (own if own != "cp1252" else "ascii", "cp1251" if cyrillic else "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(name)
    return data.decode("latin-1")
