"""Holds the declared state. Every change replaces it, and undo goes back to an earlier remix."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rtsep.engine.rules import MASTER_NAME
from rtsep.engine.settings import Settings
from rtsep.files.remixes import Remix
from rtsep.methods.registry import METHODS
from rtsep.session import edits
from rtsep.session.declared import Declared, View
from rtsep.session.song import Song

_MOST_STEPS = 1000
_GESTURE_SECONDS = 1.0


class UndoStep(NamedTuple):
    what: str
    remix: Remix
    view: View | None  # For a step in karaoke, until karaoke is left.


def _without_master_level(remix: Remix) -> Remix:
    settings = remix.settings
    for control in ("gain_db", "mute"):
        value = edits.AT_REST[control]
        settings = edits.with_value(settings, MASTER_NAME, [MASTER_NAME], control, value)
    return replace(remix, settings=settings)


class History:
    """`changed` is called after each change, with the name of an edit or else with ""."""

    def __init__(self, declared: Declared, changed: Callable[[str], None]) -> None:
        self.declared, self._changed = declared, changed
        self.path: Path | None = None  # Of the saved remix.
        self._past = deque[UndoStep](maxlen=_MOST_STEPS)
        self._future: list[UndoStep] = []
        self._saved: Remix | None = declared.remix
        self._worked = False  # Whether anything has been edited outside karaoke.
        self._held = False
        self._gesture: tuple[object, float] = None, 0

    @property
    def song(self) -> Song | None:
        return self.declared.song

    @property
    def heard(self) -> Remix:
        return self.declared.heard

    @property
    def settings(self) -> Settings:
        return self.declared.heard.settings

    @property
    def karaoke(self) -> bool:
        return self.declared.view.karaoke

    @property
    def unsaved(self) -> bool:
        """In karaoke the master fader is a volume control, and carries over to the next song."""
        remix, saved = self.declared.remix, self._saved
        if not self._worked or remix == saved:
            return False
        if self.karaoke and saved:
            return _without_master_level(remix) != _without_master_level(saved)
        return True

    @property
    def next_steps(self) -> tuple[str, str]:
        undo, redo = (steps[-1].what if steps else "" for steps in (self._past, self._future))
        return undo, redo

    def begin(self, declared: Declared, path: Path | None = None, *, saved: bool = True) -> None:
        """Turn to another song, or to live input, with nothing to undo."""
        self.path, self._worked = path, not saved
        self._saved = declared.remix if saved else None
        self._past.clear()
        self._future.clear()
        self._become(replace(declared, openings=self.declared.openings + 1), "")

    def mark_saved(self, remix: Remix, path: Path | None) -> None:
        self._saved, self.path, self._worked = remix, path, remix != self.declared.remix
        self.hold(False)

    def edit(self, what: str, gesture: object = None, **changes: Any) -> None:
        """Change the remix that is heard, as `Declared.edited` does.

        Edits that follow closely with one `gesture`, as a fader's do, are undone together.
        """
        before, after = self.declared, self.declared.edited(**changes)
        if after == before:
            if "preset" in changes:
                self.declared = after
            return
        if (after.remix, after.view) != (before.remix, before.view):
            (last, when), now = self._gesture, time.monotonic()
            goes_on = gesture is not None and gesture == last
            if not (goes_on and (self._held or now - when < _GESTURE_SECONDS)):
                self._past.append(self._step(what))
            self._future.clear()
            self._worked |= not self.karaoke
            self._gesture = gesture, now
        self.declared = after
        self._changed(what)

    def change_room(self, what: str, **changes: Any) -> None:
        if (room := replace(self.declared.room, **changes)) != self.declared.room:
            self.declared = replace(self.declared, room=room)
            self._changed(what)

    def switch_view(self, *, karaoke: bool) -> None:
        if karaoke == self.karaoke:
            return
        view = self.declared.view.switched(karaoke=karaoke)
        self._past = deque(self._remix_steps(self._past), _MOST_STEPS)
        self._future = self._remix_steps(self._future)
        self._become(replace(self.declared, view=view), "view")

    def _remix_steps(self, steps: deque[UndoStep] | list[UndoStep]) -> list[UndoStep]:
        """Those that changed only the view would now seem to do nothing."""
        following = [*(step.remix for step in steps), self.declared.remix][1:]
        return [
            step._replace(view=None)
            for step, remix in zip(steps, following, strict=True)
            if not step.view or step.remix != remix
        ]

    def take_back(self, settings: Settings) -> None:
        """For an edit that could not be carried out. It leaves no step to undo, if it can."""
        after, last = self.declared.edited(settings=settings), self._past and self._past[-1]
        if last and self._restored(last).heard == after.heard:
            after = replace(self._restored(self._past.pop()), room=after.room)
        self._become(after, "method")

    def hold(self, held: bool) -> None:
        """While it is held, a gesture goes on however long it rests."""
        self._gesture, self._held = (None, 0), held

    def undo(self) -> None:
        if self._past:
            self._future.append(self._step(self._past[-1].what))
            self._return_to(self._past.pop())

    def redo(self) -> None:
        if self._future:
            self._past.append(self._step(self._future[-1].what))
            self._return_to(self._future.pop())

    def _step(self, what: str) -> UndoStep:
        return UndoStep(what, self.declared.remix, self.declared.view if self.karaoke else None)

    def _restored(self, step: UndoStep) -> Declared:
        return replace(self.declared, remix=step.remix, view=step.view or self.declared.view)

    def _return_to(self, step: UndoStep) -> None:
        after = self._restored(step)
        is_large = METHODS[after.heard.settings.method].large
        if is_large != METHODS[self.settings.method].large:  # The switch follows.
            after = replace(after, room=replace(after.room, studio=is_large))
        self._worked |= not self.karaoke
        self._become(after, step.what)

    def _become(self, declared: Declared, what: str) -> None:
        self.declared = declared
        self.hold(False)
        self._changed(what)
