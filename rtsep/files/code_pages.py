"""Old tags do not say which code page they are in."""

import locale
import re
from contextlib import suppress

_CYRILLIC_WORD = re.compile(rb"(?<![A-Za-z])[\xc0-\xff\xa8\xb8\xaa\xba\xaf\xbf\xb2\xb3]{2,}")


def decode_unmarked(data: bytes) -> str:
    """UTF-8, or else Cyrillic if its words are made of nothing else, or this system's code page.

    Western words have at most two accented letters in a row, among plain ones.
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
