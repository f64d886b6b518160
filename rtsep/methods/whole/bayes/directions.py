"""Finds each instrument's direction from its notes, which the paper takes as given."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtsep.methods.whole.bayes.observing import Observation
from rtsep.methods.whole.bayes.spectra import Array, Bands, bell

_LONGEST_DELAY_SECONDS = 1.5e-3  # Microphones half a metre apart.
_DELAYS = np.linspace(-_LONGEST_DELAY_SECONDS, _LONGEST_DELAY_SECONDS, 301)
_ANGLES = np.radians(np.linspace(0, 90, 31))
_PIECE_HOPS = 8
_DOUBT = 30.0  # Hops of a band to itself that count as much as the steering does.
_SMOOTH_BANDS = 1.5


def _steering(angle: float, delay_seconds: float, sign: float, hz: Array) -> Array:
    """The direction (3, band) of a source alone: eq. 6, with a level difference and a polarity."""
    turn, both = 2 * np.pi * hz * delay_seconds, sign * np.sin(2 * angle)
    return np.stack([np.full(len(hz), np.cos(2 * angle)), both * np.cos(turn), both * np.sin(turn)])


def _votes(evidence: Array, hz: Array) -> Array:
    """How well each of (sign, angle, delay) agrees with `evidence`, which is (..., 3, band)."""
    turns = (2 * np.pi * hz[:, None] * _DELAYS).astype(np.float32)
    by_delay = evidence[..., 1, :] @ np.cos(turns) + evidence[..., 2, :] @ np.sin(turns)
    by_level = evidence[..., 0, :].sum(axis=-1)[..., None, None, None]
    both = (np.array([1, -1])[:, None, None] * np.sin(2 * _ANGLES)[:, None]).astype(np.float32)
    cosines = np.cos(2 * _ANGLES)[:, None].astype(np.float32)
    votes = by_level * cosines + both * by_delay[..., None, None, :]
    return votes.reshape(*evidence.shape[:-2], -1)


def find_directions(observation: Observation, shares: Array, bands: Bands) -> tuple[Array, Array]:
    """Return each instrument's steering (instrument, 3, band) and delay, given its band shares.

    The mono model may have given notes to the wrong instrument. So short pieces of every part
    vote for a few places, and only then are the places matched with the instruments.
    """
    count, hops, _ = shares.shape
    starts = np.arange(0, hops, _PIECE_HOPS)
    weighted = np.square(shares, dtype=np.float32)[:, :, None] * observation.direction
    # Below this, a room makes everything sound central.
    evidence = np.add.reduceat(weighted, starts, axis=1) * np.minimum(bands.hz / 1000, 1).astype(
        np.float32
    )
    votes = _votes(evidence, bands.hz)
    flat = votes.reshape(-1, votes.shape[-1])
    places: list[int] = []
    for turn in range(3 * count):  # Each place in turn is chosen anew, given the others.
        places = places[1:] if turn >= count else places
        explained = flat[:, places].max(axis=1, initial=0)
        places.append(int(np.maximum(flat, explained[:, None]).sum(axis=0).argmax()))
    _, matched = linear_sum_assignment(votes[..., places].sum(axis=1), maximize=True)
    signs, angles, delays = np.unravel_index(
        np.array(places)[matched], (2, len(_ANGLES), len(_DELAYS))
    )
    steering = [
        _steering(_ANGLES[angle], _DELAYS[delay], 1 - 2 * sign, bands.hz)
        for sign, angle, delay in zip(signs, angles, delays, strict=True)
    ]
    return np.stack(steering), _DELAYS[delays] * (np.sin(2 * _ANGLES[angles]) > 0.1)


def expected_directions(
    observation: Observation, shares: Array, steering: Array, own: bool
) -> Array:
    """Shrink the steering as far as the room blurs it, which is the job of eq. 10's coherence.

    With `own`, also follow what each instrument's bands really show.
    """
    weights = np.square(shares)
    seen = np.einsum("jtb,tab->jab", weights, observation.direction)
    weight = weights.sum(axis=1)
    bands = np.arange(shares.shape[2])
    broad = bell((bands[:, None] - bands) / 15)
    agreement = (seen * steering).sum(axis=(0, 1)) @ broad / (weight.sum(axis=0) @ broad + 1)
    expected = np.clip(agreement, 0, 1) * steering
    if own:
        narrow = bell((bands[:, None] - bands) / _SMOOTH_BANDS)
        expected += (
            (seen - weight[:, None] * expected) @ narrow / (weight @ narrow + _DOUBT)[:, None]
        )
    return expected
