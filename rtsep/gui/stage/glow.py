"""The plane's picture: each bin is a spot of its owner's light, which fades."""

import math

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.fastmath import atan2, fill, larger, log, smaller
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, Floats2, Floats3, State, f32, floats, unsigned, zeros
from rtsep.locate.scene import SLOTS

LOWEST_HZ, HIGHEST_HZ = 30.0, 18000.0
WIDEST_PAN = 1.05  # A margin, so that what is panned hard is not cut in half.
ROWS, COLUMNS = 256, 384

_AFTERGLOW_SECONDS = 0.32
_RANGE_DB = 50
_LOUDEST_FALL_DB_PER_SECOND = 3
_QUIETEST_PEAK_DB = -55
_DB_PER_LOG = 10 / math.log(10)
_GONE = 1e-3
_MOST_BOOST = 1e6
_SPOT_COLUMNS = 16
_STAGE = (7, 8, 11)


class _Spots(State):
    """One for each bin that is in view."""

    first_bin: int
    xs: Floats
    ys: Floats
    radii: Floats
    thinning: Floats
    tilt_db: Floats
    levels_db: Floats
    shares: Floats2  # By slot. They add up to 1.


def _make_spots(bins: int, bin_hz: float) -> _Spots:
    first_bin = math.ceil(LOWEST_HZ / bin_hz)
    hz = np.arange(first_bin, min(bins, int(HIGHEST_HZ / bin_hz))) * bin_hz
    rows_per_log = ROWS / math.log(HIGHEST_HZ / LOWEST_HZ)
    rows_per_bin = rows_per_log * bin_hz / hz
    return _Spots(
        first_bin=first_bin,
        xs=zeros(len(hz)),
        ys=floats(ROWS - rows_per_log * np.log(hz / LOWEST_HZ)),
        radii=floats(np.maximum(1.1 * rows_per_bin, 2.2)),
        # High bins crowd into few rows, and music falls with frequency.
        thinning=floats(np.minimum(rows_per_bin, 1) ** 0.42),
        tilt_db=floats(10 * np.log10(hz / 1000)),
        levels_db=zeros(len(hz)),
        shares=zeros(SLOTS, len(hz)),
    )


@entry
def _place(spots: _Spots, parts: Floats3) -> float:
    """Find each spot's pan, level and owners. Return the highest level."""
    shares, loudest_db = spots.shares, f32(_QUIETEST_PEAK_DB)
    for k in range(len(spots.xs)):
        at, claimed = unsigned(spots.first_bin + k), f32(1e-30)
        left_real = left_imaginary = right_real = right_imaginary = f32(0)
        for n in range(len(parts)):
            a, b, c, d = parts[n, 0, at], parts[n, 1, at], parts[n, 2, at], parts[n, 3, at]
            left_real, left_imaginary = left_real + a, left_imaginary + b
            right_real, right_imaginary = right_real + c, right_imaginary + d
            power = a * a + b * b + c * c + d * d
            shares[n, k] = power * power  # Squared, so that a spot has one clear colour.
            claimed += shares[n, k]
        for n in range(len(parts)):
            shares[n, k] /= claimed
        left = left_real * left_real + left_imaginary * left_imaginary
        right = right_real * right_real + right_imaginary * right_imaginary
        pan = atan2(np.sqrt(right), np.sqrt(left)) * f32(4 / np.pi) - f32(1)
        spots.xs[k] = (pan / f32(WIDEST_PAN) + f32(1)) * f32(COLUMNS / 2)
        spots.levels_db[k] = f32(_DB_PER_LOG) * log(left + right + f32(1e-20)) + spots.tilt_db[k]
        loudest_db = larger(loudest_db, spots.levels_db[k])
    return loudest_db


