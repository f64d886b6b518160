"""The sources' directions at each frequency, and the filter that splits a bin among them.

A source's direction is the unit vector a = (cos angle, sin angle · e^(-iφ)), with φ = ω · delay.
Sources are counted here by *rank*, 0 to `count`, and `slots` gives each one's slot.
"""

import numpy as np

from rtsep.dsp.fastmath import fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.lanes import LANES, conjugate, load_apart, scaled, store_apart
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes
from rtsep.dsp.stft import Spectrum
from rtsep.locate.scene import MAX_POSITIONS, Scene


class Directions(State):
    count: int
    slots: Ints
    cos2: Floats  # Cosine and sine of twice the angle: see `rtsep.dsp.stereo`.
    sin2: Floats
    steered: Floats2  # The delay and polarity for which each slot's phasors were made.
    model: Stokes  # The covariance that the sources' variances add up to.
    whitened: Spectrum


def make_directions(framing: Framing) -> Directions:
    return Directions(
        slots=np.zeros(MAX_POSITIONS, np.int64),
        cos2=zeros(MAX_POSITIONS),
        sin2=zeros(MAX_POSITIONS),
        steered=zeros(MAX_POSITIONS, 2),
        model=zeros(4, framing.bins),
        whitened=zeros(4, framing.bins),
    )


@inline
def _make_phasors(per_bin: float, offset: float, cosine: Floats, sine: Floats) -> None:
    """Each pass doubles the bins that are done, by one rotation of them all."""
    cosine[0], sine[0], done = np.cos(offset), 0, 1
    re, im = np.cos(np.float64(per_bin)), np.sin(np.float64(per_bin))
    while done < len(cosine):
        count, turn_re, turn_im = min(done, len(cosine) - done), f32(re), f32(im)
        next_cosine, next_sine = cosine[done:], sine[done:]
        for k in range(count):
            next_cosine[k] = cosine[k] * turn_re - sine[k] * turn_im
        for k in range(count):
            next_sine[k] = sine[k] * turn_re + cosine[k] * turn_im
        done, re, im = done + count, re * re - im * im, 2 * re * im


@kernel
def steer(directions: Directions, scene: Scene) -> None:
    """Take this hop's positions from the scene. Audio thread."""
    count = 0
    for slot in range(MAX_POSITIONS):
        if not scene.awake[slot]:
            continue
        delay, inverted, last = (
            scene.delay_seconds[slot],
            scene.inverted[slot],
            directions.steered[slot],
        )
        if delay != last[0] or inverted != last[1]:
            last[0], last[1] = delay, inverted
            per_bin = 2 * np.pi * scene.bin_hz * delay
            _make_phasors(per_bin, np.pi * inverted, scene.phasors[slot, 0], scene.phasors[slot, 1])
        twice = f32(2) * scene.angle[slot]
        directions.slots[count], directions.cos2[count], directions.sin2[count] = (
            slot,
            np.cos(twice),
            np.sin(twice),
        )
        count += 1
    directions.count = count


@inline
def _along(cos2: float, sin2: float, phasors: Floats2, stokes: Stokes, k: int) -> float:
    cross = phasors[0, k] * stokes[2, k] + phasors[1, k] * stokes[3, k]
    return cos2 * stokes[1, k] + sin2 * cross


@kernel
def measure_misfits(directions: Directions, scene: Scene, stokes: Stokes, misfits: Floats2) -> None:
    """For each rank, the share of each bin's power that lies across its direction. Audio thread."""
    for rank in range(directions.count):
        misfit, phasors = misfits[rank], scene.phasors[directions.slots[rank]]
        cos2, sin2 = directions.cos2[rank], directions.sin2[rank]
        steered = directions.steered[directions.slots[rank]]
        if steered[0] == 0 and steered[1] == 0:  # A pan pot's phasors are all 1.
            for k in range(len(misfit)):
                along = cos2 * stokes[1, k] + sin2 * stokes[2, k]
                misfit[k] = abs(f32(0.5) - f32(0.5) * along / (stokes[0, k] + TINY_POWER))
            continue
        for k in range(len(misfit)):
            along = _along(cos2, sin2, phasors, stokes, k)
            misfit[k] = abs(f32(0.5) - f32(0.5) * along / (stokes[0, k] + TINY_POWER))


