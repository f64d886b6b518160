"""`ase`: Woodruff and Pardo's Active Source Estimation, one hop at a time.

DASSS gives each source the bins that it has alone. From those come its pitch and its harmonic
mask, and from the masks, who is active in the other bins. Two active sources are solved for
exactly. With more, each is predicted from the last hop, and the mix corrects the predictions.
A source without a trusted pitch counts as active everywhere, and where that leaves more than two,
the bin falls back to DUET's mask.
"""

import numpy as np

from rtsep.dsp.dense import copy_rows
from rtsep.dsp.fastmath import clamp, fill, larger, smaller
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.lanes import LANES, load_apart, store_apart
from rtsep.dsp.pitch import PitchFinder, find_pitch, harmonic_mask, make_pitch_finder
from rtsep.dsp.state import Floats, Floats2, Floats3, State, f32, zeros
from rtsep.dsp.stereo import TINY_POWER
from rtsep.dsp.stft import Spectrum
from rtsep.locate.scene import MAX_POSITIONS, Scene, Stage, due
from rtsep.methods.streaming.directions import wiener
from rtsep.methods.streaming.guard import Guard, hold_levels, make_guard
from rtsep.methods.streaming.masks import (
    Masks,
    choose_nearest,
    compare,
    make_masks,
    score_single_source,
)
from rtsep.methods.streaming.variances import to_shares

_HIGHEST_HZ = 6000  # Above, a small error in the pitch puts a harmonic in the wrong place.
_SAME_NOTE = f32(0.06)
_SHORTEST_NOTE_SECONDS = f32(0.02)
_ALONE = f32(0.25)  # The DASSS score under which a bin joins a first estimate,
_SURELY_ALONE = f32(0.05)  # and under which it is never split.
_SOLVED_WEIGHT = f32(0.3)  # Of the last hop's estimate, in the other bins.
_CONFIDENT = f32(0.7)
_TRUSTED = f32(0.85)  # The share of its power that a pitched source has on its harmonics.
_TRUST_SECONDS = f32(0.05)
_MASK_BINS = f32(3.0)  # Half the width of a harmonic,
_MASK_WIDENING = f32(0.01)  # and how that grows with frequency.
_MEMORY = f32(0.5)  # How much of the prediction to believe.
_WITHOUT_EXAMPLE = f32(0.1)  # The variance that a source gets from its level alone.
_MISFIT_FLOOR = f32(0.02)
_INACTIVE = f32(0.01)  # What a pitched source keeps between its harmonics.
_NOISE = f32(5e-4)


class Ase(State):
    masks: Masks
    guard: Guard
    finder: PitchFinder
    pitch_every: int  # Hops between estimates for one source.
    spread: float  # How much wider than a Hann window's this window's partials are.
    pitch_hz: Floats  # These by slot.
    jump_hz: Floats
    jump_seconds: Floats
    trust: Floats  # The share of the source's power that its harmonics have lately held.
    amplitude: Floats
    modulation: Floats
    harmonic: Floats2  # 1 on a harmonic, else 0.
    estimates: Floats3  # (slot, real and imaginary, bin): the last hop's, then the prediction.
    power: Floats
    active: Floats  # These by bin.
    split: Floats  # 1 where the bin is divided, and not given whole to the nearest source.
    shared: Floats  # 1 where more than two pitched sources meet.
    rest: Spectrum


def make_ase(framing: Framing) -> Stage:
    bins = framing.bins_below(_HIGHEST_HZ)
    by_slot = ("pitch_hz", "jump_hz", "jump_seconds", "trust", "amplitude", "modulation")
    state = Ase(
        masks=make_masks(framing),
        guard=make_guard(framing),
        finder=make_pitch_finder(framing),
        pitch_every=max(1, round(0.023 / framing.hop_seconds)),
        spread=1.5 if framing.is_asymmetric else 1,
        harmonic=zeros(MAX_POSITIONS, bins),
        estimates=zeros(MAX_POSITIONS, 2, bins),
        rest=zeros(4, framing.bins),
        **{name: zeros(MAX_POSITIONS) for name in by_slot},
        **{name: zeros(bins) for name in ("power", "active", "split", "shared")},
    )
    return Stage(_step, state)


