"""The one open stream. Only the sound worker calls this, so the calls never overlap."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsep.device.feeding import compile_key_change
from rtsep.device.hosts.device import AbsentDeviceError
from rtsep.device.links import compile_drivers
from rtsep.device.stream import DeviceSetup, Stream
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.files.stemsets import StemSet
from rtsep.session.song import Song
from rtsep.session.tasks import Task, Workers
from rtsep.system.memory import release_freed_memory

_POLL_SECONDS, _POLLS_BETWEEN_TRIES = 0.05, 20


@dataclass(frozen=True)
class StreamRequest:
    song: Song | None
    plan: Plan
    devices: DeviceSetup
    semitones: float | None  # None for live input that has no key change.
    tempo: float
    fall_back: bool  # On lesser devices, down to none, if a song cannot have those asked for.


def _lesser(asked: DeviceSetup) -> list[DeviceSetup]:
    """What to try in turn, when a song cannot have the devices that were asked for."""
    unheard = replace(asked, input=None, microphone=None, second_microphone=None)
    tries = [asked, replace(asked, second_microphone=None), unheard]
    return [*dict.fromkeys([*tries, DeviceSetup(), DeviceSetup(silent=True)])]


def _make_stream(request: StreamRequest, devices: DeviceSetup, file: AudioFile | None) -> Stream:
    """All that it needs is compiled here, so that nothing later has to wait for the compiler."""
    stream = Stream(request.plan, devices, file, request.semitones, request.tempo)
    stream.paused = file is not None
    stream.processor.snapshot()
    if stream.feeder:
        compile_key_change()
    if not devices.silent:
        compile_drivers()
    return stream


class StreamOwner:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._stream: Stream | None = None
        self._file = ExitStack()

    def close(self) -> list[Path]:
        """Return the files of a recording that this ended."""
        stream, self._stream = self._stream, None
        recording = stream and stream.recorder
        with self._file:
            if stream:
                stream.__exit__()
        return stream.recorded if stream and recording else []

    def end_song(self) -> list[Path]:
        """As `close`, but the devices stay open for the next, and microphones play on."""
        if not (stream := self._stream):
            return []
        stream.paused = True
        return stream.stop_recording()

    def open(self, request: StreamRequest, task: Task) -> tuple[Stream, RtsepError | None]:
        """A song opens paused. The error says why it has less than was asked for, if it has."""
        asked, trouble = request.devices, None
        may_fall = request.fall_back and request.song and not asked.silent
        *tries, last = _lesser(asked) if may_fall else [asked]
        for devices in tries:
            try:
                return self._start(request, devices, task), trouble
            except RtsepError as error:
                trouble = trouble or error
        while True:
            try:
                return self._start(request, last, task), trouble
            except AbsentDeviceError as error:
                if not last.wait:
                    raise
                task.announce(f"Waiting for the sound devices. {error}")
            for _ in range(_POLLS_BETWEEN_TRIES):
                time.sleep(_POLL_SECONDS)
                task.progress(0)

    def switch(self, plan: Plan, task: Task) -> None:
        assert self._stream
        processor = self._build(self._stream, plan, task)
        processor.tree.take_over(self._stream.processor.tree)
        self._stream.switch(plan, processor)

    def _build(self, stream: Stream, plan: Plan, task: Task) -> Processor:
        build = partial(Processor, stream.sample_rate, plan, live=True, watching=True)
        return self._workers.aside(task, build, Processor.close)

    def _start(self, request: StreamRequest, devices: DeviceSetup, task: Task) -> Stream:
        with ExitStack() as stack:
            song, stream = request.song, self._stream
            reader = StemSet if song and song.is_folder else AudioFile
            file = stack.enter_context(reader(song.sound)) if song else None
            if stream and not devices.record and stream.can_open(file, devices):
                stream.open(
                    request.plan,
                    file,
                    request.semitones,
                    request.tempo,
                    setup=devices,
                    paused=song is not None,
                    processor=self._build(stream, request.plan, task),
                )
                self._file.close()
            else:
                self.close()
                build = partial(_make_stream, request, devices, file)
                stream = self._workers.aside(task, build, lambda unused: unused.__exit__())
                self._stream = stream.__enter__()
            self._file = stack.pop_all()
        release_freed_memory()  # That of the last song.
        return stream
