"""The one interface behind which every plugin runs, whatever its format."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numba import types

from rtsep.dsp.kernel import c_function
from rtsep.dsp.native import as_python
from rtsep.dsp.state import Floats, Floats2, State, floats, zeros
from rtsep.errors import RtsepError
from rtsep.plugins.clock import Timing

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
    sidechain: Floats2  # Another source's sound, or a copy of `inputs`. Only if it asks for one.
    meters: Floats  # The plugin writes one for each that it declares.
    timing: Timing  # The tempo, and where in the bar this block starts.


@dataclass(frozen=True)
class Setup:
    """All that a plugin starts with, but its values."""

    sample_rate: int
    max_frames: int
    live: bool  # Otherwise nothing may depend on timing, and `process` may wait.
    state: str = ""
    files: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Edit:
    """What a person changed in a plugin's own window."""

    values: dict[int, float]  # By the parameter's place.
    state: str


class Instance:
    """A prepared plugin. The audio thread calls the C `function(ports, memory, frames)`."""

    function: int
    memory: State
    step_frames = 1  # How often a gliding parameter moves.
    latency_varies = False
    is_cheap = True  # Whether a second copy may be loaded, just to ask it for its latency.
    sidechain_channels = 0
    crashed = False  # Its process has ended, and no change of values can cure that.
    restores_while_running = False  # Otherwise another state takes another instance.

    def __init__(self, setup: Setup, values: Sequence[float], meters: int = 0) -> None:
        self.setup, self.most_frames = setup, min(setup.max_frames, MOST_FRAMES)
        self.ports = Ports(
            inputs=zeros(2, self.most_frames),
            outputs=zeros(2, self.most_frames),
            values=floats(values),
            sample_rate=setup.sample_rate,
            sidechain=zeros(2, self.most_frames),
            meters=zeros(meters),
            timing=Timing(),
        )

    def process(self, frames: int) -> None:
        """Run from Python. Only for an instance that no audio thread has."""
        as_python(self.function, 3)(self.ports.address, self.memory.address, frames)

    def measure_latency(self) -> int:
        """Run on silence, since many plugins report their delay only then."""
        self.ports.inputs[:] = 0
        self.process(self.most_frames)
        return self.ports.latency_frames

    @property
    def failed(self) -> bool:
        return bool(self.ports.failed)

    @property
    def failure(self) -> str:
        """Why it has failed."""
        return "emitted NaN or a runaway level"

    def warning(self) -> str | None:
        """What is wrong with a plugin that still runs."""
        return None

    def close(self) -> None:
        """End its process, if it has one. Its memory goes with the last reference to it."""

    def set_block(self, frames: int) -> None:
        """Hear how many frames the sound card asks for at once."""

    def show(self, values: Sequence[float]) -> None:
        """Hear of the values that the audio thread is about to glide to."""

    def restore(self, state: str) -> None:
        raise NotImplementedError

    def open_window(self, parent: int) -> None:
        """Put the plugin's own window inside a native one."""
        raise RtsepError("it has no window of its own")

    def close_window(self) -> None:
        """The parent may be destroyed once this returns."""

    @property
    def window_size(self) -> tuple[int, int] | None:
        """As the plugin wants it, or None while it has no window open. It never waits."""
        return None

    def take_edit(self) -> Edit | None:
        """Return what was changed in the window since the last call. It never waits."""
        return None


def compile_process(process: Callable[..., None], memory: type[State]) -> int:
    signature: Any = types.void(Ports._numba_type_, memory._numba_type_, types.int64)
    return int(c_function(process, signature).address)
