"""The stems that a remix splits: which splits a plan can make, and where their sources are."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from rtsep.engine.branches import lay_out
from rtsep.engine.planning import Plan
from rtsep.engine.rules import StemSplit
from rtsep.engine.settings import Settings
from rtsep.engine.stem_survey import left_whole, survey_stems
from rtsep.engine.studio import StudioPlan
from rtsep.errors import RtsepError
from rtsep.files.exporting import Export, open_for
from rtsep.locate.scene import MAX_PER_STEM
from rtsep.methods.registry import BY_INSTRUMENT
from rtsep.session.events import Reports, Topic
from rtsep.session.song import Song
from rtsep.session.tasks import Task, Workers

Pans = tuple[float, ...]

_SAME_PAN = 0.25


def possible_splits(splits: tuple[StemSplit, ...], stems: dict[int, str]) -> tuple[StemSplit, ...]:
    """Without those of stems that this method lacks, and those that there is no room for."""
    kept: tuple[StemSplit, ...] = ()
    for split in splits:
        with suppress(RtsepError):
            lay_out((*kept, split), stems)
            kept = (*kept, split)
    return kept


def offer_for(split: StemSplit | None, heard: Pans) -> Pans:
    """The pans that a stem could be split at, if that would give it more sources than it has.

    Those that it has come first, so that they keep their names.
    """
    if not split:
        return heard
    if split.pans is None or split.takes_backing:
        return ()
    known = split.pans
    new = tuple(pan for pan in heard if all(abs(pan - old) > _SAME_PAN for old in known))
    return (*known, *new)[:MAX_PER_STEM] if new and len(known) < MAX_PER_STEM else ()


def _survey(song: Song, plan: Plan, split: StemSplit, task: Task) -> Pans:
    """Worker's thread. A large model may have a long way to go, so `stems` listens for it."""
    if isinstance(plan, StudioPlan):
        plan = Plan(Settings(BY_INSTRUMENT))
    plan = replace(plan, settings=replace(plan.settings, split=(split,)))
    with open_for(song.path, plan.settings) as file:
        reading = Export(file, plan.settings, lambda _, share: task.progress(share))
        found = survey_stems(plan, file.sample_rate, reading.blocks("Listening to"))
    return found.settings.split[0].pans or ()


class StemSurveys:
    """Finds, in the whole song, the sources of each split that does not say where they are.

    An export would find the same, so a name means one source in both. It calls `found` after each.
    """

    def __init__(self, workers: Workers, reports: Reports, found: Callable[[], None]) -> None:
        self._workers, self._reports, self._found = workers, reports, found
        self._song: Song | None = None
        self._pans: dict[tuple[str, str], Pans] = {}  # By method and stem.
        self._task: Task | None = None

    def turn_to(self, song: Song | None) -> None:
        if self._task:
            self._task.stop()
        self._song, self._pans, self._task = song, {}, None
        self._reports.withdraw(Topic.LEFT_WHOLE)

    def _applies(self, split: StemSplit, plan: Plan) -> bool:
        return bool(self._song) and plan.settings.latency == "offline" and split.pans is None

    def settled(
        self, splits: tuple[StemSplit, ...], plan: Plan, *, meanwhile: Pans | None = ()
    ) -> tuple[StemSplit, ...]:
        """With the pans that have been found. Until then, a split gets those of `meanwhile`."""
        return tuple(
            replace(split, pans=self._pans.get((plan.settings.method, split.stem), meanwhile))
            if self._applies(split, plan)
            else split
            for split in splits
        )

    def follow(self, splits: tuple[StemSplit, ...], plan: Plan) -> None:
        """Start the next survey that these splits need. The plan must be able to make them."""
        for split in self.settled(splits, plan, meanwhile=None):
            if self._song and self._applies(split, plan) and not self._task:
                key = plan.settings.method, split.stem
                self._task = self._workers.start(
                    "analysis",
                    f"Finding the sources in {split.stem}",
                    partial(_survey, self._song, plan, split),
                    partial(self._surveyed, key),
                    partial(self._failed, key),
                )

    def _surveyed(self, key: tuple[str, str], pans: Pans) -> None:
        self._pans[key], self._task = pans, None
        self._reports.tell(Topic.LEFT_WHOLE, "" if pans else left_whole(key[1]))
        self._found()

    def _failed(self, key: tuple[str, str], error: RtsepError) -> None:
        self._surveyed(key, ())
        self._reports.tell(Topic.LEFT_WHOLE, error)
