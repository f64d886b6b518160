"""The session as the views share it: with the channel that is selected, and edits by key."""

from typing import Any

from PySide6.QtCore import QObject, Signal

from rtsep import Channel, Session
from rtsep.gui.widgets.notices import NoticeBar
from rtsep.locate.scene import RESIDUAL
from rtsep.session.steps import step_split


def stem_of(channel: Channel | None) -> Channel | None:
    """Itself, or the stem that it is a part of."""
    return channel if channel and channel.is_stem else channel and channel.parent


class Selection(QObject):
    changed = Signal()

    def __init__(self, session: Session, notices: NoticeBar) -> None:
        super().__init__()
        self.session, self.notices = session, notices
        self.selected: int | None = None
        self._alone: Channel | None = None

    @property
    def current(self) -> Channel | None:
        return None if self.selected is None else self.session.channels.get(self.selected)

    @property
    def alone(self) -> Channel | None:
        """The stem that the plane shows by itself, if it does not show the whole mix."""
        return self._alone if self._alone in self.session.channels.values() else None

    @property
    def stem(self) -> Channel | None:
        """The stem that a new region belongs to: the one shown alone, soloed or selected."""
        soloed = {stem_of(channel) for channel in self.slots() if channel.solo}
        only_soloed = soloed.pop() if len(soloed) == 1 else None
        return self.alone or only_soloed or stem_of(self.current)

    def toggle_alone(self) -> None:
        self._alone = None if self.alone else self.stem

    def is_shown(self, channel: Channel) -> bool:
        """Whether the plane shows it."""
        return self.alone in (None, channel, channel.parent)

    def slots(self) -> list[Channel]:
        """Those that have a part of the plane."""
        return [channel for key, channel in self.session.channels.items() if key <= RESIDUAL]

    def audible(self) -> list[Channel]:
        """All channels but those that are always silent."""
        return [channel for channel in self.session.channels.values() if channel.usable]

    def select(self, key: int | None) -> None:
        before, self.selected = self.selected, key if key in self.session.channels else None
        if self.alone and (stem := stem_of(self.current)):
            self._alone = stem
        if self.selected != before:
            self.changed.emit()

    def set(self, key: int, control: str, value: Any, *, merge: bool = True) -> None:
        if (channel := self.session.channels.get(key)) and channel.has(control):
            self.select(key)
            with self.notices.guard():
                channel.set(control, value, merge=merge)

    def toggle(self, key: int, control: str) -> None:
        if channel := self.session.channels.get(key):
            self.set(key, control, not channel.get(control))

    def add_region(self, pan: tuple[float, float], hz: tuple[float, float]) -> None:
        with self.notices.guard():
            self.select(self.session.add_region(pan=pan, hz=hz, stem=self.stem).key)

    def split_or_join(self, channel: Channel | None) -> None:
        if stem := stem_of(channel):
            self.select(stem.key)
            with self.notices.guard():
                step_split(self.session, stem)

    def hold(self) -> None:
        self.session.hold(True)

    def release(self) -> None:
        self.session.hold(False)
