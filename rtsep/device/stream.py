"""Sound as it runs: the callback's state, its engines, and the threads around it."""

import atexit
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Self

from rtsep.device.bridge import CAPTURE
from rtsep.device.callback import CALLBACK, make_callback_state
from rtsep.device.connection import Connection
from rtsep.device.devices import Device
from rtsep.device.feeding import AHEAD_SECONDS, Feeder
from rtsep.device.gate import Gate, held
from rtsep.device.hosts.device import keep_for_ever
from rtsep.device.microphone import Microphone
from rtsep.device.recording import PerformanceRecorder, Recorder, SourcesRecorder
from rtsep.device.setup import DeviceSetup, find_ends
from rtsep.device.volume import MusicVolume
from rtsep.dsp.atomics import barrier
from rtsep.dsp.compiling import compile_together
from rtsep.dsp.samples import check_rate
from rtsep.dsp.state import Floats
from rtsep.engine.controls import MESSAGE_FLOATS, obey
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import MICROPHONE_NAMES
from rtsep.engine.sources import Strip, power_to_db
from rtsep.files.reading import AudioFile
from rtsep.music.grid import Grid

__all__ = ["DeviceSetup", "Stream"]

_POLL_SECONDS = 0.005
_FADING_SECONDS = 0.3  # The longest that a fade is waited for.
_RETIREMENT_SECONDS = 1
_SYSTEM_SPARE_SECONDS = 0.1


def _rate_for(setup: DeviceSetup, file: AudioFile | None, output: Device) -> int:
    return check_rate(setup.sample_rate or (file if file and setup.silent else output).sample_rate)


