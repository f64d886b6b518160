"""Learning a source from a few seconds of it alone."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from rtsep.engine.settings import Settings, check_learnt_name
from rtsep.errors import RtsepError
from rtsep.locate.learnt import LearntSource
from rtsep.locate.sound_check import learn
from rtsep.methods.registry import BY_POSITION, METHODS
from rtsep.session import edits
from rtsep.session.events import Topic
from rtsep.session.interface.base import Base, locked
from rtsep.session.sound_check import check_listening_seconds
from rtsep.session.tasks import Task

_POLL_SECONDS = 0.01
_STALLED_SECONDS = 5


def _with_learnt(settings: Settings, source: LearntSource) -> Settings:
    """One that is learnt again keeps its place."""
    by_name = {each.name.casefold(): each for each in (*settings.learnt, source)}
    if "learnt" not in METHODS[settings.method].options:
        settings = edits.with_method(settings, BY_POSITION)
    count = settings.sources and max(settings.sources, len(by_name))
    return replace(settings, learnt=tuple(by_name.values()), sources=count)


class SoundCheck(Base):
    @locked
    def learn_source(self, name: str, seconds: float = 5, *, wait: bool = True) -> None:
        """Listen to one player or talker alone, and from then on split them out by this name.

        The sound must be running. What was learnt is in `settings.learnt`, and is saved with it.
        """
        others = [s.name for s in self.settings.learnt if s.name.casefold() != str(name).casefold()]
        check_learnt_name(name, [*others, *(region.name for region in self.settings.regions)])
        seconds = check_listening_seconds(seconds)
        if not self._player.playing:
            raise RtsepError(f"Start the sound first, so that {name!r} can be heard.")
        if self._karaoke:
            raise RtsepError("A source cannot be learnt during karaoke. Switch that off first.")
        self._reports.withdraw(Topic.LEARNING)
        task = self._workers.start(
            "learning",
            f"Listening to {name}",
            partial(self._hear_alone, name, seconds),
            self._keep_learnt,
            partial(self._reports.tell, Topic.LEARNING),
        )
        task.cancel, task.topic = task.stop, Topic.LEARNING
        self._finish(task, wait)

    def _hear_alone(self, name: str, seconds: float, task: Task) -> LearntSource:
        """Worker's thread."""
        blocks, heard, last, hops, rate = [], 0.0, None, 0, 0
        heard_at = time.monotonic()
        while heard < seconds:
            task.progress(heard / seconds)
            processor = self._player.processor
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

    def _keep_learnt(self, source: LearntSource) -> None:
        try:
            self._history.edit("sound check", settings=_with_learnt(self.settings, source))
        except RtsepError as error:  # The settings have changed meanwhile.
            self._reports.tell(Topic.LEARNING, error)
