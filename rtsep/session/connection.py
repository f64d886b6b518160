"""The one open stream. Only the sound worker calls this, so the calls never overlap."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from rtsep.device.stream import DeviceSetup, Stream
from rtsep.engine.planning import Plan
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.files.stemsets import StemSet
from rtsep.session.song import Song


@dataclass(frozen=True)
class Request:
    song: Song | None
    plan: Plan
    devices: DeviceSetup
    semitones: float | None  # None for live input that has no key change.
    tempo: float
    fall_back: bool  # On lesser devices, down to none, if a song cannot have those asked for.


class Connection:
    def __init__(self) -> None:
        self._stack = ExitStack()
        self._stream: Stream | None = None

    def close(self) -> list[Path]:
        """Return the files of a recording that this ended."""
        stream, self._stream = self._stream, None
        recording = stream and stream.recorder
        self._stack.close()
        return stream.recorded if stream and recording else []

    def open(self, request: Request) -> tuple[Stream, RtsepError | None]:
        """A song opens paused. The error says why it has less than was asked for, if it has."""
        self.close()
        asked, trouble = request.devices, None
        lesser = [replace(asked, input=None, microphone=None), DeviceSetup()]
        may_fall = request.fall_back and request.song and not asked.silent
        *tries, last = (
            dict.fromkeys([asked, *lesser, DeviceSetup(silent=True)]) if may_fall else [asked]
        )
        for devices in tries:
            try:
                return self._start(request, devices), trouble
            except RtsepError as error:
                trouble = trouble or error
        return self._start(request, last), trouble

    def _start(self, request: Request, devices: DeviceSetup) -> Stream:
        with ExitStack() as stack:
            song = request.song
            reader = StemSet if song and song.is_folder else AudioFile
            file = stack.enter_context(reader(song.path)) if song else None
            stream = Stream(request.plan, devices, file, request.semitones, request.tempo)
            stream.paused = song is not None
            stream.processor.snapshot()  # It may compile, which nobody else must wait for.
            self._stream = stack.enter_context(stream)
            self._stack = stack.pop_all()
        return stream
