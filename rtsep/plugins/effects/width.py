"""Stereo width, with mono bass. The sum of the channels is never touched."""

from rtsep.plugins.effects.filters import (
    BUTTERWORTH,
    Filters,
    filtered,
    make_filters,
    tune_highpass,
)
from rtsep.plugins.ports import Ports


def prepare(sample_rate: int) -> Filters:
    return make_filters(1)


def process(ports: Ports, filters: Filters, frames: int) -> None:
    width, mono_below_hz = ports.values
    tune_highpass(filters, 0, mono_below_hz, ports.sample_rate, BUTTERWORTH, 1.0)
    for frame in range(frames):
        left, right = ports.inputs[0, frame], ports.inputs[1, frame]
        mid, side = (left + right) / 2, width * filtered(filters, 0, 0, (left - right) / 2)
        ports.outputs[0, frame], ports.outputs[1, frame] = mid + side, mid - side
