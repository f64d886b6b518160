"""The reconciler: it compares what is declared with what is sounding, and does the least.

No caller orders the steps of opening devices, changing songs or switching methods. They change
the declared state or `transport`, and `reconcile` works out the rest.
"""

import enum
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtsep.device.stream import DeviceSetup, Stream
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import StemSplit, nearest_of
from rtsep.errors import RtsepError
from rtsep.locate.teaching import Seat
from rtsep.methods.registry import METHODS
from rtsep.session import edits
from rtsep.session.analysis import fitted, needs_listening, sound_alike, stems_of
from rtsep.session.analyst import Analyst
from rtsep.session.events import Reports, Saved, Topic
from rtsep.session.history import History
from rtsep.session.seats import seats_for
from rtsep.session.song import Song
from rtsep.session.splits import StemSurveys, possible_splits
from rtsep.session.stream_owner import StreamOwner, StreamRequest
from rtsep.session.tasks import Task, Workers

SOUND = "sound"
"""The worker for all that opens, changes or closes the stream."""

_IN_SILENCE = " Until then the song plays in silence, and you can still remix and export it."


class PlayState(enum.Enum):
    STOPPED = enum.auto()  # The devices are closed.
    PAUSED = enum.auto()  # They are open, and microphones play on.
    PLAYING = enum.auto()