@inline
def _follow_pitch(ase: Ase, slot: int, seconds: float) -> None:
    """Section 3.3, made causal: a jump must last to be believed, and doubt keeps the past."""
    hz, old = ase.finder.hz, ase.pitch_hz[slot]
    if ase.finder.confidence < _CONFIDENT:
        return
    repeated = abs(hz - ase.jump_hz[slot]) < _SAME_NOTE * hz
    ase.jump_seconds[slot] = ase.jump_seconds[slot] + seconds if repeated else f32(0)
    ase.jump_hz[slot] = hz
    if abs(hz - old) < _SAME_NOTE * old or ase.jump_seconds[slot] >= _SHORTEST_NOTE_SECONDS:
        ase.pitch_hz[slot] = hz


@kernel
def _listen(ase: Ase, scene: Scene, rank: int) -> None:
    """Make a source's first estimate (eq. 13), and from it the pitch, mask (15) and level (18)."""
    masks, slot, power = ase.masks, ase.masks.directions.slots[rank], ase.power
    nearest, score, heard, last = (
        masks.gains[rank],
        masks.score,
        masks.stokes[0],
        ase.estimates[slot],
    )
    for k in range(len(power)):
        solved = smaller(last[0, k] * last[0, k] + last[1, k] * last[1, k], heard[k])
        power[k] = nearest[k] * heard[k] if score[k] < _ALONE else _SOLVED_WEIGHT * solved
    harmonic = ase.harmonic[slot]
    if (scene.hops + rank) % ase.pitch_every == 0:
        find_pitch(ase.finder, power)
        _follow_pitch(ase, slot, scene.hop_seconds * f32(ase.pitch_every))
        harmonic_mask(
            ase.pitch_hz[slot] / scene.bin_hz, _MASK_BINS * ase.spread, _MASK_WIDENING, harmonic
        )
        for k in range(len(harmonic)):
            harmonic[k] = f32(1) if harmonic[k] > 0 else f32(0)
    inside = whole = expected = f32(0)
    for k in range(len(power)):
        inside, whole, expected = (
            inside + harmonic[k] * power[k],
            whole + power[k],
            expected + harmonic[k],
        )
    chance = smaller(expected / f32(len(power)), f32(0.9))
    share = (inside / (whole + TINY_POWER) - chance) / (f32(1) - chance)
    ase.trust[slot] += smaller(scene.hop_seconds / _TRUST_SECONDS, f32(1)) * (
        share - ase.trust[slot]
    )
    amplitude = np.sqrt(whole)
    ase.modulation[slot] = clamp(amplitude / (ase.amplitude[slot] + f32(1e-12)), f32(0.7), f32(1.2))
    ase.amplitude[slot] = amplitude


@kernel
def _predict(ase: Ase, scene: Scene, slot: int) -> None:
    """Eq. 17 and 19: scale by the change in level, and turn by each partial's frequency."""
    estimate, shared, spacing = ase.estimates[slot], ase.shared, ase.pitch_hz[slot] / scene.bin_hz
    turn = np.exp(np.complex64(2j * np.pi) * ase.pitch_hz[slot] * scene.hop_seconds)
    factor, start, number = turn * (_MEMORY * ase.modulation[slot]), 0, 1
    while start < len(shared):
        end = min(int((number + 0.5) * spacing) + 1, len(shared)) if spacing > 1 else len(shared)
        for k in range(start, end):
            re, im = estimate[0, k] * shared[k], estimate[1, k] * shared[k]
            estimate[0, k], estimate[1, k] = (
                re * factor.real - im * factor.imag,
                re * factor.imag + im * factor.real,
            )
        factor, start, number = factor * turn, end, number + 1


