"""Extraction (section III-C): Wiener filters, from the instruments' powers to their spectra."""

from collections.abc import Callable, Iterator

import numpy as np

from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats2, Floats3, f32, floats, zeros
from rtsep.offline.bayes.spectra import Array, bell, power_of, stokes_of

STEPS = 4
DOUBT = 1.0
SMOOTH_BINS = 0.7
LONGEST = 0.97
FREEDOM = 0.5
SOFT = 1.0


def filter_by_power(spectra: Array, powers: Array) -> Iterator[Array]:
    """Eq. 21: each instrument's share of both channels."""
    powers = powers + 1e-14
    whole = powers.sum(axis=0)
    for power in powers:
        yield spectra * (power / whole)


def _times(scale: Array | float, direction: Array, pair: Array) -> Array:
    """Multiply (channel, hop, bin) by the covariance that has this power and direction."""
    cross = direction[1] + 1j * direction[2]
    return np.stack(
        [
            (scale + direction[0]) * pair[0] + cross * pair[1],
            cross.conj() * pair[0] + (scale - direction[0]) * pair[1],
        ]
    )


def _whiten(spectra: Array, powers: Array, directions: Array) -> Array:
    whole = powers.sum(axis=0)
    mean = np.einsum("jtb,jab->atb", powers, directions) / whole
    return _times(1, -mean, spectra) / ((1 - np.square(mean).sum(axis=0)) * whole)


def filter_by_place(spectra: Array, powers: Array, expected: Array, pause: Callable[[], None]) -> Iterator[Array]:
    from scipy.ndimage import gaussian_filter1d, gaussian_filter
    directions = expected * np.float32(LONGEST)
    p0 = powers = powers + 1e-14
    directions /= np.maximum(np.linalg.norm(expected, axis=1, keepdims=True), 1)
    loud = power_of(spectra).sum(0); loud = (loud / (loud + gaussian_filter1d(loud.mean(0), 20)*LOUD + 1e-30))
    for step in range(STEPS):
        white = _whiten(spectra, powers, directions)
        whole = powers.sum(0)
        new, newp = [], []
        for j in range(len(powers)):
            image = _times(1, directions[j][:, None], white) * powers[j]
            own = power_of(image).sum(0) + 1e-30
            w = (powers[j] / whole) ** PURE * loud
            seen = (stokes_of(image) * (w / own)).sum(1)
            new.append((gaussian_filter1d(seen, SMOOTH_BINS) + DOUBT * expected[j]) / (gaussian_filter1d(w.sum(0), SMOOTH_BINS) + DOUBT) * LONGEST)
            if FREEDOM:
                share = powers[j] / whole
                post = own / (power_of(spectra).sum(0) + 1e-30) + share * (1 - share)
                newp.append(p0[j] * (gaussian_filter(post * loud, (TS, .7)) / (gaussian_filter(p0[j] / p0.sum(0) * loud, (TS, .7)) + 1e-12) + 1e-6) ** FREEDOM)
        directions = np.array(new, np.float32)
        if FREEDOM: powers = np.array(newp)
    white = _whiten(spectra, powers, directions)
    for j in range(len(powers)):
        yield _times(1, directions[j][:, None], white) * powers[j]
PURE=2;TS=2;LOUD=.1