class Player:
    def __init__(
        self, history: History, workers: Workers, reports: Reports, *, fall_back: bool
    ) -> None:
        self._history, self._workers, self._reports = history, workers, reports
        self._owner, self._fall_back = StreamOwner(workers), fall_back
        self.analyst = Analyst(
            workers,
            reports,
            found=self.reconcile,
            failed=partial(self._give_up, Topic.ANALYSIS),
            must_wait=self.is_about_to_sound,
        )
        self.stem_surveys = StemSurveys(workers, reports, self.reconcile)
        self.analyst.may_download = not fall_back  # A person who is at hand is asked first.

        self.transport = PlayState.STOPPED  # What is asked for. The rest is what is so.
        self.transposes_input = False
        self.music_gain: float | None = 1  # A song does not start until its own is known.
        self.first_take: Callable[[DeviceSetup], DeviceSetup] | None = None
        """It adds a recording to the devices that open next, which then has their first sample."""

        self.stream: Stream | None = None
        self.processor: Processor | None = None
        self.failure: RtsepError | None = None  # Of the sound or the analysis, until the next try.
        self.seconds = 0.0
        self.jumps = 0  # How often the playhead has jumped, by a seek or round the loop.
        self._openings = -1
        self._devices: DeviceSetup | None = None  # Those that are open, or are being opened.
        self._lingering = False  # The last song's stay open for a tick, in case another follows.
        self._heard: Plan | None = None
        self._switching: Task | None = None

    @property
    def song(self) -> Song | None:
        return self._history.song

    @property
    def final(self) -> Plan | None:
        return self.analyst.final

    @property
    def starting(self) -> bool:
        """Whether sound is wanted, and the devices are not open yet."""
        return self.transport is not PlayState.STOPPED and not self.stream

    def is_about_to_sound(self) -> bool:
        """Whether only the start of the stream is left, which other work would slow down."""
        return self.starting and self._wanted_plan() is not None

    @property
    def playing(self) -> bool:
        return self.transport is PlayState.PLAYING and self.stream is not None

    @property
    def provisional(self) -> bool:
        """Whether what is heard, or would be, only stands in for what the settings ask."""
        return not self.final or bool(self._heard and not sound_alike(self.final, self._heard))

    @property
    def expected(self) -> Plan | None:
        """The plan that plays, or that would."""
        return self.processor.plan if self.processor else self._wanted_plan()

    def ask(self, transport: PlayState) -> Task | None:
        """Return the task that closes the devices and saves any recording, if this stops them."""
        if self.transport is PlayState.STOPPED and transport is not PlayState.STOPPED:
            self.failure, self.analyst.needed = None, True
        self.transport = transport
        closing = self._close() if transport is PlayState.STOPPED else None
        self.reconcile()
        return closing

    def close(self) -> None:
        """Stop, wait for the workers, and close what the analyses hold."""
        self.transport = PlayState.STOPPED
        self._close()
        self.analyst.turn_to(None)
        self.stem_surveys.turn_to(None)
        self._workers.close()
        self.analyst.refresh(None, reading=False)

    def analyse(self) -> None:
        """From now on, keep the song analysed. After a failure, this tries again."""
        self.failure, self.analyst.needed = None, True
        self.reconcile()

    def decide(self, plan: Plan) -> None:
        """Take what listening to live input has shown."""
        self.analyst.final = plan
        self.reconcile()

    def seek(self, seconds: float) -> None:
        length = self.analyst.outline.seconds or seconds
        self.seconds = max(min(seconds, length), 0)
        self.jumps += 1
        if self.stream and self.stream.feeder:
            self.stream.feeder.seek(self.seconds)

    def save_recording(self, save: Callable[[], list[Path]]) -> Task:
        def saved(paths: list[Path]) -> None:
            if paths:
                self._reports.emit(Saved(tuple(paths), recording=True))

        failed = partial(self._reports.tell, Topic.SAVING)
        return self._workers.start(SOUND, "", lambda _: save(), saved, failed)

    def reconcile(self) -> None:
        declared, heard = self._history.declared, self._history.heard
        if declared.openings != self._openings:
            self._openings = declared.openings
            self._turn_to(declared.song)
        if self._devices and declared.room.devices != self._devices:
            self._change_devices(self._devices, declared.room.devices)
        if self.stream and (feeder := self.stream.feeder):
            feeder.semitones, feeder.tempo, feeder.loop = heard.semitones, heard.tempo, heard.loop
        if self.stream and self.transport is PlayState.PAUSED:
            self.stream.paused = True  # It plays again in `watch`, once the mixer has been set.
        if processor := self.processor:
            method = processor.settings.method
            processor.strength = edits.strength_for(method, heard.settings.strength)
        if self.analyst.follow(heard.settings):
            self.failure = None
        if (final := self.final) and self.analyst.needed:
            self.stem_surveys.follow(possible_splits(heard.settings.split, stems_of(final)), final)
        plan = self._wanted_plan()
        if self.transport is PlayState.STOPPED or self._switching or not plan:
            return  # One switch at a time. Plans that were wanted only in between are passed over.
        if not self.stream:
            self._open(plan)
        elif not (self._heard and sound_alike(plan, self._heard) and self._is_split_as_asked(plan)):
            self._switch(self.stream, plan)

    def splits_under(self, plan: Plan) -> tuple[StemSplit, ...]:
        """The splits that an engine for this plan makes now."""
        splits = possible_splits(self._history.settings.split, stems_of(plan))
        return self.stem_surveys.settled(splits, plan)

    def _is_split_as_asked(self, plan: Plan) -> bool:
        return bool(self.processor and self.processor.settings.split == self.splits_under(plan))

    def _wanted_plan(self) -> Plan | None:
        """What plays goes on during an analysis, unless the stand-in has the sources to come."""
        analyst = self.analyst
        has_parts = analyst.analysis and METHODS[analyst.analysis.method].parts
        stand_in = analyst.stand_in if has_parts or not self._heard else None
        return analyst.final or stand_in or self._heard

    def _with_mixer(self, plan: Plan, seats: dict[int, Seat] | None = None) -> Plan:
        """With its rules built in, not a moment of a muted source slips out."""
        finding = plan is not self.final and not plan.findings and needs_listening(plan.settings)
        plan = replace(plan, seats=seats or {})
        settings = fitted(self._history.settings, plan, numbered=not finding)
        rules = [r for r in settings.rules if plan.findings or nearest_of(r.source) is None]
        splits = self.splits_under(plan)
        return replace(plan, settings=replace(settings, rules=tuple(rules), split=splits))

    def _turn_to(self, song: Song | None) -> None:
        if self._devices:
            self.save_recording(self._owner.end_song)
            self._lingering = True
        self._forget_stream()
        self.analyst.turn_to(song)
        self.stem_surveys.turn_to(song)
        self.analyst.needed = self.transport is not PlayState.STOPPED
        self.seconds, self.failure = song.span[0] if song else 0, None

    def _close(self) -> Task | None:
        is_open = self._devices or self._lingering
        self._forget_stream()
        self._lingering = False
        return self.save_recording(self._owner.close) if is_open else None

    def _forget_stream(self) -> None:
        if self._switching:
            self._switching.stop()
        self.stream = self.processor = self._devices = self._heard = self._switching = None
        self._reports.withdraw(Topic.DEVICE, Topic.DEVICE_LOST, Topic.DEVICE_ADVICE)

    def _change_devices(self, before: DeviceSetup, devices: DeviceSetup) -> None:
        """With no stop, unless it takes another output. A song goes on from where it is."""
        if not ((stream := self.stream) and stream.can_change_to(devices)):
            self._close()
            return

        def refused(error: RtsepError) -> None:
            self._reports.tell(Topic.DEVICE, error)
            if self._devices is devices:
                self._devices = before
                self._history.change_room("devices", devices=before)

        self._devices = devices
        self._reports.withdraw(Topic.DEVICE, Topic.DEVICE_ADVICE)
        self._workers.start(SOUND, "", lambda _: stream.change_setup(devices), None, refused)

    def _open(self, plan: Plan) -> None:
        song, heard = self.song, self._history.heard
        devices = self._devices = self._history.declared.room.devices
        if self.first_take:
            devices, self.first_take = self.first_take(devices), None
        semitones = heard.semitones if song or self.transposes_input else None
        request = StreamRequest(
            song, self._with_mixer(plan), devices, semitones, heard.tempo, self._fall_back
        )

        def opened(result: tuple[Stream, RtsepError | None]) -> None:
            stream, trouble = self.stream, _ = result
            self._now_hears(plan, stream)
            if self.seconds and stream.feeder:
                stream.feeder.seek(self.seconds)
            if trouble:
                advice = _IN_SILENCE if stream.silent else ""
                self._reports.tell(Topic.DEVICE, f"{trouble}{advice}")

        work, self._lingering = partial(self._owner.open, request), False
        self._switching = self._workers.start(SOUND, "Starting the sound", work, opened, self._fail)

    def _switch(self, stream: Stream, plan: Plan) -> None:
        self._switching = self._workers.start(
            SOUND,
            "Changing the method",
            partial(self._owner.switch, self._with_mixer(plan, seats_for(plan, stream.processor))),
            lambda _: self._now_hears(plan, stream),
            self._fail,
        )

    def _now_hears(self, plan: Plan, stream: Stream) -> None:
        self.processor, self._heard, self._switching = stream.processor, plan, None
        self.reconcile()

    def _fail(self, error: RtsepError) -> None:
        self._switching = None
        if self._heard and not self.final:  # Only a stand-in has failed.
            self.analyst.stand_in = None
            self._reports.tell(Topic.ANALYSIS, error)
        else:
            self._give_up(Topic.ANALYSIS if self._heard else Topic.DEVICE, error)

    def _give_up(self, topic: Topic, error: RtsepError | None) -> None:
        """Go back to the method that is playing, so that the state tells the truth."""
        self.analyst.stop()
        if self._heard:
            now, declared = self._history.settings, self._history.declared
            back = edits.with_separation(now, self.analyst.settle_for(self._heard))
            if "strength" not in METHODS[now.method].options:
                strength = edits.strength_for(back.method, declared.stems_strength)
                back = replace(back, strength=strength)
            if self.processor and not self._is_split_as_asked(self._heard):
                back = replace(back, split=self.processor.settings.split)
            self._history.take_back(back)
        else:
            self.analyst.needed = False
            self.ask(PlayState.STOPPED)
        self.failure = error
        self._reports.tell(topic, error)

    def watch(self) -> bool:
        """Call it on each tick, after the channels are set. Return whether the song has ended."""
        if self._lingering:
            self._close()
        busy = any(not task.endless for task in self._workers.pending)
        self.analyst.refresh(self._heard, reading=busy)
        if not (stream := self.stream):
            return False
        try:
            stream.check()
        except RtsepError as error:
            self.ask(PlayState.STOPPED)
            self.failure = error
            self._reports.tell(Topic.DEVICE, error)
            return False
        if not stream.lost or Topic.DEVICE_LOST not in self._reports.notices:
            self._reports.tell(Topic.DEVICE_LOST, stream.lost and RtsepError(stream.lost))
        if notices := stream.take_notices():
            self._reports.tell(Topic.DEVICE_ADVICE, " ".join(notices))
        if self.music_gain is not None:
            stream.volume.gain = self.music_gain
        stream.paused = not self.playing or self.music_gain is None
        if not (self.song and self.playing):
            return False
        if (seconds := stream.seconds) < self.seconds - 2 * stream.latency_seconds:
            self.jumps += 1
        start, end = self.song.span
        passes_end = self.seconds < end <= seconds and not self._history.heard.loop
        self.seconds = seconds
        if finished := stream.finished or passes_end:
            self.ask(PlayState.PAUSED)
            self.seek(start)
        return finished
