"""Playing, the devices, and recording."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsep.device.devices import Device, list_devices
from rtsep.device.stream import DeviceSetup
from rtsep.engine.rules import MICROPHONE_NAMES
from rtsep.engine.settings import PathLike, to_path
from rtsep.errors import RtsepError, check_number
from rtsep.session import saving, starting
from rtsep.session.events import Topic
from rtsep.session.interface.base import Base, locked
from rtsep.session.outline import Outline
from rtsep.session.tasks import Task


def _edited(field: str, doc: str) -> Any:
    def edit(self: "Transport", value: Any) -> None:
        self._edit_playing(field, value)

    return property(lambda self: getattr(self.state, field), locked(edit), doc=doc)


class Transport(Base):
    _performing = False  # Whether the last recording was of a performance.
    _opening: Task | None = None
    _take: tuple[Path, bool] | None = None  # To be recorded from the first sample on.

    def _start(self, *, paused: bool = False) -> None:
        take, self._take = self._take, None
        devices = self._devices
        if take:
            devices = replace(devices, record=take[0], record_sources=take[1])
        self._player.start(devices, paused=paused)

    @locked
    def play(self, *, wait: bool = True) -> None:
        """Play the song from where it is. This opens the devices, and waits only for that."""
        if not self.song:
            raise RtsepError("No song is open. Open one, or monitor the sound card.")
        self._sound(wait)

    def _sound(self, wait: bool) -> None:
        player = self._player
        player.pause(False) if player.devices else self._start()
        if wait:
            self._workers.wait(lambda: player.stream or not player.devices)
            self._tick()
            if not player.stream:
                self._raise_failure()

    @locked
    def pause(self) -> None:
        """Live input cannot wait, so for that it is `stop`."""
        self._player.pause(True) if self.song else self.stop(wait=False)

    @locked
    def stop(self, *, wait: bool = True) -> None:
        """Close the devices, and save any recording. A song keeps its place."""
        if closing := self._player.stop():
            self._finish(closing, wait)

    @locked
    def seek(self, seconds: float) -> None:
        self._player.seek(check_number("The place in seconds", seconds, -1e9, 1e9))

    @property
    def seconds(self) -> float:
        """The place in the song that is being heard."""
        return self._player.seconds

    @property
    def playing(self) -> bool:
        """Whether it plays, or is about to: the devices or the next song may still be opening."""
        opening = self._opening in self._workers.pending
        return (self._player.devices is not None and not self._player.paused) or opening

    @property
    def outline(self) -> Outline:
        """The song's length in `seconds` and, once it has been played, its levels."""
        return self._player.outline

    @locked
    def wait(self) -> None:
        """Until the song and the queue have played to their end."""
        self._workers.wait(lambda: not self.playing)
        self._raise_failure()

    semitones = _edited("semitones", "The key change, from -6 to 6.")

    tempo = _edited("tempo", "From 0.5 to 1.5 times the song's own.")

    loop = _edited("loop", "From and to, in seconds, or None.")

    def _edit_playing(self, field: str, value: Any) -> None:
        if not self.song and (field != "semitones" or (self.status and not self.status.transposes)):
            raise RtsepError(f"This live input cannot change its {field}. Open a song for that.")
        value = tuple(value) if isinstance(value, list) else value
        what = "key" if field == "semitones" else field
        gesture = what if self._interactive and field != "loop" else None
        self._history.edit(what, gesture, **{field: value})
        if field == "loop" and value and not value[0] <= self.seconds < value[1]:
            self.seek(value[0])

    @property
    def devices(self) -> DeviceSetup:
        """Assign to change them. What is playing goes on, and only a new output interrupts it."""
        return self._devices

    @devices.setter
    @locked
    def devices(self, devices: DeviceSetup) -> None:
        before, self._devices = self._devices, devices
        for name, field in zip(MICROPHONE_NAMES, ("microphone", "second_microphone"), strict=True):
            if self._karaoke and getattr(devices, field) and not getattr(before, field):
                settings = starting.with_microphone_reverb(self.settings, name)
                self._history.edit("microphone", settings=settings)
        self._channels.devices = devices

        def take_back() -> None:
            if self._devices is devices:
                self._devices = self._channels.devices = before

        if self._player.devices and devices != before:
            self._player.change_devices(devices, take_back)

    def find_devices(self) -> list[Device]:
        """As they are now. The sound plays on meanwhile."""
        return list_devices()

    @locked
    def record(
        self, path: PathLike, *, force: bool = False, performance: bool = False, wait: bool = True
    ) -> None:
        """Record the output to a file or, given a folder, each source.

        Before `play` or `monitor`, the recording starts with their first sample. A `performance`
        has the microphones lined up with the backing, and ends with the song. Its folder gets the
        mix, the backing and each microphone.
        """
        target = to_path("A recording", path) or Path()
        inputs = [
            *(turn.path for turn in self._programme.turns),
            *([self.song.path] if self.song else []),
        ]
        sources = saving.check_recording(target, inputs, force=force)
        self._reports.withdraw(Topic.SAVING)
        self._workers.wait(lambda: self._player.stream or not self._player.devices)
        if performance and not self._player.stream:
            raise RtsepError("A performance is recorded as it plays. Start the song first.")
        self._performing = performance
        if stream := self._player.stream:
            self._player.save_recording(stream.stop_recording)
            start = functools.partial(
                stream.start_recording, target, sources=sources, performance=performance
            )
            self._finish(self._player.save_recording(lambda: start() or []), wait)
        else:
            self._take = target, sources

    @locked
    def stop_recording(self, *, wait: bool = True) -> list[Path]:
        """Save the recording, and return its files."""
        self._take, stream = None, self._player.stream
        task = stream and self._player.save_recording(stream.stop_recording)
        return (task and self._finish(task, wait)) or []
