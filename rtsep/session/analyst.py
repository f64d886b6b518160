"""Keeps the open song analysed as the settings ask, and owns what the analyses leave behind."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtsep.engine.planning import Plan, plan_stream
from rtsep.engine.settings import Settings
from rtsep.engine.studio import StudioPlan
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.methods.registry import METHODS
from rtsep.methods.whole.tape import Tape
from rtsep.session.analysis import analysis_of, needs_listening, stand_in
from rtsep.session.events import Reports, Topic
from rtsep.session.outline import Outline
from rtsep.session.song import Song, analyse
from rtsep.session.studio_plans import begin_studio
from rtsep.session.tasks import Task, Workers

_KEPT_ANALYSES = 4  # Each may hold the whole song several times over, in temporary files.


def _measure(path: Path, outline: Outline, task: Task) -> str:
    with AudioFile(path) as file:
        outline.measure(file.blocks(), file.sample_rate, task)
    return " ".join(file.notes)


class Analyst:
    """It calls `found` when `final` has come, and `failed` if it cannot or is cancelled.

    It waits while `must_wait` says so, because a sound that is starting needs the one compiler.
    """

    def __init__(
        self,
        workers: Workers,
        reports: Reports,
        *,
        found: Callable[[], None],
        failed: Callable[[RtsepError | None], None],
        must_wait: Callable[[], bool],
    ) -> None:
        self._workers, self._reports = workers, reports
        self._found, self._failed, self._must_wait = found, failed, must_wait
        self.may_download = True
        self.needed = False  # Until something plays or asks, the song is not analysed.
        self.outline = Outline(None)
        self.analysis: Settings | None = None  # The part of the settings that decides the sources.
        self.final: Plan | None = None  # What that comes to, once it is known.
        self.stand_in: Plan | None = None  # What can play until then.
        self._song: Song | None = None
        self._plans: dict[Settings, Plan] = {}
        self._tapes: set[Tape] = set()
        self._analysing: Task | None = None
        self._measuring: Task | None = None

    def turn_to(self, song: Song | None) -> None:
        self.stop()
        if self._measuring:
            self._measuring.stop()
        self._song, self.outline = song, Outline(song.seconds if song else None)
        self.analysis = self.final = self.stand_in = self._measuring = None
        self._plans, self.needed = {}, False

    def stop(self) -> None:
        if self._analysing:
            self._analysing.stop()
        self._analysing = None

    def follow(self, settings: Settings) -> bool:
        """Do whatever these settings still need. Return whether they ask for other sources."""
        if is_new := (analysis := analysis_of(settings)) != self.analysis:
            self._take_up(analysis)
        if not (song := self._song) or not self.needed:
            return is_new
        if not (self.final or self._analysing):
            title = (
                "Reading the stems" if METHODS[analysis.method].ready_made else "Analysing the song"
            )
            work, done = partial(self._analyse, song, analysis), partial(self._analysed, analysis)
            self._analysing = self._workers.start("analysis", title, work, done, self._failed)
            self._analysing.cancel = partial(self._failed, None)
        if not (song.is_folder or self._measuring):
            measure = partial(_measure, song.sound, self.outline)
            tell = partial(self._reports.tell, Topic.FILE)
            self._measuring = self._workers.start("outline", "", measure, tell, tell)
        return is_new

    def _take_up(self, analysis: Settings) -> None:
        self.stop()
        self._reports.withdraw(Topic.ANALYSIS)
        self.analysis, self.final, self.stand_in = analysis, self._plans.get(analysis), None
        can_stream = not (self._song or METHODS[analysis.method].needs_recording)
        if can_stream or not needs_listening(analysis):
            self.final = plan_stream(analysis)
        if not (self.final or (self._song and self._song.is_folder)):
            self.stand_in = stand_in(analysis)

    def _analyse(self, song: Song, analysis: Settings, task: Task) -> Plan:
        """Worker's thread."""
        task.wait_while(self._must_wait)
        if METHODS[analysis.method].large:
            return begin_studio(song, analysis, task, may_download=self.may_download)
        return analyse(song, analysis, task)

    def _analysed(self, analysis: Settings, plan: Plan) -> None:
        self._analysing, self.final = None, plan
        self._reports.withdraw(Topic.ANALYSIS)
        kept = list(self._plans.items())[1 - _KEPT_ANALYSES :]
        self._plans = dict([*kept, (analysis, plan), (analysis_of(plan.settings), plan)])
        if not isinstance(plan, StudioPlan):  # Its tapes are the large model's.
            self._tapes.update(plan.tapes)
        if self._song and self._song.is_folder and (tape := plan.recording):
            measure = partial(self.outline.measure, tape.blocks(), tape.sample_rate)
            self._measuring = self._workers.start("outline", "", measure)
        self._found()

    def settle_for(self, plan: Plan) -> Settings:
        """Keep a plan that plays, and return the analysis that comes to it."""
        analysis = analysis_of(plan.settings)
        if needs_listening(analysis) and not (plan.findings or plan.split):
            analysis = replace(analysis, latency="playback")
        self._plans[analysis], self.analysis = replace(plan, settings=analysis), None
        return analysis

    def refresh(self, playing: Plan | None, *, reading: bool) -> None:
        """Close the tapes that no plan has any more, unless some task may be `reading` them."""
        if self._analysing and self._analysing.remark:
            self._reports.tell(Topic.ANALYSIS, self._analysing.remark)
        if not reading:
            plans = filter(None, [*self._plans.values(), self.final, playing])
            in_use = {tape for plan in plans for tape in plan.tapes}
            for tape in self._tapes - in_use:
                tape.close()
            self._tapes &= in_use
