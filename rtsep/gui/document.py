"""What is being edited, and its history. Every edit is a new `State`, so undo covers them all."""

import time
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from rtsep.engine.settings import Settings

_MOST_STEPS = 1000
_GESTURE_SECONDS = 1.0


@dataclass(frozen=True)
class State:
    settings: Settings
    semitones: float = 0
    tempo: float = 1
    loop: tuple[float, float] | None = None


class Document(QObject):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.state = State(Settings())
        self.audio: Path | None = None  # None for live input.
        self.path: Path | None = None  # Of the saved remix.
        self.casual = False  # While set, edits are not worth asking about before they are lost.
        self.held = False  # While set, a gesture goes on however long it rests.
        self.past = deque[tuple[str, State]](maxlen=_MOST_STEPS)
        self.future: list[tuple[str, State]] = []
        self._saved: State | None = self.state
        self._worked = False
        self._gesture: tuple[object, float] = None, 0

    @property
    def settings(self) -> Settings:
        return self.state.settings

    @property
    def unsaved(self) -> bool:
        return self._worked and self.state != self._saved

    def begin(
        self, state: State, audio: Path | None, path: Path | None = None, *, saved: bool = True
    ) -> None:
        self.audio, self.path, self._worked = audio, path, not saved
        self._saved = state if saved else None
        self.past.clear()
        self.future.clear()
        self._become(state)

    def mark_saved(self, state: State, path: Path | None) -> None:
        self._saved, self.path = state, path
        self.end_gesture()
        self.changed.emit()

    def edit(self, what: str, gesture: object = None, **changes: Any) -> None:
        """Edits that follow closely with one `gesture`, as a fader's do, are undone together."""
        state, now = replace(self.state, **changes), time.monotonic()
        if state == self.state:
            return
        last, when = self._gesture
        if gesture is None or gesture != last or not (self.held or now - when < _GESTURE_SECONDS):
            self.past.append((what, self.state))
        self.future.clear()
        self._worked |= not self.casual
        self.state, self._gesture = state, (gesture, now)
        self.changed.emit()

    def take_back(self, settings: Settings) -> None:
        """For an edit that could not be carried out. It leaves no step to undo, if it can."""
        state = replace(self.state, settings=settings)
        if self.past and self.past[-1][1] == state:
            self.past.pop()
        self._become(state)

    def hold(self) -> None:
        self._gesture, self.held = (None, 0), True

    def end_gesture(self) -> None:
        self._gesture, self.held = (None, 0), False

    def undo(self) -> None:
        if self.past:
            what, state = self.past.pop()
            self.future.append((what, self.state))
            self._become(state)

    def redo(self) -> None:
        if self.future:
            what, state = self.future.pop()
            self.past.append((what, self.state))
            self._become(state)

    def _become(self, state: State) -> None:
        self.state = state
        self.end_gesture()
        self.changed.emit()
