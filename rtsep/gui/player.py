"""Keeps a stream playing what the document asks for: at once with a stand-in, then analysed."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from rtsep.device.stream import DeviceSetup, Stream
from rtsep.engine.planning import Plan, plan_stream
from rtsep.engine.processor import Processor
from rtsep.engine.rules import nearest_of
from rtsep.engine.settings import Settings
from rtsep.engine.sources import Strip
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.gui.deck import Deck, Song, analyse
from rtsep.gui.document import Document
from rtsep.gui.fitting import analysis_of, fitted, needs_listening, sound_alike, stand_in
from rtsep.gui.jobs import Job, Jobs
from rtsep.gui.notices import NoticeBar
from rtsep.gui.outline import Outline
from rtsep.methods.registry import READY
from rtsep.plugins.specs import Effect

_DEAD_INPUT_DB = -110
_POLL_SECONDS = 0.02
_KEPT_ANALYSES = 4  # Each may hold the whole song several times over, in temporary files.


class Player(QObject):
    ended = Signal()
    recorded = Signal(list)
    opened = Signal(object)  # Why the stream has less than was asked for, or None.

    def __init__(self, document: Document, jobs: Jobs, notices: NoticeBar) -> None:
        super().__init__()
        self.document, self.jobs, self.notices = document, jobs, notices
        self.song: Song | None = None
        self.outline = Outline(None)
        self.stream: Stream | None = None
        self.processor: Processor | None = None
        self.final: Plan | None = None  # What the settings come to, once that is known.
        self.wiring: DeviceSetup | None = None  # None while no sound is wanted.
        self.paused, self.seconds = False, 0.0
        self._deck = Deck()
        self._analysis: Settings | None = None
        self._plans: dict[Settings, Plan] = {}
        self._wanted: Plan | None = None
        self._heard: Plan | None = None
        self._sounding: Job | None = None
        self._analysing: Job | None = None
        self._measuring: Job | None = None
        self._chains: dict[Strip, tuple[Effect, ...]] = {}
        self._racking: Job | None = None
        self._sought_seconds, self._was_lost = 0.0, False
        document.changed.connect(self._follow)

    @property
    def playing(self) -> bool:
        return self.stream is not None and not self.paused

    @property
    def provisional(self) -> bool:
        """Whether what is heard only stands in for what the settings ask."""
        return not (self.final and self._heard and sound_alike(self.final, self._heard))

    @property
    def racking(self) -> bool:
        return self._racking is not None

    @property
    def microphone(self) -> Strip | None:
        return self.stream.microphone if self.stream else None

    @property
    def waiting_for(self) -> str:
        if self.stream:
            dead = not self.song and self.stream.input_db < _DEAD_INPUT_DB
            return "No sound is coming in. Check the input and its channels." if dead else ""
        if not self.wiring:
            return (
                "No sound is playing." if self.song else "Choose an input below, and press Start."
            )
        if any(job.compiling for job in self.jobs.pending):
            return "Compiling for this computer…\nThis happens once, and can take a minute."
        return "Opening…"

    def unload(self) -> None:
        """Call this before the document turns to another song, and then `load`."""
        self.stop()
        for job in (self._analysing, self._measuring):
            if job:
                job.stop()
        self.song = self.final = self._analysis = self._wanted = self._analysing = None
        self._plans, self.outline = {}, Outline(None)
        self.paused, self.seconds, self._sought_seconds = False, 0, 0

    def load(self, song: Song, wiring: DeviceSetup) -> None:
        self.song, self.outline, self._analysis = song, Outline(song.seconds), None
        self.start(wiring)
        if not song.is_folder:
            measure = partial(self._measure, song.path, self.outline)
            self._measuring = self.jobs.start("outline", "", measure, self._note)

    @staticmethod
    def _measure(path: Path, outline: Outline, job: Job) -> list[str]:
        with AudioFile(path) as file:
            outline.measure(file.blocks(), file.sample_rate, job)
        return file.notes

    def _note(self, notes: list[str]) -> None:
        if notes:
            self.notices.tell("file", " ".join(notes))

    def start(self, wiring: DeviceSetup) -> None:
        """Open the devices, or others. A song goes on from where it is."""
        self.stop()
        self.wiring = wiring
        self._follow()
        self._advance()

    def stop(self) -> None:
        if self._sounding:
            self._sounding.stop()
        if self.wiring:
            self.jobs.start("sound", "", lambda _: self._deck.close(), self.recorded.emit)
        self.stream = self.processor = self.wiring = self._heard = self._sounding = None
        self._chains.clear()
        self.notices.withdraw("device", "lost")

    def _follow(self) -> None:
        state = self.document.state
        if self.stream and (feeder := self.stream.feeder):
            feeder.semitones, feeder.tempo, feeder.loop = state.semitones, state.tempo, state.loop
        if self.wiring and (analysis := analysis_of(state.settings)) != self._analysis:
            self._analysis = analysis
            self._plan(analysis)

    def _plan(self, analysis: Settings) -> None:
        if self._analysing:
            self._analysing.stop()
        self._analysing, self.final = None, self._plans.get(analysis)
        self.notices.withdraw("analysis")
        if not self.song or not needs_listening(analysis):
            self.final = plan_stream(analysis)
        if self.song and not self.final:
            title = "Reading the stems" if analysis.method == READY else "Analysing the song"
            if not self.song.is_folder and (not self._wanted or analysis.method == "demucs"):
                self._wanted = stand_in(analysis)
            work = partial(self._analyse, self.song, analysis)
            done = partial(self._analysed, analysis)
            self._analysing = self.jobs.start("analysis", title, work, done, self._give_up)
            self._analysing.cancel = self._give_up
        self._wanted = self.final or self._wanted
        self._advance()

    def _analyse(self, song: Song, analysis: Settings, job: Job) -> Plan:
        """Worker's thread. The sound starts first, or the two would share the one compiler."""
        while self.wiring and self._wanted and not self.stream:
            job.progress(0)
            time.sleep(_POLL_SECONDS)
        return analyse(song, analysis, job)

    def _analysed(self, analysis: Settings, plan: Plan) -> None:
        self._analysing, self.final, self._wanted = None, plan, plan
        self.notices.withdraw("analysis")
        kept = list(self._plans.items())[1 - _KEPT_ANALYSES :]
        self._plans = dict([*kept, (analysis, plan), (analysis_of(plan.settings), plan)])
        if self.song and self.song.is_folder and (tape := plan.recording):
            measure = partial(self.outline.measure, tape.blocks(), tape.sample_rate)
            self._measuring = self.jobs.start("outline", "", measure)
        self._advance()

    def _give_up(self, error: RtsepError | None = None) -> None:
        """Go back to the method that is playing, so that the window tells the truth."""
        if error:
            self.notices.complain(error)
        plan, now = self._heard or (None if self.final else self._wanted), self.document.settings
        if not plan:
            if self._analysing:
                self._analysing.stop()
            self._analysis = self._wanted = self._analysing = None
            self.stop()
            return
        back = analysis_of(plan.settings)
        if needs_listening(back) and not (plan.findings or plan.split):
            back = replace(back, latency="playback")
        self._plans[back] = replace(plan, settings=back)
        mixer = {key: getattr(now, key) for key in ("regions", "rules", "moves", "bindings")}
        self.document.take_back(replace(back, **mixer))

    def _advance(self) -> None:
        """One switch at a time. Plans that were wanted only in between are passed over."""
        plan, wiring, stream = self._wanted, self.wiring, self.stream
        if (
            not plan
            or not wiring
            or self._sounding
            or (self._heard and sound_alike(plan, self._heard))
        ):
            return
        # With its rules built in, not a moment of a muted source slips out.
        finding = plan is not self.final and not plan.findings and needs_listening(plan.settings)
        settings = fitted(self.document.settings, plan, numbered=not finding)
        rules = [r for r in settings.rules if plan.findings or nearest_of(r.source) is None]
        ready = replace(plan, settings=replace(settings, rules=tuple(rules), moves=()))
        if stream:
            self._sounding = self.jobs.start(
                "sound",
                "Changing the method",
                lambda _: stream.switch(ready),
                lambda _: self._sound(plan, stream),
                self._fail,
            )
        else:
            given = self.song, ready, wiring, self.document.state
            self._sounding = self.jobs.start(
                "sound",
                "Starting the sound",
                lambda _: self._deck.open(*given),
                partial(self._begin, plan),
                self._fail,
            )

    def _fail(self, error: RtsepError) -> None:
        self._sounding = None
        if self._heard and not self.final:  # Only a stand-in failed.
            self._wanted = self._heard
            self.notices.complain(error)
        else:
            self.final = self.final or self._wanted
            self._give_up(error)

    def _begin(self, plan: Plan, opened: tuple[Stream, RtsepError | None]) -> None:
        stream = self.stream = opened[0]
        self._follow()
        if self.seconds:
            self.seek(self.seconds)
        stream.desk.paused = self.paused
        self._sound(plan, stream)
        self.opened.emit(opened[1])

    def _sound(self, plan: Plan, stream: Stream) -> None:
        self.processor, self._heard, self._sounding = stream.processor, plan, None
        self._advance()

    def set_effects(self, strip: Strip, effects: tuple[Effect, ...]) -> None:
        """Loading one may compile, so a worker does it. Only a knob's latest value waits."""
        self._chains[strip] = effects
        self._rack()

    def _rack(self, failures: list[RtsepError] | None = None) -> None:
        if failures is not None:
            self._racking = None
            for error in failures:
                self.notices.complain(error)
        if self._racking or not self._chains:
            return
        chains, self._chains = self._chains, {}

        def work(_: Job) -> list[RtsepError]:
            failed = []
            for strip, effects in chains.items():
                try:
                    if strip.effects != effects:
                        strip.effects = effects
                except RtsepError as error:
                    failed.append(error)
            return failed

        self._racking = self.jobs.start("effects", "", work, self._rack, lambda e: self._rack([e]))

    def toggle(self) -> None:
        if self.song:
            self.paused = not self.paused
        if self.song and self.stream:
            self.stream.desk.paused = self.paused

    def seek(self, seconds: float) -> None:
        self.seconds = self._sought_seconds = min(max(seconds, 0), self.outline.seconds)
        if self.stream and self.stream.feeder:
            self.stream.feeder.seek(self.seconds)

    def watch(self) -> None:
        """Call it on each frame."""
        if self._analysing and self._analysing.remark:
            self.notices.tell("analysis", self._analysing.remark, ("Cancel", self._give_up))
            self._analysing.remark = ""
        if not (stream := self.stream):
            return
        try:
            stream.check()
        except RtsepError as error:
            self.stop()
            self.notices.complain(error)
            return
        if stream.lost and not self._was_lost:
            self.notices.tell("lost", stream.lost, error=True)
        elif not stream.lost:
            self.notices.withdraw("lost")
        self._was_lost = bool(stream.lost)
        if self.song and not self.paused:
            # Just after a seek, what is still heard lies before it. The playhead does not go back.
            early = 0 < self._sought_seconds - stream.seconds <= 2 * stream.latency_seconds
            self.seconds = self._sought_seconds if early else stream.seconds
            self._sought_seconds *= early
            if stream.finished:
                self.toggle()
                self.seek(0)
                self.ended.emit()
