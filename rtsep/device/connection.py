"""Keeps the callback joined to its devices: opens and patches them, and wins back what is lost."""

import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from rtsep.device.bridge import Bridge
from rtsep.device.callback import MAIN_OUTPUT, Patch
from rtsep.device.devices import PULSE_HOSTS, Device
from rtsep.device.gate import Gate, Ticket, admit, held, revoke
from rtsep.device.hosts.device import JACK, SILENT, within
from rtsep.device.hosts.driver import DeviceChannel, Request
from rtsep.device.hosts.pulse import Routing, is_bypassed, system_input
from rtsep.device.links import POLL_SECONDS, Link, open_input, open_output
from rtsep.device.setup import DeviceSetup, Ends, find_again, with_default_output
from rtsep.device.virtual import VirtualInputs
from rtsep.dsp.atomics import barrier
from rtsep.errors import RtsepError

_RETRY_SECONDS = 1
_DEFAULT_SECONDS = 2  # Between looks at the default output.
_ROUTING_SECONDS = 6
_MOST_CHANNELS = 32
_LARGEST_AUTOMATIC_SECONDS = 0.2
_TROUBLED_SECONDS, _OF_SECONDS = 4, 15
"""Dropouts persist when they come in this many of the last so many seconds."""

_STOPPED = "has stopped: it was unplugged, or its server quit. Sound will go on when it is back."
_KEPT_PATCHES = 64  # The callback may still be using the last few.


