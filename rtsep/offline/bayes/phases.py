"""Parts the partials that two notes share by their phases, which no filter on power can do.

A note's partials turn together: partial k is a slowly changing factor times its modelled
amplitude times exp(i k φ), and φ can be read from the partials that the note has alone. Two notes
that are a hertz apart, or that waver differently, then come apart by least squares.
"""

from collections.abc import Callable

import numpy as np

from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints, Ints2, State, f32, floats, zeros
from rtsep.offline.bayes.combs import Combs, smooth_along_notes
from rtsep.offline.bayes.spectra import HOP_SECONDS, WINDOW_HOPS, Array, power_of

PARTIALS = 16
STEADY_SECONDS = 0.3
STEADY_SLOPE = 0.5
UNSTEADY_SHARE = 0.2
ROUNDS, SWEEPS = 3, 4
PURE = 4
DOUBT = 0.01
EDGE = 0.2
_LOBE_BINS = 4
_LOBE_POWER = 1.5


class _Tones(State):
    """The four *lanes* of a complex stereo value are left and right, each real then imaginary."""

    starts: Ints  # Each note's first slice, and the end of the last.
    hop: Ints
    first_bin: Ints2  # (slice, partial).
    lobe: Floats3  # (slice, partial, bin): the window's transform.
    amplitude: Floats2
    cosine: Floats2
    sine: Floats2
    trust: Floats2
    stiffness: Floats
    doubt: Floats
    value: Floats3  # (slice, partial, lane): the partial, as fitted.
    pull: Floats2  # (slice, partial and lane).
    weight: Floats2


@entry
def _add_tones(tones: _Tones, first: int, stop: int, gain: float, spectra: Floats3) -> None:
    """Add some slices to (hop, bin, lane)."""
    for index in range(first, stop):
        spectrum = spectra[tones.hop[index]]
        for partial in range(tones.lobe.shape[1]):
            for step in range(_LOBE_BINS):
                place = tones.first_bin[index, partial] + step
                height = f32(gain) * tones.lobe[index, partial, step]
                for lane in range(4):
                    spectrum[place, lane] += height * tones.value[index, partial, lane]


@entry
def _read_tones(tones: _Tones, first: int, stop: int, spectra: Floats3) -> None:
    """Set the values of some slices to what (hop, bin, lane) holds at their frequencies."""
    for index in range(first, stop):
        spectrum = spectra[tones.hop[index]]
        for partial in range(tones.lobe.shape[1]):
            start, lobe = tones.first_bin[index, partial], tones.lobe[index, partial]
            for lane in range(4):
                found = f32(0)
                for step in range(_LOBE_BINS):
                    found += lobe[step] * spectrum[start + step, lane]
                tones.value[index, partial, lane] = found * f32(1 / _LOBE_POWER)


@entry
def _sweep(tones: _Tones, rest: Floats3) -> None:
    """Fit each note in turn to what the others leave of the recording."""
    partials, value, pull, weight = tones.lobe.shape[1], tones.value, tones.pull, tones.weight
    for note in range(len(tones.starts) - 1):
        first, stop = tones.starts[note], tones.starts[note + 1]
        _add_tones(tones, first, stop, 1.0, rest)
        _read_tones(tones, first, stop, rest)
        for index in range(first, stop):
            for partial in range(partials):
                trust = tones.trust[index, partial]
                scale = trust / tones.amplitude[index, partial]
                cosine, sine = scale * tones.cosine[index, partial], scale * tones.sine[index, partial]
                for lane in range(0, 4, 2):
                    re, im = value[index, partial, lane], value[index, partial, lane + 1]
                    column = 4 * partial + lane
                    pull[index, column] = re * cosine + im * sine
                    pull[index, column + 1] = im * cosine - re * sine
                    weight[index, column] = weight[index, column + 1] = trust + tones.doubt[partial]
        smooth_along_notes(pull[first:stop], weight[first:stop], tones.stiffness[first:stop])
        for index in range(first, stop):
            for partial in range(partials):
                scale = tones.amplitude[index, partial]
                cosine, sine = scale * tones.cosine[index, partial], scale * tones.sine[index, partial]
                for lane in range(0, 4, 2):
                    re, im = pull[index, 4 * partial + lane], pull[index, 4 * partial + lane + 1]
                    value[index, partial, lane] = re * cosine - im * sine
                    value[index, partial, lane + 1] = im * cosine + re * sine
        _add_tones(tones, first, stop, -1.0, rest)


def _to_lanes(spectra: Array) -> Array:
    return np.array(spectra.transpose(1, 2, 0), np.complex64, order="C").view(np.float32)


