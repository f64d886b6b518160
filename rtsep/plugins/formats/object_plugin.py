"""What CLAP and VST3 share: an object with controls, a state and a window, and rules on threads.

A format supplies a `Copy`. This file makes an `Instance` of one, or of two if the plugin is mono.
"""

import base64
import time
import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from rtsep.dsp.fastmath import copy
from rtsep.dsp.kernel import entry
from rtsep.dsp.native import address_of, as_python, call, fence
from rtsep.dsp.state import Address, Addresses, Floats, Ints, State, f32, zeros
from rtsep.errors import RtsepError
from rtsep.plugins import main_thread
from rtsep.plugins.formats.binaries import same_float_mode
from rtsep.plugins.formats.controls import short
from rtsep.plugins.formats.exchange import Exchange, collect, make_exchange
from rtsep.plugins.formats.memory import swap_if
from rtsep.plugins.formats.scales import Control, to_native, to_shown
from rtsep.plugins.ports import Edit, Instance, Ports, Setup, compile_process
from rtsep.plugins.records import Record

_TICK_SECONDS = 0.03
_SETTLE_SECONDS = 0.15  # Changes in a window that are closer together than this are one edit.
_IDLE_SECONDS = 0.5  # With no call for this long, no sound is running.
_GESTURE_SECONDS = 2  # Some plugins never say that a gesture has ended.

Rows = list[list[Floats]]
"""A buffer for each channel of each bus."""


@dataclass(frozen=True)
class Buses:
    """How many channels each has, and which is the main one."""

    channels: list[int]
    main: int = 0

    @property
    def main_channels(self) -> int:
        return self.channels[self.main] if self.channels else 0

    @property
    def side_channels(self) -> int:
        """Of the first other bus."""
        return next((n for bus, n in enumerate(self.channels) if bus != self.main), 0)


class Copy(ABC):
    """One loaded plugin. Every method is for the main thread, and every value is native."""

    inputs: Buses
    outputs: Buses
    run: int  # The C function `(runner, frames, timing)`. With no frames, it only passes values.
    window_size: tuple[int, int] | None = None

    @abstractmethod
    def controls(self) -> list[Control]: ...

    @abstractmethod
    def text(self, id: int, value: float) -> str: ...

    def plain(self, id: int, value: float) -> float:
        """What the plugin says that a value is worth."""
        return value

    @abstractmethod
    def value(self, id: int) -> float: ...

    @abstractmethod
    def show(self, id: int, value: float) -> None:
        """Tell the plugin's window of a value, where the audio thread's word is not enough."""

    @abstractmethod
    def save(self) -> bytes: ...

    @abstractmethod
    def load(self, state: bytes) -> bool: ...

    @abstractmethod
    def presets(self) -> dict[str, object]:
        """Map each factory preset's name to what `load_preset` needs, as JSON can hold it."""

    @abstractmethod
    def load_preset(self, key: object) -> None: ...

    @abstractmethod
    def connect(self, inputs: Rows, outputs: Rows, exchange: Exchange, *, leads: bool) -> int:
        """Return the runner. Only the copy that `leads` has a window, and is listened to."""

    @abstractmethod
    def activate(self, setup: Setup, most_frames: int) -> int:
        """Return its latency."""

    @abstractmethod
    def deactivate(self) -> None: ...

    @abstractmethod
    def serve(self) -> bool:
        """Do what it has asked of the main thread, and return whether it wants a restart."""

    @abstractmethod
    def has_window(self) -> bool: ...

    @abstractmethod
    def open_window(self, parent: int) -> None: ...

    @abstractmethod
    def close_window(self) -> None: ...

    @abstractmethod
    def destroy(self) -> None: ...


class Running(State):
    run: Address
    runners: Addresses
    exchange: Exchange
    takes_mid: int
    waits: int
    calls: int
    busy: Ints  # One word, held by the thread that acts as the audio thread.


def _process(ports: Ports, running: Running, frames: int) -> None:
    while not swap_if(address_of(running.busy), 0, 1):
        if not running.waits:  # The main thread is restarting the plugin.
            for channel in range(2):
                copy(ports.inputs[channel], ports.outputs[channel][:frames])
            return
    collect(running.exchange, ports.values)
    if running.takes_mid:
        for frame in range(frames):
            ports.inputs[0, frame] = f32(0.5) * (ports.inputs[0, frame] + ports.inputs[1, frame])
    for index in range(len(running.runners)):
        call(running.run, (running.runners[index], frames, address_of(ports.timing)))
    running.calls += frames > 0
    fence()
    running.busy[0] = 0


