"""The microphone's switch and Record, for playing along with a remix."""

import time
from pathlib import Path

import platformdirs

from rtsep.files.naming import safe_name, unused_name
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button
from rtsep.gui.widgets.icons import icon
from rtsep.system.text import clock


class PlayingAlong:
    """The window connects `microphone`, because switching one on may need a question."""

    def __init__(self, selection: Selection) -> None:
        self._session, self._notices = selection.session, selection.notices
        self.microphone = Button(
            "Microphone",
            "Hear your microphone or instrument over the song. File, Sound devices chooses it.",
            picture="karaoke",
            checkable=True,
        )
        self.record = Button(
            "Record",
            "Record what you hear to your music folder. With the microphone, also the song and "
            "yourself apart.",
            self.toggle_recording,
            role="record",
            checkable=True,
        )
        self.record.setIcon(icon("record", theme.RECORDING))
        self.record.setMinimumWidth(92)

    @property
    def _recorded_seconds(self) -> float | None:
        return status.recorded_seconds if (status := self._session.status) else None

    def toggle_recording(self) -> None:
        """A song that is paused starts to play."""
        session = self._session
        if self._recorded_seconds is not None:
            session.stop_recording(wait=False)
        elif session.song and session.status:
            with_microphone = bool(session.devices.microphone)
            name = safe_name(f"{session.song.title} {time.strftime('%Y-%m-%d %H%M')}")
            name = name.replace(".", "_") + ("" if with_microphone else ".wav")
            with self._notices.guard():
                path = unused_name(Path(platformdirs.user_music_dir(), "rtsep", name))
                session.record(path, performance=with_microphone, wait=False)
                session.play(wait=False)

    def refresh(self) -> None:
        recorded = self._recorded_seconds
        self.microphone.setChecked(bool(self._session.devices.microphone))
        self.record.setEnabled(bool(self._session.status))
        self.record.setChecked(recorded is not None)
        self.record.setText("Record" if recorded is None else clock(recorded))
