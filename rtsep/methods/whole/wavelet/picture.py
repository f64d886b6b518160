"""The scalogram of a whole recording, with each family in its colour."""

from typing import Any

import numpy as np

from rtsep.dsp.state import Floats, Floats3, zeros
from rtsep.methods.whole.wavelet.bank import band_to_hz

_MOST_COLUMNS = 1500
_RANGE_DB = 50
_LOWEST_HZ, _HIGHEST_HZ = 50, 10000
_TICKS_HZ = (50, 100, 200, 500, 1000, 2000, 5000, 10000)


class Picture:
    """A long recording has several steps in a column, so its memory is fixed."""

    def __init__(self, families: int, steps: int, step_seconds: float, bands_hz: Floats) -> None:
        self._steps_per_column, self._bands_hz = -(-steps // _MOST_COLUMNS), bands_hz
        self._column_seconds = self._steps_per_column * step_seconds
        self._power = zeros(families, -(-steps // self._steps_per_column), len(bands_hz))

    def add(self, first_step: int, power: Floats3) -> None:
        """Take (family, step, band)."""
        columns = (first_step + np.arange(power.shape[1])) // self._steps_per_column
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        self._power[:, columns[firsts]] += np.add.reduceat(power, firsts, axis=1)

    def draw(self, axes: Any, colours: list[str]) -> None:
        from matplotlib.colors import to_rgb

        # Tilted, as music falls with frequency.
        power = self._power.transpose(2, 1, 0) * (self._bands_hz[:, None, None] / 1000) + 1e-30
        total = power.sum(axis=2, keepdims=True)
        hue = (power / total) @ np.array([to_rgb(colour) for colour in colours])
        decibels = 10 * np.log10(total / np.quantile(total, 0.998))
        glow = np.clip(1 + decibels / _RANGE_DB, 0, 1) ** 1.6
        seconds = np.arange(power.shape[1] + 1) * self._column_seconds
        edges_hz = band_to_hz(np.arange(len(power) + 1) - 0.5).clip(1)
        image = np.concatenate([hue, glow], axis=2).clip(0, 1)  # The ground shows through.
        axes.pcolormesh(seconds, edges_hz, image)
        axes.set(
            yscale="log", xlabel="Time, s", ylabel="Frequency, Hz", title="Scalogram, by family"
        )
        axes.set_yticks(_TICKS_HZ, [f"{hz // 1000}k" if hz >= 1000 else hz for hz in _TICKS_HZ])
        axes.set_ylim(_LOWEST_HZ, min(_HIGHEST_HZ, edges_hz[-1]))
        axes.minorticks_off()
