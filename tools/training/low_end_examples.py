"""What the low-end network learns from: the stem network's answer to a mixture, and its error."""

from typing import NamedTuple

import numpy as np
import scipy.signal
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import entry
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints, floats, zeros
from rtsep.methods.streaming.low_end_features import (
    CLUES,
    FIRST_ZONE_FEATURE,
    FURTHEST_STEPS,
    LEVEL_FEATURES,
    LOW_BINS,
    LOW_FEATURES,
    MID_BINS,
    VIEWS,
    LowListener,
    describe_low_end,
    gather_clues,
    make_low_listener,
    take_mid,
)
from rtsep.methods.streaming.stem_features import HOPS_PER_WINDOW, band_edges
from tools.training.stem_examples import Example, energies

DECIMATION = 32
"""The low end's sounds are kept at this fraction of the rate, which makes its loss cheap."""


class LowExample(NamedTuple):
    mids: Floats3  # (step, real and imaginary, bin), with silence after the last step.
    clues: Floats3
    misses: Floats2  # (drums, bass and other; sample): the low end of the error in the mid.
    other_errors: Floats  # The energy of the rest of each one's error.
    energy: Floats  # Of all four true stems.


@entry
def _gather_all(
    listener: LowListener, mix: Floats3, masks: Floats3, edges: Ints, mids: Floats3, clues: Floats3
) -> None:
    for step in range(len(mix)):
        take_mid(mix[step], mids[step])
    for step in range(len(masks)):
        gather_clues(listener, mix[step], masks[step], edges, clues[step])


@entry
def _describe_all(
    listener: LowListener, mids: Floats3, clues: Floats3, views: Floats4, features: Floats3
) -> None:
    for step in range(len(clues)):
        describe_low_end(listener, mids, step, clues[step], views[step], features[step])


def make_low_example(example: Example, masks: Tensor) -> LowExample:
    """`masks` are the stem network's: (step, stem, mid and side, band)."""
    edges = band_edges(example.mix.shape[2])
    mids = zeros(len(example.mix) + FURTHEST_STEPS, 2, MID_BINS)
    clues = zeros(len(masks), CLUES, LOW_BINS)
    listener = make_low_listener(edges[-1], 1, looks_ahead=False)
    _gather_all(listener, example.mix, floats(masks.flatten(1, 2).cpu()), edges, mids, clues)
    misses = example.misses(masks)[1:]
    mid = (misses[:, ::2] + misses[:, 1::2]).numpy()
    low = scipy.signal.resample(mid, mid.shape[1] // DECIMATION, axis=1) * (DECIMATION / 2) ** 0.5
    rest = np.maximum(energies(misses).numpy() - np.square(low).sum(axis=1), 0)
    return LowExample(mids, clues, floats(low), floats(rest), example.energy.numpy())


class LowEndJudge:
    """Describes examples to the network, and finds the error that is left after its changes."""

    def __init__(self, framing: Framing) -> None:
        self.listener = make_low_listener(1, 1, looks_ahead=not framing.is_asymmetric)
        analysis, synthesis = framing.windows()
        window = np.pad(synthesis, (len(analysis) - len(synthesis), 0))[::DECIMATION]
        turns = np.outer(np.arange(1, LOW_BINS + 1), np.arange(len(window))) / len(window)
        waves = np.stack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)], axis=1)
        gain = analysis.mean() * (DECIMATION / 2) ** 0.5
        self.waves = torch.from_numpy(floats(waves * window * gain)).flatten(0, 1)

    def describe(self, example: LowExample) -> tuple[Tensor, Tensor]:
        """Return features (step, bin, feature) and views (step, bin, view, real and imaginary)."""
        steps = len(example.clues)
        views, features = (
            torch.empty(steps, VIEWS, 2, LOW_BINS),
            zeros(steps, LOW_FEATURES, LOW_BINS),
        )
        self.listener.loudness = self.listener.loudness_weight = 0
        _describe_all(self.listener, example.mids, example.clues, views.numpy(), features)
        return torch.from_numpy(features).mT.contiguous(), views.permute(0, 3, 1, 2).contiguous()

    def describe_loosely(self, example: LowExample, rng: Generator) -> tuple[Tensor, Tensor]:
        """With random errors in the levels, by which the network would else know each example."""
        features, views = self.describe(example)
        ripples = np.cos(np.pi * np.outer(np.linspace(0, 1, LOW_BINS), np.arange(5)))
        tone = ripples @ rng.normal(0, 0.15, (5, len(LEVEL_FEATURES)))
        features[..., list(LEVEL_FEATURES)] += torch.from_numpy(floats(tone))
        zones = features[..., FIRST_ZONE_FEATURE:]
        zones += torch.from_numpy(floats(rng.normal(0, 0.2, zones.shape[-1])))
        return features, views

    def errors(self, example: LowExample, changes: Tensor) -> Tensor:
        """`changes` are (step, bin, drums and bass, real and imaginary). Other gives them up."""
        frames = changes.permute(2, 0, 1, 3).flatten(2) @ self.waves
        quarters = frames.chunk(HOPS_PER_WINDOW, -1)
        last = HOPS_PER_WINDOW - 1
        placed = [functional.pad(part, (0, 0, n, last - n)) for n, part in enumerate(quarters)]
        sounds = torch.stack(placed).sum(0).flatten(1)
        misses = torch.cat([sounds, -sounds.sum(0, keepdim=True)]) + torch.from_numpy(
            example.misses
        )
        return misses.square().sum(1) + torch.from_numpy(example.other_errors)
