"""A running sound card: the callback's desk, and the threads around it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from rtsep.device.callback import CHUNK_FRAMES, compile_callback, make_desk
from rtsep.device.devices import (
    Device,
    abandon_portaudio,
    find_device,
    pick_channels,
    pick_rate,
    rescan_devices,
)
from rtsep.device.drivers import NO_DEVICE, Card, Clock
from rtsep.device.feeding import AHEAD_SECONDS, LIVE_DELAY_SECONDS, Feeder
from rtsep.device.microphone import Microphone
from rtsep.device.recording import Recorder
from rtsep.dsp.samples import check_rate
from rtsep.dsp.state import Floats
from rtsep.engine.controls import MESSAGE_FLOATS, obey
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.sources import Strip, power_to_db
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.plugins.rack import Rack

_STALLED_SECONDS = 1.5
_RETRY_SECONDS = 1
_POLL_SECONDS = 0.005


@dataclass(frozen=True)
class DeviceSetup:
    """Devices are numbers or words from their names. Channels count from 1."""

    input: str | None = None
    output: str | None = None
    input_channels: tuple[int, ...] | None = None
    output_channels: tuple[int, ...] | None = None
    sample_rate: int | None = None
    microphone: int | None = None
    record: Path | None = None
    record_sources: bool = False
    silent: bool = False  # Run without a sound card.


class Stream:
    """Plays `file`, or else the card's input, through an engine. Use it as a context manager.

    With `semitones` other than None, live input goes by way of the key change, and is later for it.
    """

    def __init__(
        self,
        plan: Plan,
        wiring: DeviceSetup,
        file: AudioFile | None = None,
        semitones: float | None = None,
        tempo: float = 1,
    ) -> None:
        self.wiring, self.recorded = wiring, list[Path]()
        self._find_devices(listens=file is None or wiring.microphone is not None)
        self.sample_rate = check_rate(
            wiring.sample_rate or (file or NO_DEVICE).sample_rate
            if wiring.silent
            else pick_rate(wiring.sample_rate, self.output, self.input)
        )
        self.processor = Processor(self.sample_rate, plan, live=True)
        self._callback = compile_callback()
        rack = Rack(self.sample_rate, 0, CHUNK_FRAMES, live=True)
        self.desk = make_desk(
            self.sample_rate, self.processor.run_address, self.processor.core, rack.state
        )
        self._wire(live=file is None)
        self.microphone = (
            Microphone(self.desk, rack, plan.settings.rules) if wiring.microphone else None
        )
        self.feeder = None
        if file or semitones is not None:
            self.feeder = Feeder(self.desk, self.sample_rate, file, semitones or 0, tempo)
            self.feeder.tapes, self.feeder.on_progress = plan.tapes, self._follow
        self.recorder: Recorder | None = None
        self.lost: str | None = None
        """A sentence, while the device is gone and is being looked for."""

        self._processors, self._names = [self.processor], [self.processor.names]
        self._retired: list[object] = [rack]  # The callback may still be using them.
        self._sending = threading.Lock()  # The ring takes one writer at a time.
        self._switching = threading.Lock()
        self._driver: Card | Clock | None = None
        self._closing = threading.Event()
        self._searcher: threading.Thread | None = None
        self._progress = (0, time.monotonic())
        self._drained_at: int | None = None

    def _find_devices(self, *, listens: bool) -> None:
        wiring = self.wiring
        self.input: Device | None = NO_DEVICE if listens and wiring.silent else None
        if listens and wiring.input and not wiring.silent:
            self.input = find_device(wiring.input, "input")
        self.output = (
            NO_DEVICE if wiring.silent else find_device(wiring.output, "output", beside=self.input)
        )
        if listens and not self.input:
            self.input = find_device(None, "input", beside=self.output)

    def _wire(self, *, live: bool) -> None:
        desk, wiring = self.desk, self.wiring
        desk.output_left, desk.output_right = pick_channels(
            wiring.output_channels, self.output, "output"
        )
        desk.output_channels = max(desk.output_left, desk.output_right) + 1
        if self.input and live:
            desk.input_left, desk.input_right = pick_channels(
                wiring.input_channels, self.input, "input"
            )
        if self.input and wiring.microphone:
            desk.microphone = pick_channels((wiring.microphone,), self.input, "input")[0]
            if live and desk.microphone in (desk.input_left, desk.input_right):
                raise RtsepError(
                    f"Input channel {wiring.microphone} carries the music. Give the "
                    "microphone another."
                )
        desk.input_channels = (
            max(desk.input_left, desk.input_right, desk.microphone) + 1 if self.input else 0
        )

    def __enter__(self) -> Self:
        common = self._callback, self.desk, self.sample_rate
        try:
            self._driver = (
                Clock(*common) if self.wiring.silent else Card(*common, self.input, self.output)
            )
            if self.wiring.record:
                self.start_recording(self.wiring.record, sources=self.wiring.record_sources)
            if self.feeder:
                self.feeder.start()
            self.processor.deliver = partial(self._send, self.processor)
            self._driver.start()
        except BaseException:
            self.__exit__()
            raise
        self._progress = (0, time.monotonic())
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        try:
            if self._searcher:
                self._searcher.join(2 * _RETRY_SECONDS)
            if self._driver and not self.lost:
                self._fade_out()
                self._driver.close()
        finally:
            self._driver = None
            if self.feeder:
                self.feeder.stop()
            self.stop_recording()

    def _fade_out(self) -> None:
        self.desk.paused, self.desk.microphone_gain, deadline = True, 0, time.monotonic() + 0.2
        while self.desk.frames and self.desk.output_level and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)

    def start_recording(self, path: Path, *, sources: bool = False) -> None:
        """The caller has checked that `path`, a file or for `sources` a folder, may be written."""
        self.stop_recording()
        self.recorder = Recorder(self.desk, self.sample_rate, path, self._names, sources=sources)
        self._retired[1:] = [*self._retired[1:][-1:], self.recorder.ring]

    def stop_recording(self) -> list[Path]:
        """Save the recording, if there is one, and return its files."""
        recorder, self.recorder = self.recorder, None
        if recorder:
            self.recorded = recorder.close()
        return self.recorded if recorder else []

    @property
    def _running(self) -> bool:
        return self._driver is not None and not self.lost and not self._closing.is_set()

    def _wait_while(self, busy: Callable[[], object]) -> None:
        while self._running and busy():
            self._watch()
            time.sleep(_POLL_SECONDS)

    def _send(self, processor: Processor, message: Floats) -> None:
        with self._sending:
            self._wait_while(lambda: self.desk.messages.room() < len(message))
            if processor is self.processor and self._running:
                self.desk.messages.put(message)
            elif processor is self.processor:
                self._obey_directly()
                obey(processor.core.controls, message)

    def _obey_directly(self) -> None:
        """With no callback running, take its messages in its stead."""
        while len(message := self.desk.messages.take(MESSAGE_FLOATS)):
            obey(self.processor.core.controls, message)

    def _follow(self, seconds: float) -> None:
        for processor in self._processors:
            processor.follow(seconds)

    def check(self) -> None:
        """Raise if a helper thread has failed, and notice a lost device. Call it often."""
        for helper in (self.feeder, self.recorder):
            if helper and helper.error:
                raise helper.error
        self._watch()

    def _watch(self) -> None:
        if self.desk.frames != self._progress[0] or not self._running or self.wiring.silent:
            self._progress = (self.desk.frames, time.monotonic())
        elif time.monotonic() - self._progress[1] > _STALLED_SECONDS:
            self.lost = (
                f"{self.output} has stopped: it was unplugged, or its server quit. "
                "Sound will go on when it is back."
            )
            abandon_portaudio(self)
            self._searcher = threading.Thread(target=self._search, name="rtsep search", daemon=True)
            self._searcher.start()

    def _search(self) -> None:
        """Look for the same devices, by name and host, until they are back."""
        while not self._closing.wait(_RETRY_SECONDS):
            if self.desk.frames != self._progress[0]:  # It had only stalled.
                self.lost = None
                return
            try:
                rescan_devices()
                source = self.input and find_device(str(self.input), "input")
                output = find_device(str(self.output), "output")
                card = Card(self._callback, self.desk, self.sample_rate, source, output)
                with self._sending:
                    self._progress = (self.desk.frames, time.monotonic())
                    card.start()
                    self.input, self.output, self._driver, self.lost = source, output, card, None
            except RtsepError:
                continue
            return

    def switch(self, plan: Plan) -> None:
        """Crossfade to another plan. It may compile, and waits for the last crossfade to end."""
        desk, feeder, processor = (
            self.desk,
            self.feeder,
            Processor(self.sample_rate, plan, live=True),
        )
        processor.bypass = self.processor.bypass
        with self._switching:
            self._wait_while(lambda: desk.core != desk.next_core)
            warm_up_frames = processor.latency_frames + processor.framing.window_frames
            if feeder and plan.tapes and plan.tapes != feeder.tapes:
                feeder.tapes = plan.tapes
                if (
                    desk.paused or self.processor.plan.split
                ):  # What is queued is of no use to either.
                    feeder.seek(self.seconds)
                else:
                    warm_up_frames += int(1.5 * AHEAD_SECONDS * self.sample_rate)
            with self._sending:
                self._wait_while(desk.messages.count)  # They are for the old engine.
                processor.deliver, self._processors = (
                    partial(self._send, processor),
                    [*self._processors[-2:], processor],
                )
                self._names.append(processor.names)
                if not self._running:
                    self._obey_directly()
                    desk.core, desk.engines = processor.core.address, len(self._names) - 1
                self.processor, desk.warm_up_frames = processor, warm_up_frames
                desk.next_core = processor.core.address

    def find(self, selector: str) -> list[Strip]:
        """The strips that a rule's `source` means at present."""
        if self.microphone and selector.strip().casefold() == self.microphone.name:
            return [self.microphone]
        return self.processor.find(selector)

    @property
    def seconds(self) -> float:
        """The place in the file that is being heard."""
        if not self.feeder:
            return 0
        late = 0 if self.desk.paused or self.finished else self.latency_seconds * self.feeder.tempo
        return max(0.0, self.feeder.seconds - late)

    @property
    def input_db(self) -> float:
        return power_to_db(self.desk.input_power)

    @property
    def output_db(self) -> float:
        return power_to_db(self.desk.output_power)

    @property
    def finished(self) -> bool:
        """Whether the file's last sample has been heard."""
        if not (self.feeder and self.feeder.drained):
            self._drained_at = None
        elif self._drained_at is None or self.desk.paused:
            self._drained_at = self.desk.frames
        return (
            self._drained_at is not None
            and self.desk.frames > self._drained_at + self.latency_seconds * self.sample_rate
        )

    @property
    def processing_seconds(self) -> float:
        """The delay that rtsep itself adds."""
        detour = LIVE_DELAY_SECONDS if self.feeder and not self.feeder.file else 0
        # Not `processor.latency_frames`: that waits for the rack, which may be compiling an effect.
        frames = self.processor.own_latency_frames + self.processor.rack.state.latency_frames
        return (frames + self.desk.limiter.latency_frames) / self.sample_rate + detour

    @property
    def latency_seconds(self) -> float:
        """That, and the buffers that the devices report."""
        return self.processing_seconds + (self._driver.latency_seconds if self._driver else 0)

    @property
    def load(self) -> float:
        """The share of its time that the callback uses."""
        return self._driver.load if self._driver and not self.lost else 0

    @property
    def paused(self) -> bool:
        return bool(self.desk.paused)

    @paused.setter
    def paused(self, paused: bool) -> None:
        self.desk.paused = paused

    @property
    def frames(self) -> int:
        return self.desk.frames

    @property
    def dropouts(self) -> int:
        return self.desk.dropouts

    @property
    def silent(self) -> bool:
        return self.wiring.silent

    @property
    def limiting(self) -> bool:
        return self.desk.limiter.reduction > 0.01
