"""Starts and ends the session's recordings."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.encoding import check_suffix
from rtsep.files.naming import names_a_folder
from rtsep.files.writing import check_destination
from rtsep.session.events import Reports, Topic
from rtsep.session.player import Player
from rtsep.session.programme import Programme
from rtsep.session.tasks import Task, Workers


def _check_recording(path: Path, inputs: list[Path], *, force: bool) -> bool:
    """Return whether `path` is a folder, for each source."""
    if not names_a_folder(path):
        check_suffix(path)
        check_destination(path, force=force, inputs=inputs)
        return False
    if os.path.lexists(path) and (not path.is_dir() or (any(path.iterdir()) and not force)):
        raise RtsepError(f"{path} already exists. Choose an empty folder, or add --force.")
    if any(each.resolve().parent == path.resolve() for each in inputs):
        raise RtsepError(
            f"{path} holds the input, which a source could replace. Choose another folder."
        )
    return True


class Takes:
    def __init__(
        self, player: Player, programme: Programme, workers: Workers, reports: Reports
    ) -> None:
        self._player, self._programme = player, programme
        self._workers, self._reports = workers, reports
        self._is_performance = False

    def start(self, path: Path, *, force: bool, performance: bool) -> Task | None:
        """While no sound runs, the take waits for the first sample, and there is no task."""
        player = self._player
        inputs = [each.path for each in (*self._programme.turns, player.song) if each]
        sources = _check_recording(path, inputs, force=force)
        self._reports.withdraw(Topic.SAVING)
        self._workers.wait(lambda: not player.starting)
        if performance and not player.stream:
            raise RtsepError("A performance is recorded as it plays. Start the song first.")
        self._is_performance = performance
        if not (stream := player.stream):
            player.first_take = partial(
                replace, record=path, record_sources=sources, record_force=force
            )
            return None
        player.save_recording(stream.stop_recording)
        start = partial(
            stream.start_recording, path, sources=sources, performance=performance, force=force
        )
        return player.save_recording(lambda: start() or [])

    def stop(self) -> Task | None:
        self._player.first_take, stream = None, self._player.stream
        return self._player.save_recording(stream.stop_recording) if stream else None

    def song_ended(self) -> None:
        if self._is_performance:
            self.stop()
