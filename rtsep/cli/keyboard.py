"""Single key presses from the terminal, without waiting for Enter."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ReadKeys = Callable[[float], list[str]]
"""Waits up to so many seconds. Arrows come back as "up", "down", "left" and "right"."""


def _no_keys(seconds: float) -> list[str]:
    time.sleep(seconds)
    return []


if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def _terminal_keys() -> Iterator[ReadKeys]:
        arrows = {"H": "up", "P": "down", "M": "right", "K": "left"}

        def read(seconds: float) -> list[str]:
            keys = _no_keys(seconds)
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                keys.append(arrows.get(msvcrt.getwch(), "") if key in "\x00\xe0" else key)
            return keys

        yield read

else:
    import select
    import termios
    import tty

    @contextmanager
    def _terminal_keys() -> Iterator[ReadKeys]:
        arrows = {"A": "up", "B": "down", "C": "right", "D": "left"}

        def read(seconds: float) -> list[str]:
            if not select.select([sys.stdin], [], [], seconds)[0]:
                return []
            text = os.read(sys.stdin.fileno(), 256).decode(errors="ignore")
            presses = re.findall(r"\x1b[\[O][\d;]*(.)|(.)", text, re.DOTALL)
            return [key or arrows.get(final, "") for final, key in presses] or _no_keys(seconds)

        before = termios.tcgetattr(sys.stdin)
        tty.setcbreak(sys.stdin)
        try:
            yield read
        finally:
            termios.tcsetattr(sys.stdin, termios.TCSANOW, before)


@contextmanager
def keyboard() -> Iterator[ReadKeys]:
    if sys.stdin and sys.stdin.isatty():
        with _terminal_keys() as read:
            yield read
    else:
        yield _no_keys
