"""The plugins that the window knows of. Scanning and describing them happens in the background."""

from functools import partial

from PySide6.QtCore import QObject, Signal

from rtsep import PluginInfo
from rtsep.errors import RtsepError
from rtsep.session.installed import BUILT_IN, describe, list_plugins, refused_plugins
from rtsep.session.tasks import Workers


class PluginList(QObject):
    changed = Signal()

    def __init__(self, workers: Workers) -> None:
        super().__init__()
        self.listed = list(BUILT_IN.values())
        self.refused: dict[str, str] = {}
        self.titles = {info.id: info.title for info in self.listed}
        self.scanning = False
        self._workers, self._scanned = workers, False
        self._described: dict[str, PluginInfo | None] = dict(BUILT_IN)

    def scan(self, *, again: bool = False) -> None:
        if self.scanning or (self._scanned and not again):
            return
        self.scanning = self._scanned = True
        task = self._workers.start(
            "scan",
            "Looking for plugins",
            lambda _: (list_plugins(rescan=again), refused_plugins()),
            self._list,
            self._fail,
        )
        # A first scan can take minutes. It keeps each answer as it goes, so quitting need not wait.
        task.endless = True
        self.changed.emit()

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
