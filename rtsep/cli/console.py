"""What the commands say. Results go to standard output, and everything else to standard error."""

import sys

from rtsep.system.text import printable
from rtsep.system.windows import tell_without_console


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def complain(error: object) -> None:
    say(f"rtsep: {error}")
    tell_without_console(printable(str(error)))


def show(line: str) -> None:
    print(printable(line), flush=True)
