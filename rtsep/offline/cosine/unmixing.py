"""Shares each coefficient among sources whose directions are known.

Two channels determine two sources exactly. So every pair of sources offers its solution, and the
offers are averaged by how sparse they make the coefficient and its neighbours.
"""

import numpy as np

from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, Floats2, State, f32, zeros

_TILE = 1024  # Coefficients at a time, so that the pairs' sums stay in the processor's cache.
_NEIGHBOURS = 2
_LEAST_SINE = 0.03  # Of the angle between two sources that can be solved for.
_FLOOR = 1e-3  # On a source's share of the power.
_STRAY_PRIOR = 0.003


class _Tile(State):
    left: Floats  # These two have `_NEIGHBOURS` more at each end.
    right: Floats
    covariance: Floats2  # Left squared, right squared and their product, over the power.
    weight: Floats
    total: Floats
    mean: Floats2  # (source, coefficient), times `total`.
    square: Floats2


def with_stray_direction(angles: Floats2) -> Floats2:
    """Add to (root, source) a direction in the widest gap, for sound that belongs to no source.

    Without it, two close sources would explain a distant sound as a huge difference of theirs.
    """
    ordered = np.sort(angles % np.pi)
    gaps = np.diff(ordered, append=ordered[:, :1] + np.pi)
    stray = np.take_along_axis(ordered + gaps / 2, gaps.argmax(axis=1)[:, None], axis=1)
    return np.hstack([angles, stray]).astype(np.float32)


@inline
def _near(a: Floats, b: Floats, k: int) -> float:
    inner, outer = a[k + 1] * b[k + 1] + a[k + 3] * b[k + 3], a[k] * b[k] + a[k + 4] * b[k + 4]
    return a[k + 2] * b[k + 2] + f32(0.7) * inner + f32(0.2) * outer


@inline
def _measure(tile: _Tile) -> None:
    left, right = tile.left, tile.right
    lefts, rights, products = tile.covariance[0], tile.covariance[1], tile.covariance[2]
    for k in range(_TILE):
        ll, rr, lr = _near(left, left, k), _near(right, right, k), _near(left, right, k)
        scale = f32(1) / (ll + rr + f32(1e-30))
        lefts[k], rights[k], products[k] = ll * scale, rr * scale, lr * scale


@inline
def _offer(tile: _Tile, source: int, a: float, b: float) -> None:
    """Count `a` * left + `b` * right towards a source."""
    left, right, weight = tile.left[_NEIGHBOURS:], tile.right[_NEIGHBOURS:], tile.weight
    mean, square = tile.mean[source], tile.square[source]
    for k in range(_TILE):
        value = a * left[k] + b * right[k]
        mean[k] += weight[k] * value
        square[k] += weight[k] * value * value


@inline
def _solve_pair(tile: _Tile, angles: Floats, i: int, j: int) -> None:
    sine = np.sin(angles[j] - angles[i])
    if abs(sine) < _LEAST_SINE:
        return
    a, b = np.sin(angles[j]) / sine, -np.cos(angles[j]) / sine  # The inverse of the mixing matrix.
    c, d = -np.sin(angles[i]) / sine, np.cos(angles[i]) / sine
    prior = f32(_STRAY_PRIOR if j == len(angles) - 1 else 1) / (sine * sine)
    ll, rr, lr = tile.covariance[0], tile.covariance[1], tile.covariance[2]
    weight, total = tile.weight, tile.total
    for k in range(_TILE):
        first = abs(a * a * ll[k] + b * b * rr[k] + f32(2) * a * b * lr[k]) + f32(_FLOOR)
        second = abs(c * c * ll[k] + d * d * rr[k] + f32(2) * c * d * lr[k]) + f32(_FLOOR)
        weight[k] = prior / (first * second * np.sqrt(first * second))
        total[k] += weight[k]
    _offer(tile, i, a, b)
    _offer(tile, j, c, d)


@entry
def _unmix(mix: Floats2, angles: Floats2, tile: _Tile, means: Floats2, doubts: Floats2) -> None:
    frames, directions = mix.shape[1], angles.shape[1]
    for start in range(0, frames, _TILE):
        for k in range(_TILE + 2 * _NEIGHBOURS):
            place = min(max(start + k - _NEIGHBOURS, 0), frames - 1)
            tile.left[k], tile.right[k] = mix[0, place], mix[1, place]
        _measure(tile)
        fill(tile.total, f32(0))
        for i in range(directions):
            fill(tile.mean[i], f32(0))
            fill(tile.square[i], f32(0))
        for j in range(directions):
            for i in range(j):
                _solve_pair(tile, angles[start * len(angles) // frames], i, j)
        for i in range(directions - 1):
            mean, doubt = means[i, start : start + _TILE], doubts[i, start : start + _TILE]
            sums, squares, total = tile.mean[i], tile.square[i], tile.total
            for k in range(len(mean)):
                value = sums[k] / total[k]
                mean[k], doubt[k] = value, np.sqrt(abs(squares[k] / total[k] - value * value))


def unmix(mix: Floats2, angles: Floats2) -> tuple[Floats2, Floats2]:
    """Return each source's coefficients, and the standard deviation of the offers for them.

    `mix` is (2, coefficient). `angles` is (root, source), for roots that divide it evenly.
    """
    sources = angles.shape[1]
    tile = _Tile(
        left=zeros(_TILE + 2 * _NEIGHBOURS),
        right=zeros(_TILE + 2 * _NEIGHBOURS),
        covariance=zeros(3, _TILE),
        weight=zeros(_TILE),
        total=zeros(_TILE),
        mean=zeros(sources + 1, _TILE),
        square=zeros(sources + 1, _TILE),
    )
    means, doubts = np.empty((2, sources, mix.shape[1]), np.float32)
    _unmix(mix, with_stray_direction(angles), tile, means, doubts)
    return means, doubts
