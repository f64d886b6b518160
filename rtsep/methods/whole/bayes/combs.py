"""The inner loops of `refining`: combs of partials, drawn into spectra and measured from them.

A *slice* is one note at one hop.
"""

from rtsep.dsp.fastmath import exp, larger, log
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, Floats2, Floats3, Ints, State, f32, unsigned
from rtsep.methods.whole.bayes.spectra import LOBE_BINS

_REACH_WIDTHS = 10
_SKIRT = 0.04  # The height of a peak's slow flanks, relative to its top.
_EXPONENT = 0.3
_FAINTEST = 1e-9  # Of the passage's loudest hop.


class Combs(State):
    hop: Ints  # By slice,
    owner: Ints
    spacing_bins: Floats  # the fundamental,
    spread: Floats  # and the share of its frequency by which a partial is blurred.
    power: Floats2  # (slice, partial).
    purity: Floats2  # Measured, like `power`: how much of a peak is this partial's,
    error: Floats2  # how much louder it should be, as a logarithm,
    offset_bins: Floats2  # and how much higher it lies.


@inline
def _peak(deviations: float) -> float:
    square = deviations * deviations
    flank = f32(1) + f32(0.25) * square
    return exp(f32(-0.5) * square) + f32(_SKIRT) / (flank * flank)


@inline
def _place(combs: Combs, index: int, partial: int, bins: int) -> tuple[float, float, int, int]:
    """Return a partial's centre, 1 over its width, its first bin and its number of bins."""
    centre = combs.spacing_bins[index] * f32(partial + 1)
    blur = centre * combs.spread[index]
    width = (f32(LOBE_BINS * LOBE_BINS) + blur * blur) ** f32(0.5)
    reach = min(f32(_REACH_WIDTHS) * width, larger(combs.spacing_bins[index], f32(8)))
    first, stop = max(0, int(centre - reach) + 1), min(bins, int(centre + reach) + 1)
    return centre, f32(1) / width, first, (stop - first) * (combs.power[index, partial] > _FAINTEST)


@entry
def draw_combs(combs: Combs, sources: Floats3) -> None:
    """Add every slice to the power spectra (instrument, hop, bin)."""
    for index in range(len(combs.hop)):
        spectrum = sources[combs.owner[index], combs.hop[index]]
        for partial in range(combs.power.shape[1]):
            centre, sharpness, first, bins = _place(combs, index, partial, len(spectrum))
            top, start = combs.power[index, partial] * sharpness * f32(0.4), f32(first) - centre
            for step in range(bins):
                spectrum[unsigned(first + step)] += top * _peak((start + f32(step)) * sharpness)


@entry
def measure_combs(combs: Combs, inverse_model: Floats2, ratio: Floats2) -> None:
    """Compare every partial with its share of the recording. `ratio` is observed over model."""
    exponent = f32(_EXPONENT)
    for index in range(len(combs.hop)):
        inverse, excess = inverse_model[combs.hop[index]], ratio[combs.hop[index]]
        for partial in range(combs.power.shape[1]):
            centre, sharpness, first, bins = _place(combs, index, partial, len(inverse))
            top, start = combs.power[index, partial] * sharpness * f32(0.4), f32(first) - centre
            area = found = f32(1e-9)
            purity = pure_found = f32(1e-12)
            moment = f32(0)
            for step in range(bins):
                offset, place = start + f32(step), unsigned(first + step)
                peak = _peak(offset * sharpness)
                share = top * peak * inverse[place]
                area += peak
                purity += peak * share
                pure_found += peak * share * excess[place]
                found += peak * excess[place]
                moment += peak * excess[place] * offset
            combs.purity[index, partial] = purity / area
            # Between the logarithm, which a null between two beating partials would throw, and
            # the ratio itself, which an onset would.
            miss = (exp(exponent * log(pure_found / purity + f32(1e-9))) - f32(1)) / exponent
            combs.error[index, partial] = min(miss, f32(3))
            combs.offset_bins[index, partial] = moment / found


@entry
def smooth_along_notes(pull: Floats2, weight: Floats2, stiffness: Floats) -> None:
    """Replace `pull` by the x that minimises Σ weight x² - 2 pull x + stiffness (x - last x)².

    The system is tridiagonal, one for each column. `weight` is used up.
    """
    slices, columns = pull.shape
    for index in range(1, slices):
        link = stiffness[index]
        for column in range(columns):
            carried = link / (weight[index - 1, column] + link)
            weight[index, column] += carried * weight[index - 1, column]
            pull[index, column] += carried * pull[index - 1, column]
    for index in range(slices - 1, -1, -1):
        after = min(index + 1, slices - 1)
        link = stiffness[after] if after > index else f32(0)
        for column in range(columns):
            pulled = pull[index, column] + link * pull[after, column]
            pull[index, column] = pulled / (weight[index, column] + link)
