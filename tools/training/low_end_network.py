"""The low-end network in PyTorch. `low_end` in the package is the same network as kernels."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from rtsep.methods.streaming.low_end import GAIN_SCALE, GAINS
from rtsep.methods.streaming.low_end_features import LOW_BINS, LOW_FEATURES, VIEWS
from tools.training.stem_network import Block, normalise, silenced


class LowEndNetwork(nn.Module):
    """It starts with no effect on the stems."""

    def __init__(self, channels: int, blocks: int) -> None:
        super().__init__()
        self.hear = nn.Linear(LOW_FEATURES, channels, bias=False)
        self.bin_bias = nn.Parameter(torch.randn(LOW_BINS, channels) * 0.1)
        self.blocks = nn.ModuleList(Block(channels) for _ in range(blocks))
        self.decide = silenced(nn.Linear(channels, GAINS))

    def grow_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take over the weights of a checkpoint, or those of a whole model's low end."""
        own = {k.removeprefix("low_end."): v for k, v in weights.items() if "low_end." in k}
        self.load_state_dict(own or weights)

    def forward(self, features: Tensor, views: Tensor) -> Tensor:
        """Return what to add to the mid: (step, bin, drums and bass, real and imaginary)."""
        x = self.hear(features) + self.bin_bias
        for block in self.blocks:
            x, _ = block(x, torch.zeros_like(x[0]))
        gains = self.decide(normalise(x)).unflatten(-1, (2, VIEWS, 2))
        parts = torch.view_as_complex(gains) * torch.view_as_complex(views)[:, :, None]
        return GAIN_SCALE * torch.view_as_real(parts.sum(-1))
