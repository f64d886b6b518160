"""The ways in: songs, remixes, the queue and live input. Each is one change of the state."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsep.device.setup import DeviceSetup
from rtsep.errors import RtsepError
from rtsep.files.remixes import Remix
from rtsep.karaoke.night import Turn
from rtsep.session import starting
from rtsep.session.events import Ended, Opened, Reports, Topic
from rtsep.session.history import History
from rtsep.session.player import Player, PlayState
from rtsep.session.programme import Programme
from rtsep.session.singing import APPLAUSE_SECONDS, Singing
from rtsep.session.song import Song, find_song
from rtsep.session.tasks import Task, Workers

_QUEUE_WAITS = "This song's remix is not saved, so the queue is waiting."


@dataclass(frozen=True)
class Entrance:
    """What changes together with the song, and not at all if that cannot be opened."""

    play: bool = False
    karaoke: bool | None = None
    devices: DeviceSetup | None = None


class Opener:
    def __init__(
        self,
        history: History,
        player: Player,
        programme: Programme,
        singing: Singing,
        workers: Workers,
        reports: Reports,
        *,
        defaults: Remix,
        interactive: bool,
    ) -> None:
        self._history, self._player, self._programme = history, player, programme
        self._singing, self._workers, self._reports = singing, workers, reports
        self._defaults, self._interactive = defaults, interactive
        self._finding: Task | None = None
        self._taken: tuple[int, Turn] | None = None  # Out of the queue, while it is opening.
        self._applause_ends: float | None = None

    @property
    def busy(self) -> bool:
        return self._finding in self._workers.pending

    def open(
        self, path: Path, entrance: Entrance, audio: Path | None = None, *, as_copy: bool = False
    ) -> Task:
        def found(song: Song, remix: Remix | None) -> None:
            saved_as = path.absolute() if remix and not as_copy else None
            self._begin(song, remix, entrance, saved_as, saved=not (as_copy or audio))
            self._reports.emit(Opened(path.absolute()))

        self.cancel()
        self._reports.withdraw(Topic.OPENING)
        return self._find(path, audio, entrance, found, partial(self._reports.tell, Topic.OPENING))

    def open_input(self, entrance: Entrance) -> None:
        self.cancel()
        self._begin(None, None, entrance, None, saved=True)
        self._reports.emit(Opened(None))

    def cancel(self) -> None:
        """Give up the song that is opening. If it came from the queue, it goes back there."""
        if self._finding:
            self._finding.stop()
        if self._taken:
            (index, turn), turns, self._taken = self._taken, self._programme.turns, None
            self._programme.turns = (*turns[:index], turn, *turns[index:])

    def play_next(self, index: int, entrance: Entrance) -> None:
        if 0 <= index < len(self._programme.turns):
            self._reports.withdraw(Topic.OPENING)
            self._taken = None  # A second call passes over the song that the first is opening.
            self._try_turn(index, entrance, [])

    def _try_turn(
        self, index: int, entrance: Entrance, failed: list[tuple[Turn, RtsepError]]
    ) -> None:
        """Go down the queue until a song opens. If none does, they all stay in it."""
        turns = list(self._programme.turns)
        turn = turns.pop(index)
        self._taken, self._programme.turns = (index, turn), turns

        def found(song: Song, remix: Remix | None) -> None:
            self._taken = None
            # A missing file may come back with its drive. One that is not sound never will.
            if unplayable := {id(each) for each, _ in failed if os.path.exists(each.path)}:
                left = self._programme.turns
                self._programme.turns = (each for each in left if id(each) not in unplayable)
            path = turn.path.absolute()
            self._begin(song, remix, entrance, path if remix else None, singer=turn.singer)
            self._reports.emit(Opened(path))

        def fail(error: RtsepError) -> None:
            self.cancel()
            failed.append((turn, error))
            tried = {id(each) for each, _ in failed}
            untried = (n for n, each in enumerate(self._programme.turns) if id(each) not in tried)
            if (following := next(untried, None)) is not None:
                self._reports.tell(Topic.OPENING, error)
                self._try_turn(following, entrance, failed)
            elif len(failed) == 1:
                self._reports.tell(Topic.OPENING, error)
            else:
                kept = f"None of the {len(failed)} songs in the queue can be opened, and they stay"
                self._reports.tell(Topic.OPENING, RtsepError(f"{kept} in it. {failed[0][1]}"))

        self._find(turn.path, None, entrance, found, fail)

    def _find(
        self,
        path: Path,
        audio: Path | None,
        entrance: Entrance,
        found: Callable[[Song, Remix | None], None],
        failed: Callable[[RtsepError], None],
    ) -> Task:
        if self._finding:
            self._finding.stop()
        singing = self._history.karaoke if entrance.karaoke is None else entrance.karaoke
        self._finding = self._workers.start(
            "files",
            f"Opening {path.name[:40]}",
            lambda _: find_song(path, audio, singing=singing),
            lambda result: found(*result),
            failed,
        )
        return self._finding

    def _begin(
        self,
        song: Song | None,
        remix: Remix | None,
        entrance: Entrance,
        saved_as: Path | None,
        *,
        saved: bool = True,
        singer: str = "",
    ) -> None:
        self._singing.refresh()  # It notes the last song's key and tempo.
        last = self._history.declared
        if entrance.karaoke is not None and entrance.karaoke != last.view.karaoke:
            last = replace(last, view=last.view.switched(karaoke=entrance.karaoke))
        if entrance.devices:
            last = last.with_devices(entrance.devices)
        self._reports.withdraw(Topic.FILE, Topic.QUEUE_WAITS, Topic.EFFECTS, Topic.SAVING)
        self._applause_ends = None
        self._player.transport = PlayState.PLAYING if entrance.play else PlayState.STOPPED
        declared = starting.next_state(last, song, remix, self._defaults)
        self._history.begin(declared, saved_as, saved=saved)
        self._singing.begin(singer)
        self._singing.refresh()

    def song_ended(self, song: Song) -> None:
        """A score is shown for a moment, which also lets the microphone change hands."""
        self._reports.emit(Ended(song.path))
        if self._singing.finish() and self._interactive:
            self._applause_ends = time.monotonic() + APPLAUSE_SECONDS
        else:
            self._go_on()

    def refresh(self) -> None:
        if self._player.transport is PlayState.PLAYING or self.busy:
            self._applause_ends = None
        elif self._applause_ends and time.monotonic() > self._applause_ends:
            self._applause_ends = None
            self._go_on()
        if not self._taken:  # On disk it is still in the queue, in case rtsep dies meanwhile.
            self._programme.keep()

    def _go_on(self) -> None:
        if self._programme.turns and self._interactive and self._history.unsaved:
            self._reports.tell(Topic.QUEUE_WAITS, _QUEUE_WAITS)
        else:
            self.play_next(0, Entrance(play=True))