def _from_lanes(lanes: Array) -> Array:
    return lanes.view(np.complex64).transpose(2, 0, 1)


def fit_tones(spectra: Array, combs: Combs, starts: Array, held: Array, instruments: int, pause: Callable[[], None]) -> Array:
    """Return the steady part of each instrument, (instrument, channel, hop, bin)."""
    slices, bins, numbers = len(combs.hop), spectra.shape[2], np.arange(1, PARTIALS + 1)
    centre = combs.spacing_bins[:, None] * numbers
    inside = (centre > 2) & (centre < bins - 3)
    first_bin = np.where(inside, centre.astype(np.int64) - 1, 0)
    places = first_bin[..., None] + np.arange(_LOBE_BINS)
    offset = floats(places - centre[..., None])
    hann = np.sinc(offset) + (np.sinc(offset - 1) + np.sinc(offset + 1)) / 2
    power, purity = combs.power[:, :PARTIALS], combs.purity[:, :PARTIALS] * inside
    # Where the model falls far short of the recording, a faint partial must not take the rest.
    around = power_of(spectra).sum(axis=0)[combs.hop[:, None, None], places].sum(axis=2)
    purity = np.minimum(purity, CAP * power / (around + 1e-20))
    linked = np.ones(slices, bool)
    linked[starts] = False
    steady_hops = STEADY_SECONDS / HOP_SECONDS
    haste = numbers**STEADY_SLOPE
    tones = _Tones(
        starts=np.append(starts, slices),
        hop=combs.hop,
        first_bin=first_bin,
        # The sign moves each window's origin to its centre.
        lobe=floats(hann * (1 - 2 * (places % 2)) * inside[..., None]),
        amplitude=floats(np.sqrt(power) + 1e-9),
        cosine=zeros(slices, PARTIALS),
        sine=zeros(slices, PARTIALS),
        trust=floats(purity / UNSTEADY_SHARE * haste),
        stiffness=floats(linked * steady_hops / 2 * np.where(held, 1, EDGE)),
        doubt=floats(haste**2 / (2 * steady_hops)),
        value=zeros(slices, PARTIALS, 4),
        pull=zeros(slices, 4 * PARTIALS),
        weight=zeros(slices, 4 * PARTIALS),
    )
    rest = _to_lanes(spectra)
    spacing = combs.spacing_bins.astype(float)
    turn = np.pi * (spacing + np.roll(spacing, 1)) / WINDOW_HOPS
    values = tones.value.view(np.complex64)
    _read_tones(tones, 0, slices, rest)
    seen = values.copy()
    values *= purity[..., None]
    _add_tones(tones, 0, slices, -1.0, rest)
    weight = np.minimum(purity, np.roll(purity, 1, axis=0)) ** PURE * (power / power.max(axis=1, keepdims=True)) ** 0.25 * linked[:, None]
    for _ in range(ROUNDS):
        steps = (seen * np.roll(seen, 1, axis=0).conj()).sum(axis=2)
        slip = np.angle(steps * np.exp(-1j * turn[:, None] * numbers))
        turn += (weight * slip) @ numbers / (weight @ numbers**2 + DOUBT)
        if ADAPT:
            u = seen / tones.amplitude[..., None]
            d = u - np.roll(u, 1, axis=0) * np.exp(1j * turn[:, None] * numbers)[..., None]
            n2 = (abs(u)**2).sum(2); n2 = n2 + np.roll(n2, 1, axis=0) + 1e-9
            m = (abs(d)**2).sum(2) / n2 / haste**2
            w = floats(weight.sum(1)[:, None] + W0); pull = floats((weight * m).sum(1)[:, None] + W0 * M0)
            smooth_along_notes(pull, w, floats(linked * SM))
            tones.stiffness[:] = linked * ADAPT / (pull[:, 0] + EPS) * np.where(held, 1, EDGE)
        phase = floats(np.cumsum(turn) % (2 * np.pi))[:, None] * floats(numbers)
        tones.cosine[:], tones.sine[:] = np.cos(phase), np.sin(phase)
        for _ in range(SWEEPS):
            _sweep(tones, rest)
        fitted = values.copy()
        _read_tones(tones, 0, slices, rest)
        seen = fitted + purity[..., None] * values
        values[:] = fitted
        pause()
    parts = np.zeros((instruments, *rest.shape), np.float32)
    for first, stop in zip(tones.starts[:-1], tones.starts[1:], strict=True):
        _add_tones(tones, first, stop, 1.0, parts[combs.owner[first]])
    return np.stack([_from_lanes(part) for part in parts])
CAP=2;ADAPT=.2;W0=.1;M0=.03;SM=.3;EPS=.003
