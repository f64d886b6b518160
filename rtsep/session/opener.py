"""The ways in: songs, remixes, the queue and live input. Each is one change of the state."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsep.device.setup import DeviceSetup
from rtsep.errors import RtsepError
from rtsep.files.remixes import Remix
from rtsep.karaoke.night import Turn, singer_key
from rtsep.session import starting
from rtsep.session.events import Opened, Reports, Topic
from rtsep.session.history import History
from rtsep.session.player import Player, PlayState
from rtsep.session.programme import Programme
from rtsep.session.singing import Singing
from rtsep.session.song import Song, find_song
from rtsep.session.tasks import Task, Workers


@dataclass(frozen=True)
class Entrance:
    """What changes together with the song, and not at all if that cannot be opened."""

    play: bool = False
    karaoke: bool | None = None
    devices: DeviceSetup | None = None
    call: bool = False  # Call its singer: it waits with the devices open,
    countdown: bool = False  # and may start by itself after the break.
    seconds: float = 0


def _is_same_singer(one: Turn, other: Turn) -> bool:
    return bool(one.singer) and singer_key(one.singer) == singer_key(other.singer)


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
    ) -> None:
        self._history, self._player, self._programme = history, player, programme
        self._singing, self._workers, self._reports = singing, workers, reports
        self._defaults = defaults
        self.entrance = Entrance()  # That of the song that is open.
        self._finding: Task | None = None
        self._taken: tuple[int, Turn] | None = None  # Out of the queue, while it is opening.

    @property
    def busy(self) -> bool:
        return self._finding in self._workers.pending

    @property
    def opening(self) -> Turn | None:
        """The turn that has left the queue, and whose song is not open yet."""
        return self._taken[1] if self._taken else None

    def open(
        self, path: Path, entrance: Entrance, audio: Path | None = None, *, as_copy: bool = False
    ) -> Task:
        def found(song: Song, remix: Remix | None) -> None:
            saved_as = path.absolute() if remix and not as_copy else None
            turn = Turn(path.absolute() if remix else song.path.absolute())
            self._begin(song, remix, entrance, saved_as, saved=not (as_copy or audio), turn=turn)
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
            place, self._taken = self._taken[0] if self._taken else 0, None
            # It changes places with its singer's missing song.
            if missing := [each for each, _ in failed if _is_same_singer(each, turn)]:
                self._programme.move(missing[0].id, place - 1)
            # A missing file may come back with its drive. One that is not sound never will.
            if unplayable := {each.id for each, _ in failed if os.path.exists(each.path)}:
                left = self._programme.turns
                self._programme.turns = (each for each in left if each.id not in unplayable)
            path = turn.path.absolute()
            self._begin(song, remix, entrance, path if remix else None, turn=turn)
            self._reports.emit(Opened(path))

        def fail(error: RtsepError) -> None:
            self.cancel()
            failed.append((turn, error))
            tried = {each.id for each, _ in failed}
            untried = [pair for pair in enumerate(self._programme.turns) if pair[1].id not in tried]
            own = (pair for pair in untried if _is_same_singer(pair[1], turn))
            if untried:
                following, _ = next(own, untried[0])
                self._reports.tell(Topic.OPENING, error)
                self._try_turn(following, replace(entrance, seconds=0), failed)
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
        turn: Turn | None = None,
    ) -> None:
        self._singing.refresh()  # It notes the last song's key and tempo.
        last = self._history.declared
        if entrance.karaoke is not None and entrance.karaoke != last.view.karaoke:
            last = replace(last, view=last.view.switched(karaoke=entrance.karaoke))
        if entrance.devices:
            last = last.with_devices(entrance.devices)
        self._reports.withdraw(Topic.FILE, Topic.QUEUE_WAITS, Topic.EFFECTS, Topic.SAVING)
        waiting = PlayState.PAUSED if entrance.call else PlayState.STOPPED
        self.entrance, self._player.transport = (
            entrance,
            PlayState.PLAYING if entrance.play else waiting,
        )
        declared = starting.next_state(last, song, remix, self._defaults)
        self._history.begin(declared, saved_as, saved=saved)
        if entrance.seconds:
            self._player.seek(entrance.seconds)
        self._singing.begin(replace(turn, title=song.title) if turn and song else None)
        self._singing.refresh()

    def refresh(self) -> None:
        if not self._taken:  # On disk it is still in the queue, in case rtsep dies meanwhile.
            self._programme.keep()
