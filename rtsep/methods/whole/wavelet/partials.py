"""The peaks of the scalogram at each step."""

from dataclasses import dataclass

import numpy as np

from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats2, f32, zeros
from rtsep.methods.whole.wavelet.bank import band_to_hz, hz_to_band

_TOP_HZ = 6000  # Higher partials are too crowded to tell a pitch by.


@dataclass(frozen=True)
class Partials:
    """Each is (step, partial), from low to high, and padded with zeros."""

    hz: Floats2
    size: Floats2


@entry
def _find_peaks(scalogram: Floats2, top: int, bands: Floats2, sizes: Floats2) -> None:
    """A Gaussian filter's logarithm is a parabola, so three bands place a sinusoid exactly."""
    for step in range(len(scalogram)):
        row, count = scalogram[step], 0
        for band in range(2, top):
            if not row[band - 1] < row[band] >= row[band + 1]:
                continue
            low, high = band - 1, band + 1
            while low > 0 and row[low - 1] < row[low]:
                low -= 1
            while high < top and row[high + 1] < row[high]:
                high += 1
            below = np.log(row[band - 1] / row[band] + f32(1e-6))
            above = np.log(row[band + 1] / row[band] + f32(1e-6))
            offset = f32(0.5) * (below - above) / min(below + above, f32(-1e-4))
            # Noise makes peaks too, but they stand little above the valleys beside them.
            sizes[step, count] = max(row[band] - np.sqrt(row[low] * row[high]), f32(0))
            bands[step, count] = band + offset
            count += 1


def find_partials(scalogram: Floats2) -> Partials:
    top = min(int(hz_to_band(np.array(_TOP_HZ))), scalogram.shape[1] - 1)
    bands, sizes = zeros(2, len(scalogram), top // 2)
    _find_peaks(scalogram, top, bands, sizes)
    return Partials(band_to_hz(bands), sizes)
