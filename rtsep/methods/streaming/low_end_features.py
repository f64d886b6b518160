"""What the low-end network hears. The engine and the training tool both run these kernels.

A *view* is the mid of one bin as heard through a shorter window, or in an earlier or a later step.
Each is turned so that a steady tone at the bin's centre has the same phase in all of them.
"""

import numpy as np

from rtsep.dsp.fastmath import copy, fill, log, total
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Ints, State, f32, floats, zeros
from rtsep.dsp.stft import Spectrum
from rtsep.methods.streaming.stem_features import BANDS, STEMS, sum_bands

LOW_BINS = 32
"""Those from the first above 0 Hz, so to about 350 Hz."""
VIEWS, LOW_FEATURES = 10, 45
LEVEL_FEATURES, FIRST_ZONE_FEATURE = (0, 3 * VIEWS + 1, 3 * VIEWS + 2), 3 * VIEWS + 3
"""Those that follow the tone of the mix: its level, the side's, and each stem's higher up."""
REACH = 8
"""A short window is a sum of the bins this far to each side."""
MID_BINS = LOW_BINS + REACH + 1
CLUES = 5
_SIDE_POWER, _ZONES = 3, 4  # Rows of the clues, after the masks of the vocals, drums and bass.

_ZONE_EDGES = (LOW_BINS + 1, 96, 272, BANDS)  # In bands: 350 Hz, 1 kHz, 3.5 kHz and the top.
_STEM_COUNT = len(STEMS)
_ZONE_COUNT = _STEM_COUNT * (len(_ZONE_EDGES) - 1)
_LOUDNESS_STEP = 0.012  # Two seconds.
_WINDOWS = {
    "centred": ((0.32, 0.09), (0.5, 0.09), (0.68, 0.09)),
    "late": ((0.5, 0.15), (0.72, 0.09), (0.84, 0.055), (0.94, 0.13), (0.94, 0.05), (0.98, 0.04)),
}
"""Each short window's centre and deviation, as shares of the long one."""
_STEPS = {"centred": (-4, -2, -1, 1, 2, 4), "late": (-4, -2, -1)}
FURTHEST_STEPS = 4


class LowListener(State):
    lanes: int
    loudness: float
    loudness_weight: float
    taps: Floats3  # (short window, real and imaginary, distance in bins)
    steps: Ints  # Of the views from other steps.
    turns: Floats3  # (those views, real and imaginary, bin)
    per_bin: Floats
    power: Floats


def make_low_listener(top_bin: int, lanes: int, *, looks_ahead: bool) -> LowListener:
    kind = "centred" if looks_ahead else "late"
    centre, deviation = np.transpose(_WINDOWS[kind])[..., None]
    distance = np.arange(-REACH, REACH + 1)
    taps = np.exp(-2 * (np.pi * deviation * distance) ** 2 + 2j * np.pi * centre * distance)
    taps /= np.linalg.norm(taps, axis=1, keepdims=True)
    turns = (-1j) ** (np.outer(_STEPS[kind], np.arange(1, LOW_BINS + 1)) % 4)
    return LowListener(
        lanes=lanes,
        taps=floats(np.stack([taps.real, taps.imag], axis=1)),
        steps=np.array(_STEPS[kind], np.int64),
        turns=floats(np.stack([turns.real, turns.imag], axis=1)),
        per_bin=zeros(top_bin),
        power=zeros(BANDS),
    )


@kernel
def take_mid(spectrum: Spectrum, mid: Floats2) -> None:
    """Keep the lowest bins of left plus right, as real and imaginary parts. Audio thread."""
    for part in range(2):
        for k in range(MID_BINS):
            mid[part, k] = spectrum[part, k] + spectrum[2 + part, k]


@kernel
def gather_clues(
    listener: LowListener, mix: Spectrum, masks: Floats2, edges: Ints, clues: Floats2
) -> None:
    """Note the stem network's low masks, and each stem's power above them. Audio thread."""
    for stem in range(_SIDE_POWER):
        copy(masks[2 * stem, 1:], clues[stem])
    for k in range(1, LOW_BINS + 1):
        re, im = mix[0, k] - mix[2, k], mix[1, k] - mix[3, k]
        clues[_SIDE_POWER, k - 1] = re * re + im * im
    per_bin = listener.per_bin
    for k in range(len(per_bin)):
        re, im = mix[0, k] + mix[2, k], mix[1, k] + mix[3, k]
        per_bin[k] = re * re + im * im
    sum_bands(per_bin, edges, listener.power)
    for index in range(_ZONE_COUNT):
        stem, zone = index % _STEM_COUNT, index // _STEM_COUNT
        start, end = _ZONE_EDGES[zone], _ZONE_EDGES[zone + 1]
        mask, power, energy = masks[2 * stem, start:end], listener.power[start:end], f32(0)
        for band in range(len(mask)):
            energy += mask[band] * mask[band] * power[band]
        clues[_ZONES, index] = energy


