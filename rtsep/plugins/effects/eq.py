"""A parametric equaliser: high-pass, two shelves, four bells and low-pass."""

import math

from rtsep.dsp.kernel import inline
from rtsep.plugins.effects.filters import (
    BUTTERWORTH,
    Filters,
    filtered,
    from_db,
    is_flat,
    make_filters,
    tune,
    tune_highpass,
    tune_lowpass,
    warp,
)
from rtsep.plugins.effects.table import BELLS, BUILT_IN
from rtsep.plugins.ports import Ports

_NAMES = [parameter.name for parameter in BUILT_IN["eq"].parameters]
_FIRST_BELL, _HIGH_SHELF = _NAMES.index("bell1_hz"), _NAMES.index("high_hz")
# The bells are the first sections, and each pass filter has two.
_LOW, _HIGH, _HIGHPASS, _LOWPASS, _SECTIONS = (BELLS + offset for offset in (0, 1, 2, 4, 6))
# The dampings of a Butterworth filter of fourth order.
_BROAD, _SHARP = 2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8)


def prepare(sample_rate: int) -> Filters:
    return make_filters(_SECTIONS)


@inline
def _steepness(slope_db: float) -> tuple[float, float]:
    """The first section's damping, and how much of the second is in."""
    steep = (slope_db - 12) / 12
    return BUTTERWORTH + steep * (_BROAD - BUTTERWORTH), steep


def process(ports: Ports, filters: Filters, frames: int) -> None:
    values, rate = ports.values, ports.sample_rate
    highpass_hz, highpass_slope, low_hz, low_db = values[:_FIRST_BELL]
    high_hz, high_db, lowpass_hz, lowpass_slope, gain_db = values[_HIGH_SHELF:]
    for bell in range(BELLS):
        hz, bell_db, q = values[_FIRST_BELL + 3 * bell : _FIRST_BELL + 3 * bell + 3]
        gain = from_db(bell_db)
        damping = 1 / (q * math.sqrt(gain))  # A cut then undoes the same boost.
        tune(filters, bell, warp(hz, rate), damping, (1.0, damping * (gain - 1), 0.0))
    root = from_db(low_db / 2)  # A shelf has half of its gain at its frequency.
    mix = 1.0, BUTTERWORTH * (root - 1), root * root - 1
    tune(filters, _LOW, warp(low_hz, rate) / math.sqrt(root), BUTTERWORTH, mix)
    root = from_db(high_db / 2)
    mix = root * root, BUTTERWORTH * (1 - root) * root, 1 - root * root
    tune(filters, _HIGH, warp(high_hz, rate) * math.sqrt(root), BUTTERWORTH, mix)
    damping, steep = _steepness(highpass_slope)
    tune_highpass(filters, _HIGHPASS, highpass_hz, rate, damping, 1.0)
    tune_highpass(filters, _HIGHPASS + 1, highpass_hz, rate, _SHARP, steep)
    damping, steep = _steepness(lowpass_slope)
    tune_lowpass(filters, _LOWPASS, lowpass_hz, rate, damping, 1.0)
    tune_lowpass(filters, _LOWPASS + 1, lowpass_hz, rate, _SHARP, steep)

    gain, outputs = from_db(gain_db), ports.outputs
    for channel in range(2):
        for frame in range(frames):
            outputs[channel, frame] = gain * ports.inputs[channel, frame]
    for section in range(_SECTIONS):
        if is_flat(filters, section):
            for channel in range(2):
                filters.bands[section, channel] = filters.lows[section, channel] = 0
            continue
        for frame in range(frames):
            for channel in range(2):
                sample = outputs[channel, frame]
                outputs[channel, frame] = filtered(filters, section, channel, sample)
