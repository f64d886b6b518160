"""What the commands say. Results go to standard output, and everything else to standard error."""

import sys
import unicodedata


def printable(text: str) -> str:
    """Users' text, with control characters and undecodable bytes spelt out."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def complain(error: object) -> None:
    say(f"rtsep: {error}")


def show(line: str) -> None:
    print(printable(line), flush=True)


def pan_label(pan: float) -> str:
    percent = round(100 * abs(pan))
    return f"{'L' if pan < 0 else 'R'}{percent}" if percent else "C"