@inline
def _splash(light: Floats2, x: float, y: float, tall: float, wide: float, peak: float) -> None:
    # A line of fixed length, wider than any spot, is a few vector instructions.
    left = min(max(int(x) - _SPOT_COLUMNS // 2, 0), COLUMNS - _SPOT_COLUMNS)
    start, step = (f32(left) + f32(0.5) - x) / wide, f32(1) / wide
    for row in range(max(int(y - tall), 0), min(int(y + tall) + 1, ROWS)):
        up = (f32(row) + f32(0.5) - y) / tall
        line, height = light[row, left:], f32(1) - up * up
        for column in range(_SPOT_COLUMNS):
            across = start + f32(column) * step
            bell = larger(height - across * across, f32(0))
            line[column] += peak * bell * bell


@entry
def _shine(
    light: Floats2, spots: _Spots, index: int, loudest_db: float, exposure: float, boost: float
) -> None:
    for k in range(len(spots.xs)):
        level = larger(f32(1) + (spots.levels_db[k] - f32(loudest_db)) / f32(_RANGE_DB), f32(0))
        strength = level * level * spots.thinning[k] * spots.shares[index, k] * f32(exposure)
        if strength > f32(0.004):
            tall = spots.radii[k]
            wide = smaller(tall, f32(3)) + f32(2.5) * smaller(strength, f32(1))
            _splash(light, spots.xs[k], spots.ys[k], tall, wide, strength * f32(boost))


@inline
def _byte(value: float, ground: int) -> np.int32:
    return np.int32(smaller(value + f32(ground), f32(255)))


@entry
def _develop(light: Floats3, tints: Floats2, sums: Floats, pixels: NDArray[np.uint32]) -> None:
    """`sums` holds a row's red, green, blue and total light, one after the other."""
    for y in range(ROWS):
        fill(sums, f32(0))
        for slot in range(len(light)):
            line, tint = light[slot, y], tints[slot]
            red, green, blue, total = tint[0], tint[1], tint[2], tint[3]
            if total:
                for x in range(COLUMNS):
                    amount = line[x]
                    sums[x] += red * amount
                    sums[x + COLUMNS] += green * amount
                    sums[x + 2 * COLUMNS] += blue * amount
                    sums[x + 3 * COLUMNS] += total * amount
        out = pixels[y]
        for x in range(COLUMNS):
            # One divisor for the three keeps the hue, which is what names the source.
            scale = f32(255) / (f32(0.55) + sums[x + 3 * COLUMNS])
            r = _byte(sums[x] * scale, _STAGE[0])
            g = _byte(sums[x + COLUMNS] * scale, _STAGE[1])
            b = _byte(sums[x + 2 * COLUMNS] * scale, _STAGE[2])
            out[x] = 0xFF000000 | r << 16 | g << 8 | b


@inline
def _between(first: np.uint32, second: np.uint32) -> np.uint32:
    """The mean of two pixels, in all four bytes at once."""
    return np.uint32(
        (first & second) + (((first ^ second) & np.uint32(0xFEFEFEFE)) >> np.uint32(1))
    )


@entry
def _double(small: NDArray[np.uint32], large: NDArray[np.uint32]) -> None:
    """Qt can then stretch it without smoothing, which would cost more than all the rest."""
    for y in range(ROWS):
        given, line = small[y], large[2 * y]
        for x in range(COLUMNS - 1):
            line[2 * x], line[2 * x + 1] = given[x], _between(given[x], given[x + 1])
        line[-2] = line[-1] = given[-1]
    for y in range(ROWS):
        above, line, below = large[2 * y], large[2 * y + 1], large[2 * min(y + 1, ROWS - 1)]
        for x in range(2 * COLUMNS):
            line[x] = _between(above[x], below[x])


def height_of(hz: float) -> float:
    """From 0 at the bottom of the plane to 1 at its top."""
    return math.log(max(hz, LOWEST_HZ) / LOWEST_HZ) / math.log(HIGHEST_HZ / LOWEST_HZ)


def hz_of(height: float) -> float:
    return float(LOWEST_HZ * (HIGHEST_HZ / LOWEST_HZ) ** height)


class Glow:
    """Each slot keeps its own light, so that a mute dims even a picture that is standing still."""

    def __init__(self) -> None:
        self.light = np.zeros((SLOTS, ROWS, COLUMNS), np.float32)
        self.pixels = np.zeros((2 * ROWS, 2 * COLUMNS), np.uint32)
        self._coarse = np.zeros((ROWS, COLUMNS), np.uint32)
        self._left = np.zeros(SLOTS)  # How much of each slot's last light has not yet faded.
        self._sums = np.zeros(4 * COLUMNS, np.float32)
        self._loudest_db = -math.inf
        self._grid = (0, 0.0)
        self._boost = 1.0  # New light is made ever stronger, which spares dimming all the old.

    def clear(self) -> None:
        self.light[self._left > 0] = 0
        self._left[:], self._loudest_db = 0, -math.inf

    def _fade(self, keep: float) -> None:
        self._left *= keep
        self._boost /= keep
        for slot in np.flatnonzero(self._left).tolist():
            light = self.light[slot]
            if self._left[slot] < _GONE:
                self._left[slot] = light[:] = 0
            elif self._boost > _MOST_BOOST:
                light *= (light > 1) / f32(self._boost)  # What is left would become denormal.
        if self._boost > _MOST_BOOST:
            self._boost = 1.0

    def add(self, slots: list[int], parts: Floats3, bin_hz: float, seconds: float) -> None:
        """Let `seconds` pass, and add the spectra `parts` (slot, 4, bin)."""
        self._fade(math.exp(-seconds / _AFTERGLOW_SECONDS))
        self._left[slots] = 1
        if self._grid != (grid := (parts.shape[2], bin_hz)):
            self._grid, self._spots = grid, _make_spots(*grid)
        fallen_db = self._loudest_db - _LOUDEST_FALL_DB_PER_SECOND * seconds
        self._loudest_db = max(fallen_db, _place(self._spots, parts))
        exposure = 1.5 * min(30 * seconds, 2)
        for index, slot in enumerate(slots):
            _shine(self.light[slot], self._spots, index, self._loudest_db, exposure, self._boost)

    def develop(self, colours: Floats2) -> None:
        """Make `pixels`, given each slot's red, green and blue from 0 to 1."""
        tints = np.column_stack([colours, self._left > 0]).astype(np.float32) / f32(self._boost)
        _develop(self.light, tints, self._sums, self._coarse)
        _double(self._coarse, self.pixels)

    def owner_at(self, across: float, height: float) -> int | None:
        """The slot with the most light around a place, if any has some."""
        x, y = int(across * COLUMNS), int((1 - height) * ROWS)
        near = self.light[:, max(y - 4, 0) : y + 5, max(x - 4, 0) : x + 5].sum(axis=(1, 2))
        return int(near.argmax()) if near.max() > 0.5 * self._boost else None


def compile_glow() -> bool:
    """So that the window's thread never waits for the compiler."""
    glow = Glow()
    glow.add([0], np.zeros((1, 4, 65), np.float32), 100, 0.03)
    glow.develop(np.zeros((SLOTS, 3), np.float32))
    return True