@kernel
def add_up_model(directions: Directions, scene: Scene, variances: Floats2, noise: float) -> None:
    """Set `model` to Σ v a aᴴ, plus a little `noise` from everywhere. Audio thread."""
    model, bins = directions.model, variances.shape[1]
    for row in range(4):
        fill(model[row, :bins], f32(0) if row else noise)
    power, difference, cross_re, cross_im = model[0], model[1], model[2], model[3]
    for rank in range(directions.count):
        phasors, variance = scene.phasors[directions.slots[rank]], variances[rank]
        cos2, sin2 = directions.cos2[rank], directions.sin2[rank]
        for k in range(bins):
            power[k] += variance[k]
            difference[k] += cos2 * variance[k]
        for k in range(bins):
            cross_re[k] += sin2 * variance[k] * phasors[0, k]
            cross_im[k] += sin2 * variance[k] * phasors[1, k]


@inline
def determinant(model: Stokes, k: int) -> float:
    """Four times the determinant of a bin's covariance."""
    x, y, z = model[1, k], model[2, k], model[3, k]
    return max(model[0, k] * model[0, k] - x * x - y * y - z * z, f32(1e-7))


@kernel
def take_part(scene: Scene, slot: int, spectrum: Spectrum, gains: Floats) -> None:
    """Set a source's part to gain · a aᴴ · spectrum: both channels, projected. Audio thread."""
    phasors, part = scene.phasors[slot], scene.parts[slot]
    left, right = np.cos(scene.angle[slot]), np.sin(scene.angle[slot])
    for start in range(0, len(gains), LANES):
        k = min(start, len(gains) - LANES)  # The last eight may overlap those before.
        turn = load_apart(phasors[0], phasors[1], k) * right
        mono = load_apart(spectrum[0], spectrum[1], k) * left
        mono = scaled(mono + load_apart(spectrum[2], spectrum[3], k) * turn, gains, k)
        store_apart(part[0], part[1], k, mono * left)
        store_apart(part[2], part[3], k, mono * conjugate(turn))


@kernel
def whiten(directions: Directions, spectrum: Spectrum) -> None:
    """Set `whitened` to R⁻¹ x, with R the model. Audio thread."""
    model, x, z = directions.model, spectrum, directions.whitened
    for k in range(x.shape[1]):
        scale, own = f32(2) / determinant(model, k), model[0, k] - model[1, k]
        z[0, k] = scale * (own * x[0, k] - model[2, k] * x[2, k] + model[3, k] * x[3, k])
        z[1, k] = scale * (own * x[1, k] - model[2, k] * x[3, k] - model[3, k] * x[2, k])
    for k in range(x.shape[1]):
        scale, own = f32(2) / determinant(model, k), model[0, k] + model[1, k]
        z[2, k] = scale * (own * x[2, k] - model[2, k] * x[0, k] - model[3, k] * x[1, k])
        z[3, k] = scale * (own * x[3, k] - model[2, k] * x[1, k] + model[3, k] * x[0, k])


@kernel
def wiener(
    directions: Directions, scene: Scene, spectrum: Spectrum, variances: Floats2, noise: float
) -> None:
    """Set each source's part to v a aᴴ R⁻¹ x, the two-channel Wiener estimate. Audio thread.

    A bin's variances should add up to about 1. With one of them above zero this is a mask. With
    two it is the exact solve of Woodruff and Pardo's eq. 12, regularised by `noise`.
    """
    add_up_model(directions, scene, variances, noise)
    whiten(directions, spectrum)
    for rank in range(directions.count):
        take_part(scene, directions.slots[rank], directions.whitened, variances[rank])
