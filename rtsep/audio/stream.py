"""A running sound card: opens PortAudio on the callback, and looks after the threads around it."""

import atexit
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from rtsep.audio.callback import (
    RECORD_MIX,
    RECORD_NOTHING,
    RECORD_SOURCES,
    compile_callback,
    make_desk,
)
from rtsep.audio.devices import find_device, pick_channels, pick_rate, portaudio
from rtsep.audio.feeding import LIVE_DELAY_SECONDS, Feeder
from rtsep.audio.reading import AudioFile
from rtsep.audio.recording import Recorder
from rtsep.dsp.samples import check_rate
from rtsep.dsp.state import Floats
from rtsep.engine.planning import Plan
from rtsep.engine.rig import Rig
from rtsep.errors import RtsepError

_STALLED_SECONDS = 1.5
_LONGEST_BUFFER_SECONDS = 5


@dataclass(frozen=True)
class Wiring:
    """Devices are numbers or words from their names. Channels count from 1."""

    input: str | None = None
    output: str | None = None
    input_channels: tuple[int, ...] | None = None
    output_channels: tuple[int, ...] | None = None
    sample_rate: int | None = None
    microphone: int | None = None
    record: Path | None = None
    record_sources: bool = False


class Stream:
    """Plays `file`, or else the card's input, through an engine. Use it as a context manager.

    With `semitones` other than None, live input goes by way of the key change, and is later for it.
    """

    def __init__(
        self,
        plan: Plan,
        wiring: Wiring,
        file: AudioFile | None = None,
        semitones: float | None = None,
        tempo: float = 1,
    ) -> None:
        self.wiring, self.recorded = wiring, list[Path]()
        listens = file is None or wiring.microphone is not None
        self.input = find_device(wiring.input, "input") if listens and wiring.input else None
        self.output = find_device(wiring.output, "output", beside=self.input)
        if listens and not self.input:
            self.input = find_device(None, "input", beside=self.output)
        self.sample_rate = check_rate(pick_rate(wiring.sample_rate, self.output, self.input))
        self.rig = Rig(self.sample_rate, plan)
        self._callback = compile_callback()
        record = RECORD_SOURCES if wiring.record_sources else RECORD_MIX
        self.desk = make_desk(
            self.sample_rate,
            self.rig.run_address,
            self.rig.core,
            record if wiring.record else RECORD_NOTHING,
        )
        self._wire(live=file is None)
        self.feeder = (
            Feeder(self.desk, self.sample_rate, file, semitones or 0, tempo)
            if file or semitones is not None
            else None
        )
        self.recorder: Recorder | None = None
        self._rigs = [self.rig]  # The callback may still be running the one before.
        self._sending = threading.Lock()  # The ring takes one writer at a time.
        self._stream: Any = None
        self._progress = (0, time.monotonic())
        self._drained_at: int | None = None
        self._lost = False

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
            desk.microphone, desk.microphone_gain = (
                pick_channels((wiring.microphone,), self.input, "input")[0],
                1,
            )
            if live and desk.microphone in (desk.input_left, desk.input_right):
                raise RtsepError(
                    f"Input channel {wiring.microphone} carries the music. Give the "
                    "microphone another."
                )
        desk.input_channels = (
            max(desk.input_left, desk.input_right, desk.microphone) + 1 if self.input else 0
        )

    def __enter__(self) -> Self:
        sounddevice, desk = portaudio(), self.desk
        ends: dict[str, Any] = {"device": self.output.number, "channels": desk.output_channels}
        if self.input:
            ends = {
                "device": (self.input.number, self.output.number),
                "channels": (desk.input_channels, desk.output_channels),
            }
        try:
            # The public classes take only Python callbacks. rtmixer goes in by this same door.
            self._stream = sounddevice._StreamBase(
                "duplex" if self.input else "output",
                samplerate=self.sample_rate,
                blocksize=0,  # A fixed size would add a period of delay.
                dtype="float32",
                latency="low" if self.input else "high",
                callback=self._callback,
                userdata=sounddevice._ffi.cast("void *", desk.address),
                **ends,
            )
            if self.wiring.record:
                sources = self.wiring.record_sources
                self.recorder = Recorder(
                    desk, self.sample_rate, self.wiring.record, self.rig.names, sources=sources
                )
            if self.feeder:
                self.feeder.start()
            self.rig.deliver = self._send
            self._stream.start()
        except BaseException as error:
            self.__exit__()
            if isinstance(error, sounddevice.PortAudioError):
                devices = f"{self.input} with {self.output}" if self.input else self.output
                raise RtsepError(
                    f"Cannot open {devices}: {error.args[0]}. Check that it is connected and free."
                ) from None
            raise
        self._progress = (0, time.monotonic())
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._stream and not self._lost:
                self._fade_out()
                self._stream.close()
        finally:
            if self.feeder:
                self.feeder.stop()
            if self.recorder:
                self.recorded = self.recorder.close()

    def _fade_out(self) -> None:
        self.desk.paused, self.desk.microphone_gain, deadline = True, 0, time.monotonic() + 0.2
        while self.desk.frames and self.desk.output_level and time.monotonic() < deadline:
            time.sleep(0.005)

    def _send(self, message: Floats) -> None:
        with self._sending:
            while self.desk.messages.room() < len(message):
                self.check()
                time.sleep(0.002)
            self.desk.messages.put(message)

    def check(self) -> None:
        """Raise if the device or a helper thread has failed. Call it a few times a second."""
        for helper in (self.feeder, self.recorder):
            if helper and helper.error:
                raise helper.error
        if self.desk.frames != self._progress[0]:
            self._progress = (self.desk.frames, time.monotonic())
        elif time.monotonic() - self._progress[1] > _STALLED_SECONDS:
            # PortAudio can hang or abort while it closes a dead stream, so that is left to the
            # system, and this object is kept in case the callback comes back.
            self._lost = True
            atexit.unregister(portaudio()._exit_handler)
            atexit.register(lambda: self)
            raise RtsepError(
                f"{self.output} has stopped: it was unplugged, or its server quit. Reconnect "
                "it and start again."
            )

    def switch(self, method: str) -> None:
        """Crossfade to another method, with its controls at rest."""
        if self.desk.core == self.desk.next_core:
            rig = Rig(
                self.sample_rate,
                Plan(replace(self.rig.settings, method=method, sources=None, model=None, rules=())),
            )
            rig.deliver, self._rigs, self.rig = self._send, [self.rig, rig], rig
            if self.recorder:
                self.recorder.names.append(rig.names)
            self.desk.warm_up_frames = rig.latency_frames + rig.framing.window_frames
            self.desk.next_core = rig.core.address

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
        return (
            self.rig.latency_frames + self.desk.limiter.latency_frames
        ) / self.sample_rate + detour

    @property
    def latency_seconds(self) -> float:
        """That, and the buffers that the devices report."""
        buffers = self._stream.latency if self.input else [self._stream.latency]
        # PortAudio reports a day's delay for a JACK port whose latency is not set.
        return self.processing_seconds + sum(s for s in buffers if s < _LONGEST_BUFFER_SECONDS)

    @property
    def load(self) -> float:
        """The share of its time that the callback uses."""
        return float(self._stream.cpu_load)
