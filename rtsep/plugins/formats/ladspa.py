"""LADSPA: loads a plugin from its record."""

import ctypes
from collections.abc import Sequence

from rtsep.plugins.formats import roles
from rtsep.plugins.formats.ladspa_description import TIMES_RATE, descriptors, range_of
from rtsep.plugins.formats.port_plugin import PortPlugin, compile_run
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import Record


class _Ladspa(PortPlugin):
    step_frames = 8  # Few of them smooth their own controls.

    def _instantiate(self) -> int | None:
        return self._descriptor.instantiate(ctypes.byref(self._descriptor), self.setup.sample_rate)

    def _limits(self) -> list[tuple[float, float]]:
        """A frequency that is fine at one rate may make a filter explode at a lower one."""
        ports = (port for port, role in enumerate(self._roles) if role == roles.PARAMETER)
        hints = [self._descriptor.hints[port] for port in ports]
        return [
            range_of(hint, self.setup.sample_rate) if hint.flags & TIMES_RATE else limits
            for hint, limits in zip(hints, super()._limits(), strict=True)
        ]


def compile_host() -> None:
    compile_run()


def prepare(record: Record, setup: Setup, values: Sequence[float]) -> Instance:
    descriptor = list(descriptors(record.origin.location))[record.details["index"]]
    return _Ladspa(record, descriptor, setup, values)
