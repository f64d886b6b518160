"""Remembers the microphones' faders and effects from one run to the next, as a preset."""

import time
from pathlib import Path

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
        self._kept, self._kept_when = history.declared.room.microphones, 0.0

    def keep_in(self, folder: Path) -> None:
        """A file that cannot be read is named, and left as it is."""
        path = folder / "microphones.toml"
        try:
            rules = read_preset(path)[0]["rules"] if path.exists() else ()
        except RtsepError as error:
            self._reports.tell(Topic.DEVICE_ADVICE, str(error))
            return
        self._path, self._kept = path, tuple(filter(is_microphone, rules))
        if self._kept:
            self._history.change_room("microphones", microphones=self._kept)

    def refresh(self, *, now: bool = False) -> None:
        path, rules = self._path, self._history.declared.room.microphones
        if path and rules != self._kept and (now or time.monotonic() > self._kept_when):
            self._kept, self._kept_when = rules, time.monotonic() + _KEEP_SECONDS
            settings = Settings(rules=rules)
            self._workers.start(
                "files", "", lambda _: save_preset(path, settings), None, self._tell
            )

    def _tell(self, error: RtsepError) -> None:
        self._reports.tell(Topic.DEVICE_ADVICE, str(error))
