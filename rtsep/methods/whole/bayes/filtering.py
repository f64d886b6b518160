"""Extraction (section III-C): Wiener filters, from the instruments' powers to their spectra."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats2, Floats3, f32, floats, zeros
from rtsep.methods.whole.bayes.spectra import Array, power_of

_STEPS = 4
_LONGEST = 0.97  # A direction of length 1 would make the mix's covariance singular.
_SMOOTH_HOPS, _SMOOTH_BINS = 2.0, 0.7
_MOST_GAIN = f32(2)  # In a bin: the images' power over the mix's. Beyond it they become masks.
_QUIET = 0.1  # Of the mean power nearby. Fainter bins say little about a direction.
_LEAST_POWER = np.float32(1e-14)


def filter_by_power(spectra: Array, powers: Array) -> Iterator[Array]:
    """Eq. 21: each instrument's share of both channels."""
    powers = powers + _LEAST_POWER
    whole = powers.sum(axis=0)
    for power in powers:
        yield spectra * (power / whole)


@inline
def _times(
    direction: tuple[float, float, float], left: complex, right: complex
) -> tuple[complex, complex]:
    """Multiply a stereo value by the covariance that has unit power and this direction."""
    level, cross = direction[0], complex(direction[1], direction[2])
    return (
        (f32(1) + level) * left + cross * right,
        cross.conjugate() * left + (f32(1) - level) * right,
    )


@inline
def _power(left: complex, right: complex) -> float:
    return (left * left.conjugate()).real + (right * right.conjugate()).real


@entry
def _filter(spectra: Array, shares: Floats3, directions: Floats3, images: Array) -> None:
    """The two-channel Wiener filter. `directions` is (instrument, 3, bin)."""
    instruments, hops, bins = shares.shape
    for hop in range(hops):
        for k in range(bins):
            x = y = z = f32(0)
            for j in range(instruments):
                x += shares[j, hop, k] * directions[j, 0, k]
                y += shares[j, hop, k] * directions[j, 1, k]
                z += shares[j, hop, k] * directions[j, 2, k]
            # The inverse of a covariance points the opposite way.
            white = _times((-x, -y, -z), spectra[0, hop, k], spectra[1, hop, k])
            scale = f32(1) / (f32(1) - x * x - y * y - z * z)
            unmixed = f32(1e-30)
            for j in range(instruments):
                own = directions[j, 0, k], directions[j, 1, k], directions[j, 2, k]
                left, right = _times(own, white[0], white[1])
                gain = scale * shares[j, hop, k]
                images[j, 0, hop, k], images[j, 1, hop, k] = gain * left, gain * right
                unmixed += _power(gain * left, gain * right)
            trust = _MOST_GAIN * _power(spectra[0, hop, k], spectra[1, hop, k]) / unmixed
            for j in range(instruments if trust < 1 else 0):
                for channel in range(2):
                    masked = shares[j, hop, k] * spectra[channel, hop, k]
                    unmasked = images[j, channel, hop, k]
                    images[j, channel, hop, k] = masked + trust * (unmasked - masked)


@entry
def _measure(image: Array, weight: Floats2, seen: Floats2, power: Floats2) -> None:
    """Sum over the hops each bin's weighted direction, and in the last row of `seen` its weight."""
    for hop in range(len(weight)):
        for k in range(weight.shape[1]):
            left, right = image[0, hop, k], image[1, hop, k]
            lefts, rights = (left * left.conjugate()).real, (right * right.conjugate()).real
            cross = left * right.conjugate()
            power[hop, k] = lefts + rights
            scale = weight[hop, k] / (lefts + rights + f32(1e-30))
            seen[0, k] += scale * (lefts - rights)
            seen[1, k] += scale * f32(2) * cross.real
            seen[2, k] += scale * f32(2) * cross.imag
            seen[3, k] += weight[hop, k]


def filter_by_place(
    spectra: Array, powers: Array, expected: Array, pause: Callable[[], None]
) -> Iterator[Array]:
    """Filter by power and direction together, learning both from the result in turn.

    A room turns a source's direction differently at every bin, so `expected`, which is
    (instrument, 3, bin), counts only as much as one clear hop.
    """

    def smooth(values: Array) -> Array:
        return gaussian_filter(
            values * loud, (_SMOOTH_HOPS, _SMOOTH_BINS), truncate=2.5, axes=(1, 2)
        )

    spectra, powers = np.ascontiguousarray(spectra), powers + _LEAST_POWER
    heard = power_of(spectra).sum(axis=0) + np.float32(1e-30)
    loud = heard / (heard + _QUIET * gaussian_filter1d(heard.mean(axis=0), 20))
    expected = expected / np.maximum(np.linalg.norm(expected, axis=1, keepdims=True), 1)
    shares, directions = powers / powers.sum(axis=0), floats(_LONGEST * expected)
    modelled = smooth(shares) + 1e-12
    images, taken = np.empty((len(powers), *spectra.shape), np.complex64), np.empty_like(shares)
    for _ in range(_STEPS):
        _filter(spectra, shares, directions, images)
        seen = zeros(len(powers), 4, heard.shape[1])
        for each in zip(images, np.square(shares) * loud, seen, taken, strict=True):
            _measure(*each)
        seen = gaussian_filter1d(seen, _SMOOTH_BINS)
        directions = floats(_LONGEST * (seen[:, :3] + expected) / (seen[:, 3:] + 1))
        # Go half way, in decibels, from the notes' powers to the posterior's.
        shares = powers * np.sqrt(smooth(taken / heard + shares * (1 - shares)) / modelled + 1e-6)
        shares /= shares.sum(axis=0)
        pause()
    _filter(spectra, shares, directions, images)
    return iter(images)
