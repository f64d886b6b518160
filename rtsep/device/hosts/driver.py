"""What every host's driver offers, and the one that needs no sound card."""

import ctypes
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtsep.device.hosts.device import SILENT, Device
from rtsep.dsp.native import as_python

NO_DEVICE = Device(-1, "No sound card", SILENT, 2, 2, 48000)
Pair = tuple[int, int]


def address_of_function(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class DeviceChannel(NamedTuple):
    device: Device
    number: int  # From 0.


class Request(NamedTuple):
    """An output, an input, or both if they share a clock."""

    sample_rate: int
    buffer_frames: int | None = None  # None leaves it to the host.
    output: Device | None = None
    output_channels: int = 0
    input: Device | None = None
    input_channels: int = 0
    follows_default: bool = False  # Whether the host may move the output to a new default.
    offer: Callable[[Sequence[str]], dict[str, int]] | None = None  # See `VirtualInputs.offer`.

    def __str__(self) -> str:
        return " with ".join(dict.fromkeys(str(end) for end in (self.input, self.output) if end))


class Driver:
    """Once started, it calls a `PaStreamCallback` with interleaved floats."""

    adjustable = True  # Whether a request's buffer is obeyed.

    def __init__(self, request: Request) -> None:
        self.request = request
        self.input_channels, self.output_channels = request.input_channels, request.output_channels
        self.buffer_frames = request.buffer_frames or 0

    def start(self, callback: int, data: int) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """It may never return, if the host has stopped."""
        raise NotImplementedError

    def connect_inputs(self, wanted: Sequence[DeviceChannel | None]) -> list[int | None]:
        """For each, the channel of this driver's input that carries it, if one does."""
        own, count = str(self.request.input), self.input_channels
        return [
            c.number if c and str(c.device) == own and c.number < count else None for c in wanted
        ]

    def connect_outputs(self, main: Pair, direct: dict[str, Pair | None]) -> dict[str, Pair]:
        """Return the channels of this driver's output for "", the main mix, and for each source.

        A source that names no channels gets the next free pair, if there is one.
        """
        given = {"": main} | {name: pair for name, pair in direct.items() if pair}
        used = {channel for pair in given.values() for channel in pair}
        pairs = ((left, left + 1) for left in range(0, self.output_channels - 1, 2))
        free = (pair for pair in pairs if used.isdisjoint(pair))
        return given | dict(zip((n for n in direct if n not in given), free, strict=False))

    def mend(self) -> set[str]:
        """Connect again to the programs that have restarted, and name those that are still away."""
        return set()

    @property
    def may_resume(self) -> bool:
        """Whether a silence is the host's pause, after which this same driver will go on."""
        return False

    @property
    def input_seconds(self) -> float:
        return 0

    @property
    def output_seconds(self) -> float:
        return 0

    @property
    def xruns(self) -> int:
        """Those that the callback is not told of."""
        return 0

    @property
    def load(self) -> float | None:
        """The share of its time that the callback uses, if the host measures that."""
        return None


class Clock(Driver):
    """Its input is silence, and its output goes nowhere, but all else runs as it would."""

    adjustable = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.buffer_frames, self._load, self._stop = 1024, 0.0, threading.Event()
        self._thread: threading.Thread | None = None

    def _work(self, callback: int, data: int) -> None:
        frames, due, call = self.buffer_frames, time.monotonic(), as_python(callback, 6)
        silence = np.zeros((frames, self.input_channels), np.float32)
        heard = np.zeros((frames, self.output_channels), np.float32)
        while not self._stop.wait(due - time.monotonic()):
            began, period = time.monotonic(), frames / self.request.sample_rate
            call(silence.ctypes.data, heard.ctypes.data, frames, 0, 0, data)
            self._load += 0.1 * ((time.monotonic() - began) / period - self._load)
            due = max(due + period, began - 4 * period)  # After a hold-up, it does not race.

    def start(self, callback: int, data: int) -> None:
        self._thread = threading.Thread(
            target=self._work, args=(callback, data), name="rtsep clock", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()

    @property
    def may_resume(self) -> bool:
        return True

    @property
    def load(self) -> float:
        return self._load
