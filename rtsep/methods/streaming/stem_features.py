"""What the stem network hears. The engine and the training tool both run these kernels."""

import numpy as np

from rtsep.dsp.fastmath import log, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints, State, f32, unsigned, zeros
from rtsep.dsp.stft import Spectrum

STEMS = ("vocals", "drums", "bass", "other")
BANDS = 384
SINGLE_BIN_BANDS = 224
FEATURES = 10
HOPS_PER_WINDOW = 4
"""The network steps a quarter of a window at a time. A shorter hop interleaves several *lanes*."""

_TOP_BIN = 1500  # About 16 kHz. Higher bins share the last band's mask.
_LOUDNESS_STEP = 0.012  # Two seconds.
_BACKGROUND_STEP = 0.04  # Six tenths of a second.
_MID, _SIDE, _CROSS_RE, _CROSS_IM, _CHIRP_RE, _CHIRP_IM, _CHIRP, _LATE_RE, _LATE_IM = range(9)


def band_edges(bins: int) -> Ints:
    """First bin of each band, and the end: one bin each to 2.4 kHz, then ever wider."""
    wide = BANDS - SINGLE_BIN_BANDS
    widths = np.geomspace(1, 25, wide)
    widths = 1 + (widths - 1) * (_TOP_BIN - BANDS) / (widths.sum() - wide)
    upper = SINGLE_BIN_BANDS + np.round(np.cumsum(widths))
    return np.minimum(np.concatenate([np.arange(SINGLE_BIN_BANDS + 1), upper]), bins - 1).astype(
        np.int64
    )


class Listener(State):
    edges: Ints
    steps: int
    loudness: float
    loudness_weight: float
    mids: Floats4  # (lane, the last three steps, real and imaginary, bin)
    previous: Floats2  # (lane, band): log power of mid
    background: Floats2  # (lane, band): its running mean
    per_bin: Floats2
    per_band: Floats2


def make_listener(framing: Framing, lanes: int) -> Listener:
    edges = band_edges(framing.bins)
    return Listener(
        edges=edges,
        mids=zeros(lanes, 3, 2, edges[-1] + 1),
        previous=zeros(lanes, BANDS),
        background=zeros(lanes, BANDS),
        per_bin=zeros(9, edges[-1]),
        per_band=zeros(9, BANDS),
    )


@kernel
def sum_bands(values: Floats, edges: Ints, sums: Floats) -> None:
    """Add up each band's bins. Audio thread."""
    for band in range(SINGLE_BIN_BANDS):
        sums[band] = values[band]
    for band in range(SINGLE_BIN_BANDS, BANDS):
        k, end, result = unsigned(edges[band]), unsigned(edges[band + 1]), f32(0)
        while k < end:
            result += values[k]
            k += unsigned(1)
        sums[band] = result


@inline
def _measure_image(spectrum: Spectrum, mid: Floats2, out: Floats2) -> None:
    for k in range(mid.shape[1]):
        mid[0, k], mid[1, k] = spectrum[0, k] + spectrum[2, k], spectrum[1, k] + spectrum[3, k]
    for k in range(out.shape[1]):
        side_re, side_im = spectrum[0, k] - spectrum[2, k], spectrum[1, k] - spectrum[3, k]
        out[_MID, k] = mid[0, k] * mid[0, k] + mid[1, k] * mid[1, k]
        out[_SIDE, k] = side_re * side_re + side_im * side_im
    for k in range(out.shape[1]):
        side_re, side_im = spectrum[0, k] - spectrum[2, k], spectrum[1, k] - spectrum[3, k]
        out[_CROSS_RE, k] = mid[0, k] * side_re + mid[1, k] * side_im
        out[_CROSS_IM, k] = mid[1, k] * side_re - mid[0, k] * side_im


