"""The slow calls behind playing a song. All of this runs on workers' threads."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from rtsep.device.stream import DeviceSetup, Stream
from rtsep.dsp.samples import Audio
from rtsep.engine.planning import Plan, plan_recording
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.files.stemsets import StemSet, open_input
from rtsep.gui.document import State
from rtsep.gui.glow import compile_glow
from rtsep.gui.jobs import Job
from rtsep.methods.registry import READY


@dataclass(frozen=True)
class Song:
    path: Path
    seconds: float | None
    has_stems: bool
    is_folder: bool
    notes: list[str]

    @property
    def title(self) -> str:
        return self.path.name if self.is_folder else self.path.stem.removesuffix(".stem")


def look_at(path: Path) -> Song:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise RtsepError(f"{path} is not an ordinary file. Open a song, or a folder of stems.")
    with open_input(path) as file:
        return Song(path, file.seconds, isinstance(file, StemSet), path.is_dir(), file.notes)


def analyse(song: Song, settings: Settings, job: Job) -> Plan:
    if settings.method == READY:
        with StemSet(song.path) as stems:
            return stems.plan(settings, job.progress)
    with AudioFile(song.path) as file:

        def read() -> Iterator[Audio]:
            frames = 0
            for block in file.blocks():
                frames += len(block)
                job.progress(
                    min(frames / file.sample_rate / file.seconds, 1) if file.seconds else 0
                )
                yield block

        return plan_recording(settings, file.sample_rate, read, job.progress, job.announce)


class Deck:
    """Holds the one open stream. Only the jobs of one lane call it, so they never overlap."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._stream: Stream | None = None

    def close(self) -> list[Path]:
        """Return the files of a recording that this ended."""
        stream, self._stream = self._stream, None
        recording = stream and stream.recorder
        self._stack.close()
        return stream.recorded if stream and recording else []

    def open(
        self, song: Song | None, plan: Plan, wiring: DeviceSetup, state: State
    ) -> tuple[Stream, RtsepError | None]:
        """A song opens paused, with less than `wiring` asks if need be. Return why, if so."""
        self.close()
        compile_glow()
        lesser = [
            replace(wiring, input=None, microphone=None),
            DeviceSetup(),
            DeviceSetup(silent=True),
        ]
        *tries, last = dict.fromkeys([wiring, *lesser] if song and not wiring.silent else [wiring])
        trouble = None
        for each in tries:
            try:
                return self._start(song, plan, each, state), trouble
            except RtsepError as error:
                trouble = trouble or error
        return self._start(song, plan, last, state), trouble

    def _start(self, song: Song | None, plan: Plan, wiring: DeviceSetup, state: State) -> Stream:
        with ExitStack() as stack:
            reader = StemSet if song and song.is_folder else AudioFile
            file = stack.enter_context(reader(song.path)) if song else None
            stream = Stream(plan, wiring, file, state.semitones if song else None, state.tempo)
            stream.desk.paused = song is not None
            stream.processor.snapshot()  # It may compile, which the window must not wait for.
            self._stream = stack.enter_context(stream)
            self._stack = stack.pop_all()
        return stream
