"""Turns the families' harmonics into each one's share of the scalogram."""

import numpy as np

from rtsep.dsp.fastmath import larger
from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats, Floats2, Floats3, f32, zeros
from rtsep.methods.whole.wavelet.bank import STEP_SECONDS, width_hz

_WIDENING = 1.3  # Of a filter's own width,
_WANDER = 0.004  # and of the frequency, for the doubt in the pitch.
_BETWEEN = f32(8e-4)  # The power between harmonics: breath, bow noise and the room.
_RING_SECONDS = 0.037
_RING = f32(np.exp(-STEP_SECONDS / _RING_SECONDS))
_FLOOR = f32(1e-20)


@entry
def _draw_comb(
    pitch_hz: Floats, sizes: Floats2, bands_hz: Floats, widths_hz: Floats, power: Floats2
) -> None:
    """Harmonics past the last that was measured fall away from it."""
    last = sizes.shape[1]
    for step in range(len(pitch_hz)):
        pitch = pitch_hz[step]
        for band in range(len(bands_hz) if pitch > 0 else 0):
            below = max(int(bands_hz[band] / pitch), 1)
            for harmonic in range(below, below + 2):
                miss = (bands_hz[band] - f32(harmonic) * pitch) / widths_hz[band]
                bump = f32(1) / (f32(1) + miss * miss * f32(1 / 3))
                fall = min(f32(last) / f32(harmonic), f32(1))
                size = sizes[step, min(harmonic, last) - 1] * fall * fall
                power[step, band] += size * size * (bump * bump * bump + _BETWEEN)


@entry
def _let_ring(power: Floats2) -> None:
    """A note sounds a little before its pitch is clear, and rings on after the next has begun."""
    for step in range(1, len(power)):
        for band in range(power.shape[1]):
            power[step, band] = larger(power[step, band], _RING * power[step - 1, band] + _FLOOR)
    for step in range(len(power) - 2, -1, -1):
        for band in range(power.shape[1]):
            power[step, band] = larger(power[step, band], _RING * power[step + 1, band] + _FLOOR)


def family_masks(pitches_hz: Floats2, sizes: Floats3, bands_hz: Floats) -> Floats3:
    """Return (family, step, band). They add up to one."""
    widths_hz = np.hypot(_WIDENING * width_hz(bands_hz), _WANDER * bands_hz)
    power = zeros(*pitches_hz.shape, len(bands_hz))
    for family, own in enumerate(power):
        _draw_comb(pitches_hz[family], sizes[family], bands_hz, widths_hz, own)
        _let_ring(own)
    return power / power.sum(axis=0)
