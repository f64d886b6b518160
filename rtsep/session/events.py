"""What a session reports. Programs and faces go by the types and topics, never by the text."""

import enum
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rtsep.errors import RtsepError

_MOST_UNREAD = 1000
_MOST_UNREAD_WITH_EDITS = 100_000  # A fader that is dragged makes sixty a second.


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
    LEFT_WHOLE = enum.auto()  # A stem that was to be split has no sources that stand apart.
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
    RECOVERY = enum.auto()  # Unsaved work of an earlier run can be opened again.
    TAKES = enum.auto()  # An earlier run left a recording unfinished.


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
class Edited(Event):
    """A control, a setting, the view or the queue has changed. Only `Session.listen` gives it."""

    what: str  # As a menu would name it, such as "Vocals mute".


@dataclass(frozen=True)
class Notice(Event):
    """Something that a person should know. It stands until its cause has gone."""

    topic: Topic
    text: str
    error: RtsepError | None = None  # If something failed.


class EventListener:
    """From `Session.listen`. It gets every event, whatever the other listeners read."""

    def __init__(self, listeners: "dict[EventListener, deque[Event]]") -> None:
        self._listeners = listeners
        self._unread = listeners[self] = deque[Event](maxlen=_MOST_UNREAD_WITH_EDITS)

    def events(self) -> list[Event]:
        """What has happened since the last call, oldest first."""
        return _take_all(self._unread)

    def close(self) -> None:
        self._listeners.pop(self, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _take_all(unread: deque[Event]) -> list[Event]:
    return [unread.popleft() for _ in range(len(unread))]


class Reports:
    """The events that wait to be read, and the notices that stand."""

    def __init__(self) -> None:
        self.notices: dict[Topic, Notice] = {}  # Replaced, never changed: any thread may read it.
        self._unread = deque[Event](maxlen=_MOST_UNREAD)
        self._listeners: dict[EventListener, deque[Event]] = {}

    def listen(self) -> EventListener:
        return EventListener(self._listeners)

    def events(self) -> list[Event]:
        return _take_all(self._unread)

    def emit(self, event: Event) -> None:
        if not isinstance(event, Edited):
            self._unread.append(event)
        for unread in list(self._listeners.values()):
            unread.append(event)

    def tell(self, topic: Topic, what: str | RtsepError | None) -> None:
        """Remove the topic's notice if `what` is empty. Saying the same again does nothing."""
        known, error = self.notices.get(topic), what if isinstance(what, RtsepError) else None
        if not what:
            self.withdraw(topic)
        elif not known or (known.text, known.error) != (str(what), error):
            self.notices = self.notices | {topic: Notice(topic, str(what), error)}
            self.emit(self.notices[topic])

    def withdraw(self, *topics: Topic) -> None:
        if any(topic in self.notices for topic in topics):
            self.notices = {t: notice for t, notice in self.notices.items() if t not in topics}

    def raise_error(self, error: RtsepError | None) -> None:
        """For a caller that waits. An error that has been raised is no longer a notice."""
        if error:
            self.withdraw(*(n.topic for n in self.notices.values() if n.error is error))
            raise error
