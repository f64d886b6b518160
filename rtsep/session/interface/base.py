"""What every part of a session shares: its lock, its thread, its state and its reports."""

import atexit
import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

from rtsep.device.stream import DeviceSetup
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.session import starting
from rtsep.session.advice import Adviser
from rtsep.session.channels import Channels
from rtsep.session.events import Ended, Event, Notice, Reports, Topic
from rtsep.session.history import History, State
from rtsep.session.midi_control import MidiControl
from rtsep.session.player import Player
from rtsep.session.programme import Programme
from rtsep.session.song import Song
from rtsep.session.status import Status, status_of
from rtsep.session.tasks import Task, Workers, unexpected

_Method = TypeVar("_Method", bound=Callable[..., Any])
_TICK_SECONDS = 0.02


def locked(method: _Method) -> _Method:
    @functools.wraps(method)
    def holding(self: "Base", *given: Any, **options: Any) -> Any:
        with self._workers.lock:
            if self._closed:
                raise RtsepError("This session is closed. Make a new one.")
            return method(self, *given, **options)

    return cast(_Method, holding)


class Base:
    def __init__(self, defaults: State, devices: DeviceSetup, *, interactive: bool) -> None:
        self._defaults, self._devices = defaults, devices
        self._interactive, self._karaoke, self._closed = interactive, False, False
        self._reports = Reports()
        self._workers = Workers(functools.partial(self._reports.tell, Topic.BUG))
        self._programme = Programme(self._workers, self._reports)
        self._history = History(starting.state_for(None, None, defaults), self._follow)
        self._player = Player(self._history, self._workers, self._reports, fall_back=interactive)
        self._channels = Channels(self._player)
        self._channels.devices = devices
        self._midi, self._adviser = MidiControl(self._channels), Adviser(self._channels)
        self._follow()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the sound and cancel the background work. Raises if a recording cannot be saved."""
        with self._workers.lock:
            if self._closed:
                return
            self._closed = True
            atexit.unregister(self.close)
            self._reports.withdraw(Topic.SAVING)
            for task in self._workers.pending:
                if task.title:
                    task.stop()
            self._player.stop()
            self._player.load(None, lambda: None)
            self._workers.close()
            if (notice := self._reports.notices.get(Topic.SAVING)) and notice.error:
                raise notice.error

    def _run(self) -> None:
        told = set[str]()
        with self._workers.lock:
            while not self._closed:
                try:
                    self._tick()
                except Exception as error:
                    if repr(error) not in told:  # It may come fifty times a second.
                        told.add(repr(error))
                        self._reports.tell(Topic.BUG, unexpected(error))
                self._workers.lock.wait(_TICK_SECONDS)

    def _tick(self) -> None:
        """Fifty times a second, on the session's own thread, with the lock held."""
        self._workers.collect()
        self._channels.take_window_edits()
        self._channels.refresh()
        if self._player.watch() and self.song:
            self._song_ended(self.song)
        self._midi.refresh()
        self._adviser.refresh(karaoke=self._karaoke)

    def _song_ended(self, song: Song) -> None:
        self._reports.unread.append(Ended(song.path))

    def _follow(self) -> None:
        self._player.follow()
        self._channels.refresh()

    def _finish(self, task: Task, wait: bool) -> Any:
        return self._workers.finish(task) if wait else None

    def _raise_failure(self) -> None:
        if error := self._player.failure:
            self._reports.withdraw(*(n.topic for n in self.notices if n.error is error))
            raise error

    @property
    def song(self) -> Song | None:
        """Its `path` and `title`. None for live input."""
        return self._player.song

    @property
    def state(self) -> State:
        """All that undo covers and a remix saves, as one immutable value."""
        return self._history.state

    @property
    def settings(self) -> Settings:
        return self._history.settings

    @property
    def unsaved(self) -> bool:
        return self._history.unsaved

    @property
    def status(self) -> Status | None:
        """How the sound is running. None while no device is open."""
        return status_of(stream) if (stream := self._player.stream) else None

    @locked
    def settle(self) -> None:
        """Until the song is analysed and all background work is done."""
        self._player.analyse()
        self._workers.wait(lambda: not self.tasks)
        self._channels.refresh()
        self._raise_failure()

    def events(self) -> list[Event]:
        """What has happened since the last call, oldest first. It keeps the last thousand."""
        unread = self._reports.unread
        return [unread.popleft() for _ in range(len(unread))]

    @property
    def notices(self) -> list[Notice]:
        """Those whose causes still hold."""
        return list(self._reports.notices.values())

    @locked
    def dismiss(self, topic: Topic) -> None:
        self._reports.withdraw(topic)

    @property
    def tasks(self) -> list[Task]:
        """The background work. Each has a `title`, and the `share` of it that is done."""
        return [task for task in self._workers.pending if not task.endless]

    @locked
    def cancel(self, task: Task) -> None:
        if task.cancel:
            task.cancel()
