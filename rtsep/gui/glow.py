"""The plane's picture: each bin is a spot of its owner's light, which fades."""

import math

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats, Floats2, Floats3, f32
from rtsep.locate.scene import SLOTS

LOWEST_HZ, HIGHEST_HZ = 30.0, 18000.0
WIDEST_PAN = 1.05  # A margin, so that what is panned hard is not cut in half.
ROWS, COLUMNS = 256, 384

_AFTERGLOW_SECONDS = 0.32
_RANGE_DB = 50
_LOUDEST_FALL_DB_PER_SECOND = 3
_QUIETEST_PEAK_DB = -55
_GONE = 1e-3
_STAGE = (7, 8, 11)


@entry
def _fade(light: Floats2, factor: float) -> None:
    keep, least = f32(factor), f32(1e-6)  # The floor keeps denormals away.
    for y in range(light.shape[0]):
        line = light[y]
        for x in range(len(line)):
            line[x] = max(line[x] * keep, least)


@entry
def _splash(light: Floats2, xs: Floats, ys: Floats, radii: Floats, strengths: Floats) -> None:
    for k in range(len(xs)):
        if strengths[k] > f32(0.002):
            tall = radii[k]
            wide = min(tall, f32(3)) + f32(2.5) * min(strengths[k], f32(1))
            for y in range(max(int(ys[k] - tall), 0), min(int(ys[k] + tall) + 1, light.shape[0])):
                up = (f32(y) + f32(0.5) - ys[k]) / tall
                for x in range(
                    max(int(xs[k] - wide), 0), min(int(xs[k] + wide) + 1, light.shape[1])
                ):
                    across = (f32(x) + f32(0.5) - xs[k]) / wide
                    bell = max(f32(1) - up * up - across * across, f32(0))
                    light[y, x] += strengths[k] * bell * bell


@entry
def _develop(light: Floats3, tints: Floats2, sums: Floats2, pixels: NDArray[np.uint32]) -> None:
    red, green, blue, total = sums[0], sums[1], sums[2], sums[3]
    for y in range(pixels.shape[0]):
        for part in range(4):
            for x in range(len(red)):
                sums[part, x] = 0
        for slot in range(len(light)):
            for part in range(4 if tints[slot, 3] else 0):
                line, into, amount = light[slot, y], sums[part], tints[slot, part]
                for x in range(len(line)):
                    into[x] += amount * line[x]
        out = pixels[y]
        for x in range(len(out)):
            # One divisor for the three keeps the hue, which is what names the source.
            scale = f32(255) / (f32(0.55) + total[x])
            r = np.int32(min(red[x] * scale + f32(_STAGE[0]), f32(255)))
            g = np.int32(min(green[x] * scale + f32(_STAGE[1]), f32(255)))
            b = np.int32(min(blue[x] * scale + f32(_STAGE[2]), f32(255)))
            out[x] = 0xFF000000 | r << 16 | g << 8 | b


def height_of(hz: float) -> float:
    """From 0 at the bottom of the plane to 1 at its top."""
    return math.log(max(hz, LOWEST_HZ) / LOWEST_HZ) / math.log(HIGHEST_HZ / LOWEST_HZ)


def hz_of(height: float) -> float:
    return float(LOWEST_HZ * (HIGHEST_HZ / LOWEST_HZ) ** height)


class Glow:
    """Each slot keeps its own light, so that a mute dims even a picture that is standing still."""

    def __init__(self) -> None:
        self.light = np.zeros((SLOTS, ROWS, COLUMNS), np.float32)
        self.pixels = np.zeros((ROWS, COLUMNS), np.uint32)
        self._left = np.zeros(SLOTS)  # How much of each slot's last light has not yet faded.
        self._sums = np.zeros((4, COLUMNS), np.float32)
        self._loudest_db = -math.inf
        self._grid = (0, 0.0)

    def clear(self) -> None:
        self.light[self._left > 0] = 0
        self._left[:], self._loudest_db = 0, -math.inf

    def _lay_out(self, bins: int, bin_hz: float) -> None:
        self._grid = bins, bin_hz
        self._shown = slice(math.ceil(LOWEST_HZ / bin_hz), min(bins, int(HIGHEST_HZ / bin_hz)))
        hz = (np.arange(bins) * bin_hz).astype(np.float32)[self._shown]
        rows_per_log = f32(ROWS / math.log(HIGHEST_HZ / LOWEST_HZ))
        self._ys = ROWS - rows_per_log * np.log(hz / f32(LOWEST_HZ))
        rows_per_bin = rows_per_log * f32(bin_hz) / hz
        self._radii = np.maximum(f32(1.1) * rows_per_bin, f32(2.2))
        # High bins crowd into few rows, and music falls with frequency.
        self._thinning = np.minimum(rows_per_bin, 1) ** f32(0.42)
        self._tilt_db = 10 * np.log10(hz / 1000)

    def add(self, slots: list[int], parts: Floats3, bin_hz: float, seconds: float) -> None:
        """Let `seconds` pass, and add the spectra `parts` (slot, 4, bin)."""
        if self._grid != (parts.shape[2], bin_hz):
            self._lay_out(parts.shape[2], bin_hz)
        keep = math.exp(-seconds / _AFTERGLOW_SECONDS)
        self._left *= keep
        self._left[slots] = 1
        for slot in np.flatnonzero(self._left).tolist():
            if self._left[slot] < _GONE:
                self._left[slot] = self.light[slot] = 0
            else:
                _fade(self.light[slot], keep)
        parts = parts[..., self._shown]
        mix, own = np.square(parts.sum(axis=0)), np.square(np.square(parts).sum(axis=1))
        left, right = mix[0] + mix[1], mix[2] + mix[3]
        pan = np.arctan2(np.sqrt(right), np.sqrt(left)) * f32(4 / np.pi) - 1
        db = 10 * np.log10(left + right + f32(1e-20)) + self._tilt_db
        fallen_db = self._loudest_db - _LOUDEST_FALL_DB_PER_SECOND * seconds
        self._loudest_db = max(fallen_db, float(db.max()), _QUIETEST_PEAK_DB)
        level = np.maximum(1 + (db - f32(self._loudest_db)) / _RANGE_DB, 0)
        strengths = level * level * self._thinning * f32(1.5 * min(30 * seconds, 2))
        strengths = own * (strengths / (own.sum(axis=0) + f32(1e-30)))
        xs = (pan / f32(WIDEST_PAN) + 1) * f32(COLUMNS / 2)
        for slot, strength in zip(slots, strengths, strict=True):
            _splash(self.light[slot], xs, self._ys, self._radii, strength)

    def develop(self, colours: Floats2) -> None:
        """Make `pixels`, given each slot's red, green and blue from 0 to 1."""
        tints = np.column_stack([colours, self._left > 0]).astype(np.float32)
        _develop(self.light, tints, self._sums, self.pixels)

    def owner_at(self, across: float, height: float) -> int | None:
        """The slot with the most light around a place, if any has some."""
        x, y = int(across * COLUMNS), int((1 - height) * ROWS)
        near = self.light[:, max(y - 4, 0) : y + 5, max(x - 4, 0) : x + 5].sum(axis=(1, 2))
        return int(near.argmax()) if near.max() > 0.5 else None


def compile_glow() -> None:
    """So that the window's thread never waits for the compiler."""
    glow = Glow()
    glow.add([0], np.zeros((1, 4, 65), np.float32), 100, 0.03)
    glow.develop(np.zeros((SLOTS, 3), np.float32))
