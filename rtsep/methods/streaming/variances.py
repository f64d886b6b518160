"""Each source's share of each bin, fitted to the bin's covariance: the local Gaussian model."""

from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, f32
from rtsep.dsp.stereo import TINY_POWER, Stokes
from rtsep.methods.streaming.covariances import Covariances, add_up, along
from rtsep.methods.streaming.directions import determinant

_NOISE = f32(2e-3)
_FIRST_GUESS_FLOOR = f32(0.02)
_UPDATES, _UPDATES_IN_A_ROOM = 3, 2  # There, more would only fit the reverb's chance direction.


@kernel
def to_shares(values: Floats2, scratch: Floats) -> None:
    """Scale each column to add up to 1. Audio thread."""
    sums = scratch[: values.shape[1]]
    fill(sums, f32(1e-30))
    for row in range(len(values)):
        for k in range(len(sums)):
            sums[k] += values[row, k]
    for row in range(len(values)):
        for k in range(len(sums)):
            values[row, k] /= sums[k]


@kernel
def _update(covariances: Covariances, unit: Stokes, variances: Floats2) -> None:
    """v ← v · tr(RΣ⁻¹CΣ⁻¹) / tr(RΣ⁻¹), with Σ the model and C the data, in Stokes parameters.

    The last three rows of `unit` hold C over its power. The first is scratch.
    """
    add_up(covariances, variances, _NOISE)
    model, bins = covariances.directions.model, variances.shape[1]
    for k in range(bins):
        agreement = model[1, k] * unit[1, k] + model[2, k] * unit[2, k] + model[3, k] * unit[3, k]
        unit[0, k] = f32(2) * (model[0, k] - agreement) / determinant(model, k)
    for rank in range(covariances.directions.count):
        slot = covariances.directions.slots[rank]
        u, variance = covariances.vectors[slot], variances[rank]
        for k in range(bins):
            miss, room = f32(1) - along(u, unit, k), model[0, k] - along(u, model, k)
            variance[k] *= abs(unit[0, k] - miss / room)


@kernel
def fit_variances(covariances: Covariances, stokes: Stokes, variances: Floats2) -> None:
    """Fill `variances` (rank, bin) with shares of each bin's power. Audio thread."""
    directions, acoustics = covariances.directions, covariances.acoustics
    unit, bins = directions.whitened, variances.shape[1]
    for row in range(1, 4):
        for k in range(bins):
            unit[row, k] = stokes[row, k] / (stokes[0, k] + TINY_POWER)
    for rank in range(covariances.directions.count):
        slot = covariances.directions.slots[rank]
        u, variance = covariances.vectors[slot], variances[rank]
        for k in range(bins):
            distance = f32(0.5) * abs(f32(1) - along(u, unit, k))
            variance[k] = f32(1) / (distance + _FIRST_GUESS_FLOOR)
        for k in range(acoustics.ownership.shape[1] if acoustics.diffuse else 0):
            variance[k] *= acoustics.ownership[slot, k]
    to_shares(variances[: directions.count], directions.model[0])
    for _ in range(_UPDATES_IN_A_ROOM if acoustics.diffuse else _UPDATES):
        _update(covariances, unit, variances)
