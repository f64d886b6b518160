"""Each source's covariance at each frequency, and the filter that splits a bin among them.

A covariance of unit power is a *vector*, as in `rtsep.locate.acoustics`. Dry, it is the source's
direction, and of length 1. In a room it is shorter, and below 4 kHz it is what was learnt.
"""

from rtsep.dsp.fastmath import fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, State, f32, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes
from rtsep.dsp.stft import Spectrum
from rtsep.locate.acoustics import Acoustics, make_acoustics
from rtsep.locate.scene import MAX_POSITIONS, Scene
from rtsep.methods.streaming.directions import Directions, make_directions, steer, whiten


class Covariances(State):
    directions: Directions
    acoustics: Acoustics
    vectors: Floats3  # (slot, 3, bin)
    made_for: Floats2  # (slot; angle, delay, polarity and length)


def make_covariances(framing: Framing) -> Covariances:
    return Covariances(
        directions=make_directions(framing),
        acoustics=make_acoustics(framing),
        vectors=zeros(MAX_POSITIONS, 3, framing.bins),
        made_for=zeros(MAX_POSITIONS, 4),
    )


@kernel
def update_covariances(covariances: Covariances, scene: Scene) -> None:
    """Take this hop's positions and acoustics. Audio thread."""
    directions, acoustics = covariances.directions, covariances.acoustics
    steer(directions, scene)
    length = acoustics.directness if acoustics.diffuse else f32(1)
    for rank in range(covariances.directions.count):
        slot = covariances.directions.slots[rank]
        u, last, phasors = (
            covariances.vectors[slot],
            covariances.made_for[slot],
            scene.phasors[slot],
        )
        now = scene.angle[slot], scene.delay_seconds[slot], f32(scene.inverted[slot]), length
        if now[0] != last[0] or now[1] != last[1] or now[2] != last[2] or now[3] != last[3]:
            last[0], last[1], last[2], last[3] = now
            fill(u[0], length * directions.cos2[rank])
            cross = length * directions.sin2[rank]
            for row in range(2):
                for k in range(u.shape[1]):
                    u[1 + row, k] = cross * phasors[row, k]
        for row in range(3 if acoustics.diffuse else 0):
            learnt = acoustics.vectors[slot, row]
            for k in range(len(learnt)):
                u[row, k] = learnt[k]


@inline
def along(u: Floats2, stokes: Stokes, k: int) -> float:
    """The dot product of a source's vector with a bin's last three Stokes parameters."""
    return u[0, k] * stokes[1, k] + u[1, k] * stokes[2, k] + u[2, k] * stokes[3, k]


@kernel
def measure_distances(covariances: Covariances, stokes: Stokes, distances: Floats2) -> None:
    """For each rank, how far each bin lies from its vector, from 0 to 1. Audio thread."""
    for rank in range(covariances.directions.count):
        slot = covariances.directions.slots[rank]
        u, distance = covariances.vectors[slot], distances[rank]
        for k in range(len(distance)):
            distance[k] = abs(
                f32(0.5) - f32(0.5) * along(u, stokes, k) / (stokes[0, k] + TINY_POWER)
            )


@kernel
def add_up(covariances: Covariances, variances: Floats2, noise: float) -> None:
    """Set the directions' `model` to Σ v R, plus a little `noise` from everywhere. Audio thread."""
    model, bins = covariances.directions.model, variances.shape[1]
    power, x, y, z = model[0], model[1], model[2], model[3]
    for rank in range(covariances.directions.count):
        slot = covariances.directions.slots[rank]
        u, variance = covariances.vectors[slot], variances[rank]
        if rank == 0:
            for k in range(bins):
                power[k], x[k] = noise + variance[k], variance[k] * u[0, k]
            for k in range(bins):
                y[k], z[k] = variance[k] * u[1, k], variance[k] * u[2, k]
            continue
        for k in range(bins):
            power[k] += variance[k]
            x[k] += variance[k] * u[0, k]
        for k in range(bins):
            y[k] += variance[k] * u[1, k]
            z[k] += variance[k] * u[2, k]


@inline
def _colour(u: Floats2, variance: Floats, z: Spectrum, part: Spectrum) -> None:
    for k in range(len(variance)):
        gain, own = f32(0.5) * variance[k], f32(1) + u[0, k]
        part[0, k] = gain * (own * z[0, k] + u[1, k] * z[2, k] - u[2, k] * z[3, k])
        part[1, k] = gain * (own * z[1, k] + u[1, k] * z[3, k] + u[2, k] * z[2, k])
    for k in range(len(variance)):
        gain, own = f32(0.5) * variance[k], f32(1) - u[0, k]
        part[2, k] = gain * (own * z[2, k] + u[1, k] * z[0, k] + u[2, k] * z[1, k])
        part[3, k] = gain * (own * z[3, k] + u[1, k] * z[1, k] - u[2, k] * z[0, k])


@kernel
def split(
    covariances: Covariances, scene: Scene, spectrum: Spectrum, variances: Floats2, noise: float
) -> None:
    """Set each part to v R (Σ v R)⁻¹ x, the two-channel Wiener estimate. Audio thread.

    A bin's variances should add up to about 1.
    """
    add_up(covariances, variances, noise)
    whiten(covariances.directions, spectrum)
    for rank in range(covariances.directions.count):
        slot = covariances.directions.slots[rank]
        whitened = covariances.directions.whitened
        _colour(covariances.vectors[slot], variances[rank], whitened, scene.parts[slot])
