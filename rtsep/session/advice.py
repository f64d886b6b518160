"""Listens on behalf of `auto`, and says when a method or an effect is not doing its job."""

import time
from collections import deque
from dataclasses import replace

from rtsep.engine.planning import Plan, choose_method
from rtsep.engine.settings import Settings
from rtsep.locate.contrast import CLEAR_CONTRAST, TOO_LIVE, TOO_LIVE_CONTRAST, contrast
from rtsep.locate.findings import conclude
from rtsep.locate.survey import add_to_survey, make_survey
from rtsep.methods.registry import METHODS
from rtsep.session.analysis import analysis_of
from rtsep.session.channels import Channels
from rtsep.session.events import Topic
from rtsep.session.player import Player
from rtsep.session.tasks import Task

_SECONDS_TO_JUDGE = 3
_VERDICTS_TO_CHANGE = 3  # After the first, so that one odd passage changes nothing.
_SILENT_DB = -70
_PLAYING_DB = -55  # Below, it may be only the hum of an empty room, which is diffuse too.
_POLL_SECONDS = 0.02
_ONE_PLACE = "This method finds at most one source: the sound seems to come from one place."
_NO_VOCALS = "The voice is still in: these sources have no vocals to take out."


class _FaultTimer:
    """Times a fault by the stream's clock. A new processor gets a fresh start."""

    def __init__(self) -> None:
        self._processor: object = None
        self._began = 0.0

    def has_lasted(self, player: Player, *, faulty: bool) -> bool:
        now = player.stream.frames / player.stream.sample_rate if player.stream else 0
        if not faulty or player.processor is not self._processor:
            self._processor, self._began = player.processor, now
        return now - self._began > _SECONDS_TO_JUDGE


class Adviser:
    def __init__(self, channels: Channels) -> None:
        self._channels, self._player, self._history = channels, channels.player, channels.history
        self._reports, self._workers = channels.reports, channels.workers
        self._judged: object = None
        self._one_place, self._too_live = _FaultTimer(), _FaultTimer()
        self._listening: Task | None = None
        self._verdicts = deque[tuple[str, str]](maxlen=_VERDICTS_TO_CHANGE)

    def refresh(self) -> None:
        player, channels = self._player, self._channels.by_key.values()
        if player.final is not self._judged:
            self._judged = player.final
            self._reports.withdraw(Topic.POOR_SPLIT, Topic.SPLIT)
            if player.final:
                self._judge(player.final)
        faults = dict.fromkeys(fault for channel in channels for fault in channel.faults if fault)
        self._reports.tell(Topic.EFFECT_FAULTS, " ".join(faults))
        needs_vocals = self._history.karaoke and not player.provisional
        voiceless = needs_vocals and not self._channels.find("vocals")
        self._reports.tell(Topic.NO_VOCALS, _NO_VOCALS if voiceless else None)
        analysis = analysis_of(self._history.settings)
        self._steer(analysis if player.stream and not player.song else None)
        if not METHODS[analysis.method].chooses:
            self._count_sources()
        self._judge_room()

    def _judge_room(self) -> None:
        stream, processor = self._player.stream, self._player.processor
        heard = contrast(processor.acoustics if stream and processor else None)
        if heard > CLEAR_CONTRAST:
            self._reports.withdraw(Topic.TOO_LIVE)
        playing = any(c.level_db > _PLAYING_DB for c in self._channels.by_key.values())
        if self._too_live.has_lasted(self._player, faulty=playing and heard < TOO_LIVE_CONTRAST):
            self._reports.tell(Topic.TOO_LIVE, TOO_LIVE)

    def _judge(self, plan: Plan) -> None:
        found = plan.findings.routes if plan.findings else plan.split.parts if plan.split else None
        counts = "sources" in METHODS[plan.settings.method].options and plan.settings.sources != 1
        if plan.doubt or (counts and found is not None and len(found) < 2):
            self._reports.tell(Topic.POOR_SPLIT, plan.doubt or _ONE_PLACE)
        elif plan.split:
            self._reports.tell(Topic.SPLIT, " ".join(plan.notes))

    def _count_sources(self) -> None:
        """For a method that finds its sources as they come."""
        stream, processor = self._player.stream, self._player.processor
        if not (stream and processor and processor.by_position) or self._player.provisional:
            return
        if processor.plan.findings or processor.settings.sources == 1:
            return
        channels = self._channels.by_key.values()
        if several := sum(channel.is_source and channel.present for channel in channels) > 1:
            self._reports.withdraw(Topic.POOR_SPLIT)
        silent = all(channel.level_db < _SILENT_DB for channel in channels)
        if self._one_place.has_lasted(self._player, faulty=not (several or silent)):
            self._reports.tell(Topic.POOR_SPLIT, _ONE_PLACE)

    def _steer(self, analysis: Settings | None) -> None:
        """A file is analysed whole. Live input is judged a few seconds at a time."""
        player, final = self._player, self._player.final
        if not (analysis and final and METHODS[analysis.method].chooses):
            if self._listening:
                self._listening.stop()
            self._listening = None
            return
        if not self._listening:
            self._verdicts = deque(maxlen=_VERDICTS_TO_CHANGE)
            self._listening = self._workers.start("listening", "", self._listen)
            self._listening.endless = True
        if verdicts := list(self._verdicts):
            method, reason = verdicts[-1]
            agreed = [each for each, _ in verdicts].count(method) == _VERDICTS_TO_CHANGE
            if not final.reason or (agreed and method != final.settings.method):
                player.decide(Plan(replace(analysis, method=method), reason=reason))

    def _listen(self, task: Task) -> None:
        """Worker's thread."""
        verdicts, last, hops, survey, frames = self._verdicts, None, 0, None, 0
        while not task.cancelled and (processor := self._player.processor):
            rate = processor.sample_rate
            hops, block = processor.recent_input(hops if processor is last else 0)
            last, survey = processor, survey or make_survey(rate, with_delay=True, count=None)
            add_to_survey(survey, block)
            if len(block) and (block**2).mean() > 10 ** (_SILENT_DB / 10):
                frames += len(block)
            if frames > _SECONDS_TO_JUDGE * rate:
                verdicts.append(choose_method(conclude(survey, None)))
                survey, frames = None, 0
            task.compiling = False
            time.sleep(_POLL_SECONDS)
