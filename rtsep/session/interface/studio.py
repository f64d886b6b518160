"""Studio quality: the switch, and keeping the large model told of the playhead and the queue."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rtsep.engine.settings import PathLike, Settings, to_path
from rtsep.engine.studio import StudioPlan
from rtsep.methods.registry import BY_INSTRUMENT, METHODS, READY, STUDIO
from rtsep.methods.whole.large.order import Playhead
from rtsep.methods.whole.large.scheduler import SCHEDULER
from rtsep.session import edits
from rtsep.session.events import Topic
from rtsep.session.interface.base import locked
from rtsep.session.interface.opening import Opening
from rtsep.session.song import Song
from rtsep.session.starting import SINGERS_STRENGTH
from rtsep.session.studio import StudioProgress, read_queued

_PLAYS_ON = " The built-in network plays the rest."


class Studio(Opening):
    _wants_studio = False  # For the songs to come.
    _studio_model: Path | None = None
    _was_large = False  # At the last tick, in this song.
    _strength: float | None = None  # The last that `stems` had.
    _at_work: StudioPlan | None = None

    def _is_large(self) -> bool:
        return METHODS[self.settings.method].large

    def _stems_strength(self) -> float:
        """Large models have no strength. The stand-in keeps it, and it is there on the way back."""
        if self._strength is None:
            return SINGERS_STRENGTH * (self._karaoke and self._interactive)
        return self._strength

    @property
    def studio(self) -> bool:
        """Set it to hear a large model wherever that is ready, in this song and those to come."""
        return self._is_large() or (self._wants_studio and not self.song)

    @studio.setter
    @locked
    def studio(self, on: bool) -> None:
        if not on and METHODS[self._defaults.settings.method].large:
            self._studio_model = self._defaults.settings.model
            self._defaults = replace(self._defaults, settings=self._plain(self._defaults.settings))
        if not on and self._is_large():
            self._history.edit("studio quality", settings=self._plain(self.settings))
        elif on and self.song and self.settings.method != READY:
            self._history.edit("studio quality", settings=self._in_studio(self.settings))
        self._wants_studio, self._was_large = bool(on), self._is_large()

    @property
    def studio_model(self) -> Path | None:
        """What `studio` runs: an MDX-Net .onnx file, or a Demucs name or folder. None: htdemucs."""
        return self._studio_model

    @studio_model.setter
    @locked
    def studio_model(self, model: PathLike | None) -> None:
        self._studio_model = to_path("The model", model)
        if self._is_large():
            settings = replace(self.settings, method=STUDIO, model=self._studio_model)
            self._history.edit("model", settings=settings)

    @property
    def studio_progress(self) -> StudioProgress | None:
        """None unless a large model has taken on the song."""
        if not isinstance(plan := self._player.final, StudioPlan):
            return None
        work, rate = plan.playback.work, plan.playback.work.recording.sample_rate
        ready = tuple((start / rate, stop / rate) for start, stop in work.stretches())
        heard = not self._player.provisional and plan.playback.was_studio_at(self.seconds)
        return StudioProgress(ready, work.share, heard)

    @locked
    def allow_download(self) -> None:
        """An interactive session downloads no model until this is called. It sets `studio`."""
        self._player.may_download = True
        if (refused := self._player.refused) and refused.method == STUDIO:
            self._studio_model = refused.model
        self.studio = True
        if self.song:
            self._player.analyse()

    def _in_studio(self, settings: Settings) -> Settings:
        if METHODS[settings.method].large:
            return settings
        if settings.method == BY_INSTRUMENT:
            self._strength = settings.strength
        return replace(edits.with_method(settings, STUDIO), model=self._studio_model)

    def _plain(self, settings: Settings) -> Settings:
        return replace(edits.with_method(settings, BY_INSTRUMENT), strength=self._stems_strength())

    def _begin(self, song: Song | None, remix: Any, *rest: Any) -> None:
        super()._begin(song, remix, *rest)
        if song and not remix and self._wants_studio and self.settings.method != READY:
            self._history.begin(replace(self.state, settings=self._in_studio(self.settings)))
        self._was_large = self._is_large()

    def _tick(self) -> None:
        super()._tick()
        settings = self.settings
        if self._is_large() != self._was_large and self.song:  # By undo, a menu or a failure.
            self._wants_studio = self._was_large = self._is_large()
            if settings.method == BY_INSTRUMENT and not settings.strength:
                self._history.take_back(replace(settings, strength=self._stems_strength()))
        if self.settings.method == BY_INSTRUMENT:
            self._strength = self.settings.strength
        self._guide_work()

    def _guide_work(self) -> None:
        final = self._player.final
        plan = final if isinstance(final, StudioPlan) else None
        if plan:
            work, player = plan.playback.work, self._player
            work.playhead = Playhead(player.seconds, self.tempo, not player.playing, self.loop)
            plan.playback.strength = self._stems_strength()
            if tuple(work.queue) != tuple(dict.fromkeys(self.queue)):
                work.queue = {p: partial(read_queued, p, plan.settings) for p in self.queue}
        if plan is not self._at_work:
            self._change_work(plan)
        error = plan.playback.work.error if plan else None
        told = self._reports.notices.get(Topic.STUDIO)
        if not (error and told):
            self._reports.tell(Topic.STUDIO, error and type(error)(f"{error}{_PLAYS_ON}"))

    def _change_work(self, plan: StudioPlan | None) -> None:
        if self._at_work:
            SCHEDULER.remove(self._at_work.playback.work)
        if plan:
            plan.playback.work.error = None  # Switching off and on tries again.
            SCHEDULER.add(plan.playback.work)
            self._studio_model, self._player.may_download = (
                plan.settings.model,
                not self._interactive,
            )
        self._at_work = plan

    def close(self) -> None:
        try:
            super().close()
        finally:
            with self._workers.lock:
                self._change_work(None)
