"""The variance network in PyTorch. `spatial` in the package is the same network as kernels."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from rtsep.methods.streaming.spatial_features import DRY_FEATURES, ROOM_FEATURES
from tools.training.follow import follow


class Block(nn.Module):
    """Each source in each bin consults its neighbours in frequency, its past, and the others."""

    def __init__(self, channels: int, reach: int) -> None:
        super().__init__()
        self.reach = reach
        self.pace = nn.Parameter(torch.linspace(-3.5, 0.5, channels))
        self.near = nn.Linear(4 * channels, channels)
        self.others = nn.Linear(channels, channels, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        """`x` is (example, step, source, bin, channel)."""
        flat = x.float().flatten(2)
        pace = self.pace.sigmoid().expand(*x.shape[2:]).flatten().expand_as(flat)
        memory = follow(pace, flat, torch.zeros_like(flat[:, 0])).view_as(x).to(x.dtype)
        padded = functional.pad(x, (0, 0, self.reach, self.reach))
        bins = x.shape[3]
        heard = torch.cat([padded[..., :bins, :], x, padded[..., -bins:, :], memory], -1)
        return x + torch.relu(self.near(heard) + self.others(x.mean(2, keepdim=True)))


class SpatialNetwork(nn.Module):
    def __init__(self, lookahead_steps: int, channels: int, blocks: int, *, room: bool) -> None:
        super().__init__()
        self.lookahead_steps = lookahead_steps
        self.hear = nn.Linear(ROOM_FEATURES if room else DRY_FEATURES, channels)
        self.blocks = nn.ModuleList(Block(channels, 1 + index) for index in range(blocks))
        if lookahead_steps:
            self.ahead = nn.Linear(2 * channels, channels)
        self.decide = nn.Linear(channels, 2 if room else 1, bias=False)
        nn.init.zeros_(self.decide.weight)

    def grow_from(self, weights: dict[str, Tensor]) -> None:
        """Start from a network that may be for dry sound. What it lacks starts at zero."""
        for name, own in self.state_dict().items():
            own.zero_()[tuple(map(slice, weights[name].shape))] = weights[name]

    def forward(self, features: Tensor) -> Tensor:
        """From (example, step, source, bin, feature) to the same with scores last.

        They are the log of a factor on the variance, and in a room the covariance's sharpness.
        """
        x = self.hear(features).relu()
        for index, block in enumerate(self.blocks):
            x = block(x)
            if index == 0 and (far := self.lookahead_steps):
                x = x[:, :-far] + self.ahead(torch.cat([x[:, 1 : 1 - far], x[:, far:]], -1))
        scores: Tensor = self.decide(x)
        return scores.float()
