"""The plugins that the window knows of. Scanning and describing them happens in the background."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from functools import partial

from PySide6.QtCore import QObject, Signal

from rtsep import Effect, PluginInfo, with_preset
from rtsep.errors import RtsepError
from rtsep.session.installed import BUILT_IN, describe, list_plugins, refused_plugins, scan_plugins
from rtsep.session.tasks import Cancelled, Task, Workers

_SHOW_SECONDS = 0.3


class PluginList(QObject):
    changed = Signal()

    def __init__(self, workers: Workers) -> None:
        super().__init__()
        self.listed = list(BUILT_IN.values())
        self.refused: dict[str, str] = {}
        self.titles = {info.id: info.title for info in self.listed}
        self.scanning = False
        self._workers, self._scanned = workers, False
        self._found, self._shown_at = deque[PluginInfo](), 0.0
        self._described: dict[str, PluginInfo | None] = dict(BUILT_IN)

    def scan(self, *, again: bool = False) -> None:
        if self.scanning or (self._scanned and not again):
            return
        self.scanning = self._scanned = True
        self._found.clear()
        work = partial(self._scan, again)
        task = self._workers.start("scan", "Looking for plugins", work, self._list, self._fail)
        # A first scan can take minutes. It keeps each answer as it goes, so quitting need not wait.
        task.endless = True
        self.changed.emit()

    def _scan(self, again: bool, task: Task) -> tuple[list[PluginInfo], dict[str, str]]:
        """Worker's thread."""
        with closing(scan_plugins(rescan=again)) as found:
            for info in found:
                self._found.append(info)
                if task.cancelled:
                    raise Cancelled
        return list_plugins(), refused_plugins()

    def refresh(self) -> None:
        """Show what the scan has found so far, a few times a second."""
        if self.scanning and self._found and time.monotonic() > self._shown_at + _SHOW_SECONDS:
            fresh = [self._found.popleft() for _ in range(len(self._found))]
            self.listed = list({info.id: info for info in (*self.listed, *fresh)}.values())
            self._shown_at = time.monotonic()
            self.changed.emit()

    def choose_preset(self, effect: Effect, name: str, done: Callable[[Effect], object]) -> None:
        self._workers.start(
            "plugins", "Reading a preset", lambda _: with_preset(effect, name), done
        )

    def _list(self, found: tuple[list[PluginInfo], dict[str, str]]) -> None:
        (self.listed, self.refused), self.scanning = found, False
        self.titles.update({info.id: info.title for info in self.listed})
        self._described = {key: info for key, info in self._described.items() if info}
        self.changed.emit()

    def _fail(self, error: RtsepError) -> None:
        self._list((self.listed, {"The scan": str(error)}))

    def describe(self, plugin: str) -> PluginInfo | None:
        """None until it is known, and for a plugin that is missing: its chain says why."""
        if plugin not in self._described:
            self._described[plugin] = None
            done = partial(self._learn, plugin)
            self._workers.start("plugins", "", lambda _: describe(plugin), done, lambda _: None)
        return self._described[plugin]

    def _learn(self, plugin: str, info: PluginInfo) -> None:
        self._described[plugin], self.titles[plugin] = info, info.title
