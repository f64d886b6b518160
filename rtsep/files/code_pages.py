"""Turns the bytes of lyrics, playlists and old tags into text."""

import codecs
import locale
import re
from collections.abc import Sequence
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

PAGES_OF_LANGUAGES = {
    language: page
    for page, languages in {
        "cp1252": "danish dutch english finnish french german italian norwegian portuguese "
        "spanish swedish",
        "cp1250": "croatian czech hungarian polish romanian slovak slovenian",
        "cp1254": "turkish",
        "cp1257": "estonian latvian lithuanian",
    }.items()
    for language in languages.split()
}
"""For text that names its language. These pages differ too little to be guessed well."""

_UNMARKED_UNICODE = ["utf_8", "utf_16_le", "utf_16_be"]
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's.
    codecs.BOM_UTF32_LE: "utf_32_le",
    codecs.BOM_UTF32_BE: "utf_32_be",
    codecs.BOM_UTF16_LE: "utf_16_le",
    codecs.BOM_UTF16_BE: "utf_16_be",
    codecs.BOM_UTF8: "utf_8",
}
_EAST_ASIAN = ("gb18030", "cp932", "cp949", "cp950")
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


def _likeliest(data: bytes, encodings: Sequence[str]) -> str:
    from charset_normalizer import from_bytes  # Most files never come this far.

    matches = from_bytes(data, cp_isolation=[*encodings], threshold=1, preemptive_behaviour=False)
    # Its own order goes by small differences of letter counts, and takes Italian for Vietnamese.
    ranks = {
        name: (round(match.chaos, 3), -round(match.coherence, 1))
        for match in matches
        for name in match.could_be_from_charset
    }
    return min(filter(ranks.get, encodings), key=ranks.__getitem__, default=encodings[0])


def decode_text(
    data: bytes, code_page: str | None = None, among: Sequence[str] = tuple(CODE_PAGES)
) -> DecodedText:
    """Decode a text file. If it is not Unicode, it is in `code_page`, or else one of `among`."""
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return DecodedText(data.decode(marked, "replace"), marked)
    if b"\0" in data.rstrip(b"\0"):
        encoding = _likeliest(data, [*_UNMARKED_UNICODE, *among])
        if encoding in _UNMARKED_UNICODE:
            return DecodedText(data.decode(encoding, "replace"), encoding)
    with suppress(UnicodeDecodeError):
        return DecodedText(data.decode(), "utf_8")
    encoding = check_encoding(code_page) if code_page else _likeliest(data, among)
    return DecodedText(data.decode(encoding, "replace"), encoding, is_guess=not code_page)


def decode_names(data: bytes) -> str:
    """Decode text that has only a few words outside ASCII, such as an old tag or a preset.

    So little cannot tell alphabets apart: the library takes "Été à Orléans" for Cyrillic, and
    "Катюша" for Western. It is offered one alphabet, beside the East Asian code pages. Western
    words have at most two accented letters in a row, and Cyrillic words have nothing else.
    """
    words, high = _CYRILLIC_WORD.findall(data), sum(byte > 127 for byte in data)
    is_cyrillic = any(len(word) > 2 for word in words) and sum(map(len, words)) > 0.8 * high
    among, own = ["cp1251" if is_cyrillic else "cp1252", *_EAST_ASIAN], locale.getencoding()
    if own.startswith("cp") and own != "cp1252" and "\ufffd" not in data.decode(own, "replace"):
        among = [own]  # That of this Windows system.
    return decode_text(data, among=among).text.removeprefix("\ufeff")
