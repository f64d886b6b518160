"""Karaoke's music volume, and the gain that makes every backing track equally loud."""

import time
from pathlib import Path

from rtsep.karaoke.listening import recall_hearing
from rtsep.karaoke.loudness import estimate_backing_lufs, gain_db_for
from rtsep.session.history import History
from rtsep.session.player import Player, PlayState
from rtsep.session.preparing import Preparation
from rtsep.session.programme import Programme
from rtsep.session.tasks import Task, Workers

GLIDE_DB_PER_SECOND = 1.0
"""A song has one gain. If it is measured only as it plays, the gain moves there once, this fast."""


def _first_lufs(song: Path) -> float | None:
    hearing = recall_hearing(song)
    return hearing.backing_lufs if hearing else estimate_backing_lufs(song)


class Leveller:
    def __init__(
        self,
        history: History,
        player: Player,
        programme: Programme,
        preparation: Preparation,
        workers: Workers,
    ) -> None:
        self._history, self._player, self._programme = history, player, programme
        self._preparation, self._workers = preparation, workers
        self._openings, self._when = -1, 0.0
        self._estimating: Task | None = None
        self._lufs: float | None = None
        self._gain_db: float | None = None  # None until the song's loudness is roughly known.

    def _estimate(self, song: Path) -> None:
        def take(lufs: float | None) -> None:
            self._lufs, self._gain_db = lufs, gain_db_for(lufs)

        # Whatever keeps the song from being read is reported when it is played.
        self._estimating = self._workers.start(
            "loudness", "", lambda _: _first_lufs(song), take, lambda _: take(None)
        )

    def _even_gain_db(self, song: Path, elapsed_seconds: float) -> float | None:
        if not self._estimating:
            self._estimate(song)
        if self._gain_db is None:
            return None
        hearing = self._preparation.hearing_of(song)
        wanted_db = gain_db_for(hearing.backing_lufs if hearing else self._lufs)
        if self._player.playing:
            step_db = GLIDE_DB_PER_SECOND * elapsed_seconds
            wanted_db = min(max(wanted_db, self._gain_db - step_db), self._gain_db + step_db)
        self._gain_db = wanted_db
        return wanted_db

    def refresh(self) -> None:
        """The session calls this on each tick, before the player may start a song."""
        declared, rules, player = self._history.declared, self._programme.rules, self._player
        elapsed_seconds, self._when = time.monotonic() - self._when, time.monotonic()
        if player.failure and player.transport is PlayState.STOPPED:
            # Its drive may be away, so it is measured afresh at the next try.
            self._openings = -1
            return
        if declared.openings != self._openings:
            if self._estimating:
                self._estimating.stop()
            self._openings, self._estimating, self._gain_db = declared.openings, None, None
            player.music_gain = None
        gain_db: float | None = 0
        if declared.view.karaoke and declared.song and rules.even_loudness:
            gain_db = self._even_gain_db(declared.song.path, elapsed_seconds)
        if gain_db is not None:
            volume = rules.music_gain if declared.view.karaoke else 1
            player.music_gain = volume * 10 ** (gain_db / 20)
