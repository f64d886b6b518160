"""Begins studio quality on a song, and reads the songs that are queued for it. Workers' threads."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rtsep.dsp.samples import Audio
from rtsep.engine.planning import open_large_model
from rtsep.engine.settings import Settings
from rtsep.engine.studio import StudioPlan, plan_studio
from rtsep.errors import RtsepError
from rtsep.files.exporting import Export, open_for
from rtsep.methods.whole.large.method import prepare
from rtsep.methods.whole.large.work import Tick, Work
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import Tape, record_tape
from rtsep.session.song import Song, find_song
from rtsep.session.tasks import Task


class ConsentError(RtsepError):
    """A model has to be downloaded, and the person has not agreed to that yet."""


@dataclass(frozen=True)
class StudioProgress:
    """How far the large model has got with the song that is open."""

    ready: tuple[tuple[float, float], ...]
    """The stretches that it has separated: from and to, in seconds."""
    share: float
    """Of the song, from 0 to 1."""
    heard: bool
    """Whether it gives the sound at the playhead. If not, the built-in network does."""


def begin_studio(song: Song, settings: Settings, task: Task, *, may_download: bool) -> StudioPlan:
    """It takes about as long as reading the song, unless the weights have to be fetched."""

    def announce(sentence: str) -> None:
        if not may_download:
            raise ConsentError(f"Studio quality needs {model.check()}")
        task.title = "Downloading the model"
        task.announce(sentence)

    model = open_large_model(settings)
    with open_for(song.path, settings) as file:
        reading = Export(file, settings, lambda _, share: task.progress(share))
        recording = record_tape(file.sample_rate, reading.blocks("Reading"))
    work = Work(recording, model, lambda: task.progress(1))
    if work.share < 1:
        prepare(model, Request(progress=task.progress, announce=announce))
    return plan_studio(settings, work)


def read_queued(path: Path, settings: Settings, tick: Tick) -> Tape:
    def blocks() -> Iterator[Audio]:
        for block in file.blocks():
            tick()
            yield block

    song, remix = find_song(path)
    if song.has_stems or (remix and remix.settings.method != settings.method):
        raise RtsepError(f"{path} has no need of the large model.")
    with open_for(song.path, settings) as file:
        return record_tape(file.sample_rate, blocks())
