"""Keeps a stream playing what the state asks for: at once with a stand-in, and then analysed."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtsep.device.stream import DeviceSetup, Stream
from rtsep.engine.planning import Plan, plan_stream
from rtsep.engine.processor import Processor
from rtsep.engine.rules import nearest_of
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.methods.registry import METHODS, READY
from rtsep.session.analysis import analysis_of, fitted, needs_listening, sound_alike, stand_in
from rtsep.session.connection import Connection, Request
from rtsep.session.edits import strength_for
from rtsep.session.events import Reports, Saved, Topic
from rtsep.session.history import History
from rtsep.session.outline import Outline
from rtsep.session.song import Song, analyse
from rtsep.session.studio import begin_studio
from rtsep.session.tasks import Task, Workers

SOUND = "sound"
"""The worker for all that opens, changes or closes the stream."""

_POLL_SECONDS = 0.02
_KEPT_ANALYSES = 4  # Each may hold the whole song several times over, in temporary files.
_IN_SILENCE = " Until then the song plays in silence, and you can still remix and export it."


class Player:
    def __init__(
        self, history: History, workers: Workers, reports: Reports, *, fall_back: bool
    ) -> None:
        self.history, self.workers, self.reports = history, workers, reports
        self.song: Song | None = None
        self.outline = Outline(None)
        self.stream: Stream | None = None
        self.processor: Processor | None = None
        self.final: Plan | None = None  # What the settings come to, once that is known.
        self.devices: DeviceSetup | None = None  # None while no sound is wanted.
        self.failure: RtsepError | None = None  # Of the sound or the analysis, until the next try.
        self.transposes_input = False
        self.may_download = not fall_back  # A person who is at hand is asked first.
        self.refused: Settings | None = None  # The last analysis that was given up.
        self.paused, self.seconds = True, 0.0
        self.jumps = 0  # How often the playhead has jumped, by a seek or round the loop.
        self._connection, self._fall_back = Connection(), fall_back
        self._devices_wait = False  # They stay open until the next tick, in case a song follows.
        self._curious = False  # Whether the song is worth analysing yet.
        self._analysis: Settings | None = None
        self._plans: dict[Settings, Plan] = {}
        self._wanted: Plan | None = None
        self._heard: Plan | None = None
        self._sounding: Task | None = None
        self._analysing: Task | None = None
        self._measuring: Task | None = None

    @property
    def playing(self) -> bool:
        return self.stream is not None and not self.paused

    @property
    def provisional(self) -> bool:
        """Whether what is heard, or would be, only stands in for what the settings ask."""
        return not self.final or bool(self._heard and not sound_alike(self.final, self._heard))

    @property
    def expected(self) -> Plan | None:
        """The plan that plays, or that would."""
        return self.processor.plan if self.processor else self._wanted

    def load(self, song: Song | None, begin: Callable[[], None]) -> None:
        """Turn to another song, or to live input. `begin` gives the history its first state."""
        self._let_go(self._connection.end_song)
        for task in (self._analysing, self._measuring):
            if task:
                task.stop()
        self.final = self._analysis = self._wanted = self._analysing = self._measuring = None
        self.song, self.outline = song, Outline(song.seconds if song else None)
        self._plans, self._curious, self.failure = {}, False, None
        self.seconds = 0
        begin()

    def analyse(self) -> None:
        """From now on, keep the song analysed as the settings ask."""
        if not self._curious or self.failure:
            self._curious, self._analysis, self.failure = True, None, None
            self.follow()
        if self.song and not self.song.is_folder and not self._measuring:
            measure = partial(self._measure, self.song.sound, self.outline)
            tell = partial(self.reports.tell, Topic.FILE)
            self._measuring = self.workers.start("outline", "", measure, tell, tell)

    @staticmethod
    def _measure(path: Path, outline: Outline, task: Task) -> str:
        with AudioFile(path) as file:
            outline.measure(file.blocks(), file.sample_rate, task)
        return " ".join(file.notes)

    def start(self, devices: DeviceSetup, *, paused: bool = False) -> None:
        """Open the devices, or others. A song goes on from where it is."""
        if self.devices:
            self.stop()
        self._devices_wait = False
        self.devices, self.paused = devices, paused
        self.analyse()
        self._advance()

    def change_devices(self, devices: DeviceSetup, refused: Callable[[], None]) -> None:
        """With no stop, unless it takes another output."""
        if not (self.stream and self.stream.can_change_to(devices)):
            self.start(devices, paused=self.paused)
            return

        def failed(error: RtsepError) -> None:
            self.reports.tell(Topic.DEVICE, error)
            refused()

        change, self.devices = self.stream.change_setup, devices
        self.reports.withdraw(Topic.DEVICE, Topic.DEVICE_ADVICE)
        self.workers.start(SOUND, "", lambda _: change(devices), None, failed)

    def stop(self) -> Task | None:
        """Return the task that closes the devices, and saves any recording."""
        closing, self._devices_wait = self._let_go(self._connection.close), False
        return closing

    def _let_go(self, end: Callable[[], list[Path]]) -> Task | None:
        closing = None
        if self._sounding:
            self._sounding.stop()
        if self.devices or self._devices_wait:
            closing, self._devices_wait = self.save_recording(end), True
        self.stream = self.processor = self.devices = self._heard = self._sounding = None
        self.paused = True
        self.reports.withdraw(Topic.DEVICE, Topic.DEVICE_LOST, Topic.DEVICE_ADVICE)
        return closing

    def save_recording(self, save: Callable[[], list[Path]]) -> Task:
        def saved(paths: list[Path]) -> None:
            if paths:
                self.reports.unread.append(Saved(tuple(paths), recording=True))

        failed = partial(self.reports.tell, Topic.SAVING)
        return self.workers.start(SOUND, "", lambda _: save(), saved, failed)

    def follow(self) -> None:
        """Call it when the state has changed."""
        state = self.history.state
        if self.stream and (feeder := self.stream.feeder):
            feeder.semitones, feeder.tempo, feeder.loop = state.semitones, state.tempo, state.loop
        self._pass_strength()
        if (analysis := analysis_of(state.settings)) != self._analysis:
            self._analysis = analysis
            self._plan(analysis)

    def _pass_strength(self) -> None:
        if processor := self.processor:
            wanted = self.history.settings.strength
            processor.strength = strength_for(processor.settings.method, wanted)

    def decide(self, plan: Plan) -> None:
        """Take what listening to live input has shown."""
        self.final = self._wanted = plan
        self._advance()

    def _plan(self, analysis: Settings) -> None:
        if self._analysing:
            self._analysing.stop()
        self._analysing, self.final, self.failure = None, self._plans.get(analysis), None
        self.reports.withdraw(Topic.ANALYSIS)
        method = METHODS[analysis.method]
        if not needs_listening(analysis) or not (self.song or method.needs_recording):
            self.final = plan_stream(analysis)
        # What plays goes on meanwhile, unless the stand-in has the very sources that are coming.
        if not self.final and (not self._heard or method.parts):
            self._wanted = None if self.song and self.song.is_folder else stand_in(analysis)
        if self.song and self._curious and not self.final:
            title = "Reading the stems" if analysis.method == READY else "Analysing the song"
            work = partial(self._analyse, self.song, analysis)
            done, failed = partial(self._analysed, analysis), partial(self._give_up, Topic.ANALYSIS)
            self._analysing = self.workers.start("analysis", title, work, done, failed)
            self._analysing.cancel = partial(self._give_up, Topic.ANALYSIS, None)
        self._wanted = self.final or self._wanted
        self._advance()

    def _analyse(self, song: Song, analysis: Settings, task: Task) -> Plan:
        """Worker's thread. The sound starts first, or the two would share the one compiler."""
        while self.devices and self._wanted and not self.stream:
            task.progress(0)
            time.sleep(_POLL_SECONDS)
        if METHODS[analysis.method].large:
            return begin_studio(song, analysis, task, may_download=self.may_download)
        return analyse(song, analysis, task)

    def _analysed(self, analysis: Settings, plan: Plan) -> None:
        self._analysing, self.final, self._wanted = None, plan, plan
        self.reports.withdraw(Topic.ANALYSIS)
        kept = list(self._plans.items())[1 - _KEPT_ANALYSES :]
        self._plans = dict([*kept, (analysis, plan), (analysis_of(plan.settings), plan)])
        if self.song and self.song.is_folder and (tape := plan.recording):
            measure = partial(self.outline.measure, tape.blocks(), tape.sample_rate)
            self._measuring = self.workers.start("outline", "", measure)
        self._advance()

    def _give_up(self, topic: Topic, error: RtsepError | None) -> None:
        """Go back to the method that is playing, so that the state tells the truth."""
        self.refused = self._analysis
        if self._analysing:
            self._analysing.stop()
        if plan := self._heard:
            back, now = analysis_of(plan.settings), self.history.settings
            if needs_listening(back) and not (plan.findings or plan.split):
                back = replace(back, latency="playback")
            self._plans[back], self._analysis = replace(plan, settings=back), None
            mixer = {key: getattr(now, key) for key in ("regions", "rules", "moves", "bindings")}
            self.history.take_back(replace(back, **mixer))
        else:
            self._curious, self._analysing = False, None
            self.stop()
        self.failure = error
        self.reports.tell(topic, error)

    def _advance(self) -> None:
        """One switch at a time. Plans that were wanted only in between are passed over."""
        plan, devices, stream, state = self._wanted, self.devices, self.stream, self.history.state
        if not (plan and devices) or self._sounding:
            return
        if self._heard and sound_alike(plan, self._heard):
            return
        # With its rules built in, not a moment of a muted source slips out.
        finding = plan is not self.final and not plan.findings and needs_listening(plan.settings)
        settings = fitted(state.settings, plan, numbered=not finding)
        rules = [r for r in settings.rules if plan.findings or nearest_of(r.source) is None]
        ready = replace(plan, settings=replace(settings, rules=tuple(rules), moves=()))
        if stream:
            title, done = "Changing the method", lambda _: self._sound(plan, stream)
            work: Callable[[Task], object] = lambda _: stream.switch(ready)  # noqa: E731
        else:
            semitones = state.semitones if self.song or self.transposes_input else None
            request = Request(self.song, ready, devices, semitones, state.tempo, self._fall_back)
            title, done = "Starting the sound", partial(self._begin, plan)
            work = lambda _: self._connection.open(request)  # noqa: E731
        self._sounding = self.workers.start(SOUND, title, work, done, self._fail)

    def _fail(self, error: RtsepError) -> None:
        self._sounding = None
        if self._heard and not self.final:  # Only a stand-in failed.
            self._wanted = self._heard
            self.reports.tell(Topic.ANALYSIS, error)
        else:
            self._give_up(Topic.ANALYSIS if self._heard else Topic.DEVICE, error)

    def _begin(self, plan: Plan, opened: tuple[Stream, RtsepError | None]) -> None:
        stream, trouble = self.stream, _ = opened
        self.follow()
        if self.seconds and stream.feeder:
            stream.feeder.seek(self.seconds)
        self._sound(plan, stream)
        if trouble:
            self.reports.tell(Topic.DEVICE, f"{trouble}{_IN_SILENCE * stream.silent}")

    def _sound(self, plan: Plan, stream: Stream) -> None:
        self.processor, self._heard, self._sounding = stream.processor, plan, None
        self._pass_strength()
        self._advance()

    def pause(self, paused: bool) -> None:
        self.paused = paused and self.song is not None
        if self.stream:
            self.stream.paused = self.paused

    def seek(self, seconds: float) -> None:
        length = self.outline.seconds or seconds
        self.seconds = max(min(seconds, length), 0)
        self.jumps += 1
        if self.stream and self.stream.feeder:
            self.stream.feeder.seek(self.seconds)

    def watch(self) -> bool:
        """Call it on each tick, after the channels are set. Return whether the song has ended."""
        if self._analysing and self._analysing.remark:
            self.reports.tell(Topic.ANALYSIS, self._analysing.remark)
        if self._devices_wait:
            self.stop()
        if not (stream := self.stream):
            return False
        try:
            stream.check()
        except RtsepError as error:
            self.stop()
            self.failure = error
            self.reports.tell(Topic.DEVICE, error)
            return False
        if not stream.lost or Topic.DEVICE_LOST not in self.reports.notices:
            self.reports.tell(Topic.DEVICE_LOST, stream.lost and RtsepError(stream.lost))
        if notices := stream.take_notices():
            self.reports.tell(Topic.DEVICE_ADVICE, " ".join(notices))
        stream.paused = self.paused
        if not self.song or self.paused:
            return False
        heard = stream.seconds
        self.jumps += heard < self.seconds - 2 * stream.latency_seconds
        self.seconds = heard
        if finished := stream.finished:
            self.pause(True)
            self.seek(0)
        return finished
