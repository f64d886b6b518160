"""What a session reports. Programs and faces go by the types and topics, never by the text."""

import enum
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from rtsep.errors import RtsepError

_MOST_UNREAD = 1000


class Topic(enum.Enum):
    """What a notice is about. A session holds at most one notice for each."""

    OPENING = enum.auto()
    FILE = enum.auto()  # Something odd about the song that is open.
    QUEUE_WAITS = enum.auto()  # For unsaved work.
    PROGRAMME = enum.auto()  # A playlist, the song list, or remembering the queue.
    LYRICS = enum.auto()  # The song's words, melody or picture.
    ANALYSIS = enum.auto()
    STUDIO = enum.auto()  # The large model has stopped, and the song plays on.
    POOR_SPLIT = enum.auto()  # Splitting by instrument would do better.
    TOO_LIVE = enum.auto()  # The room has too much echo for a split by position.
    LEARNING = enum.auto()  # A source could not be learnt.
    SPLIT = enum.auto()  # What a whole-recording method has to say.
    NO_VOCALS = enum.auto()  # Karaoke has no voice to take out.
    AUTOMATED = enum.auto()  # A control was touched that its moves will take back.
    DEVICE = enum.auto()
    DEVICE_LOST = enum.auto()
    DEVICE_ADVICE = enum.auto()  # Such as that the buffer has grown.
    EFFECTS = enum.auto()
    EFFECT_FAULTS = enum.auto()
    MIDI = enum.auto()
    SAVING = enum.auto()
    BUG = enum.auto()


@dataclass(frozen=True)
class Event:
    """The base of all that `Session.events` gives."""


@dataclass(frozen=True)
class Opened(Event):
    path: Path | None  # As it was given to `open`. None is live input.


@dataclass(frozen=True)
class Ended(Event):
    path: Path  # The song whose last sample has been heard.


@dataclass(frozen=True)
class Saved(Event):
    """An export or a recording is on disk."""

    paths: tuple[Path, ...]
    notes: tuple[str, ...] = ()
    recording: bool = False


@dataclass(frozen=True)
class Notice(Event):
    """Something that a person should know. It stands until its cause has gone."""

    topic: Topic
    text: str
    error: RtsepError | None = None  # If something failed.


class Reports:
    """The events that wait to be read, and the notices that stand."""

    def __init__(self) -> None:
        self.unread = deque[Event](maxlen=_MOST_UNREAD)
        self.notices: dict[Topic, Notice] = {}  # Replaced, never changed: any thread may read it.

    def tell(self, topic: Topic, what: str | RtsepError | None) -> None:
        """Nothing, or no text, withdraws the topic's notice. Saying it again does nothing."""
        known, error = self.notices.get(topic), what if isinstance(what, RtsepError) else None
        if not what:
            self.withdraw(topic)
        elif not known or (known.text, known.error) != (str(what), error):
            self.notices = self.notices | {topic: Notice(topic, str(what), error)}
            self.unread.append(self.notices[topic])

    def withdraw(self, *topics: Topic) -> None:
        if any(topic in self.notices for topic in topics):
            self.notices = {t: notice for t, notice in self.notices.items() if t not in topics}
