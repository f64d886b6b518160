"""A device, as every host describes it, and the means to outlast a host that stops answering."""

import ctypes
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import TypeVar

from rtsep.errors import RtsepError

JACK, PULSE, PIPEWIRE, SILENT = "JACK", "PulseAudio", "PipeWire", "silent"
Result = TypeVar("Result")


@dataclass(frozen=True)
class Device:
    number: int
    name: str
    host: str
    inputs: int
    outputs: int
    sample_rate: int
    default_input: bool = False
    default_output: bool = False
    key: str = ""  # The host's own name for it.
    input_names: tuple[str, ...] = ()  # The host's, for each channel.
    output_names: tuple[str, ...] = ()
    monitors: str = ""  # The key of the output whose sound this input is.

    def __str__(self) -> str:
        return f"{self.name} ({self.host})"


def told_apart(devices: Iterable[Device]) -> list[Device]:
    """Number the later of devices that would have one name, as two USB microphones do."""
    seen, result = Counter[tuple[str, bool, bool]](), []
    for device in devices:
        seen[kind := (str(device), device.inputs > 0, device.outputs > 0)] += 1
        number = f" {seen[kind]}" if seen[kind] > 1 else ""
        result.append(replace(device, name=device.name + number))
    return result


class AbsentDeviceError(RtsepError):
    """A device or its server cannot be had now, but may come if one waits."""


class NoAnswerError(AbsentDeviceError):
    def __init__(self, what: object) -> None:
        super().__init__(f"{what} does not answer. Restart it, or choose another device.")


def keep_for_ever(thing: object) -> None:
    """For memory that a thread of a host's may still read, even while Python exits."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


def within(
    seconds: float,
    what: object,
    work: Callable[[], Result],
    undo: Callable[[Result], object] | None = None,
) -> Result:
    """Do it on a thread that can be left behind. `undo` gets a result that comes too late."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=run, name="rtsep host", daemon=True).start()
    except RuntimeError:  # Some versions of Python start no thread as they exit.
        run()
    try:
        return future.result(seconds)
    except (TimeoutError, KeyboardInterrupt) as error:
        if undo:
            future.add_done_callback(lambda late: late.exception() or undo(late.result()))
        raise NoAnswerError(what) if isinstance(error, TimeoutError) else error from None
