"""The pitch of one voice, from its power spectrum.

This is Boersma's autocorrelation method, taken on the spectrum's peaks: for partials of size a and
frequency f, the autocorrelation free of the window's taper is Σ a cos(2π f τ). Only the lags at
which a strong partial completes whole cycles are tried.
"""

import numpy as np

from rtsep.dsp.fastmath import fill, larger, log
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, State, f32, zeros

LOWEST_HZ, HIGHEST_HZ = 38, 2200
PARTIALS_BELOW_HZ = 4200
CONFIDENT = f32(0.8)
_MOST_PARTIALS = 48
_QUIETEST_PARTIAL = f32(3e-4)  # Of the strongest one's power.
_MOST_CYCLES = 7
_OCTAVE_COST = f32(0.17)  # Half the pitch always fits as well as the pitch itself.


class PitchFinder(State):
    bin_hz: float
    bins: int
    hz: float
    confidence: float  # 0 to 1.
    count: int
    place: Floats  # Of each partial, in bins.
    size: Floats


def make_pitch_finder(framing: Framing) -> PitchFinder:
    return PitchFinder(
        bin_hz=framing.bin_hz,
        bins=framing.bins_below(PARTIALS_BELOW_HZ),
        place=zeros(_MOST_PARTIALS),
        size=zeros(_MOST_PARTIALS),
    )


@inline
def _find_partials(finder: PitchFinder, power: Floats) -> int:
    """List the peaks, and return the index of the strongest."""
    top = f32(1e-20)
    for k in range(2, finder.bins - 2):
        top = larger(top, power[k])
    count, strongest, floor = 0, 0, top * _QUIETEST_PARTIAL
    for k in range(2, finder.bins - 2):
        here = power[k]
        if (
            here > floor
            and here > max(power[k - 1], power[k - 2])
            and here >= max(power[k + 1], power[k + 2])
        ):
            below = log(larger(power[k - 1] / here, f32(0.02)))
            above = log(larger(power[k + 1] / here, f32(0.02)))
            finder.place[count] = f32(k) + f32(0.5) * (below - above) / (below + above - f32(1e-6))
            finder.size[count] = np.sqrt(here / top)
            strongest = count if here == top else strongest
            count += 1
            if count == _MOST_PARTIALS:
                break
    finder.count = count
    return strongest


@kernel
def find_pitch(finder: PitchFinder, power: Floats) -> None:
    """Set `finder.hz` and `finder.confidence`. Audio thread."""
    strongest = _find_partials(finder, power)
    place, size, best = finder.place, finder.size, f32(-1)
    finder.hz = finder.confidence = 0
    for cycles in range(1, _MOST_CYCLES + 1 if finder.count else 0):
        spacing, correlation = place[strongest] / f32(cycles), f32(0)
        if not LOWEST_HZ < spacing * finder.bin_hz < HIGHEST_HZ:
            continue
        for _ in range(2):
            correlation = whole = pull = stiffness = f32(0)
            for index in range(finder.count):
                number = larger(np.floor(place[index] / spacing + f32(0.5)), f32(1))
                miss = place[index] / spacing - number
                near = larger(f32(1) - f32(16) * miss * miss, f32(0))
                fit = size[index] * near * near  # The cosine's crest, with its trough cut off.
                correlation, whole = correlation + fit, whole + size[index]
                pull, stiffness = pull + fit * number * miss, stiffness + fit * number * number
            spacing *= f32(1) + pull / (stiffness + f32(1e-6))
            correlation /= whole
        score = correlation - _OCTAVE_COST * np.log2(f32(cycles))
        if score > best:
            best, finder.hz, finder.confidence = score, spacing * finder.bin_hz, correlation


@kernel
def harmonic_mask(spacing: float, width: float, widening: float, mask: Floats) -> None:
    """1 at each multiple of `spacing` bins, falling to 0 at `width + widening * k`.

    Audio thread.
    """
    if spacing <= 0:
        fill(mask, f32(0))
        return
    for index in range(len(mask)):
        k = f32(np.int32(index))
        number = larger(np.floor(k / spacing + f32(0.5)), f32(1))
        mask[index] = larger(f32(1) - abs(k - number * spacing) / (width + widening * k), f32(0))
