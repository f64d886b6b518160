"""Python's side of one slot: it owns the plugin, and passes changes to the audio thread."""

import threading
from contextlib import suppress

from rtsep.errors import RtsepError
from rtsep.plugins.catalogue import prepare
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.routing import barrier
from rtsep.plugins.slot import GEOMETRIC, JUMP, LINEAR, make_slot
from rtsep.plugins.specs import Parameter, PluginInfo


def _curve(info: PluginInfo, parameter: Parameter) -> int:
    # The built-in effects take any value between two choices as a blend of both.
    if parameter.kind != "number" and info.format != "built-in":
        return JUMP
    return GEOMETRIC if parameter.logarithmic and parameter.low > 0 else LINEAR


class Insert:
    def __init__(
        self, info: PluginInfo, setup: Setup, values: list[float], longest_frames: int
    ) -> None:
        self.info, self.values = info, values
        self.instance = prepare(info.id, setup, values)
        curves = [_curve(info, parameter) for parameter in info.parameters]
        self.slot = make_slot(self.instance, curves, longest_frames)
        self._twin: Instance | None = None
        self._twin_lock = threading.Lock()

    def set_values(self, values: list[float]) -> None:
        if values != self.values:
            self.values = values
            self.slot.targets[:] = values
            barrier()
            self.slot.revision += 1

    @property
    def failed(self) -> bool:
        return bool(self.slot.ports.failed)

    @property
    def latency_frames(self) -> int:
        """The delay at the newest values.

        Until the audio thread has reached them, only a second copy of the plugin can tell.
        """
        slot, frames = self.slot, self.slot.ports.latency_frames
        behind = slot.reached_revision != slot.revision
        if behind and self.instance.latency_varies and self.instance.is_cheap and not self.failed:
            # If the plugin allows one copy only, its last delay is the best guess.
            with self._twin_lock, suppress(RtsepError):
                if not self._twin:
                    self._twin = prepare(self.info.id, self.instance.setup, self.values)
                self._twin.ports.values[:] = self.values
                frames = self._twin.measure_latency()
        return max(0, min(frames, slot.longest_frames))

    @property
    def fault(self) -> str | None:
        if self.failed:
            return f"{self.info.id} {self.instance.failure}, so it is bypassed."
        warning = self.instance.warning()
        return warning and f"{self.info.id} {warning}."
