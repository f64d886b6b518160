"""Studio quality: the switch, and keeping the large model told of the playhead and the queue."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from rtsep.engine.studio import StudioPlan
from rtsep.methods.registry import METHODS, STUDIO
from rtsep.methods.whole.large.order import Playhead
from rtsep.methods.whole.large.scheduler import SCHEDULER
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.programme import Programme
from rtsep.session.starting import with_studio
from rtsep.session.studio_plans import StudioProgress, read_queued

_PLAYS_ON = " The built-in network plays the rest."


class Studio:
    """With `ask_first`, each download needs its own `allow_download`."""

    def __init__(
        self,
        history: History,
        player: Player,
        programme: Programme,
        reports: Reports,
        *,
        ask_first: bool,
    ) -> None:
        self._history, self._player, self._programme = history, player, programme
        self._reports, self._ask_first = reports, ask_first
        self._at_work: StudioPlan | None = None

    @property
    def _is_large(self) -> bool:
        return METHODS[self._history.settings.method].large

    @property
    def on(self) -> bool:
        return self._is_large or (self._history.declared.room.studio and not self._history.song)

    def switch(self, *, on: bool) -> None:
        history = self._history
        if history.song or not on:
            settings = with_studio(history.settings, history.declared, on=on)
            history.edit("studio quality", settings=settings)
        history.change_room("studio quality", studio=on)

    def choose_model(self, model: Path | None) -> None:
        if self._is_large:
            settings = replace(self._history.settings, method=STUDIO, model=model)
            self._history.edit("model", settings=settings)
        self._history.change_room("model", studio_model=model)

    def allow_download(self) -> None:
        self._player.analyst.may_download = True
        self.switch(on=True)
        if self._history.song:
            self._player.analyse()

    @property
    def progress(self) -> StudioProgress | None:
        player = self._player
        if not isinstance(plan := player.final, StudioPlan):
            return None
        work, rate = plan.playback.work, plan.playback.work.recording.sample_rate
        ready = tuple((start / rate, stop / rate) for start, stop in work.stretches())
        heard = not player.provisional and plan.playback.was_studio_at(player.seconds)
        return StudioProgress(ready, work.share, heard)

    def refresh(self) -> None:
        player, declared = self._player, self._history.declared
        plan = final if isinstance(final := player.final, StudioPlan) else None
        if plan:
            work, heard = plan.playback.work, declared.heard
            work.playhead = Playhead(player.seconds, heard.tempo, not player.playing, heard.loop)
            plan.playback.strength = declared.stems_strength
            queue = dict.fromkeys(turn.path for turn in self._programme.turns)
            if list(work.queue) != list(queue):
                work.queue = {path: partial(read_queued, path, plan.settings) for path in queue}
        if plan is not self._at_work:
            self._work_on(plan)
        error = plan.playback.work.error if plan else None
        if not (error and Topic.STUDIO in self._reports.notices):
            self._reports.tell(Topic.STUDIO, error and type(error)(f"{error}{_PLAYS_ON}"))

    def close(self) -> None:
        self._work_on(None)

    def _work_on(self, plan: StudioPlan | None) -> None:
        if self._at_work:
            SCHEDULER.remove(self._at_work.playback.work)
        if plan:
            plan.playback.work.error = None  # Switching off and on tries again.
            SCHEDULER.add(plan.playback.work)
            self._player.analyst.may_download = not self._ask_first
        self._at_work = plan