class Stream:
    """Plays `file`, or else the input, through an engine. Use it as a context manager.

    With `semitones` other than None, live input goes by way of the key change, and is later for it.
    """

    def __init__(
        self,
        plan: Plan,
        setup: DeviceSetup,
        file: AudioFile | None = None,
        semitones: float | None = None,
        tempo: float = 1,
    ) -> None:
        ends = find_ends(setup, live=file is None)
        self.sample_rate = rate = _rate_for(setup, file, ends.output)
        self.processor = processor = Processor(rate, plan, live=True, watching=True)
        compile_together([CALLBACK, CAPTURE])
        self._microphones = [Microphone(name, rate) for name in MICROPHONE_NAMES]
        microphones = [microphone.state for microphone in self._microphones]
        self._state = make_callback_state(rate, processor.run_address, processor.core, microphones)
        self._gate = Gate(state=self._state.address)
        self._connection = Connection(self._gate, rate, setup, ends)
        self._connection.follow(processor.core.address, processor.names)
        for microphone in self.microphones:
            microphone.follow(plan.settings.rules)
        self.feeder = self._make_feeder(plan, file, semitones, tempo)
        self._state.feed = self.feeder.feed.address if self.feeder else 0
        self.recorder: Recorder | None = None
        self.recorded: list[Path] = []
        self._grid: Grid | None = None
        self._told_frames = 0  # The buffer, as the racks and the feeder know it.
        self._earlier_dropouts = 0  # Those of the songs before this one.
        self._processors, self._names = [processor], [processor.names]
        self._switched_at: int | None = None  # The frame at which the last switch was seen to end.
        self._retired: deque[tuple[int, object]] = deque()  # The callback may still be using them.
        self._sending = threading.Lock()  # The ring takes one writer at a time.
        self._switching = threading.Lock()

    def _make_feeder(
        self, plan: Plan, file: AudioFile | None, semitones: float | None, tempo: float
    ) -> Feeder | None:
        if not file and semitones is None:
            return None
        feeder = Feeder(self.sample_rate, file, semitones or 0, tempo)
        feeder.tapes, feeder.on_progress = plan.tapes, self._follow
        return feeder

    def __enter__(self) -> Self:
        try:
            if path := self.setup.record:
                sources, force = self.setup.record_sources, self.setup.record_force
                self.start_recording(path, sources=sources, force=force)
            if self.feeder:
                self.feeder.start()
            self.processor.deliver = partial(self._send, self.processor)
            self._turn_microphones()
            atexit.register(self._shut)
            self._connection.open()
            self._tell_buffer()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._state.frames:
                for microphone in self._microphones:
                    microphone.turn(on=False)
                self._fade_out()
        finally:
            try:
                if self._shut():
                    self._close_engines()
            finally:
                if self.feeder:
                    self.feeder.stop()
                self.stop_recording()

    def _shut(self) -> bool:
        """Return whether the callback has left. A driver that hangs may still be inside it."""
        atexit.unregister(self._shut)
        self._connection.close()
        with held(self._gate) as free:
            if not free:
                keep_for_ever(self)
        return free

    def _close_engines(self) -> None:
        for processor in self._processors:
            processor.close()
        for microphone in self._microphones:
            microphone.rack.close()

    def _wait_while(self, busy: Callable[[], object], seconds: float = float("inf")) -> None:
        deadline = time.monotonic() + seconds
        while self._connection.running and busy() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)

    def _fade_out(self) -> None:
        self._state.changing = True
        self._wait_while(lambda: self._state.music_level, _FADING_SECONDS)

    def _retire(self, thing: object) -> None:
        long_ago = self._state.frames - _RETIREMENT_SECONDS * self.sample_rate
        while self._retired and self._retired[0][0] < long_ago:
            self._retired.popleft()
        self._retired.append((self._state.frames, thing))

    # Devices

    @property
    def setup(self) -> DeviceSetup:
        return self._connection.setup

    @property
    def output(self) -> Device:
        return self._connection.ends.output

    @property
    def input(self) -> Device | None:
        """That of the music, or else of a microphone."""
        return next((channel.device for channel in self._connection.ends.inputs if channel), None)

    @property
    def silent(self) -> bool:
        return self.setup.silent

    @property
    def lost(self) -> str | None:
        """A sentence, while a device is gone and is being looked for."""
        return self._connection.lost

    def take_notices(self) -> list[str]:
        """What people should be told since the last call, such as that the buffer has grown."""
        notices = self._connection.notices
        return [notices.popleft() for _ in range(len(notices))]

    def can_change_to(self, setup: DeviceSetup) -> bool:
        """Another output or rate needs a new stream."""
        fixed = ("output", "sample_rate", "silent")
        return all(getattr(setup, name) == getattr(self.setup, name) for name in fixed)

    def can_open(self, file: AudioFile | None, setup: DeviceSetup) -> bool:
        """With no sound card, each song plays at its own rate."""
        return self.can_change_to(setup) and _rate_for(setup, file, self.output) == self.sample_rate

    def change_setup(self, setup: DeviceSetup) -> bool:
        """Return False, with nothing changed, unless `can_change_to` it. Nothing is compiled."""
        if possible := self.can_change_to(setup):
            with self._switching:
                self._change_devices(setup, live=not (self.feeder and self.feeder.file))
        return possible

    def _change_devices(self, setup: DeviceSetup, *, live: bool) -> None:
        before = self._connection.ends
        if setup == self.setup and live == bool(before.inputs[0]):
            return
        ends = find_ends(setup, live=live, output=before.output)
        moves = zip(self._microphones, before.inputs[2:], ends.inputs[2:], strict=True)
        leaving = [microphone for microphone, old, new in moves if old and old != new]
        for microphone in leaving:
            microphone.turn(on=False)
        self._wait_while(lambda: any(m.state.level for m in leaving), _FADING_SECONDS)
        try:
            self._connection.change(setup, ends)
        finally:
            self._turn_microphones()
            self._tell_buffer()

    def _turn_microphones(self) -> None:
        for microphone in self._microphones:
            microphone.turn(on=microphone in self.microphones)

    @property
    def _spare_seconds(self) -> float:
        """What a live key change may add, against dropouts. System audio is in no hurry."""
        return self.buffer_frames / self.sample_rate + _SYSTEM_SPARE_SECONDS * self.setup.system

    def _tell_buffer(self) -> None:
        for rack in (self.processor.rack, *(microphone.rack for microphone in self._microphones)):
            rack.block_frames = self.buffer_frames
        self._told_frames = self.buffer_frames
        if self.feeder:
            self.feeder.spare_seconds = self._spare_seconds

    @property
    def microphones(self) -> list[Microphone]:
        """Those that are on."""
        channels = self._connection.ends.inputs[2:]
        return [each for each, channel in zip(self._microphones, channels, strict=True) if channel]

    @property
    def microphone(self) -> Microphone | None:
        return self._microphones[0] if self._connection.ends.inputs[2] else None

    # Recording

    def start_recording(
        self, path: Path, *, sources: bool = False, performance: bool = False, force: bool = False
    ) -> None:
        """Without `force`, a take whose name is in use gets a number."""
        self.stop_recording()
        rate = self.sample_rate
        if performance:
            self.recorder = PerformanceRecorder(rate, path, self._round_trip_seconds, force=force)
        elif sources:
            self.recorder = SourcesRecorder(rate, path, self._names, force=force)
        else:
            self.recorder = Recorder(rate, path, force=force)
        barrier()
        self._state.recording = self.recorder.state.address

    def stop_recording(self) -> list[Path]:
        """Save the recording, if there is one, and return its files."""
        recorder, self.recorder, self._state.recording = self.recorder, None, 0
        if recorder:
            self._retire(recorder.state)
            self.recorded = recorder.close()
        return self.recorded if recorder else []

    # Engines

    def _send(self, processor: Processor, message: Floats) -> None:
        with self._sending:
            messages = self._state.messages
            self._wait_while(lambda: messages.room() < len(message))
            if processor is self.processor and messages.room() >= len(message):
                messages.put(message)
            self._stand_in()

    def _stand_in(self) -> None:
        """While no callback runs, take its messages, and end its change of engines."""
        if self._connection.running:
            return
        with held(self._gate) as free:
            state = self._state
            while free and len(message := state.messages.take(MESSAGE_FLOATS)):
                obey(self.processor.core.controls, message)
            if free and state.core != state.next_core:
                state.core, state.warmed_frames = state.next_core, 0
                state.engines = len(self._names) - 1

    def _follow(self, seconds: float) -> None:
        for processor in self._processors:
            processor.follow(seconds)

    def check(self) -> None:
        """Raise if the feeder has failed. Call it often. A recorder's `error` stops no music."""
        if self.feeder and self.feeder.error:
            raise self.feeder.error
        if self.buffer_frames != self._told_frames:
            self._tell_buffer()
        has_switched = len(self._processors) > 1 and self._state.core == self._state.next_core
        if has_switched and self._switching.acquire(blocking=False):
            try:
                self._close_earlier_engines()
            finally:
                self._switching.release()

    def _close_earlier_engines(self) -> None:
        """Once a switch has ended, and so has the callback in which it did. It never waits."""
        state = self._state
        if len(self._processors) == 1 or state.core != state.next_core:
            return
        if self._switched_at is None:
            self._switched_at = state.frames
        has_left = state.frames > self._switched_at
        if not self._connection.running:
            with held(self._gate) as has_left:
                pass
        if has_left:
            earlier, self._processors = self._processors[:-1], [self.processor]
            for processor in earlier:
                processor.close()

    def _finish_switch(self) -> None:
        self._wait_while(lambda: self._state.core != self._state.next_core)
        with self._sending:
            self._stand_in()
        self._close_earlier_engines()
        self._wait_while(
            lambda: len(self._processors) > 1 and self._state.frames == self._switched_at
        )
        self._close_earlier_engines()

    def _hand_over(self, processor: Processor, warm_up_frames: int) -> None:
        with self._sending:
            self._wait_while(self._state.messages.count)  # They are for the old engine.
            self._stand_in()
            processor.deliver = partial(self._send, processor)
            self._processors, self._switched_at = [*self._processors, processor], None
            self._names.append(processor.names)
            processor.rack.grid = self._grid
            self.processor, self._state.warm_up_frames = processor, warm_up_frames
            self._state.engine_latency_frames = self._engine_latency_frames
            self._tell_buffer()
            barrier()
            self._state.next_core = processor.core.address
            self._stand_in()
        self._connection.follow(processor.core.address, processor.names)

    def switch(self, plan: Plan, processor: Processor | None = None) -> None:
        """Crossfade to another plan, once the last crossfade has ended.

        It may compile, unless it is given the plan's `processor`.
        """
        processor = processor or Processor(self.sample_rate, plan, live=True)
        processor.bypass = self.processor.bypass
        with self._switching:
            self._finish_switch()
            feeder = self.feeder
            warm_up_frames = processor.latency_frames + processor.framing.window_frames
            if feeder and plan.tapes and plan.tapes != feeder.tapes:
                feeder.tapes = plan.tapes
                if self.paused or self.processor.plan.split:  # What is queued is of no use.
                    feeder.seek(self.seconds)
                else:
                    warm_up_frames += int(2 * AHEAD_SECONDS * self.sample_rate)
            self._hand_over(processor, warm_up_frames)

    def open(
        self,
        plan: Plan,
        file: AudioFile | None = None,
        semitones: float | None = None,
        tempo: float = 1,
        *,
        seconds: float = 0,
        setup: DeviceSetup | None = None,
        paused: bool | None = None,
        processor: Processor | None = None,
    ) -> None:
        """Go on to another song, or to live input. The devices and any recording run on.

        Once it returns, the last file may be closed. Ask `can_open` first.
        """
        processor = processor or Processor(self.sample_rate, plan, live=True)
        feeder = self._make_feeder(plan, file, semitones, tempo)
        with self._switching:
            try:
                self._fade_out()
                self._change_devices(setup or self.setup, live=file is None)
                self._finish_switch()
                if self.feeder:
                    self.feeder.stop()
                    self._retire(self.feeder)
                self._grid, self._state.count_in_bars = None, 0
                self._hand_over(processor, 0)
                self._finish_switch()
                if feeder:
                    if seconds:
                        feeder.seek(seconds)
                    feeder.spare_seconds = self._spare_seconds
                    feeder.start()
                barrier()
                self.feeder, self._state.feed = feeder, feeder.feed.address if feeder else 0
                self.paused = self.paused if paused is None else paused
                self._state.first_frame = self._state.frames
                self._earlier_dropouts += self.dropouts
            finally:
                self._state.changing = False

    def find(self, selector: str) -> list[Strip]:
        """The strips that a rule's `source` means at present."""
        named: list[Strip] = [m for m in self.microphones if m.name == selector.strip().casefold()]
        return named or self.processor.find(selector)

    # Transport and meters

    @property
    def paused(self) -> bool:
        """The music fades out and waits. Microphones play on."""
        return bool(self._state.paused)

    @paused.setter
    def paused(self, paused: bool) -> None:
        self._state.engine_latency_frames = self._engine_latency_frames
        self._state.paused = paused

    @property
    def grid(self) -> Grid | None:
        """What the plugins and the click follow. Live input's is timed by `live_seconds`."""
        return self._grid

    @grid.setter
    def grid(self, grid: Grid | None) -> None:
        self._grid = grid
        for processor in self._processors:
            processor.rack.grid = grid

    def set_click(self, gain_db: float, *, on: bool) -> None:
        """The count-in has the same level, even while the click is off."""
        self._state.count_in_gain = gain = 10 ** (gain_db / 20)
        self._state.click.gain = gain if on else 0

    def count_in(self, bars: int) -> None:
        """Have the click count so many bars before the song next starts to sound."""
        self._state.count_in_bars = bars if self.feeder and self.feeder.file else 0

    @property
    def live_seconds(self) -> float:
        """The time in the live input that is being heard, since it was opened."""
        return self.frames / self.sample_rate - self._playing_seconds

    @property
    def volume(self) -> MusicVolume:
        return self._state.volume

    @property
    def frames(self) -> int:
        """How many the callback has made, since the song or the input was opened."""
        return self._state.frames - self._state.first_frame

    @property
    def dropouts(self) -> int:
        return self._state.dropouts + self._connection.xruns - self._earlier_dropouts

    @property
    def buffer_frames(self) -> int:
        return self._connection.buffer_frames

    @property
    def load(self) -> float:
        """The share of its time that the callback uses."""
        return self._connection.load

    @property
    def limiting(self) -> bool:
        return self._state.limiter.reduction > 0.01

    @property
    def input_db(self) -> float:
        return power_to_db(self._state.input_power)

    @property
    def output_db(self) -> float:
        return power_to_db(self._state.output_power)

    @property
    def seconds(self) -> float:
        """The place in the file that is being heard."""
        return self.feeder.place(self._playing_seconds) if self.feeder else 0

    @property
    def singer_seconds(self) -> float:
        """The place in the file that the microphone's newest sample was sung against."""
        late = self._playing_seconds + self._connection.input_seconds(2)
        return self.feeder.place(late) if self.feeder else 0

    @property
    def finished(self) -> bool:
        """Whether the file's last sample has been heard."""
        return bool(self.feeder and self.feeder.overrun_seconds > self._playing_seconds)

    @property
    def _engine_latency_frames(self) -> int:
        # Not `processor.latency_frames`: that waits for the rack, which may be compiling an effect.
        return self.processor.own_latency_frames + self.processor.rack.state.latency_frames

    @property
    def _playing_seconds(self) -> float:
        """From the engine's input to the listener."""
        frames = self._engine_latency_frames + self._state.limiter.latency_frames
        return frames / self.sample_rate + self._connection.output_seconds

    def _round_trip_seconds(self, microphone: int) -> float:
        """From the backing in the callback, by way of a singer, to the voice after its effects."""
        rack, connection = self._microphones[microphone].rack, self._connection
        frames = self._state.limiter.latency_frames + rack.state.latency_frames
        buffers = connection.output_seconds + connection.input_seconds(2 + microphone)
        return frames / self.sample_rate + buffers

    @property
    def processing_seconds(self) -> float:
        """The delay that rtsep itself adds."""
        detour = self.feeder.delay_seconds if self.feeder else 0
        frames = self._engine_latency_frames + self._state.limiter.latency_frames
        return frames / self.sample_rate + detour

    @property
    def latency_seconds(self) -> float:
        """The music's whole delay: that, and the devices' buffers."""
        connection = self._connection
        return self.processing_seconds + connection.input_seconds(0) + connection.output_seconds

    @property
    def microphone_latency_seconds(self) -> float | None:
        """How late singers hear themselves."""
        on = [index for index, m in enumerate(self._microphones) if m in self.microphones]
        return max(map(self._round_trip_seconds, on), default=None)
