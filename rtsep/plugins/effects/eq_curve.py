"""The equaliser's response, worked out from its values for a display. Light to import."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rtsep.plugins.effects.table import BELLS, HIGHEST_HZ, LOWEST_HZ

_FLAT, _BROAD, _SHARP = (2 * math.cos(eighths * math.pi / 8) for eighths in (2, 1, 3))


def response_db(
    values: Mapping[str, float], hz: NDArray[np.float64], sample_rate: int
) -> NDArray[np.float64]:
    """`values` has every parameter. The sections are those of `eq.process`."""

    def warp(hz: float | NDArray[np.float64]) -> NDArray[np.float64]:
        return np.tan(np.pi * np.minimum(hz / sample_rate, 0.49))

    def section(
        name: str, damping: float, mix: tuple[float, ...], shift: float = 1
    ) -> NDArray[np.complex128]:
        s = 1j * warp(hz) / (warp(values[f"{name}_hz"]) * shift)
        return mix[0] + (mix[1] * s + mix[2]) / (s * s + damping * s + 1)

    sections = []
    for name in (f"bell{n + 1}" for n in range(BELLS)):
        gain = 10 ** (values[f"{name}_db"] / 20)
        damping = 1 / (values[f"{name}_q"] * math.sqrt(gain))
        sections.append(section(name, damping, (1, damping * (gain - 1), 0)))
    low, high = (10 ** (values[f"{name}_db"] / 40) for name in ("low", "high"))
    sections.append(section("low", _FLAT, (1, _FLAT * (low - 1), low**2 - 1), low**-0.5))
    mix = high**2, _FLAT * (1 - high) * high, 1 - high**2
    sections.append(section("high", _FLAT, mix, high**0.5))
    for name, depth in (
        ("highpass", min(1, (values["highpass_hz"] - LOWEST_HZ) / 2)),
        ("lowpass", min(1, (HIGHEST_HZ - values["lowpass_hz"]) / 2000)),
    ):
        steep = (values[f"{name}_slope"] - 12) / 12
        for damping, share in ((_FLAT + steep * (_BROAD - _FLAT), depth), (_SHARP, depth * steep)):
            mix = (1, -share * damping, -share) if name == "highpass" else (1 - share, 0, share)
            sections.append(section(name, damping, mix))
    return values["gain_db"] + 20 * np.log10(np.abs(np.prod(sections, axis=0)) + 1e-9)
