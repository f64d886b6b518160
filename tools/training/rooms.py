"""Simulated rooms, microphone pairs and studio reverbs, drawn at random, for training and tests."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

Array = NDArray[np.float64]
Sound = NDArray[np.float32]
Filter = NDArray[np.complex128] | float

_METRES_PER_SECOND = 343.0
_MIRRORED_SECONDS = 0.05  # Mirror images up to here. Later echoes come at random from all round.
_LATE_ECHOES_PER_SECOND = 12000
_OVERSAMPLING = 4
_RUMBLE_HZ = 35


def _towards(radians: float) -> Array:
    """A level unit vector. 0 is straight ahead, and the right is positive."""
    return np.array([np.sin(radians), np.cos(radians), 0])


@dataclass(frozen=True)
class Pair:
    """Two microphones: how far apart, how far turned outwards, and 0 (omni) to 0.5 (cardioid)."""

    spacing_metres: float
    splay_degrees: float = 0
    directivity: float = 0

    def hear(self, rays: Array, side: int, hz: Array) -> tuple[Array, list[tuple[Array, Filter]]]:
        """Each ray's length to one microphone, and its gains through each of some filters."""
        paths = rays - side * self.spacing_metres / 2 * _towards(np.pi / 2)
        lengths = np.linalg.norm(paths, axis=1)
        facing = paths @ _towards(side * np.radians(self.splay_degrees)) / lengths
        return lengths, [(1 - self.directivity + self.directivity * facing, 1)]


@dataclass(frozen=True)
class Head:
    """Microphones on a sphere, as on a dummy head, by the model of Brown and Duda (1998)."""

    radius_metres: float = 0.0875
    ear_degrees: float = 100  # From straight ahead.
    least_gain: float = 0.1  # Of high frequencies, in the deepest shadow.

    def hear(self, rays: Array, side: int, hz: Array) -> tuple[Array, list[tuple[Array, Filter]]]:
        lengths = np.linalg.norm(rays, axis=1)
        facing = rays @ _towards(side * np.radians(self.ear_degrees)) / lengths
        incidence = np.arccos(np.clip(facing, -1, 1))
        detour = np.where(facing > 0, -facing, incidence - np.pi / 2)
        treble = 1 + self.least_gain / 2 + (1 - self.least_gain / 2) * np.cos(1.2 * incidence)
        low_pass = 1 / (1 + 1j * np.pi * hz * self.radius_metres / _METRES_PER_SECOND)
        filters = [(np.ones_like(treble), low_pass), (treble, 1 - low_pass)]
        return lengths + self.radius_metres * detour, filters


