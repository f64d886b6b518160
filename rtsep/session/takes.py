"""Starts and ends the session's recordings, and offers back those that a crash cut short."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import platformdirs

from rtsep.errors import RtsepError
from rtsep.files.encoding import check_suffix
from rtsep.files.naming import has_time, names_a_folder, unused_name
from rtsep.files.takes import Take, UnfinishedTake, unfinished_takes
from rtsep.files.writing import check_destination
from rtsep.session.events import Reports, Saved, Topic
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
    """A session's `takes`. Any thread may use the members that have a docstring."""

    def __init__(
        self, player: Player, programme: Programme, workers: Workers, reports: Reports
    ) -> None:
        self._player, self._programme = player, programme
        self._workers, self._reports = workers, reports
        self._is_performance = False
        self._latest: Take | None = None
        self._asked: tuple[Task, bool] | None = None  # The last start or stop, and which it was.
        self.name: Path | None = None
        """Where `record_next` records. None is `Take {time}.wav`, in the user's music folder."""

        self.unfinished: list[UnfinishedTake] = []
        """What `look` has found. Each has the `path` that it was meant for, and its `seconds`."""

    @property
    def recording(self) -> bool:
        """Whether a take is being recorded, or is about to be."""
        with self._workers.lock:
            if self._asked and self._asked[0] in self._workers.pending:
                return self._asked[1]
            stream = self._player.stream
            return bool(stream.recorder if stream else self._player.first_take)

    @property
    def unsaved_files(self) -> list[Path]:
        """The playable files that hold this session's latest take, until that has been saved."""
        return self._latest.unfinished_files if self._latest else []

    def record_next(self) -> None:
        """Start a take under `name`, with a number if that is in use. It does not wait."""
        usual = Path(platformdirs.user_music_dir(), "rtsep", "Take {time}.wav")
        with self._workers.lock:
            if self._player.starting:
                raise RtsepError("The sound is still starting. Record once it plays.")
            self.start(unused_name(self.name or usual), force=False, performance=False)

    def start(self, path: Path, *, force: bool, performance: bool) -> Task | None:
        # While no sound runs, the take waits for the first sample, and there is no task.
        player = self._player
        inputs = [each.path for each in (*self._programme.turns, player.song) if each]
        sources = _check_recording(path, inputs, force=force or has_time(path))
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
        self._asked = player.save_recording(lambda: start() or []), True
        return self._asked[0]

    def stop(self) -> Task | None:
        self._player.first_take, stream = None, self._player.stream
        if not stream:
            return None
        self._asked = self._player.save_recording(stream.stop_recording), False
        return self._asked[0]

    def refresh(self) -> None:
        # A take that cannot be written is saved as far as it got, and the music goes on.
        recorder = stream.recorder if (stream := self._player.stream) else None
        self._latest = recorder.take if recorder else self._latest
        is_busy = self._asked and self._asked[0] in self._workers.pending
        if recorder and recorder.error and not is_busy:
            self.stop()

    def song_ended(self) -> None:
        if self._is_performance:
            self.stop()

    def look(self) -> None:
        """Find the takes that earlier runs left unfinished, and name the first in a notice."""
        with self._workers.lock:
            self.unfinished, text = unfinished_takes(), None
            for take in self.unfinished[:1]:
                length = f"{take.seconds // 60:.0f}:{int(take.seconds % 60):02}"
                text = f"rtsep stopped while it was recording {take.path}, and {length} is there."
            self._reports.tell(Topic.TAKES, text)

    def recover(self, take: UnfinishedTake | None = None, *, wait: bool = True) -> list[Path]:
        """Save this one of `unfinished`, or the first. Return its files. Nothing is replaced."""

        def saved(paths: list[Path]) -> None:
            if paths:
                self._reports.emit(Saved(tuple(paths), recording=True))
            self.look()

        def failed(error: RtsepError) -> None:
            self._reports.tell(Topic.SAVING, error)
            self.look()

        with self._workers.lock:
            if not self.unfinished:
                return []
            chosen = take or self.unfinished[0]
            self.unfinished = [each for each in self.unfinished if each != chosen]
            self._reports.withdraw(Topic.TAKES)
            title = "Saving an unfinished take"
            task = self._workers.start("takes", title, lambda _: chosen.recover(), saved, failed)
            task.saves = True
            return self._workers.finish_if(wait, task) or []

    def discard(self) -> None:
        """Delete the first of `unfinished`."""
        with self._workers.lock:
            for take in self.unfinished[:1]:
                take.discard()
            self.look()
