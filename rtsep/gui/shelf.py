"""The plugins that the window knows of. Scanning and describing them happens in the background."""

from functools import partial

from PySide6.QtCore import QObject, Signal

from rtsep.errors import RtsepError
from rtsep.gui.jobs import Jobs
from rtsep.plugins import catalogue
from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.specs import PluginInfo

SCAN_LANE = "scan"
"""A first scan can take minutes. It keeps each answer as it goes, so quitting need not wait."""


class PluginShelf(QObject):
    changed = Signal()

    def __init__(self, jobs: Jobs) -> None:
        super().__init__()
        self.listed = list(BUILT_IN.values())
        self.refused: dict[str, str] = {}
        self.titles = {info.id: info.title for info in self.listed}
        self.scanning = False
        self._jobs, self._scanned = jobs, False
        self._described: dict[str, PluginInfo | None] = dict(BUILT_IN)

    def scan(self, *, again: bool = False) -> None:
        if self.scanning or (self._scanned and not again):
            return
        self.scanning = self._scanned = True
        self._jobs.start(
            SCAN_LANE,
            "Looking for plugins",
            lambda _: (catalogue.list_plugins(rescan=again), catalogue.refused_plugins()),
            self._list,
            self._fail,
        )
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
            self._jobs.start(
                "plugins", "", lambda _: catalogue.describe(plugin), done, lambda _: None
            )
        return self._described[plugin]

    def _learn(self, plugin: str, info: PluginInfo) -> None:
        self._described[plugin], self.titles[plugin] = info, info.title