@inline
def _measure_phase(mids: Floats3, step: int, out: Floats2) -> None:
    """The phase's second difference in time is zero for a steady partial, and turns with a glide.

    Its difference across bins tells how late in the window the energy lies.
    """
    now, last, first = mids[step % 3], mids[(step + 2) % 3], mids[(step + 1) % 3]
    for k in range(out.shape[1]):
        inverse = f32(1) / (last[0, k] * last[0, k] + last[1, k] * last[1, k] + f32(1e-30))
        back_re = (last[0, k] * last[0, k] - last[1, k] * last[1, k]) * inverse
        back_im = f32(-2) * last[0, k] * last[1, k] * inverse
        re = now[0, k] * first[0, k] - now[1, k] * first[1, k]
        im = now[0, k] * first[1, k] + now[1, k] * first[0, k]
        out[_CHIRP_RE, k] = re * back_re - im * back_im
        out[_CHIRP_IM, k] = re * back_im + im * back_re
    for k in range(out.shape[1]):
        earlier = first[0, k] * first[0, k] + first[1, k] * first[1, k]
        out[_CHIRP, k] = np.sqrt(out[_MID, k]) * np.sqrt(earlier)
    for k in range(out.shape[1]):
        out[_LATE_RE, k] = now[0, k] * now[0, k + 1] + now[1, k] * now[1, k + 1]
        out[_LATE_IM, k] = now[1, k] * now[0, k + 1] - now[0, k] * now[1, k + 1]


@kernel
def listen(listener: Listener, spectrum: Spectrum, features: Floats2) -> None:
    """Describe one more spectrum as (FEATURES, BANDS), whatever its level. Audio thread."""
    lanes = len(listener.mids)
    lane, step = listener.steps % lanes, listener.steps // lanes
    listener.steps += 1
    per_bin, sums = listener.per_bin, listener.per_band
    _measure_image(spectrum, listener.mids[lane, step % 3], per_bin)
    _measure_phase(listener.mids[lane], step, per_bin)
    for row in range(len(sums)):
        sum_bands(per_bin[row], listener.edges, sums[row])

    power = total(sums[_MID]) + total(sums[_SIDE])
    # Digital silence says nothing of how loud the music is.
    pace = f32(_LOUDNESS_STEP / lanes) if power > f32(1e-18) else f32(0)
    listener.loudness += pace * (power - listener.loudness)
    listener.loudness_weight += pace * (f32(1) - listener.loudness_weight)
    scale = f32(BANDS) * listener.loudness_weight / (listener.loudness + f32(1e-22))
    floor = f32(1e-5)
    for band in range(BANDS):
        features[0, band] = f32(0.3) * log(sums[_MID, band] * scale + floor) + f32(0.7)
    for band in range(BANDS):
        mid, side = sums[_MID, band] * scale + floor, sums[_SIDE, band] * scale
        features[1, band] = f32(0.4) * log((side + f32(1e-3) * mid) / mid) + f32(0.8)
    for band in range(BANDS):
        share = f32(3) * scale / ((sums[_MID, band] + sums[_SIDE, band]) * scale + floor)
        features[2, band] = sums[_CROSS_RE, band] * share
        features[3, band] = abs(sums[_CROSS_IM, band]) * share
    previous, background = listener.previous[lane], listener.background[lane]
    settle = f32(max(_BACKGROUND_STEP, 1 / (step + 1)))
    for band in range(BANDS):
        level = features[0, band]
        background[band] += settle * (level - background[band])
        features[4, band] = f32(2.5) * (level - previous[band])
        features[5, band] = f32(2) * (level - background[band])
        previous[band] = level
    for band in range(BANDS):
        share = scale / (sums[_CHIRP, band] * scale + floor)
        features[6, band] = sums[_CHIRP_RE, band] * share
        features[7, band] = sums[_CHIRP_IM, band] * share
    for band in range(BANDS):
        re, im = sums[_LATE_RE, band] * scale, sums[_LATE_IM, band] * scale
        size = np.sqrt(re * re + im * im) + f32(0.3) * sums[_MID, band] * scale + floor
        features[8, band], features[9, band] = f32(1.5) * re / size, f32(1.5) * im / size