@entry
def _swap(word: Ints, expected: int, value: int) -> bool:
    return bool(swap_if(address_of(word), expected, value))


def compile_run() -> int:
    _swap(np.zeros(1, np.int64), 0, 0)
    return compile_process(_process, Running)


class _Copies:
    """Apart from `ObjectPlugin`, so that its timer does not keep that alive. Main thread."""

    def __init__(self, record: Record, setup: Setup, ports: Ports) -> None:
        self._setup, self._ports = setup, ports
        self._ids, self._scales = record.details["ids"], record.details["scales"]
        self._exchange = make_exchange(self._ids, self._scales, len(ports.values))
        self.all: list[Copy] = []
        self.edits: deque[Edit] = deque()
        self.trouble: str | None = None
        self._timer: main_thread.Watch | None = None
        self._calls = self._touches = 0
        self._ran_at = 0.0
        self._shown = np.full(len(ports.values), np.nan)
        self._touched_at: float | None = None
        self._state = b""  # As it was when the window opened, or at the last edit.

    @same_float_mode()
    def start(self, load: Callable[[], Copy]) -> Running:
        self.all.append(load())
        lead = self.all[0]
        if per_channel := lead.outputs.main_channels == 1:
            self.all.append(load())
        self._spare: list[Floats] = []
        runners = [
            each.connect(
                self._rows(each.inputs, self._ports.inputs, channel if per_channel else None),
                self._rows(each.outputs, self._ports.outputs, channel if per_channel else None),
                self._exchange,
                leads=each is lead,
            )
            for channel, each in enumerate(self.all)
        ]
        self.running = Running(
            run=lead.run,
            runners=np.array(runners, np.int64),
            exchange=self._exchange,
            takes_mid=not per_channel and lead.inputs.main_channels == 1,
            waits=not self._setup.live,
            busy=np.zeros(1, np.int64),
        )
        self._first_state = lead.save()
        if self._setup.state:
            self.restore(self._setup.state)
        else:
            self._read_values()
        self._activate()
        self.show(self._ports.values.tolist())
        # Many plugins know their delay only after they have run at their values.
        self.run(self._ports.inputs.shape[1])
        for each in self.all:
            each.serve()
        self._restart()
        self._timer = main_thread.every(_TICK_SECONDS, self.tick)
        return self.running

    def _rows(self, buses: Buses, stereo: Floats, channel: int | None) -> Rows:
        def row(bus: int, number: int) -> Floats:
            is_side = bus != buses.main and stereo is self._ports.inputs
            if (is_side or bus == buses.main) and number < 2:
                rows = self._ports.sidechain if is_side else stereo
                return rows[number if channel is None else channel]
            self._spare.append(zeros(stereo.shape[1]))
            return self._spare[-1]

        return [[row(bus, n) for n in range(count)] for bus, count in enumerate(buses.channels)]

    def run(self, frames: int) -> None:
        as_python(compile_run(), 3)(self._ports.address, self.running.address, frames)

    def _activate(self) -> None:
        for each in self.all:
            self._ports.latency_frames = each.activate(self._setup, self._ports.inputs.shape[1])

    @contextmanager
    def _exclusively(self) -> Iterator[None]:
        while not _swap(self.running.busy, 0, 1):
            time.sleep(0.0005)
        try:
            yield
        finally:
            _swap(self.running.busy, 1, 0)

    def _restart(self) -> None:
        with self._exclusively():
            for each in self.all:
                each.deactivate()
            try:
                self._activate()
            except RtsepError:
                self._ports.failed, self.trouble = 1, "would not restart"

    def _read_values(self) -> None:
        self._exchange.held[:] = self._exchange.reported[:] = list(
            map(self.all[0].value, self._ids)
        )
        self._exchange.seen[:] = np.nan  # Whatever now differs from the host's is sent again.
        self._exchange.relayed[:], self._shown[:] = 0, np.nan

    def restore(self, state: str) -> None:
        data = base64.b64decode(state) if state else self._first_state
        loaded = [each.load(data) for each in self.all] if data else []
        self.trouble = None if all(loaded) else "would not take its saved state"
        self._read_values()
        self._state = self.all[0].save() if self.all[0].window_size else b""
        self._touches, self._touched_at = self._exchange.touches, None
        self.edits.clear()

    def show(self, values: Sequence[float]) -> None:
        for control in np.flatnonzero(self._shown != values).tolist():
            native = to_native(self._scales[control], values[control])
            for each in self.all:
                each.show(self._ids[control], native)
        self._shown[:] = values

    def tick(self) -> None:
        lead, exchange = self.all[0], self._exchange
        if any([each.serve() for each in self.all]) and not self._ports.failed:  # noqa: C419
            self._restart()
        first = len(self._ports.values)
        for meter in range(len(self._ports.meters)):
            native = lead.value(self._ids[first + meter])
            self._ports.meters[meter] = to_shown(self._scales[first + meter], native)
        now = time.monotonic()
        if self._calls != self.running.calls:
            self._calls, self._ran_at = self.running.calls, now
        if lead.window_size:
            if now - self._ran_at > _IDLE_SECONDS and not self._ports.failed:
                self.run(0)  # Or the window's changes would never reach the rest of the plugin.
            if self._touches != exchange.touches:
                self._touches, self._touched_at = exchange.touches, now
            wait_seconds = _GESTURE_SECONDS if exchange.gestures > 0 else _SETTLE_SECONDS
            if self._touched_at and now - self._touched_at > wait_seconds:
                self._note_edit()

    def _note_edit(self) -> None:
        lead, exchange, values = self.all[0], self._exchange, {}
        self._touched_at = None
        for control in range(len(self._ports.values)):
            native = lead.value(self._ids[control])
            if abs(native - exchange.held[control]) > exchange.tolerances[control]:
                exchange.held[control], self._shown[control] = native, np.nan
                values[control] = short(to_shown(self._scales[control], native))
        before, self._state = self._state, lead.save()
        if values or (before and before != self._state):
            self.edits.append(Edit(values, base64.b64encode(self._state).decode()))
            for each in self.all[1:] if self._state else ():
                each.load(self._state)

    def open_window(self, parent: int) -> None:
        self.close_window()
        self._state, self._touches = self.all[0].save(), self._exchange.touches
        self.all[0].open_window(parent)

    def close_window(self) -> None:
        if self.all and self.all[0].window_size:
            if self._timer:  # Some plugins change their state without a word.
                self._note_edit()
            self.all[0].close_window()

    def destroy(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self.close_window()
        while self.all:
            self.all.pop().destroy()


class ObjectPlugin(Instance):
    step_frames = 32  # Most smooth their own controls, and some do much work on each change.
    latency_varies = restores_while_running = True
    is_cheap = False

    def __init__(
        self, record: Record, load: Callable[[], Copy], setup: Setup, values: Sequence[float]
    ) -> None:
        super().__init__(setup, values, len(record.info.meters))
        self.function, self.copies = compile_run(), _Copies(record, setup, self.ports)
        # Not at exit, when the audio thread may still be running.
        weakref.finalize(self, main_thread.post, self.copies.destroy).atexit = False
        self.memory = main_thread.call(partial(self.copies.start, load))
        lead = self.copies.all[0]
        self.sidechain_channels = min(2, lead.inputs.side_channels * len(self.copies.all))

    @property
    def failure(self) -> str:
        return self.copies.trouble or super().failure

    def warning(self) -> str | None:
        return self.copies.trouble

    def show(self, values: Sequence[float]) -> None:
        main_thread.post(partial(self.copies.show, values))

    def restore(self, state: str) -> None:
        main_thread.call(partial(self.copies.restore, state))

    def open_window(self, parent: int) -> None:
        main_thread.call(partial(self.copies.open_window, parent))

    def close_window(self) -> None:
        main_thread.call(self.copies.close_window)

    @property
    def window_size(self) -> tuple[int, int] | None:
        return self.copies.all[0].window_size

    def take_edit(self) -> Edit | None:
        return self.copies.edits.popleft() if self.copies.edits else None
