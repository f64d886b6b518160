"""The frequency-azimuth plane: power by pan and by the logarithm of frequency (thesis, 4.2.5)."""

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.stft import Spectrum

PAN_EDGES = np.linspace(-1.01, 1.01, 102)
HZ_EDGES = np.geomspace(40, 16000, 121)


def plane_of(spectrum: Spectrum, shares: NDArray[np.float32], bin_hz: float) -> NDArray[np.float64]:
    """Return (owner, frequency, pan). `shares` (owner, bin) divides each bin's power."""
    left, right = np.hypot(spectrum[0], spectrum[1]), np.hypot(spectrum[2], spectrum[3])
    columns = np.searchsorted(PAN_EDGES, np.arctan2(right, left) * 4 / np.pi - 1) - 1
    # Low rows are narrower than a bin, so each also takes the bin that its middle falls in.
    by_bin = np.searchsorted(HZ_EDGES, np.arange(len(left)) * bin_hz) - 1
    narrow = np.setdiff1d(np.flatnonzero(HZ_EDGES[1:] < (len(left) - 1) * bin_hz), by_bin)
    inside = np.flatnonzero((by_bin >= 0) & (by_bin < len(HZ_EDGES) - 1))
    bins = np.concatenate([inside, np.rint(HZ_EDGES[narrow] / bin_hz).astype(int)])
    shape = len(HZ_EDGES) - 1, len(PAN_EDGES) - 1
    cells = np.concatenate([by_bin[inside], narrow]) * shape[1] + columns[bins]
    weights = (shares * (left**2 + right**2))[:, bins]
    return np.stack(
        [np.bincount(cells, row, shape[0] * shape[1]).reshape(shape) for row in weights]
    )
