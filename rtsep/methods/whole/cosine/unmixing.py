"""Shares each coefficient among sources whose directions are known.

Two channels determine two sources exactly. So every pair of sources offers its solution, and the
offers are averaged by how sparse they make the coefficient and its neighbours.

Let null(j) be the mix with direction j cancelled. The pair (i, j) offers null(j) / sin(j - i) for
source i. Its weight is prior sin⁴(j - i) fit(i) fit(j), where fit(j) is null(j)'s share of the
power nearby, to the power of -3/2.
"""

import numpy as np

from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, State, f32, floats, zeros
from rtsep.methods.ceiling import find_trust

_TILE = 256  # Coefficients at a time, so that the sums stay in the processor's cache.
_NEIGHBOURS = 2
_FLOOR = 2e-4  # On a null's share of the power.
_STRAY_PRIOR = 0.003
_BAND = 64  # Coefficients whose level is held together.


class _Tile(State):
    covariance: Floats2  # Left squared, right squared and their product, over the power.
    moments: Floats3  # (n, direction, coefficient): fit times null to the power of n.
    sums: Floats2  # (n, coefficient).
    scale: Floats  # 1 over the sum of the weights.


def _with_stray_direction(angles: Floats2) -> Floats2:
    """Add to (root, source) a direction in the widest gap, for sound that belongs to no source.

    Without it, two close sources would explain a distant sound as a huge difference of theirs.
    """
    ordered = np.sort(angles % np.pi)
    gaps = np.diff(ordered, append=ordered[:, :1] + np.pi)
    stray = np.take_along_axis(ordered + gaps / 2, gaps.argmax(axis=1)[:, None], axis=1)
    return np.hstack([angles, stray]).astype(np.float32)


@inline
def _near(a: Floats, b: Floats, products: Floats) -> None:
    for k in range(_TILE):
        inner, outer = a[k + 1] * b[k + 1] + a[k + 3] * b[k + 3], a[k] * b[k] + a[k + 4] * b[k + 4]
        products[k] = a[k + 2] * b[k + 2] + f32(0.7) * inner + f32(0.2) * outer


@inline
def _measure(tile: _Tile, left: Floats, right: Floats) -> None:
    ll, rr, lr = tile.covariance[0], tile.covariance[1], tile.covariance[2]
    _near(left, left, ll)
    _near(right, right, rr)
    _near(left, right, lr)
    for k in range(_TILE):
        scale = f32(1) / (ll[k] + rr[k] + f32(1e-30))
        ll[k], rr[k], lr[k] = ll[k] * scale, rr[k] * scale, lr[k] * scale


@inline
def _cancel(tile: _Tile, left: Floats, right: Floats, direction: int, angle: float) -> None:
    sine, cosine = np.sin(angle), np.cos(angle)
    ll, rr, lr = tile.covariance[0], tile.covariance[1], tile.covariance[2]
    fit = tile.moments[0, direction]
    for k in range(_TILE):
        share = sine * sine * ll[k] + cosine * cosine * rr[k] - f32(2) * sine * cosine * lr[k]
        share = abs(share) + f32(_FLOOR)
        fit[k] = f32(1) / (share * np.sqrt(share))
    first, second = tile.moments[1, direction], tile.moments[2, direction]
    for k in range(_TILE):
        null = sine * left[k] - cosine * right[k]
        first[k], second[k] = fit[k] * null, fit[k] * null * null


@inline
def _combine(gains: Floats, rows: Floats2, total: Floats) -> None:
    fill(total, f32(0))
    for j in range(len(gains)):
        gain, row = gains[j], rows[j]
        for k in range(_TILE):
            total[k] += gain * row[k]


@inline
def _normalise(tile: _Tile, weights: Floats2) -> None:
    fits, partners, scale = tile.moments[0], tile.sums[0], tile.scale
    fill(scale, f32(1e-30))
    for i in range(1, len(weights)):
        _combine(weights[i, :i], fits, partners)
        fit = fits[i]
        for k in range(_TILE):
            scale[k] += fit[k] * partners[k]
    for k in range(_TILE):
        scale[k] = f32(1) / scale[k]


@entry
def _unmix(mix: Floats2, angles: Floats2, gains: Floats4, tile: _Tile, results: Floats3) -> None:
    """`gains` is (root, n, i, j): a pair's weight but for the fits, over its sine to the n."""
    frames = results.shape[2]
    for start in range(0, frames, _TILE):
        root = start * len(angles) // frames
        left, right = mix[0, start:], mix[1, start:]
        _measure(tile, left, right)
        for j in range(angles.shape[1]):
            _cancel(tile, left[_NEIGHBOURS:], right[_NEIGHBOURS:], j, angles[root, j])
        _normalise(tile, gains[root, 0])
        for i in range(results.shape[1]):
            for n in range(1, 3):
                _combine(gains[root, n, i], tile.moments[n], tile.sums[n])
            mean, doubt = results[0, i, start : start + _TILE], results[1, i, start : start + _TILE]
            fit, scale = tile.moments[0, i], tile.scale
            sums, squares = tile.sums[1], tile.sums[2]
            for k in range(len(mean)):
                mean[k] = fit[k] * scale[k] * sums[k]
            for k in range(len(mean)):
                doubt[k] = np.sqrt(abs(fit[k] * scale[k] * squares[k] - mean[k] * mean[k]))


def unmix(mix: Floats2, angles: Floats2) -> tuple[Floats2, Floats2]:
    """Return each source's coefficients, and the standard deviation of the offers for them.

    `mix` is (2, coefficient). `angles` is (root, source), for roots that divide it evenly.
    """
    sources, angles = angles.shape[1], _with_stray_direction(angles)
    sines, priors = np.sin(angles[:, None] - angles[..., None]), [1] * sources + [_STRAY_PRIOR]
    gains = np.outer(priors, priors) * sines[:, None] ** np.array([4, 3, 2])[:, None, None]
    tile = _Tile(
        covariance=zeros(3, _TILE),
        moments=zeros(3, sources + 1, _TILE),
        sums=zeros(3, _TILE),
        scale=zeros(_TILE),
    )
    results = np.empty((2, sources, mix.shape[1]), np.float32)
    padded = np.pad(mix, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS + _TILE)))
    _unmix(padded, angles, floats(gains), tile, results)
    return results[0], results[1]


def hold_levels(unmixed: Floats2, mix: Floats2, angles: Floats2) -> Floats2:
    """Move `unmixed` towards a soft mask in the bands where it is too loud, and return it."""
    parts, heard = unmixed.reshape(len(unmixed), -1, _BAND), mix.reshape(2, -1, _BAND)
    trust = zeros(parts.shape[1])
    unmixed_power, mix_power = (np.einsum("sbk,sbk->b", x, x) for x in (parts, heard))
    find_trust(unmixed_power, mix_power, trust)
    loud = np.flatnonzero(trust < 1)
    directions = angles[loud * len(angles) // len(trust)].T[..., None]
    along = np.cos(directions) * heard[0, loud] + np.sin(directions) * heard[1, loud]
    powers = np.square(parts[:, loud])
    masked = along * powers / (powers.sum(axis=0) + 1e-30)
    parts[:, loud] = masked + trust[loud, None] * (parts[:, loud] - masked)
    return np.reshape(parts, unmixed.shape)
