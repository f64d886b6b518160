"""The one interface behind which every plugin runs, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from numba import types

from rtsep.dsp.kernel import c_function
from rtsep.dsp.native import as_python
from rtsep.dsp.state import Floats, Floats2, State, floats, zeros

MOST_FRAMES = 1024
"""In one call to a plugin. Longer blocks are cut, so that a trial covers every size."""


class Ports(State):
    """What passes between the host and one plugin."""

    inputs: Floats2  # (channel, frame)
    outputs: Floats2
    values: Floats  # One for each parameter, in order, and already smoothed.
    sample_rate: float
    latency_frames: int  # The plugin sets it, and may change it as it runs.
    failed: int  # Once this is set, the plugin is bypassed and never called again.


@dataclass(frozen=True)
class Setup:
    sample_rate: int
    max_frames: int
    live: bool  # Otherwise nothing may depend on timing, and `process` may wait.


class Instance(ABC):
    """A prepared plugin. The audio thread calls the C `function(ports, memory, frames)`."""

    function: int
    memory: State
    step_frames = 1  # How often a gliding parameter moves.
    latency_varies = False
    is_cheap = True  # Whether a second copy may be loaded, just to ask it for its latency.

    def __init__(self, setup: Setup, values: Sequence[float]) -> None:
        self.setup, self.most_frames = setup, min(setup.max_frames, MOST_FRAMES)
        self.ports = Ports(
            inputs=zeros(2, self.most_frames),
            outputs=zeros(2, self.most_frames),
            values=floats(values),
            sample_rate=setup.sample_rate,
        )

    def process(self, frames: int) -> None:
        """Run from Python. Only for an instance that no audio thread has."""
        as_python(self.function, 3)(self.ports.address, self.memory.address, frames)

    @abstractmethod
    def reset(self) -> None:
        """Forget all sound. Only for an instance that no audio thread has."""

    def measure_latency(self) -> int:
        """Run on silence, since many plugins report their delay only then."""
        self.ports.inputs[:] = 0
        self.process(self.most_frames)
        return self.ports.latency_frames

    @property
    def failure(self) -> str:
        """Why `ports.failed` is set."""
        return "emitted NaN or a runaway level"

    def warning(self) -> str | None:
        """What is wrong with a plugin that still runs."""
        return None


def compile_process(process: Callable[..., None], memory: type[State]) -> int:
    signature: Any = types.void(Ports._numba_type_, memory._numba_type_, types.int64)
    return int(c_function(process, signature).address)
