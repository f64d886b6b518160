"""The session's beat: the song's grid, a person's corrections, the live tempo and the click."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from rtsep.engine.hearing import needs_beat
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError, check_number
from rtsep.files.beat_cache import hear_file
from rtsep.files.stemsets import open_input
from rtsep.files.transposing import MAX_TEMPO, MIN_TEMPO
from rtsep.music import tapping
from rtsep.music.grid import Grid
from rtsep.music.keys import semitones_between
from rtsep.music.tracking import Evidence, fit_grid
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.tasks import Task, Workers

if TYPE_CHECKING:  # Saving a file needs no sound devices, which are slow to import.
    from rtsep.session.player import Player

MOST_COUNT_IN_BARS = 4

_WORKER = "beats"


def find_grid(path: Path, progress: Callable[[float], None]) -> tuple[Grid, Evidence]:
    with open_input(path) as file:
        evidence = hear_file(file, progress)
    return fit_grid(evidence), evidence


def tempo_for(grid: Grid, bpm: float) -> float:
    """Return the speed at which a song has this many beats per minute."""
    if not (own := grid.bpm):
        raise RtsepError("No beat was found in this song. Change its tempo in per cent instead.")
    bpm = check_number("The tempo in BPM", bpm, MIN_TEMPO * own, MAX_TEMPO * own)
    return min(max(bpm / own, MIN_TEMPO), MAX_TEMPO)  # The division may round past a limit.


def semitones_for(grid: Grid, key: str) -> int:
    if not grid.key:
        raise RtsepError("No key was found in this song. Change it by semitones instead.")
    return semitones_between(grid.key, key)


def check_click_db(db: float) -> float:
    return check_number("The click's level in dB", db, -60, 6)


class Timekeeper:
    """It listens to a song only once something asks for the beat. Call it with the lock held."""

    def __init__(
        self, history: History, player: "Player", workers: Workers, reports: Reports
    ) -> None:
        self._history, self._player = history, player
        self._workers, self._reports = workers, reports
        self._openings = -1
        self._found: Grid | None = None
        self._evidence: Evidence | None = None
        self._listening: Task | None = None
        self._fitting: Task | None = None  # To the latest taps.
        self._taps: tuple[float, ...] = ()
        self._checked: Settings | None = None  # The last whose effects were asked about the beat.

    def _follow_song(self) -> None:
        if self._history.declared.openings != self._openings:
            self._openings = self._history.declared.openings
            for task in (self._listening, self._fitting):
                if task:
                    task.stop()
            self._found = self._evidence = self._listening = self._fitting = self._checked = None
            self._taps = ()

    def _yields_to_start(self) -> bool:
        """A beat that is only shown can wait. A click should be there from the start."""
        room = self._history.declared.room
        return self._player.is_about_to_sound() and not (room.click or room.count_in)

    def _listen(self) -> None:
        self._follow_song()
        song = self._history.song
        if self._listening or not song:
            return

        def listen(task: Task) -> tuple[Grid, Evidence]:
            task.wait_while(self._yields_to_start)
            return find_grid(song.path, task.progress)

        def heard(result: tuple[Grid, Evidence]) -> None:
            self._follow_song()
            if self._listening is task:
                self._found, self._evidence = result
                self.refresh()

        def failed(error: RtsepError) -> None:
            self._found = Grid()
            self._reports.tell(Topic.ANALYSIS, f"The beat could not be found. {error}")

        task = self._listening = self._workers.start(_WORKER, "", listen, heard, failed)
        task.endless = True  # Neither playing nor closing waits for it.

    @property
    def known(self) -> Grid | None:
        """The song's grid if there is one already. Asking starts no search."""
        self._follow_song()
        return self._history.heard.grid or self._found

    @property
    def grid(self) -> Grid | None:
        if self._history.song and not self.known:
            self._listen()
        return self.known if self._history.song else None

    def wait_for_grid(self) -> Grid:
        self._workers.wait(lambda: self._fitting not in self._workers.pending)
        self._workers.wait(lambda: self.grid or not self._history.song)
        if not (grid := self.grid):
            raise RtsepError("Live input has no grid or key. Open a song for that.")
        return grid

    def correct(self, grid: Grid | None) -> None:
        if not self._history.song:
            raise RtsepError("Live input has no grid. Set its bpm, or tap.")
        if not isinstance(grid, Grid | None):
            raise RtsepError(f"The grid must be a Grid or None, not {grid!r}.")
        self._history.edit("beats", grid=grid)

    def set_live_bpm(self, bpm: float) -> None:
        """The beat goes on from the last one, at the new pace."""
        before, stream = self._history.declared.room.live_grid, self._player.stream
        now = stream.live_seconds if stream else 0
        first = now
        if before:
            into_bar = before.seconds_to_bar(now) % 1 * before.beats_per_bar
            first -= into_bar * 60 / Grid.steady(bpm, 0).bpm_at(0)
        grid = Grid.steady(bpm, 0, downbeat_seconds=first)
        self._history.change_room("tempo", live_grid=grid)

    def tap(self) -> None:
        self._follow_song()
        song, stream = self._history.song, self._player.stream
        if song and not (stream and self._player.playing):
            raise RtsepError("Play the song, and tap along with its beat.")
        if stream:
            seconds = stream.seconds if song else stream.live_seconds
        else:
            seconds = time.monotonic() % 1e6  # Only the pace of these taps counts.
        taps = self._taps = tapping.with_tap(self._taps, seconds)
        if len(taps) < tapping.FEWEST_TAPS:
            return
        if not song:
            self._history.change_room("tempo", live_grid=tapping.steady_grid(taps, 0, Grid()))
            return
        self._listen()
        listening, before = self._listening, self.known
        if self._fitting:
            self._fitting.stop()

        def fit(_: Task) -> Grid:
            """It runs after `listening`, on the same worker."""
            if listening and listening.result:
                found, evidence = listening.result
                return tapping.tapped_grid(taps, evidence, before or found)
            return tapping.steady_grid(taps, song.seconds or 0, before or Grid())

        def fitted(grid: Grid) -> None:
            if self._history.song is song:
                self._history.edit("beats", "tap", grid=grid)

        self._fitting = self._workers.start(_WORKER, "", fit, fitted)
        self._fitting.endless = True

    def refresh(self) -> None:
        """Have the plugins and the click follow the grid. Call it before the song is unpaused."""
        declared, settings = self._history.declared, self._history.settings
        room, stream = declared.room, self._player.stream
        may_click = not declared.view.karaoke  # That view has no switch for it.
        if may_click and (room.click or room.count_in) and not self.known:
            self._listen()
        if not stream:
            return
        if settings is not self._checked and not self.known:
            self._checked = settings
            if needs_beat(settings):
                self._listen()
        grid = self.known if declared.song else room.live_grid
        if stream.grid is not grid:
            stream.grid = grid
        stream.set_click(room.click_db, on=room.click and may_click)
        if stream.paused:  # A count-in cannot start before the beat is known, and is then left out.
            stream.count_in(room.count_in if may_click and self._player.playing else 0)
