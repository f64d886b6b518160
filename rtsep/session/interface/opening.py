"""The ways in: songs, remixes, the queue and live input."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsep.engine.planning import plan_stream
from rtsep.engine.settings import PathLike, Settings, to_path
from rtsep.errors import RtsepError
from rtsep.files.remixes import Remix
from rtsep.karaoke.night import Turn
from rtsep.methods.registry import READY
from rtsep.session import edits, starting
from rtsep.session.events import Opened, Topic
from rtsep.session.interface.base import locked
from rtsep.session.interface.transport import Transport
from rtsep.session.song import Song, find_song
from rtsep.session.tasks import Task


class Opening(Transport):
    _singer: Settings | None = None  # The last that did not play ready-made stems.
    _turn: Turn | None = None  # The one that is opening.

    def _song_ended(self, song: Song) -> None:
        super()._song_ended(song)
        self._go_on()

    def _go_on(self) -> None:
        if self.queue and self._interactive and self.unsaved:
            waiting = "This song's remix is not saved, so the queue is waiting."
            self._reports.tell(Topic.QUEUE_WAITS, waiting)
        else:
            self.play_next()

    @locked
    def open(
        self,
        path: PathLike,
        *,
        play: bool = False,
        audio: PathLike | None = None,
        as_copy: bool = False,
        wait: bool = True,
    ) -> None:
        """Open a song, a folder of stems or a saved remix, in place of what is open.

        `audio` says where a remix's audio has gone. With `as_copy`, a remix counts as unsaved.
        """
        given, moved = to_path("A song", path) or Path(), to_path("The audio", audio)

        def found(result: tuple[Song, Remix | None]) -> None:
            saved = not (as_copy or moved)
            self._begin(*result, given.absolute(), None if as_copy else given.absolute(), saved)
            if play:
                self.play(wait=False)

        self._reports.withdraw(Topic.OPENING)
        self._finish(self._find(given, moved, found), wait)
        if play and wait:
            self.play()

    def _find(self, path: Path, audio: Path | None, found: Callable[[Any], None]) -> Task:
        if self._opening:
            self._opening.stop()
        title, failed = (
            f"Opening {path.name[:40]}",
            functools.partial(self._reports.tell, Topic.OPENING),
        )
        self._opening = self._workers.start(
            "files", title, lambda _: find_song(path, audio, singing=self._karaoke), found, failed
        )
        return self._opening

    def _begin(
        self,
        song: Song | None,
        remix: Remix | None,
        path: Path | None,
        saved_as: Path | None,
        saved: bool,
    ) -> None:
        state, last = starting.state_for(song, remix, self._defaults), self.settings
        if self._karaoke and not remix:
            if song and song.has_stems and not self._defaults.settings.model:
                state = replace(state, settings=edits.with_method(state.settings, READY))
            if self._singer and last.method == READY:
                last = replace(self._singer, rules=last.rules, bindings=last.bindings)
            if self.song and song:
                self._singer = last
                state = replace(state, settings=starting.carried_over(last, state.settings))
        if self._karaoke:
            settings = starting.without_voice(state.settings, song, strong=self._interactive)
            state = replace(state, settings=settings)
        self._channels.clear()
        self._reports.withdraw(Topic.FILE, Topic.QUEUE_WAITS, Topic.EFFECTS, Topic.SAVING)
        begin = functools.partial(
            self._history.begin, state, saved_as if remix else None, saved=saved
        )
        self._player.load(song, begin)
        self._reports.unread.append(Opened(path))

    @locked
    def open_input(self) -> None:
        """Turn from a song to the sound card's input, without starting it."""
        self._begin(None, None, None, None, True)

    @locked
    def monitor(self, *, key_change: bool = False, wait: bool = True) -> None:
        """Play the sound card's input. `key_change` lets `semitones` work, and adds delay."""
        if self.song:
            self.open_input()
        plan_stream(self.settings)  # It raises for a method that cannot stream.
        self._player.transposes_input = key_change or self.semitones != 0
        self._sound(wait)

    @property
    def queue(self) -> tuple[Path, ...]:
        """The songs that play next, in turn. Assign to change it."""
        return tuple(turn.path for turn in self._programme.turns)

    @queue.setter
    @locked
    def queue(self, paths: Iterable[PathLike]) -> None:
        if isinstance(paths, str) or not isinstance(paths, Iterable):
            raise RtsepError(f"The queue must be a list of paths, not {paths!r}.")
        known = defaultdict[Path, list[Turn]](list)  # A song that stays keeps its singer.
        for turn in reversed(self._programme.turns):
            known[turn.path].append(turn)
        self._programme.turns = (
            known[path].pop() if known[path] else self._programme.turn_for(path)
            for path in [to_path("A song", path) or Path() for path in paths]
        )

    @locked
    def play_next(self, index: int = 0) -> None:
        """Take a song from the queue and play it. One that cannot be read is named and skipped."""
        if not 0 <= index < len(self.queue):
            return
        self._reports.withdraw(Topic.OPENING)
        self._play_queued(index)

    def _play_queued(self, index: int) -> None:
        turns = list(self._programme.turns)
        self._turn = turns.pop(index)
        path, self._programme.turns = self._turn.path, turns

        def found(result: tuple[Song, Remix | None]) -> None:
            self._begin(*result, path.absolute(), path.absolute(), True)
            self.play(wait=False)

        def failed(error: RtsepError) -> None:
            self._reports.tell(Topic.OPENING, error)
            if self.queue:
                self._play_queued(0)

        self._find(path, None, found).failed = failed
