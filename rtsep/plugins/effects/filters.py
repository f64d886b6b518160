"""Second-order sections for two channels, which stay stable however fast they are retuned.

Each is a state-variable filter with trapezoidal integrators. Every response is a mix of its input,
its band-pass and its low-pass. Doubles keep 10 Hz accurate at 192 kHz. Audio thread.
"""

import math
from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import State
from rtsep.plugins.effects.table import HIGHEST_HZ, LOWEST_HZ

Doubles = Annotated[NDArray[np.float64], types.float64[::1]]
Doubles2 = Annotated[NDArray[np.float64], types.float64[:, ::1]]

BUTTERWORTH = math.sqrt(2)
"""The damping, 1/Q, of the flattest section."""

_G, _SCALE, _DIRECT, _BAND, _LOW = range(5)


class Filters(State):
    tuning: Doubles2  # (section; _G to _LOW)
    bands: Doubles2  # (section, channel): the two integrators.
    lows: Doubles2


def make_filters(sections: int) -> Filters:
    return Filters(
        tuning=np.zeros((sections, 5)), bands=np.zeros((sections, 2)), lows=np.zeros((sections, 2))
    )


@inline
def from_db(gain_db: float) -> float:
    return math.exp(gain_db * (math.log(10) / 20))


@inline
def warp(hz: float, sample_rate: float) -> float:
    return math.tan(math.pi * min(hz / sample_rate, 0.49))


@kernel
def tune(
    filters: Filters, section: int, g: float, damping: float, mix: tuple[float, float, float]
) -> None:
    """`g` is the warped frequency, and `mix` weighs the input, the band-pass and the low-pass."""
    tuning = filters.tuning[section]
    tuning[_G], tuning[_SCALE] = g, 1 / (1 + g * (g + damping))
    tuning[_DIRECT], tuning[_BAND], tuning[_LOW] = mix


@kernel
def tune_highpass(
    filters: Filters, section: int, hz: float, sample_rate: float, damping: float, amount: float
) -> None:
    amount *= min(1.0, (hz - LOWEST_HZ) / 2)  # It fades out at the end of its range.
    tune(filters, section, warp(hz, sample_rate), damping, (1.0, -amount * damping, -amount))


@kernel
def tune_lowpass(
    filters: Filters, section: int, hz: float, sample_rate: float, damping: float, amount: float
) -> None:
    amount *= min(1.0, (HIGHEST_HZ - hz) / 2000)
    tune(filters, section, warp(hz, sample_rate), damping, (1 - amount, 0.0, amount))


@inline
def is_flat(filters: Filters, section: int) -> bool:
    tuning = filters.tuning[section]
    return bool(tuning[_DIRECT] == 1 and tuning[_BAND] == 0 and tuning[_LOW] == 0)


@inline
def filtered(filters: Filters, section: int, channel: int, sample: float) -> float:
    tuning = filters.tuning[section]
    last_band, last_low = filters.bands[section, channel], filters.lows[section, channel]
    band = tuning[_SCALE] * (last_band + tuning[_G] * (sample - last_low))
    low = last_low + tuning[_G] * band
    filters.bands[section, channel] = 2 * band - last_band
    filters.lows[section, channel] = 2 * low - last_low
    return tuning[_DIRECT] * sample + tuning[_BAND] * band + tuning[_LOW] * low
