"""Remembers the microphones' faders and effects, and the actions' MIDI bindings, as a preset."""

import time
from pathlib import Path

from rtsep.engine.rules import Binding, Rule
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.presets import read_preset, save_preset
from rtsep.session.declared import is_microphone
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.tasks import Workers

_KEEP_SECONDS = 1.0


class RoomMemory:
    def __init__(self, history: History, workers: Workers, reports: Reports) -> None:
        self._history, self._workers, self._reports = history, workers, reports
        self._path: Path | None = None
        self._kept, self._kept_when = self._present(), 0.0

    def _present(self) -> tuple[tuple[Rule, ...], tuple[Binding, ...]]:
        room = self._history.declared.room
        return room.microphones, room.action_bindings

    def keep_in(self, folder: Path) -> None:
        """A file that cannot be read is named, and left as it is."""
        path = folder / "microphones.toml"
        try:
            saved = read_preset(path)[0] if path.exists() else {}
        except RtsepError as error:
            self._reports.tell(Topic.DEVICE_ADVICE, str(error))
            return
        rules = tuple(filter(is_microphone, saved.get("rules", ())))
        bindings = tuple(binding for binding in saved.get("bindings", ()) if binding.action)
        self._path, self._kept = path, (rules, bindings)
        if rules or bindings:
            self._history.change_room("microphones", microphones=rules, action_bindings=bindings)

    def refresh(self, *, now: bool = False) -> None:
        path, present = self._path, self._present()
        if path and present != self._kept and (now or time.monotonic() > self._kept_when):
            self._kept, self._kept_when = present, time.monotonic() + _KEEP_SECONDS
            settings = Settings(rules=present[0], bindings=present[1])
            self._workers.start(
                "files", "", lambda _: save_preset(path, settings), None, self._tell
            )

    def _tell(self, error: RtsepError) -> None:
        self._reports.tell(Topic.DEVICE_ADVICE, str(error))