@kernel
def _count_active(ase: Ase) -> None:
    """Eq. 16."""
    active, split, shared, directions = ase.active, ase.split, ase.shared, ase.masks.directions
    fill(active, f32(0))
    unknown = f32(0)
    for rank in range(directions.count):
        slot = directions.slots[rank]
        if ase.trust[slot] > _TRUSTED:
            for k in range(len(active)):
                active[k] += ase.harmonic[slot, k]
        else:
            unknown += f32(1)
    score = ase.masks.score
    for k in range(len(active)):
        interference = f32(1) if score[k] >= _SURELY_ALONE else f32(0)
        count = active[k] + unknown
        shared[k] = interference if count > 2 and unknown < 2 else f32(0)
        split[k] = interference if count == 2 else shared[k]


@kernel
def _choose_variances(ase: Ase, rank: int, loudest: float) -> None:
    masks, slot = ase.masks, ase.masks.directions.slots[rank]
    variance, misfit, heard = masks.gains[rank], masks.misfits[rank], masks.stokes[0]
    harmonic, estimate = ase.harmonic[slot], ase.estimates[slot]
    least = _INACTIVE if ase.trust[slot] > _TRUSTED else f32(1)
    prior = _WITHOUT_EXAMPLE * ase.amplitude[slot] / loudest + f32(1e-4)  # Eq. 20.
    split, shared = ase.split, ase.shared
    for k in range(len(harmonic)):
        predicted = (estimate[0, k] * estimate[0, k] + estimate[1, k] * estimate[1, k]) / (
            heard[k] + TINY_POWER
        )
        size = smaller(predicted, f32(4)) + prior if shared[k] > 0 else f32(1)
        size *= larger(harmonic[k], least) / (misfit[k] + _MISFIT_FLOOR)
        variance[k] = size if split[k] > 0 else variance[k]


@kernel
def _add_image(scene: Scene, slot: int, signal: Floats2, sign: float, target: Spectrum) -> None:
    left, right = sign * np.cos(scene.angle[slot]), sign * np.sin(scene.angle[slot])
    phasors = scene.phasors[slot]
    for row in range(2):
        for k in range(signal.shape[1]):
            target[row, k] += left * signal[row, k]
    for k in range(signal.shape[1]):
        target[2, k] += right * (phasors[0, k] * signal[0, k] + phasors[1, k] * signal[1, k])
        target[3, k] += right * (phasors[0, k] * signal[1, k] - phasors[1, k] * signal[0, k])


@inline
def _remember(scene: Scene, slot: int, estimate: Floats2) -> None:
    left, right = np.cos(scene.angle[slot]), np.sin(scene.angle[slot])
    phasors, part = scene.phasors[slot], scene.parts[slot]
    for start in range(0, estimate.shape[1], LANES):
        k = min(start, estimate.shape[1] - LANES)
        turned = load_apart(part[2], part[3], k) * load_apart(phasors[0], phasors[1], k)
        mono = load_apart(part[0], part[1], k) * left + turned * right
        store_apart(estimate[0], estimate[1], k, mono)


def _step(scene: Scene, ase: Ase) -> int:
    masks, directions = ase.masks, ase.masks.directions
    compare(masks, scene)
    choose_nearest(masks)
    score_single_source(masks)
    slots, loudest = directions.slots[: directions.count], f32(1e-12)
    for rank in range(len(slots)):
        _listen(ase, scene, rank)
        loudest = max(loudest, ase.amplitude[slots[rank]])
    _count_active(ase)
    copy_rows(scene.spectra[due(scene)], ase.rest)
    for rank in range(len(slots)):
        _predict(ase, scene, slots[rank])
        _add_image(scene, slots[rank], ase.estimates[slots[rank]], f32(-1), ase.rest)
        _choose_variances(ase, rank, loudest)
    to_shares(masks.gains[: len(slots)], masks.least)
    wiener(directions, scene, ase.rest, masks.gains, _NOISE)
    for slot in slots:
        _add_image(scene, slot, ase.estimates[slot], f32(1), scene.parts[slot])
    hold_levels(ase.guard, scene, slots, masks.gains)
    for slot in slots:
        _remember(scene, slot, ase.estimates[slot])
    return 0
