"""The scanner's child process. It answers each probe with two messages.

The first says that rtsep's own code is ready and the plugin's time has begun. The second is the
answer, in JSON, as the cache will keep it.
"""

import faulthandler
import gc
import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from rtsep.errors import RtsepError
from rtsep.plugins import main_thread
from rtsep.plugins.formats import describer_of, host_of
from rtsep.plugins.formats.lilv import LilvMissingError, installed_plugins
from rtsep.plugins.records import Origin, SettingsError, read_record, write_record
from rtsep.system.child import receive_from_parent, send_to_parent

_GRACE_SECONDS = 5


def survey(origin: dict[str, Any]) -> object:
    return [
        write_record(record) for record in describer_of(origin["kind"]).survey(Origin(**origin))
    ]


def trial(data: dict[str, Any], sample_rate: int) -> None:
    """Load a plugin, run noise through it in blocks of several sizes, and free it."""
    from rtsep.plugins.ports import MOST_FRAMES, Setup  # The other probes need no numba.

    record, raised = read_record(data), list[Any]()
    sys.unraisablehook = raised.append  # Where an exception in a C function ends up.
    defaults = [parameter.default for parameter in record.info.parameters]
    setup = Setup(sample_rate, MOST_FRAMES, live=False)
    try:
        instance = host_of(record.origin.kind).prepare(record, setup, defaults)
    except SettingsError:  # It has run, and only lacks a file.
        return
    generator, inputs = np.random.default_rng(0), instance.ports.inputs
    for frames in (MOST_FRAMES, 256, 1, 37, 512) * 8:
        inputs[:] = generator.uniform(-0.25, 0.25, inputs.shape)
        instance.process(frames)
        if raised:
            raise raised[0].exc_value
    del instance
    gc.collect(1)
    main_thread.pump()


def preset(data: dict[str, Any], name: str) -> object:
    record = read_record(data)
    return describer_of(record.origin.kind).read_preset(record, name)


_TASKS: dict[str, Callable[..., object]] = {
    "index": installed_plugins,
    "survey": survey,
    "trial": trial,
    "preset": preset,
}


def _reason(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    if isinstance(error, RtsepError):
        return " ".join(lines).rstrip(".")
    # numba's first line names only the stage of its compiler, and a later one the place.
    told = [line for line in lines if not line.startswith("Failed in ")]
    place = next((f" ({line.rstrip(':')})" for line in told[1:] if line.startswith("File ")), "")
    return f"it raised {type(error).__name__}: {''.join(told[:1])[:300].rstrip('.:')}{place}"


def main() -> None:
    main_thread.adopt()
    while True:
        task, kind, seconds, arguments = receive_from_parent()
        module = host_of(kind) if task == "trial" else describer_of(kind)
        if hasattr(module, "compile_host"):
            module.compile_host()
        send_to_parent(True)
        # If the parent is killed, a plugin that hangs with the GIL must not spin for ever.
        faulthandler.dump_traceback_later(seconds + _GRACE_SECONDS, exit=True)
        try:
            answer = json.dumps({"result": _TASKS[task](*arguments)})
        except (Exception, SystemExit) as error:
            # What is missing may be installed tomorrow, with the plugin's own files unchanged.
            passing = isinstance(error, LilvMissingError | ImportError | OSError)
            answer = json.dumps({"error": _reason(error), "passing": passing})
        faulthandler.cancel_dump_traceback_later()
        send_to_parent(answer)
