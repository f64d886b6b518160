"""Learning a source from a few seconds of it alone: as the sound runs, or ahead of time."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rtsep.engine.settings import Settings, check_learnt_name
from rtsep.errors import RtsepError, check_number
from rtsep.files.reading import AudioFile
from rtsep.files.writing import check_destination
from rtsep.locate.learnt import LearntSource
from rtsep.locate.sound_check import learn
from rtsep.methods.registry import BY_POSITION, METHODS
from rtsep.session import edits
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.saving import PRESET_SUFFIX
from rtsep.session.tasks import Task, Workers

_LONGEST_SECONDS = 60  # More of a file would add nothing.
_POLL_SECONDS = 0.01
_STALLED_SECONDS = 5


def check_listening_seconds(seconds: float) -> float:
    return check_number("The seconds to listen for", seconds, 1, _LONGEST_SECONDS)


def check_sound_check(names: list[str], seconds: float, preset: Path, *, force: bool) -> None:
    """Raise now for what would fail only after everybody has played."""
    for index, name in enumerate(names):
        check_learnt_name(name, names[:index])
    check_listening_seconds(seconds)
    if preset.suffix.lower() != PRESET_SUFFIX:
        raise RtsepError(f"Cannot save {preset}. End its name with {PRESET_SUFFIX}, for a preset.")
    check_destination(preset, force=force, inputs=[])


def learn_from_file(name: str, path: Path) -> LearntSource:
    blocks, frames = [np.zeros((0, 2), np.float32)], 0
    with AudioFile(path) as file:
        for block in file.blocks():
            blocks.append(block.copy())
            if (frames := frames + len(block)) > _LONGEST_SECONDS * file.sample_rate:
                break
    return learn(np.concatenate(blocks), file.sample_rate, name)


def _with_learnt(settings: Settings, source: LearntSource) -> Settings:
    """One that is learnt again keeps its place."""
    by_name = {each.name.casefold(): each for each in (*settings.learnt, source)}
    if "learnt" not in METHODS[settings.method].options:
        settings = edits.with_method(settings, BY_POSITION)
    count = settings.sources and max(settings.sources, len(by_name))
    return replace(settings, learnt=tuple(by_name.values()), sources=count)


def _hear_alone(player: Player, name: str, seconds: float, task: Task) -> LearntSource:
    """Worker's thread."""
    blocks, heard, last, hops, rate = [], 0.0, None, 0, 0
    heard_at = time.monotonic()
    while heard < seconds:
        task.progress(heard / seconds)
        processor = player.processor
        if not processor or time.monotonic() > heard_at + _STALLED_SECONDS:
            raise RtsepError(f"The sound stopped before {name!r} was learnt. Try again.")
        hops, block = processor.recent_input(hops if processor is last else 0)
        last, rate = processor, processor.sample_rate
        if len(block):
            blocks.append(block)
            heard, heard_at = heard + len(block) / rate, time.monotonic()
        time.sleep(_POLL_SECONDS)
    task.title = f"Learning {name}"
    return learn(np.concatenate(blocks), rate, name)


def start_learning(
    history: History, player: Player, workers: Workers, reports: Reports, name: str, seconds: float
) -> Task:
    settings = history.settings
    others = [s.name for s in settings.learnt if s.name.casefold() != str(name).casefold()]
    check_learnt_name(name, [*others, *(region.name for region in settings.regions)])
    seconds = check_listening_seconds(seconds)
    if not player.playing:
        raise RtsepError(f"Start the sound first, so that {name!r} can be heard.")
    if history.karaoke:
        raise RtsepError("A source cannot be learnt during karaoke. Switch that off first.")
    failed = partial(reports.tell, Topic.LEARNING)

    def keep(source: LearntSource) -> None:
        try:
            history.edit("sound check", settings=_with_learnt(history.settings, source))
        except RtsepError as error:  # The settings have changed meanwhile.
            failed(error)

    reports.withdraw(Topic.LEARNING)
    work = partial(_hear_alone, player, name, seconds)
    task = workers.start("learning", f"Listening to {name}", work, keep, failed)
    task.cancel, task.topic = task.stop, Topic.LEARNING
    return task
