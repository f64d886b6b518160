"""The FFT floor, which several benchmarks measure against. It needs rtsep's `benchmark` extra."""

import time

import numba
import numpy as np
from numpy.typing import NDArray
from rocket_fft import c2c

RUNS = 7
"""A time is the least of this many, which removes the machine's noise."""


@numba.njit
def _fft_pairs(
    signal: NDArray[np.complex64],
    spectrum: NDArray[np.complex64],
    axes: NDArray[np.int64],
    count: int,
) -> None:
    for _ in range(count):
        c2c(signal, spectrum, axes, True, np.float32(1), 1)
        c2c(spectrum, signal, axes, False, np.float32(1 / 4096), 1)


def fft_floor() -> float:
    """The seconds of one forward and one inverse transform of 4096 points."""
    signal, times = np.random.default_rng(0).random(8192, np.float32).view(np.complex64), []
    arguments = signal, np.empty_like(signal), np.zeros(1, np.int64), 8
    for _ in range(200):
        began = time.perf_counter()
        _fft_pairs(*arguments)
        times.append((time.perf_counter() - began) / 8)
    return min(times)
