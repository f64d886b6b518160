"""Each source's share of each bin, fitted to the bin's covariance: the local Gaussian model."""

from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, f32
from rtsep.dsp.stereo import TINY_POWER, Stokes
from rtsep.locate.scene import Scene
from rtsep.methods.streaming.directions import (
    Directions,
    add_up_model,
    determinant,
    measure_misfits,
)

_NOISE = f32(2e-3)
_FIRST_GUESS_FLOOR = f32(0.02)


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
def _update(directions: Directions, scene: Scene, stokes: Stokes, variances: Floats2) -> None:
    """v ← v · aᴴR⁻¹CR⁻¹a / aᴴR⁻¹a, with R the model and C the data, in Stokes parameters."""
    add_up_model(directions, scene, variances, _NOISE)
    model, sandwich, bins = directions.model, directions.whitened, variances.shape[1]
    for k in range(bins):
        t, x, y, z = model[0, k], model[1, k], model[2, k], model[3, k]
        inverse, size = f32(1) / (stokes[0, k] + TINY_POWER), determinant(model, k)
        along = (x * stokes[1, k] + y * stokes[2, k] + z * stokes[3, k]) * inverse
        sandwich[0, k] = f32(2) * (t - along) / size
    for row in range(1, 4):
        for k in range(bins):
            sandwich[row, k] = stokes[row, k] / (stokes[0, k] + TINY_POWER)
    for rank in range(directions.count):
        phasors, variance = scene.phasors[directions.slots[rank]], variances[rank]
        cos2, sin2 = directions.cos2[rank], directions.sin2[rank]
        for k in range(bins):
            y, z = sin2 * phasors[0, k], sin2 * phasors[1, k]
            room = model[0, k] - cos2 * model[1, k] - y * model[2, k] - z * model[3, k]
            miss = f32(1) - cos2 * sandwich[1, k] - y * sandwich[2, k] - z * sandwich[3, k]
            variance[k] *= abs(sandwich[0, k] - miss / room)


@kernel
def fit_variances(
    directions: Directions, scene: Scene, stokes: Stokes, variances: Floats2, updates: int
) -> None:
    """Fill `variances` (rank, bin) with shares of each bin's power. Audio thread."""
    measure_misfits(directions, scene, stokes, variances)
    for rank in range(directions.count):
        for k in range(variances.shape[1]):
            variances[rank, k] = f32(1) / (variances[rank, k] + _FIRST_GUESS_FLOOR)
    to_shares(variances[: directions.count], directions.model[0])
    for _ in range(updates):
        _update(directions, scene, stokes, variances)
