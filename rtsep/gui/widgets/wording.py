"""Numbers and users' text, as the window shows them."""

import html
import math
import unicodedata

MINUS = "\N{MINUS SIGN}"


def plain(text: object) -> str:
    """With control characters and undecodable bytes replaced."""
    return "".join(
        "\N{REPLACEMENT CHARACTER}" if c != "\n" and unicodedata.category(c) in ("Cc", "Cs") else c
        for c in str(text)
    )


def tip(text: object) -> str:
    """Qt reads a tooltip as HTML if it looks like it, so each one is made HTML on purpose."""
    return f"<qt>{html.escape(plain(text))}</qt>".replace("\n", "<br>") if text else ""


def literal(text: object) -> str:
    """For buttons and menus, where an ampersand marks a shortcut."""
    return plain(text).replace("&", "&&")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def signed(value: float, digits: int = 0) -> str:
    return f"{value:+.{digits}f}".replace("-", MINUS) if round(value, digits) else f"{0:.{digits}f}"


def decibels(db: float) -> str:
    return "off" if db == -math.inf else f"{signed(db, 1)} dB"


def hertz(hz: float) -> str:
    return f"{hz / 1000:.3g} kHz" if hz >= 1000 else f"{hz:.0f} Hz"