@dataclass(frozen=True)
class Room:
    size_metres: tuple[float, float, float]
    decay_seconds: float  # To fall by 60 dB.

    def response(
        self, pair: Pair | Head, degrees: float, metres: float, rate: int, rng: np.random.Generator
    ) -> Sound:
        """(frame, 2), from a source at this bearing and distance from a pair near the middle."""
        size = np.array(self.size_metres)
        centre = size * [0.47, 0.36, 0] + [0, 0, 1.25]
        source = centre + metres * _towards(np.radians(degrees)) + [0, 0, rng.uniform(-0.2, 0.3)]
        rays, gains = self._echoes(np.clip(source, 0.2, size - 0.2), centre, rng)
        frames = next_fast_len(int((self.decay_seconds + 0.1) * rate), real=True)
        hz, channels = rfftfreq(frames, 1 / rate), []
        for side in (-1, 1):
            lengths, filters = pair.hear(rays, side, hz)
            place = lengths / _METRES_PER_SECOND * rate * _OVERSAMPLING
            below, late = place.astype(int), place % 1
            spectrum = np.zeros(len(hz), complex)
            for pickup, response in filters:
                heard = gains / lengths * pickup
                fine = np.bincount(np.r_[below, below + 1], np.r_[heard * (1 - late), heard * late])
                spectrum += response * rfft(fine, frames * _OVERSAMPLING)[: len(hz)]
            channels.append(irfft(spectrum * (1j * hz / (1j * hz + _RUMBLE_HZ)) ** 2, frames))
        return np.stack(channels, axis=1).astype(np.float32)

    def _echoes(
        self, source: Array, centre: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each echo's path from the pair, and what the walls leave of it."""
        size = np.array(self.size_metres)
        volume, near = size.prod(), _MIRRORED_SECONDS * _METRES_PER_SECOND
        far = self.decay_seconds * _METRES_PER_SECOND
        free_path = 2 * volume / (size @ np.roll(size, 1))
        cells = np.array(list(product(*(range(-n, n + 1) for n in (near // size + 1).astype(int)))))
        rays = cells * size + np.where(cells % 2, size - source, source) - centre
        gains = 1e-3 ** (abs(cells) @ rng.uniform(0.7, 1.3, 3) * free_path / far)
        early = np.linalg.norm(rays, axis=1) < near

        count = int(_LATE_ECHOES_PER_SECOND * self.decay_seconds)
        lengths, bearings = rng.uniform(near, near + far, count), rng.normal(size=(count, 3))
        late = bearings * (lengths / np.linalg.norm(bearings, axis=1))[:, None]
        images_each = 4 * np.pi * lengths**2 * far / count / volume
        late_gains = rng.choice([-1, 1], count) * np.sqrt(images_each) * 1e-3 ** (lengths / far)
        return np.vstack([rays[early], late]), np.r_[gains[early], late_gains]


def random_room(rng: np.random.Generator, *, live: bool = False) -> Room:
    """From a booth to a classroom, or if `live`, from there to a hall."""
    width = rng.uniform(6, 14) if live else np.exp(rng.uniform(np.log(3.2), np.log(9)))
    size = width, width * rng.uniform(0.7, 1.3), 2.2 + width * rng.uniform(0.05, 0.25)
    return Room(
        size, rng.uniform(0.7, 1.5) if live else rng.uniform(0.13, 0.28) * (width / 4) ** 0.7
    )


def random_pair(rng: np.random.Generator) -> Pair:
    """Spaced omnis, crossed cardioids, or cardioids that are both turned and spaced."""
    kind = rng.random()
    if kind < 0.5:
        return Pair(rng.uniform(0.04, 0.33))
    spacing = 0 if kind < 0.87 else rng.uniform(0.1, 0.25)
    return Pair(spacing, rng.uniform(42, 65), rng.uniform(0.45, 0.6))


def random_head(rng: np.random.Generator) -> Head:
    return Head(rng.uniform(0.075, 0.105), rng.uniform(85, 105), rng.uniform(0.03, 0.2))


def studio_response(angle: float, wet_db: float, rate: int, rng: np.random.Generator) -> Sound:
    """A pan pot, and a stereo reverb of random length, colour and pre-delay."""
    decay_seconds = np.exp(rng.uniform(np.log(0.4), np.log(2.2)))
    seconds = np.arange(int(0.8 * decay_seconds * rate))[:, None] / rate
    tail = rng.normal(size=(len(seconds), 2)) * 1e-3 ** (seconds / decay_seconds)
    tail[: int(rng.uniform(0.004, 0.04) * rate)] = 0
    tail *= 10 ** (wet_db / 20) / np.linalg.norm(tail)
    tail[0] = np.cos(angle), np.sin(angle)
    return tail.astype(np.float32)


def play(track: Sound, response: Sound) -> Sound:
    """A mono track through a response, as (frame, 2), as long and as loud as it was."""
    size = next_fast_len(len(track) + len(response), real=True)
    wet = irfft(rfft(track.astype(np.float32), size) * rfft(response.T, size), size)[
        :, : len(track)
    ]
    return np.ascontiguousarray(wet.T * (track.std() / (wet.std() + 1e-12)), np.float32)
