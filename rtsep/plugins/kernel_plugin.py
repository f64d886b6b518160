"""Runs a module with `prepare` and `process`: a built-in effect, or a user's own."""

from collections.abc import Sequence
from types import ModuleType

from rtsep.dsp.state import State
from rtsep.errors import RtsepError
from rtsep.plugins.ports import Instance, Setup, compile_process
from rtsep.plugins.specs import PluginInfo


class KernelPlugin(Instance):
    def __init__(
        self, module: ModuleType, setup: Setup, values: Sequence[float], info: PluginInfo
    ) -> None:
        super().__init__(setup, values, len(info.meters))
        self.sidechain_channels = 2 * info.has_sidechain
        self._module = module
        self.latency_varies = bool(getattr(module, "HAS_LATENCY", False))
        self._reset()
        # `process` is a plain function, but marking it as a kernel is a natural thing to do.
        process = getattr(module.process, "py_func", module.process)
        self.function = compile_process(process, type(self.memory))
        if self.latency_varies:
            self.measure_latency()
            self._reset()

    def _reset(self) -> None:
        self.memory = self._module.prepare(self.setup.sample_rate)
        if not isinstance(self.memory, State):
            raise RtsepError("its `prepare` must return a `State`")
