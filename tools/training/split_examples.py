"""What the two networks that split a stem learn from: the engine's features, beside the truth."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints
from rtsep.locate.pan_votes import (
    COLUMNS,
    FEATURES,
    PanVotes,
    cast_votes,
    describe_votes,
    make_pan_votes,
)
from rtsep.locate.scene import MAX_PER_STEM
from rtsep.methods.registry import STEMS
from rtsep.methods.streaming.backing import VOICE_PANS
from rtsep.methods.streaming.split_features import (
    CELLS,
    SHARED_FEATURES,
    SOURCE_FEATURES,
    StemEvidence,
    make_stem_evidence,
    weigh_stem,
)
from tools.training.split_mixes import FRAMINGS, Mix, Sound, find_masks, masked, spectra_of

STEPS_PER_JUDGEMENT = 8
_STEPS_KEPT = 24
_THREE_PLACES = np.pi / 4 * (1 + np.array(VOICE_PANS))


class Hearing(NamedTuple):
    """One mix at one latency. The spectra are (step, 4, bin)."""

    latency: str
    fidelity: float
    is_sung: bool
    stem: Sound
    mix: Sound
    images: Sound  # (source, frame, 2)
    angles: NDArray[np.float64]


class Steps(NamedTuple):
    """Some steps of one mix. The first axis is the step, and the last the cell."""

    own: Any  # (step, source, feature, cell)
    shared: Any
    others: Any  # The direction of the other stems, as two Stokes parameters over the power.
    directions: Any  # (step, source, the cosine and sine of twice its angle, 1)
    stem: Any  # For a wide cell, its middle bin stands for all of it.
    mix: Any
    truth: Any  # (step, source, 4, cell)
    weights: Any  # (step, source): on the squared error.


def hear(mix: Mix, latency: str, fidelity: float) -> Hearing:
    """A better model's stem is made by moving the small network's towards the true one.

    A `fidelity` below 0 moves it away, as for a song that the small network has never met.
    """
    spectra = spectra_of(mix.sound, FRAMINGS[latency])
    stem = masked(spectra, find_masks(mix.sound, mix.stem, latency))
    if fidelity:
        stem += np.float32(fidelity) * (spectra_of(mix.true_stem, FRAMINGS[latency]) - stem)
    is_sung = STEMS[mix.stem] == "vocals"
    return Hearing(latency, max(fidelity, 0.0), is_sung, stem, spectra, mix.images, mix.angles)


@entry
def _vote(votes: PanVotes, stem: Floats3, mix: Floats3, fidelity: float, out: Floats3) -> None:
    for step in range(len(out) * STEPS_PER_JUDGEMENT):
        cast_votes(votes, stem[step], mix[step])
        if step % STEPS_PER_JUDGEMENT == STEPS_PER_JUDGEMENT - 1:
            describe_votes(votes, np.float32(fidelity), out[step // STEPS_PER_JUDGEMENT])


def votes_of(hearing: Hearing) -> Floats3:
    """Return (judgement, feature, column), as the mix goes by."""
    out = np.empty((len(hearing.mix) // STEPS_PER_JUDGEMENT, FEATURES, COLUMNS), np.float32)
    _vote(make_pan_votes(FRAMINGS["playback"]), hearing.stem, hearing.mix, hearing.fidelity, out)
    return out


@entry
def _weigh(
    evidence: StemEvidence,
    spectra: tuple[Floats3, Floats3],
    angles: Floats,
    sources: Ints,
    kept: Ints,
    out: tuple[Floats4, Floats3, Floats3],
) -> None:
    done = 0
    for step in range(kept[-1] + 1):
        weigh_stem(evidence, spectra[0][step], spectra[1][step], angles, sources)
        if step == kept[done]:
            for rank in range(len(sources)):
                _keep(evidence.own[rank], out[0][done, rank])
            _keep(evidence.shared, out[1][done])
            _keep(evidence.short[2], out[2][done])
            done += 1


@entry
def _keep(source: Floats2, target: Floats2) -> None:
    for row in range(len(target)):
        for cell in range(CELLS):
            target[row, cell] = source[row, cell]


def _as_found(hearing: Hearing, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return angles, and the images at them. A search errs a little, misses and invents."""
    angles, images = hearing.angles, hearing.images.astype(np.float32)
    if hearing.is_sung and len(angles) and rng.random() < 0.8:
        nearest = abs(angles[:, None] - _THREE_PLACES).argmin(axis=1)
        return _THREE_PLACES, np.stack([images[nearest == place].sum(axis=0) for place in range(3)])
    angles = np.clip(angles + np.radians(rng.normal(0, 1.2, len(angles))), 0, np.pi / 2)
    if len(angles) > 2 and rng.random() < 0.12:
        kept = rng.permutation(len(angles))[1:]
        return angles[kept], images[kept]
    ghost = rng.choice([np.pi / 4, rng.uniform(0, np.pi / 2)])
    has_room = 0 < len(angles) < MAX_PER_STEM and abs(angles - ghost).min() > np.radians(10)
    if has_room and rng.random() < (0.3 if len(angles) == 1 else 0.1):
        return np.append(angles, ghost), np.concatenate([images, 0 * images[:1]])
    return angles, images


def steps_of(hearing: Hearing, rng: np.random.Generator) -> Steps | None:
    """None if there is nothing to split."""
    angles, images = _as_found(hearing, rng)
    if len(angles) < 2:
        return None
    kept = np.sort(rng.permutation(np.arange(16, len(hearing.mix)))[:_STEPS_KEPT])
    evidence, count = make_stem_evidence(FRAMINGS["playback"], hearing.fidelity), len(angles)
    shapes = (count, SOURCE_FEATURES), (SHARED_FEATURES,), (3,)
    own, shared, others = (np.empty((len(kept), *shape, CELLS), np.float32) for shape in shapes)
    spectra, out = (hearing.stem, hearing.mix), (own, shared, others)
    _weigh(evidence, spectra, angles.astype(np.float32), np.arange(count), kept, out)

    edges = evidence.edges
    middles, widths = (edges[:-1] + edges[1:]) // 2, np.diff(edges)
    truth = np.stack([spectra_of(image, FRAMINGS[hearing.latency], kept) for image in images], 1)
    scale = np.sqrt(widths) / np.sqrt(np.square(truth).sum(axis=(2, 3)).mean() + 1e-9)
    stem, mix, truth = (
        spectra[..., middles] * scale for spectra in (hearing.stem[kept], hearing.mix[kept], truth)
    )
    # The error of each source counts against its own energy, as it does in decibels.
    energy = np.square(truth).sum(axis=(2, 3)).mean(axis=0)
    weights = (1 + 2 * hearing.fidelity**2) / (np.where(energy > 0, energy, 1) + 0.3)
    directions = np.stack([np.cos(2 * angles), np.sin(2 * angles)], axis=1)[..., None]
    arrays = (
        own,
        shared,
        others[:, 1:] / (others[:, :1] + 1e-24),
        np.repeat(directions[None], len(kept), axis=0),
        stem,
        mix,
        truth,
        np.repeat(weights[None], len(kept), axis=0),
    )
    return Steps(*(array.astype(np.float16) for array in arrays))