@inline
def _take_views(listener: LowListener, mids: Floats3, hop: int, views: Floats3) -> None:
    now, windows = mids[hop % len(mids)], len(listener.taps)
    for part in range(2):
        copy(now[part, 1:], views[0, part])
    for window in range(windows):
        re, im = views[1 + window, 0], views[1 + window, 1]
        fill(re, f32(0))
        fill(im, f32(0))
        for tap in range(2 * REACH + 1):
            tap_re, tap_im = listener.taps[window, 0, tap], listener.taps[window, 1, tap]
            below = max(0, REACH - 1 - tap)  # These have no neighbour so far down.
            first = below + 1 + tap - REACH
            from_re, from_im, to_re, to_im = now[0, first:], now[1, first:], re[below:], im[below:]
            for k in range(len(to_re)):
                to_re[k] += tap_re * from_re[k] - tap_im * from_im[k]
            for k in range(len(to_im)):
                to_im[k] += tap_re * from_im[k] + tap_im * from_re[k]
    for index in range(len(listener.steps)):
        then = mids[(hop + listener.steps[index] * listener.lanes) % len(mids)]
        turn, view = listener.turns[index], views[1 + windows + index]
        for k in range(LOW_BINS):
            view[0, k] = turn[0, k] * then[0, k + 1] - turn[1, k] * then[1, k + 1]
        for k in range(LOW_BINS):
            view[1, k] = turn[0, k] * then[1, k + 1] + turn[1, k] * then[0, k + 1]


@inline
def _level(power: float) -> float:
    return f32(0.4) * log(power + f32(1e-3)) + f32(0.6)


@kernel
def describe_low_end(
    listener: LowListener,
    mids: Floats3,
    hop: int,
    clues: Floats2,
    views: Floats3,
    features: Floats2,
) -> None:
    """Fill a hop's views, and its (LOW_FEATURES, LOW_BINS) whatever its level. Audio thread.

    `mids` is a ring by hop, which reaches `FURTHEST_STEPS` back, and as far ahead as is looked.
    """
    _take_views(listener, mids, hop, views)
    own, power = views[0], listener.power[:LOW_BINS]
    for k in range(LOW_BINS):
        power[k] = own[0, k] * own[0, k] + own[1, k] * own[1, k]
    whole = total(power) + total(clues[_ZONES, :_ZONE_COUNT])
    # Digital silence says nothing of how loud the music is.
    pace = f32(_LOUDNESS_STEP / listener.lanes) if whole > f32(1e-18) else f32(0)
    listener.loudness += pace * (whole - listener.loudness)
    listener.loudness_weight += pace * (f32(1) - listener.loudness_weight)
    scale = f32(2 * LOW_BINS) * listener.loudness_weight / (listener.loudness + f32(1e-22))

    for k in range(LOW_BINS):
        features[0, k] = _level(power[k] * scale)
    for index in range(1, VIEWS):
        view, rows = views[index], features[3 * index - 2 :]
        for k in range(LOW_BINS):
            rows[0, k] = (view[0, k] * view[0, k] + view[1, k] * view[1, k]) * scale
        for k in range(LOW_BINS):
            share = f32(3) * scale / (rows[0, k] + power[k] * scale + f32(2e-3))
            rows[1, k] = (view[0, k] * own[0, k] + view[1, k] * own[1, k]) * share
            rows[2, k] = (view[1, k] * own[0, k] - view[0, k] * own[1, k]) * share
        for k in range(LOW_BINS):
            rows[0, k] = f32(1.5) * (_level(rows[0, k]) - features[0, k])
    rows = features[3 * VIEWS - 2 :]
    for stem in range(_SIDE_POWER):
        for k in range(LOW_BINS):
            rows[stem, k] = f32(4) * clues[stem, k] - f32(1)
    for k in range(LOW_BINS):
        rows[3, k] = _level(clues[_SIDE_POWER, k] * scale) - features[0, k] + f32(1)
    for k in range(LOW_BINS):
        rows[4, k] = np.sqrt(np.sqrt(power[k] * scale)) - f32(0.7)
    for index in range(_ZONE_COUNT):
        fill(rows[5 + index], f32(0.5) * _level(clues[_ZONES, index] * scale))
