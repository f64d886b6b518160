"""What calls the callback: a sound card through PortAudio, or, without one, a clock."""

import threading
import time
from typing import Any

import numpy as np

from rtsep.device.callback import CHUNK_FRAMES, Desk
from rtsep.device.devices import Device, portaudio
from rtsep.dsp.native import as_python
from rtsep.errors import RtsepError

NO_DEVICE = Device(-1, "No sound card", "silent", 2, 2, 48000, False, False)
_LONGEST_BUFFER_SECONDS = 5


class Card:
    def __init__(
        self, callback: int, desk: Desk, sample_rate: int, source: Device | None, output: Device
    ) -> None:
        sounddevice = portaudio()
        self._devices = f"{source} with {output}" if source else str(output)
        ends: dict[str, Any] = {"device": output.number, "channels": desk.output_channels}
        if source:
            ends = {
                "device": (source.number, output.number),
                "channels": (desk.input_channels, desk.output_channels),
            }
        try:
            # The public classes take only Python callbacks. rtmixer goes in by this same door.
            self._stream = sounddevice._StreamBase(
                "duplex" if source else "output",
                samplerate=sample_rate,
                blocksize=0,  # A fixed size would add a period of delay.
                dtype="float32",
                latency="low" if source else "high",
                callback=callback,
                userdata=sounddevice._ffi.cast("void *", desk.address),
                **ends,
            )
        except sounddevice.PortAudioError as error:
            raise self._refusal(error) from None
        buffers = self._stream.latency if source else [self._stream.latency]
        # PortAudio reports a day's delay for a JACK port whose latency is not set.
        self.latency_seconds: float = sum(s for s in buffers if s < _LONGEST_BUFFER_SECONDS)

    def _refusal(self, error: Exception) -> RtsepError:
        return RtsepError(
            f"Cannot open {self._devices}: {error.args[0]}. Check that it is connected and free."
        )

    def start(self) -> None:
        try:
            self._stream.start()
        except portaudio().PortAudioError as error:
            raise self._refusal(error) from None

    def close(self) -> None:
        self._stream.close()

    @property
    def load(self) -> float:
        return float(self._stream.cpu_load)


class Clock:
    """Its input is silence, and its output goes nowhere, but all else runs as it would."""

    latency_seconds = 0.0

    def __init__(self, callback: int, desk: Desk, sample_rate: int) -> None:
        self._callback, self._desk, self._rate = as_python(callback, 6), desk, sample_rate
        self._stop, self.load = threading.Event(), 0.0
        self._thread = threading.Thread(target=self._work, name="rtsep clock", daemon=True)

    def _work(self) -> None:
        frames, due = 4 * CHUNK_FRAMES, time.monotonic()
        silence, heard = np.zeros((2, frames, 2), np.float32)
        while not self._stop.wait(due - time.monotonic()):
            began, period = time.monotonic(), frames / self._rate
            self._callback(silence.ctypes.data, heard.ctypes.data, frames, 0, 0, self._desk.address)
            self.load += 0.1 * ((time.monotonic() - began) / period - self.load)
            due = max(due + period, began - 4 * period)  # After a hold-up, it does not race.

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
