"""Python's side of one slot: it owns the plugin, and passes changes to the audio thread."""

import threading
from contextlib import suppress

import numpy as np

from rtsep.dsp.state import Floats
from rtsep.errors import RtsepError
from rtsep.plugins.loading import prepare
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.routing import barrier
from rtsep.plugins.slot import GEOMETRIC, JUMP, LINEAR, make_slot
from rtsep.plugins.specs import Parameter, PluginInfo
from rtsep.plugins.values import to_number, to_value


def _curve(info: PluginInfo, parameter: Parameter) -> int:
    # The built-in effects take any value between two choices as a blend of both.
    if parameter.kind != "number" and info.format != "built-in":
        return JUMP
    return GEOMETRIC if parameter.logarithmic and parameter.low > 0 else LINEAR


class Insert:
    def __init__(
        self,
        info: PluginInfo,
        setup: Setup,
        values: list[float],
        longest_frames: int,
        *,
        isolate: bool,
    ) -> None:
        self.info, self.values, self.state, self.isolated = info, values, setup.state, isolate
        self.instance = prepare(info, setup, values, isolate=isolate)
        curves = [_curve(info, parameter) for parameter in info.parameters]
        self.slot = make_slot(self.instance, curves, longest_frames)
        self._twin: Instance | None = None
        self._twin_lock = threading.Lock()

    def set(self, values: list[float], state: str) -> None:
        is_restored = state != self.state and self.instance.restores_while_running
        if is_restored:
            self.state = state
            self.instance.restore(state)
        if is_restored or values != self.values:
            self._aim(values, jump=is_restored)
            self.instance.show(values)

    def _aim(self, values: list[float], *, jump: bool) -> None:
        self.values = values
        self.slot.targets[:] = values
        self.slot.jump_revision = self.slot.revision + jump
        barrier()
        self.slot.revision += 1

    def take_edit(self) -> tuple[dict[str, float | bool], str] | None:
        """Adopt a change made in the plugin's own window, and return its values and state."""
        if not (edit := self.instance.take_edit()):
            return None
        parameters, numbers, self.state = self.info.parameters, list(self.values), edit.state
        values = {}
        for place, number in edit.values.items():
            parameter = parameters[place]
            values[parameter.name] = to_value(parameter, number)
            numbers[place] = to_number(self.info.id, parameter, values[parameter.name])
        self._aim(numbers, jump=True)
        return values, edit.state

    @property
    def meters(self) -> dict[str, float]:
        names = (meter.name for meter in self.info.meters)
        return dict(zip(names, self.slot.ports.meters.tolist(), strict=True))

    def recent_input(self) -> Floats:
        """In mono, for a display. It is kept only from the first call on."""
        self.slot.watched = 1
        return np.roll(self.slot.scope, -self.slot.scope_head)

    @property
    def failed(self) -> bool:
        return self.instance.failed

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
                    self._twin = prepare(self.info, self.instance.setup, self.values, isolate=False)
                self._twin.ports.values[:] = self.values
                frames = self._twin.measure_latency()
        return max(0, min(frames, slot.longest_frames))

    @property
    def fault(self) -> str | None:
        if self.failed:
            return f"{self.info.id} {self.instance.failure}, so it is bypassed."
        warning = self.instance.warning()
        return warning and f"{self.info.id} {warning}."
