"""The two networks that split a stem, in PyTorch.

`locate/stem_positions.py` and `methods/streaming/split_filter.py` run the same in the engine.
"""

import numpy as np
import torch
from torch import Tensor, nn

from rtsep.locate.pan_votes import FEATURES
from rtsep.methods.streaming.split_features import (
    NARROW_CELLS,
    SHARED_FEATURES,
    SOURCE_FEATURES,
)
from tools.training.split_examples import Steps
from tools.training.split_mixes import FRAMINGS

CHANNELS = 16
POSITION_REACHES = (1, 2, 4, 8)
FILTER_REACHES = (1, 3)
NOISE = 2e-3


class Block(nn.Module):
    """Each place hears itself, one neighbour on either side, and a summary of all the others."""

    def __init__(self, reach: int) -> None:
        super().__init__()
        self.reach = reach
        self.near = nn.Linear(3 * CHANNELS, CHANNELS, bias=False)
        self.others = nn.Linear(CHANNELS, CHANNELS)

    def forward(self, x: Tensor, summary: Tensor) -> Tensor:
        padded, reach = nn.functional.pad(x, (0, 0, self.reach, self.reach)), self.reach
        near = torch.cat([padded[..., : -2 * reach, :], x, padded[..., 2 * reach :, :]], -1)
        return x + (self.near(near) + self.others(summary)).relu_()


class PositionNetwork(nn.Module):
    """From (batch, feature, column) to the logit that a source is in each column."""

    def __init__(self) -> None:
        super().__init__()
        self.hear = nn.Linear(FEATURES, CHANNELS)
        self.blocks = nn.ModuleList(map(Block, POSITION_REACHES))
        self.decide = nn.Linear(CHANNELS, 1)

    def forward(self, features: Tensor) -> Tensor:
        x = self.hear(features.mT).relu()
        for block in self.blocks:
            x = block(x, x.mean(1, keepdim=True))
        logits: Tensor = self.decide(x)[..., 0]
        return logits


class FilterNetwork(nn.Module):
    """From some steps to each source's spectrum, as (step, source, 4, cell)."""

    def __init__(self) -> None:
        super().__init__()
        self.hear = nn.Linear(SOURCE_FEATURES, CHANNELS, bias=False)
        self.hear_shared = nn.Linear(SHARED_FEATURES, CHANNELS)
        self.blocks = nn.ModuleList(map(Block, FILTER_REACHES))
        self.decide = nn.Linear(CHANNELS, 4)
        self.decide_shared = nn.Linear(CHANNELS, 4)
        for layer in (self.decide, self.decide_shared):
            layer.weight.data *= 0.1
        self.decide.bias.data = torch.tensor([0.0, 2.5, 0.0, 0.0])
        self.decide_shared.bias.data = torch.tensor([-1.0, -1.5, 0.0, 2.0])

    def forward(self, steps: Steps) -> Tensor:
        x = (self.hear(steps.own.mT) + self.hear_shared(steps.shared.mT)[:, None]).relu_()
        for block in self.blocks:
            x = block(x, x.mean(1, keepdim=True))
        level, sharpness, turn, boost = self.decide(x).movedim(-1, 0).contiguous()
        shared = self.decide_shared(x.mean(1, keepdim=True)).movedim(-1, 0).contiguous()
        shares = torch.cat([level, shared[0], shared[1]], 1).softmax(1)
        own = shares[:, :-2]
        along = (own * sharpness.sigmoid())[:, :, None] * steps.directions
        model = along.sum(1) + shares[:, -2:-1] * shared[3].sigmoid() * steps.others
        a, b, power = model[:, :1], model[:, 1:], 1 + NOISE
        heard = steps.stem + shared[2].sigmoid() * (steps.mix - steps.stem)
        left, right = (heard / (power**2 - a * a - b * b)).chunk(2, 1)
        left, right = (power - a) * left - b * right, (power + a) * right - b * left
        left, right, own = left[:, None], right[:, None], own[:, :, None]
        a, b = along[:, :, :1], along[:, :, 1:]
        parts = torch.stack([(own + a) * left + b * right, (own - a) * right + b * left], 2)
        re, im = parts.unbind(3)
        gain, turn = 1 + 0.5 * boost.tanh()[:, :, None], turn.tanh()[:, :, None]
        return torch.stack([gain * re - turn * im, gain * im + turn * re], 3).flatten(2, 3)


def hearing_matrix() -> Tensor:
    """From the narrow cells to the samples that `live` plays, which end the window.

    An error in the rest of the window is never heard, so the loss must not count it.
    """
    framing = FRAMINGS["live"]
    analysis, synthesis = framing.windows()
    times = np.arange(framing.window_frames)[-len(synthesis) :][2::4]
    turns = 2 * np.pi * np.outer(np.arange(NARROW_CELLS), times) / framing.window_frames
    matrix = (
        np.concatenate([np.cos(turns), -np.sin(turns)]) * np.sqrt(synthesis / analysis[-512:])[2::4]
    )
    gain = np.sum(analysis**2) / np.sum(synthesis * analysis[-512:]) * 4 * 2 / framing.window_frames
    return torch.tensor(matrix * np.sqrt(gain), dtype=torch.float32)
