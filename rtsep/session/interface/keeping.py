"""Undo, saving and exporting."""

import functools
from pathlib import Path
from typing import cast

from rtsep.engine.settings import PathLike, to_path
from rtsep.errors import RtsepError
from rtsep.files.exporting import Output
from rtsep.files.writing import check_destination
from rtsep.session import saving
from rtsep.session.events import Saved, Topic
from rtsep.session.interface.base import Base, locked


class Keeping(Base):
    @locked
    def undo(self) -> None:
        self._history.undo()

    @locked
    def redo(self) -> None:
        self._history.redo()

    @property
    def next_steps(self) -> tuple[str, str]:
        """The names of what `undo` and `redo` would do. "" is nothing."""
        with self._workers.lock:
            past, future = self._history.past, self._history.future
            return past[-1][0] if past else "", future[-1][0] if future else ""

    @locked
    def hold(self, held: bool) -> None:
        """While a fader is held, its merged changes are one step however long it rests."""
        self._history.hold(held)

    @locked
    def mark_saved(self) -> None:
        """Count the edits so far as nothing to lose."""
        self._history.mark_saved(self.state, self.path)

    @property
    def path(self) -> Path | None:
        """Of the remix that was opened or saved."""
        return self._history.path

    def save(
        self, path: PathLike | None = None, *, force: bool = False, as_copy: bool = False
    ) -> None:
        """Save a remix (.rtsep) or a preset (.toml). Only its own file needs no `force`."""
        with self._workers.lock:
            target = to_path("A remix", path) or self.path
            state, song, plan = self.state, self.song, self._player.final
        if not target:
            raise RtsepError("This remix has not been saved before. Give it a path.")
        force |= target.absolute() == self.path
        check_destination(target, force=force, inputs=[song.path] if song else [])
        saving.save_state(target, state, song, plan)
        with self._workers.lock:
            is_remix = target.suffix.lower() != saving.PRESET_SUFFIX
            if not as_copy and song is self.song and (is_remix or not song):
                self._history.mark_saved(state, target.absolute() if is_remix else None)
                self._reports.withdraw(Topic.QUEUE_WAITS)

    @locked
    def export(
        self,
        path: PathLike,
        *,
        sources: bool = False,
        loop: bool = False,
        plot: bool = False,
        force: bool = False,
        wait: bool = True,
    ) -> Saved | None:
        """Save the mix as audio or, with `sources`, each of those in a folder.

        `loop` saves only the loop, and `plot` adds a picture. Replacing a file needs `force`.
        """
        if not self.song or (loop and not self.state.loop):
            raise RtsepError(f"There is no {'loop' if self.song else 'song'} to export.")
        target, output = (
            to_path("An export", path) or Path(),
            Output(force, plot=plot, span=self.state.loop if loop else None),
        )
        given = self.song, self.state, self._player.final, target, output, sources
        self._reports.withdraw(Topic.SAVING)
        task = self._workers.start(
            "export",
            f"Exporting the {'sources' if sources else 'mix'}",
            functools.partial(saving.export, *given),
            self._reports.unread.append,
            functools.partial(self._reports.tell, Topic.SAVING),
        )
        task.cancel, task.saves = task.stop, True
        return cast(Saved | None, self._finish(task, wait))
