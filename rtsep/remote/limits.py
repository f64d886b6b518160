"""How much the network may ask of rtsep, and what it may be told."""

import re
import time

from rtsep.errors import RtsepError

MOST_BODY_BYTES = 2048
LONGEST_NAME = 30
LONGEST_SEARCH = 100
SONGS_A_PAGE = 40
MOST_SEMITONES = 6
SONGS_FOR_EACH_GUEST = 3
SONGS_FOR_EACH_ADDRESS = 12  # A guest who clears the browser's storage is a new guest.
REQUESTS_A_SECOND, REQUESTS_AT_ONCE = 30, 120  # For each address.
CONNECTIONS_FOR_EACH_ADDRESS, MOST_CONNECTIONS = 24, 400
PATIENCE_SECONDS = 10  # For a request to arrive whole.

_MOST_SENDERS = 4096
_PATH = re.compile(r"""(^|[\s'"(])(~?/|[A-Za-z]:\\|\\\\)\S""")


class Allowance:
    """A token bucket for each sender: `rate` a second, of which `most` can be saved up."""

    def __init__(self, rate: float, most: float) -> None:
        self._rate, self._most = rate, most
        self._left: dict[str, tuple[float, float]] = {}  # How many, and when.

    def take(self, sender: str) -> bool:
        now = time.monotonic()
        left, when = self._left.pop(sender, (self._most, now))
        left = min(self._most, left + (now - when) * self._rate)
        self._left[sender] = left - 1 if left >= 1 else left, now
        if len(self._left) > _MOST_SENDERS:
            del self._left[next(iter(self._left))]
        return left >= 1


def without_paths(error: RtsepError) -> str:
    """An error's message, unless it names a file on this computer."""
    if _PATH.search(str(error)):
        return "That failed because of a file on the host's computer."
    return str(error)
