"""What karaoke adds to playing: the programme, and the song as a singer sees it."""

import time
from typing import Any

from rtsep.device.stream import DeviceSetup
from rtsep.files.remixes import Remix
from rtsep.session.history import State
from rtsep.session.interface.studio import Studio
from rtsep.session.programme import Programme
from rtsep.session.singing import APPLAUSE_SECONDS, Singing
from rtsep.session.song import Song


class Karaoke(Studio):
    _applause_ends: float | None = None

    def __init__(self, defaults: State, devices: DeviceSetup, *, interactive: bool) -> None:
        super().__init__(defaults, devices, interactive=interactive)
        self._singing = Singing(self._player, self._programme)

    @property
    def programme(self) -> Programme:
        """The queue with its singers, and the song list."""
        return self._programme

    @property
    def singing(self) -> Singing:
        """The open song's words, melody, picture and scores."""
        return self._singing

    def close(self) -> None:
        with self._workers.lock:
            if self._closed:
                return
            self._singing.refresh(karaoke=self._karaoke)
            self._programme.keep(now=True)
            self._singing.stop()
            super().close()

    def _begin(self, song: Song | None, remix: Remix | None, *rest: Any) -> None:
        self._singing.refresh(karaoke=self._karaoke)
        super()._begin(song, remix, *rest)
        turn, self._turn, self._applause_ends = self._turn, None, None
        self._singing.begin(turn.singer if turn and turn.path.absolute() == rest[0] else "")
        self._singing.refresh(karaoke=self._karaoke)

    def _go_on(self) -> None:
        """A score is shown for a moment, which also lets the microphone change hands."""
        if self._performing:
            self.stop_recording(wait=False)
        if self._singing.finish() and self._interactive:
            self._applause_ends = time.monotonic() + APPLAUSE_SECONDS
        else:
            super()._go_on()

    def _tick(self) -> None:
        super()._tick()
        self._singing.refresh(karaoke=self._karaoke)
        self._programme.keep()
        if self._applause_ends and (self.playing or time.monotonic() > self._applause_ends):
            self._applause_ends = None
            if not self.playing:
                super()._go_on()