class Connection:
    """Between `open` and `close`, a thread of its own watches the devices."""

    def __init__(self, gate: Gate, sample_rate: int, setup: DeviceSetup, ends: Ends) -> None:
        self.setup, self.ends = setup, ends
        self.lost: str | None = None
        self.load = 0.0
        self.notices: deque[str] = deque(maxlen=16)
        self._gate, self._rate, self._buffer_frames = gate, sample_rate, setup.buffer_frames
        self._output: Link[Ticket] | None = None
        self._inputs: dict[str, Link[Bridge]] = {}
        self._routing: Routing | None = None
        self._virtual: VirtualInputs | None = None
        self._absent: set[str] = set()  # The JACK clients that have gone.
        self._engine: tuple[int, dict[int, str]] = (0, {})  # Its address, and its slots' names.
        self._patches: deque[tuple[Patch, object]] = deque(maxlen=_KEPT_PATCHES)
        self._patched_engine = self._engine
        self._earlier_xruns, self._direct_notices, self._may_complain = 0, list[str](), True
        self._work_done = 0, 0  # Nanoseconds and frames, at the last look.
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="rtsep devices", daemon=True)

    def open(self) -> None:
        with self._lock:
            self._connect()
        self._advise()
        self._thread.start()
        if self.ends.output.host not in (JACK, SILENT, "ALSA"):  # Their defaults do not change.
            threading.Thread(target=self._watch_default, name="rtsep default", daemon=True).start()

    def change(self, setup: DeviceSetup, ends: Ends) -> None:
        """If it fails, all is as it was."""
        with self._lock:
            before = self.setup, self.ends, self._buffer_frames
            if setup.buffer_frames != self.setup.buffer_frames:
                self._buffer_frames = setup.buffer_frames
            self.setup, self.ends = setup, ends
            try:
                self._connect()
            except RtsepError:
                self.setup, self.ends, self._buffer_frames = before
                with suppress(RtsepError):
                    self._connect()
                raise
        if (setup.buffer_frames, ends.advice) != (before[0].buffer_frames, before[1].advice):
            self._advise()

    def follow(self, core: int, names: dict[int, str]) -> None:
        """Say which engine the direct outputs are for. Its names may change at any time."""
        self._engine = core, names

    def close(self) -> None:
        self._closing.set()
        revoke(self._gate)
        locked = self._lock.acquire(timeout=3)  # The watch may be waiting on a frozen host.
        try:
            self._release_routing()
            self._close_inputs(keep=())
            self._close_output()
            self._remove_virtual_inputs()
        finally:
            if locked:
                self._lock.release()

    def _advise(self) -> None:
        if self.ends.advice:
            self.notices.append(self.ends.advice)
        if self.ends.output.host == JACK and self._buffer_frames not in (None, self.buffer_frames):
            self.notices.append(
                f"JACK's server sets the buffer. It is {self.buffer_frames} frames."
            )

    def _input_channels(self, device: Device) -> int:
        """Two at least, so that a second microphone can join with no stop."""
        used = [c.number + 1 for c in self.ends.inputs if c and str(c.device) == str(device)]
        return max([min(2, device.inputs), *used])

    def _output_request(self) -> Request:
        ends, setup = self.ends, self.setup
        channels = 1 + max(
            channel for pair in (ends.main, *ends.direct.values()) for channel in pair
        )
        if setup.direct_outs:
            channels = max(channels, min(ends.output.outputs, _MOST_CHANNELS))
        if ends.output.host == JACK:
            return Request(self._rate, None, ends.output)
        chosen = self._output_is_chosen or ends.routed or self._virtual
        monitored = any(channel and channel.device.monitors for channel in ends.inputs)
        return Request(
            *(self._rate, self._buffer_frames, ends.output, channels),
            follows_default=ends.output.host in PULSE_HOSTS and not (chosen or monitored),
            offer=self._virtual.offer if self._virtual else None,
        )

    @property
    def _output_is_chosen(self) -> bool:
        return bool(self.setup.output or self.setup.output_channels or self.ends.direct)

    def _open_output(self) -> Link[Ticket]:
        """The first input shares the output's stream, for the least delay, if they are one device.

        Two devices have two clocks, so then the input needs a bridge.
        """
        request, source = self._output_request(), next(filter(None, self.ends.inputs), None)
        output = self.ends.output
        is_same = source and source.device.outputs and str(source.device) == str(output)
        if source and is_same and output.host not in (JACK, *PULSE_HOSTS):
            channels = self._input_channels(source.device)
            with suppress(RtsepError):  # They may share no rate.
                both = request._replace(input=source.device, input_channels=channels)
                return open_output(both, self._gate)
        return open_output(request, self._gate)

    def _output_serves(self, output: Link[Ticket]) -> bool:
        asked, wanted = output.request, self._output_request()
        too_narrow = asked.input and self._input_channels(asked.input) > asked.input_channels
        same = asked._replace(output=wanted.output, input=None, input_channels=0) == wanted
        same = same and str(asked.output) == str(wanted.output)
        return same and not too_narrow and not output.gone

    def _close_output(self) -> None:
        if output := self._output:
            revoke(self._gate)
            self._earlier_xruns += output.data.xruns + output.driver.xruns
            self._output = None
            output.close()

    def _close_inputs(self, keep: set[str] | tuple[()]) -> None:
        for name in [name for name in self._inputs if name not in keep]:
            link = self._inputs.pop(name)
            self._earlier_xruns += link.data.underruns
            link.close()

    def _release_routing(self) -> None:
        routing, self._routing = self._routing, None
        if routing:
            self._close_inputs(keep={n for n, link in self._inputs.items() if not _is_system(link)})
            with suppress(RtsepError):  # The next start will do it.
                within(_ROUTING_SECONDS, "The sound server", routing.close)

    def _remove_virtual_inputs(self) -> None:
        virtual, self._virtual = self._virtual, None
        if virtual:
            self._close_inputs(keep=())
            self._close_output()
            with suppress(RtsepError):  # The next start will do it.
                within(_ROUTING_SECONDS, "The sound server", virtual.close)

    def _settle_virtual_inputs(self) -> None:
        """They outlast the output's stream, so that other programs stay connected to them."""
        wanted = self.setup.direct_outs and self.ends.output.host in PULSE_HOSTS
        if self._virtual and not (wanted and self._virtual.exists):
            self._remove_virtual_inputs()
        if wanted and not self._virtual:
            try:
                self._virtual = within(
                    _ROUTING_SECONDS, "The sound server", VirtualInputs, VirtualInputs.close
                )
            except RtsepError as error:
                if str(error) not in self.notices:
                    self.notices.append(str(error))

    def _open_input(self, device: Device, output: Link[Ticket]) -> None:
        link, channels = self._inputs.get(str(device)), self._input_channels(device)
        if link and link.data.input_channels >= channels and not link.gone:
            return
        self._close_inputs(keep=self._inputs.keys() - {str(device)})
        rate = self._rate if device.host in PULSE_HOSTS else device.sample_rate
        request = Request(rate, self._buffer_frames, input=device, input_channels=channels)
        self._inputs[str(device)] = open_input(request, output.driver)

    def _connect(self) -> None:
        """Bring the drivers into line with `ends`. Whatever already serves plays on untouched."""
        if not self.ends.routed:
            self._release_routing()
        self._settle_virtual_inputs()
        if self._output and not self._output_serves(self._output):
            self._close_inputs(keep=())
            self._close_output()
        output = self._output = self._output or self._open_output()
        carried = output.driver.connect_inputs(self.ends.inputs)
        apart = [
            c.device for c, n in zip(self.ends.inputs, carried, strict=True) if c and n is None
        ]
        try:
            if self.ends.routed and not self._routing:
                route = lambda: Routing(self.ends.output)  # noqa: E731
                self._routing = within(_ROUTING_SECONDS, "The sound server", route, Routing.close)
            with ExitStack() as each_in_turn:  # Also after one has failed.
                for device in reversed(apart):
                    each_in_turn.callback(self._open_input, device, output)
        finally:  # A microphone that is missing does not stop the music.
            self._patch(output, carried)
            self._close_inputs(keep={str(device) for device in apart})
            if self._closing.is_set():  # It gave up waiting for this.
                self.close()

    def _patch(self, output: Link[Ticket], carried: list[int | None]) -> None:
        inputs = np.array([[0, -1]] * len(carried), np.int64)
        for row, (channel, number) in enumerate(zip(self.ends.inputs, carried, strict=True)):
            if number is not None:
                inputs[row] = 0, number
            elif channel and (link := self._inputs.get(str(channel.device))):
                inputs[row] = link.data.address, channel.number
        core, names = self._patched_engine = self._engine[0], dict(self._engine[1])
        chosen = {name.casefold(): pair for name, pair in self.ends.direct.items()}
        direct = {
            name: chosen.get(name.casefold())
            for _, name in sorted(names.items())
            if self.setup.direct_outs or name.casefold() in chosen
        }
        given = output.driver.connect_outputs(self.ends.main, direct)
        outputs = np.full((MAIN_OUTPUT + 1, 2), -1, np.int64)
        for slot, name in (names | {MAIN_OUTPUT: ""}).items():
            outputs[slot] = given.get(name, (-1, -1))
        self._report_direct(direct.keys() - given.keys(), chosen.keys() - map(str.casefold, direct))
        bridges = np.unique(inputs[inputs[:, 0] != 0, 0])
        patch = Patch(core=core if direct else 0, inputs=inputs, outputs=outputs, bridges=bridges)
        self._patches.append((patch, [link.data for link in self._inputs.values()]))
        barrier()
        output.data.patch = patch.address
        if output.data.serial < 0 and not self._closing.is_set():
            admit(output.data)

    def _report_direct(self, unplaced: set[str], unknown: set[str]) -> None:
        notices = []
        if unplaced:
            names = ", ".join(sorted(unplaced))
            notices.append(f"{self.ends.output.name} has no channels left for: {names}.")
        if unknown:
            notices.append(
                f"No source is named {', '.join(sorted(unknown))}: its outputs are silent."
            )
        self.notices.extend(notice for notice in notices if notice not in self._direct_notices)
        self._direct_notices = notices

    def _silent_device(self) -> Device | None:
        output = self._output
        if not output or output.stalled:
            return self.ends.output
        for device in (self.ends.output, *(c.device for c in self.ends.inputs if c)):
            if device.host == JACK and device.name in self._absent:
                return device
        patch = self._patches[-1][0]
        for channel, (_, number) in zip(self.ends.inputs, patch.inputs, strict=True):
            link = channel and self._inputs.get(str(channel.device))
            if channel and (number < 0 or (link and link.stalled)):
                return channel.device
        return None

    def _recover(self) -> None:
        """Look for the same devices, by name and host, unless their host has only paused."""
        links = [self._output, *self._inputs.values()]
        if any(link and link.stalled and not link.gone for link in links):
            return
        with held(self._gate) as free:
            if not free:  # The callback itself is stuck, and no other could get in.
                return
        tapped = any(_is_system(link) and not link.gone for link in self._inputs.values())
        if not (tapped and self._output and not self._output.gone):
            self._release_routing()  # Meanwhile, other programs are heard as usual.
        with suppress(RtsepError):
            inputs = tuple(map(_found_again, self.ends.inputs))
            self.ends = replace(self.ends, output=self._found_output(), inputs=inputs)
            self._connect()

    def _found_output(self) -> Device:
        output = self._output
        serves = output and not output.gone
        return self.ends.output if serves else find_again(self.ends.output, "output")

    def _adapt(self) -> None:
        """Dropouts persist."""
        frames, output = 2 * self.buffer_frames, self._output
        if output and output.driver.adjustable and self.setup.buffer_frames is None:
            if frames <= _LARGEST_AUTOMATIC_SECONDS * self._rate:
                self._buffer_frames = frames
                with suppress(RtsepError):
                    self._connect()
                    self.notices.append(
                        f"Sound kept dropping out, so the buffer is now {frames} frames "
                        f"({1000 * frames / self._rate:.0f} ms)."
                    )
        elif self._may_complain:
            self._may_complain = False
            where = "JACK's period" if self.ends.output.host == JACK else "the buffer"
            self.notices.append(f"Sound keeps dropping out. Raise {where}, or use fewer effects.")

    def _watch(self) -> None:
        troubled: deque[bool] = deque(maxlen=_OF_SECONDS)
        xruns, next_second = self.xruns, time.monotonic() + _RETRY_SECONDS
        while not self._closing.wait(POLL_SECONDS):
            with self._lock:
                if self._closing.is_set():
                    return
                links = list(filter(None, (self._output, *self._inputs.values())))
                for link in links:
                    link.poll()
                if all(link.flowing for link in links):  # A server that is frozen would not answer.
                    self._absent = {name for link in links for name in link.driver.mend()}
                silent = self._silent_device()
                self.lost = f"{silent} {_STOPPED}" if silent else None
                self._measure_load()
                direct = self.setup.direct_outs or self.ends.direct
                if direct and not silent and self._engine != self._patched_engine:
                    with suppress(RtsepError):
                        self._connect()
                if time.monotonic() < next_second:
                    continue
                troubled.append(self.xruns > xruns)
                if silent:
                    troubled.clear()
                    self._recover()
                elif sum(troubled) >= _TROUBLED_SECONDS:
                    troubled.clear()
                    self._adapt()
                xruns, next_second = self.xruns, time.monotonic() + _RETRY_SECONDS

    def _watch_default(self) -> None:
        """A look at the devices can be slow, so it has a thread of its own, and holds no lock."""
        while not self._closing.wait(_DEFAULT_SECONDS):
            with suppress(RtsepError):
                self._follow_default()

    def _follow_default(self) -> None:
        before, output = self.ends, self._output
        ends = before
        if not (self._output_is_chosen or (output and output.request.follows_default)):
            ends = with_default_output(before, system=self.setup.system)
        bypassed = bool(self._routing) and within(_ROUTING_SECONDS, "The sound server", is_bypassed)
        with self._lock:
            if self._closing.is_set() or self.ends != before or (ends is before and not bypassed):
                return
            self._release_routing()
            self.change(self.setup, ends)
            if ends is not before:
                self.notices.append(f"The sound now plays on {ends.output.name}.")
            else:
                self.notices.append(
                    "The system's output was changed, so other programs have been sent to rtsep "
                    f"again. It plays on {ends.output.name}."
                )

    def _measure_load(self) -> None:
        output, load = self._output, None
        if output and output.flowing and (load := output.driver.load) is None:
            busy, frames = output.data.busy_nanoseconds, output.data.frames
            before, self._work_done = self._work_done, (busy, frames)
            if frames > before[1]:
                now = max(0, busy - before[0]) / 1e9 * self._rate / (frames - before[1])
                load = self.load + 0.3 * (now - self.load)
        if load is not None or self.lost:
            self.load = load or 0

    @property
    def running(self) -> bool:
        """Whether the callback is being called."""
        output = self._output
        return bool(output and not output.stalled and not self._closing.is_set())

    @property
    def buffer_frames(self) -> int:
        return output.driver.buffer_frames if (output := self._output) else 0

    @property
    def xruns(self) -> int:
        output, bridges = self._output, [link.data for link in list(self._inputs.values())]
        own = output.data.xruns + output.driver.xruns if output else 0
        return self._earlier_xruns + own + sum(bridge.underruns for bridge in bridges)

    @property
    def output_seconds(self) -> float:
        """From the callback to the device."""
        return output.driver.output_seconds if (output := self._output) else 0

    def input_seconds(self, row: int) -> float:
        """From one of `ends.inputs` to the callback."""
        channel, output = self.ends.inputs[row], self._output
        if channel and (link := self._inputs.get(str(channel.device))):
            return link.driver.input_seconds + link.data.waiting_frames / link.request.sample_rate
        return output.driver.input_seconds if channel and output else 0


def _is_system(link: Link[Bridge]) -> bool:
    source = link.request.input
    return source is not None and source == system_input(source.host)


def _found_again(channel: DeviceChannel | None) -> DeviceChannel | None:
    """One that is still missing stays as it was, and fails to open."""
    with suppress(RtsepError):
        return channel and DeviceChannel(find_again(channel.device, "input"), channel.number)
    return channel
