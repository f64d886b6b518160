"""The session as the views share it: with the channel that is selected, and edits by key."""

from typing import Any

from PySide6.QtCore import QObject, Signal

from rtsep import Channel, Session
from rtsep.gui.widgets.notices import NoticeBar
from rtsep.session.values import RESIDUAL


class Selection(QObject):
    changed = Signal()

    def __init__(self, session: Session, notices: NoticeBar) -> None:
        super().__init__()
        self.session, self.notices = session, notices
        self.selected: int | None = None

    @property
    def current(self) -> Channel | None:
        return None if self.selected is None else self.session.channels.get(self.selected)

    def slots(self) -> list[Channel]:
        """Those that have a part of the plane."""
        return [channel for key, channel in self.session.channels.items() if key <= RESIDUAL]

    def audible(self) -> list[Channel]:
        """All channels but those that are always silent."""
        return [channel for channel in self.session.channels.values() if channel.usable]

    def select(self, key: int | None) -> None:
        before, self.selected = self.selected, key if key in self.session.channels else None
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
            self.select(self.session.add_region(pan=pan, hz=hz).key)

    def hold(self) -> None:
        self.session.hold(True)

    def release(self) -> None:
        self.session.hold(False)
