"""What is being edited, and its history. Every edit is a new `State`, so undo covers them all."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rtsep.engine.settings import Settings
from rtsep.files.remixes import check_playing

_MOST_STEPS = 1000
_GESTURE_SECONDS = 1.0


@dataclass(frozen=True)
class AppliedPreset:
    name: str
    own: Settings  # What it brought, which the next preset may take away again.
    result: Settings


@dataclass(frozen=True)
class State:
    settings: Settings
    semitones: float = 0
    tempo: float = 1
    loop: tuple[float, float] | None = None
    preset: AppliedPreset | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_playing(self.semitones, self.tempo, self.loop)


class History:
    def __init__(self, state: State, changed: Callable[[], None]) -> None:
        self.state, self._changed = state, changed
        self.path: Path | None = None  # Of the saved remix.
        self.casual = False  # While set, edits are not worth asking about before they are lost.
        self.past = deque[tuple[str, State]](maxlen=_MOST_STEPS)
        self.future: list[tuple[str, State]] = []
        self._saved: State | None = state
        self._worked = self._held = False
        self._gesture: tuple[object, float] = None, 0

    @property
    def settings(self) -> Settings:
        return self.state.settings

    @property
    def unsaved(self) -> bool:
        return self._worked and self.state != self._saved

    def begin(self, state: State, path: Path | None = None, *, saved: bool = True) -> None:
        self.path, self._worked, self._saved = path, not saved, state if saved else None
        self.past.clear()
        self.future.clear()
        self._become(state)

    def mark_saved(self, state: State, path: Path | None) -> None:
        self._saved, self.path, self._worked = state, path, state != self.state
        self.hold(False)

    def edit(self, what: str, gesture: object = None, **changes: Any) -> None:
        """Edits that follow closely with one `gesture`, as a fader's do, are undone together."""
        state, now = replace(self.state, **changes), time.monotonic()
        if state == self.state:
            self.state = state if "preset" in changes else self.state
            return
        last, when = self._gesture
        if gesture is None or gesture != last or not (self._held or now - when < _GESTURE_SECONDS):
            self.past.append((what, self.state))
        self.future.clear()
        self._worked |= not self.casual
        self.state, self._gesture = state, (gesture, now)
        self._changed()

    def take_back(self, settings: Settings) -> None:
        """For an edit that could not be carried out. It leaves no step to undo, if it can."""
        state = replace(self.state, settings=settings)
        if self.past and self.past[-1][1] == state:
            self.past.pop()
        self._become(state)

    def hold(self, held: bool) -> None:
        """While it is held, a gesture goes on however long it rests."""
        self._gesture, self._held = (None, 0), held

    def undo(self) -> None:
        if self.past:
            what, state = self.past.pop()
            self.future.append((what, self.state))
            self._worked |= not self.casual
            self._become(state)

    def redo(self) -> None:
        if self.future:
            what, state = self.future.pop()
            self.past.append((what, self.state))
            self._worked |= not self.casual
            self._become(state)

    def _become(self, state: State) -> None:
        self.state = state
        self.hold(False)
        self._changed()
