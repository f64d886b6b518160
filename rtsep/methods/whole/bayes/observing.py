"""What the models are asked to explain: power and direction in each band (eq. 1 to 3)."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_opening, maximum_filter1d, uniform_filter1d

from rtsep.methods.whole.bayes.spectra import HOP_SECONDS, Array, Bands, power_of, stokes_of

_LEVEL_SECONDS = 2.0
_THRESHOLD_DB = -50
_THRESHOLD_DB_PER_OCTAVE = -3
_QUIET_DB = -30  # A passage this far below the loudest is not turned up any further.
_ECHO_HOPS, _ECHO = 4, 0.1  # After that time, a room may have kept this share of the power.
_NOISE_PERCENTILE = 20


@dataclass(frozen=True)
class Observation:
    """Powers are relative to the level of the passage, so the priors suit any loudness."""

    power: Array  # (hop, band), with the threshold of eq. 1 added.
    background: Array  # (hop, band): that threshold, steady noise and reverberation.
    direction: Array  # (hop, 3, band): see `stokes_of`.
    level: Array  # (hop, 1): what the powers are relative to.


def observe(spectra: Array, bands: Bands) -> Observation:
    """`spectra` is (channel, hop, bin), scaled so that the recording's loudest hop has power 1."""
    spectra = spectra[..., : len(bands.pooling)]
    bins = power_of(spectra).sum(axis=0)
    power, span = bands.pool(bins), round(_LEVEL_SECONDS / HOP_SECONDS)
    level = bins[:, 3:].sum(axis=1, dtype=float)  # Without DC.
    level = uniform_filter1d(maximum_filter1d(level, span), span)
    level = np.maximum(level, 10 ** (_QUIET_DB / 10))[:, None]
    octaves = np.log2(np.maximum(bands.hz, 500) / 500)
    threshold = 10 ** ((_THRESHOLD_DB + _THRESHOLD_DB_PER_OCTAVE * octaves) / 10)
    # The opening removes peaks, or a note that is held throughout would count as noise.
    noise = grey_opening(np.percentile(power, _NOISE_PERCENTILE, axis=0), 25)
    # A room can only prolong what was heard, and by no more than is heard now.
    echo = np.zeros_like(power)
    echo[_ECHO_HOPS:] = np.minimum(_ECHO * power[:-_ECHO_HOPS], power[_ECHO_HOPS:])
    floored = power / level + threshold
    stokes = uniform_filter1d(bands.pool(stokes_of(spectra)) / level, 3, axis=1)
    direction = stokes / uniform_filter1d(floored, 3, axis=0)
    return Observation(
        floored.astype(np.float32),
        (np.maximum(noise, echo) / level + threshold).astype(np.float32),
        np.ascontiguousarray(direction.swapaxes(0, 1), np.float32),
        level,
    )
