"""The first run's compiling, done ahead of need in a child process, most used kernels first.

Each step runs the real thing for a moment, so the list cannot fall out of step with the kernels.
"""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

from rtsep.device.feeding import compile_key_change
from rtsep.device.links import compile_drivers
from rtsep.device.stream import DeviceSetup, Stream
from rtsep.dsp.rounding import quantise
from rtsep.engine.planning import Plan, plan_recording
from rtsep.engine.processor import Processor
from rtsep.engine.relay import compile_relay
from rtsep.engine.rendering import Rendering
from rtsep.engine.rules import BACKING, StemSplit
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.methods.registry import AUTO, BY_INSTRUMENT, STREAMING
from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.rack import Rack
from rtsep.plugins.specs import Effect
from rtsep.system.child import ChildProcess
from rtsep.system.folders import cache_folder

Step = Callable[[], object]
_RATE = 48000


def _method(name: str, latency: str = "playback") -> None:
    Processor(_RATE, Plan(Settings(name, latency)), live=True).snapshot()


def _splits() -> None:
    splits = StemSplit("other"), StemSplit("vocals", BACKING)
    Processor(_RATE, Plan(Settings(BY_INSTRUMENT, "playback", split=splits)), live=True).snapshot()


def _stream() -> None:
    with Stream(Plan(Settings(BY_INSTRUMENT, "playback")), DeviceSetup(silent=True)):
        pass


def _effect(name: str) -> None:
    Rack(_RATE, 0, 256, live=True).set_effects(0, [Effect(name)])


def _analysis() -> None:
    sound = np.random.default_rng(0).normal(0, 0.1, (_RATE, 2)).astype(np.float32)
    for method in (AUTO, "spatial"):
        plan = plan_recording(Settings(method), _RATE, lambda: [sound])
        for _ in Rendering(_RATE, plan, mix=True, parts=False).run([sound]):
            pass


def _steps(of_the_app: Sequence[Step]) -> list[tuple[Step, int]]:
    """Each has its rough cost."""
    others = [name for name in STREAMING if name not in (BY_INSTRUMENT, "spatial")]
    return [
        (partial(_method, BY_INSTRUMENT), 8),
        (_stream, 4),
        (compile_drivers, 1),
        (compile_key_change, 1),
        *((step, 2) for step in of_the_app),
        (partial(_effect, "reverb"), 4),
        (_splits, 3),
        (partial(_method, "spatial"), 8),
        (_analysis, 4),
        (compile_relay, 1),
        (partial(quantise, np.zeros((1, 2), np.float32), 16), 1),
        *((partial(_method, name, "live"), 1) for name in (BY_INSTRUMENT, "spatial", *others)),
        *((partial(_effect, name), 1) for name in BUILT_IN if name != "reverb"),
    ]


def _stamps(folder: str) -> Iterator[tuple[str, int, int]]:
    """Each source file's size and date. Opening them all would hold up the app's start."""
    for entry in os.scandir(folder):
        if entry.name.endswith(".py"):
            yield entry.name, entry.stat().st_size, entry.stat().st_mtime_ns
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _stamps(entry.path)


def _receipt() -> Path:
    """It lies among the kernels, and its name changes with whatever they depend on."""
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()}".encode())
    digest.update(repr(sorted(_stamps(str(Path(__file__).parents[1])))).encode())
    return cache_folder() / "kernels" / f"all-{digest.hexdigest()[:16]}"


def is_warm() -> bool:
    return _receipt().exists()


def warm(
    progress: Callable[[float], None], of_the_app: Sequence[Step] = (), *, background: bool = True
) -> None:
    """`progress` raises to stop it. Whatever is left undone is compiled when it is first needed."""
    steps, receipt = _steps(of_the_app), _receipt()
    total, done = sum(cost for _, cost in steps), 0
    with suppress(OSError, RtsepError):
        receipt.parent.mkdir(parents=True, exist_ok=True)  # With no cache, the work would be lost.
        with ChildProcess("The compiler", background=background) as child:
            for step, cost in steps:
                share = (done + cost / 2) / total
                child.call(step, progress=partial(_report, progress, share))
                done += cost
        receipt.touch()


def _report(progress: Callable[[float], None], share: float, _of_the_step: float) -> None:
    progress(share)
