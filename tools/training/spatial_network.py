"""The variance network in PyTorch. `spatial` in the package is the same network as kernels."""

import torch
from torch import nn
from torch.nn import functional

from rtsep.methods.streaming.spatial_features import FEATURES
from tools.training.follow import follow


class Block(nn.Module):
    """Each source in each bin consults its neighbours in frequency, its past, and the others."""

    def __init__(self, channels, reach):
        super().__init__()
        self.reach = reach
        self.pace = nn.Parameter(torch.linspace(-3.5, 0.5, channels))
        self.near = nn.Linear(4 * channels, channels)
        self.others = nn.Linear(channels, channels, bias=False)

    def forward(self, x, present):
        """`x` is (example, step, source, bin, channel)."""
        flat = x.float().flatten(2)
        pace = self.pace.sigmoid().expand(*x.shape[2:]).flatten().expand_as(flat)
        memory = follow(pace, flat, torch.zeros_like(flat[:, 0])).view_as(x).to(x.dtype)
        padded = functional.pad(x, (0, 0, self.reach, self.reach))
        bins = x.shape[3]
        heard = torch.cat([padded[..., :bins, :], x, padded[..., -bins:, :], memory], -1)
        mean = (x * present).sum(2, keepdim=True) / present.sum(2, keepdim=True)
        return x + (self.near(heard) + self.others(mean)).relu()


class SpatialNetwork(nn.Module):
    def __init__(self, lookahead_steps, channels, blocks):
        super().__init__()
        self.lookahead_steps = lookahead_steps
        self.hear = nn.Linear(FEATURES, channels)
        self.blocks = nn.ModuleList(Block(channels, 1 + index) for index in range(blocks))
        if lookahead_steps:
            self.ahead = nn.Linear(2 * channels, channels)
        self.decide = nn.Linear(channels, 1, bias=False)
        nn.init.zeros_(self.decide.weight)

    def forward(self, features, present):
        """From (example, step, source, bin, feature) to the log of a factor on each variance."""
        x = self.hear(features).relu()
        present = present[:, None, :, None, None].to(x.dtype)
        for index, block in enumerate(self.blocks):
            x = block(x, present)
            if index == 0 and (far := self.lookahead_steps):
                x = x[:, :-far] + self.ahead(torch.cat([x[:, 1 : 1 - far], x[:, far:]], -1))
        return self.decide(x)[..., 0].float()
