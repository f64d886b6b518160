"""One open driver, with the watch that is kept on it: an output, or an input on its own clock."""

import ctypes
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from rtsep.device.bridge import Bridge, compile_capture, make_bridge
from rtsep.device.callback import CHUNK_FRAMES, compile_callback
from rtsep.device.devices import PULSE_HOSTS
from rtsep.device.gate import Gate, Ticket, make_ticket
from rtsep.device.hosts import jack_driver, pulse_driver
from rtsep.device.hosts.device import JACK, SILENT, NoAnswerError, keep_for_ever, within
from rtsep.device.hosts.driver import NO_DEVICE, Clock, Driver, Request, address_of_function
from rtsep.device.hosts.portaudio_driver import PortAudioDriver
from rtsep.device.virtual import TappedDriver, compile_tap
from rtsep.dsp.kernel import c_function
from rtsep.locate.scene import SLOTS

POLL_SECONDS = 0.1
_STALLED_POLLS = 12
_STARTING_POLLS = 50  # An idle sink may take two seconds to ask for sound.
_OPENING_SECONDS, _CLOSING_SECONDS = 15, 2

Data = TypeVar("Data", Ticket, Bridge)


def compile_drivers() -> None:
    """PortAudio calls the callback itself, and so needs none."""
    if sys.platform == "linux":
        for routine in (*jack_driver.ROUTINES, *pulse_driver.ROUTINES):
            c_function(*routine)


def _make_driver(request: Request) -> Driver:
    device = request.output or request.input
    assert device
    if device.host == SILENT:
        return Clock(request)
    if device.host == JACK:
        return jack_driver.JackDriver(request, SLOTS)
    if device.host in PULSE_HOSTS:
        return TappedDriver(request) if request.offer else pulse_driver.PulseDriver(request)
    return PortAudioDriver(request)


class Link(Generic[Data]):
    """`data` is what the driver passes to `callback`, and it counts the frames."""

    def __init__(
        self, request: Request, callback: int, make_data: Callable[[Driver], Data]
    ) -> None:
        if request.output is not NO_DEVICE:
            compile_drivers()  # Now, so that the deadline on the host need not allow for it.
        if request.offer:
            compile_tap()

        def start() -> tuple[Driver, Data]:
            driver = _make_driver(request)
            try:
                data = make_data(driver)
                driver.start(callback, data.address)
            except BaseException:
                driver.close()
                raise
            return driver, data

        self.request, self._still_polls, self._frames = request, -_STARTING_POLLS, 0
        self.driver: Driver
        self.data: Data
        self.driver, self.data = within(_OPENING_SECONDS, request, start, self._undo)
        _open.add(self)

    @staticmethod
    def _undo(late: tuple[Driver, object]) -> None:
        keep_for_ever(late)
        late[0].close()

    def poll(self) -> None:
        """Silence is counted in polls, not seconds, so that this process's own sleep is none."""
        if self.data.frames == self._frames:
            self._still_polls += 1
        else:
            started = self.data.frames > 4 * self.driver.buffer_frames  # Not just the first fill.
            self._frames, self._still_polls = self.data.frames, 0 if started else -_STARTING_POLLS

    @property
    def flowing(self) -> bool:
        return self._still_polls == 0

    @property
    def stalled(self) -> bool:
        return self._still_polls >= _STALLED_POLLS

    @property
    def gone(self) -> bool:
        """Whether only a new driver can bring the sound back."""
        return self.stalled and not self.driver.may_resume

    def close(self) -> None:
        """PortAudio's stalled streams are left as they are, for it may abort in closing one."""
        if not (self.stalled and isinstance(self.driver, PortAudioDriver)):
            with suppress(NoAnswerError):
                within(_CLOSING_SECONDS, self.request, self.driver.close)
                _lately_closed.append(self)
                _open.discard(self)


_open: set[object] = set()
"""Links that a host's thread may still use."""

_lately_closed: deque[object] = deque(maxlen=8)
"""JACK's thread may have been in the middle of a block."""

keep_for_ever((_open, _lately_closed))


def open_output(request: Request, gate: Gate) -> Link[Ticket]:
    """It plays silence until its ticket has a patch and is admitted."""

    def ticket_for(driver: Driver) -> Ticket:
        ticket = make_ticket(gate, driver.input_channels, driver.output_channels)
        if driver.load is None and sys.platform == "linux":
            ticket.clock_function = address_of_function(ctypes.CDLL(None).clock_gettime)
        return ticket

    return Link(request, compile_callback(), ticket_for)


def open_input(request: Request, output: Driver) -> Link[Bridge]:
    rate = output.request.sample_rate

    def bridge_for(driver: Driver) -> Bridge:
        seconds = max(output.buffer_frames / rate, driver.buffer_frames / request.sample_rate)
        return make_bridge(driver.input_channels, request.sample_rate, rate, seconds, CHUNK_FRAMES)

    return Link(request, compile_capture(), bridge_for)
