"""The stem network in PyTorch. `stem_network` in the package is the same network as kernels."""

import torch
from torch import nn
from torch.nn import functional

from rtsep.methods.streaming.stem_features import BANDS, FEATURES, STEMS
from rtsep.methods.streaming.stem_network import (
    BAND_CHANNELS,
    COMB_BANDS,
    COMBS,
    GROUPS,
    PER_GROUP,
    TAPS,
    harmonic_combs,
)
from tools.training.follow import follow


def normalise(x):
    x = x.float()
    return x * torch.rsqrt(x.square().mean(-1, keepdim=True) + 1e-3)


class Block(nn.Module):
    """A gated memory along time that all groups share, then a gated mix across groups."""

    def __init__(self, channels):
        super().__init__()
        self.gates = nn.Linear(channels, 3 * channels)
        self.recall = nn.Linear(channels, channels)
        self.spread = nn.Linear(channels, 2 * channels)
        self.across = nn.Parameter(torch.randn(GROUPS, GROUPS) * 0.05)
        self.gather = nn.Linear(channels, channels)
        with torch.no_grad():
            self.gates.bias[:channels] = torch.linspace(-4, 1.5, channels)
            self.recall.weight *= 0.5
            self.gather.weight *= 0.5

    def forward(self, x, first):
        pace, target, gate = self.gates(normalise(x)).float().chunk(3, -1)
        memory = follow(pace.sigmoid().flatten(2), target.flatten(2), first)
        x = x + self.recall(memory.view_as(gate) * gate.relu())
        own, shared = self.spread(normalise(x)).chunk(2, -1)
        mixed = self.across @ shared.relu()
        return x + self.gather(own * (1 + mixed)), memory[:, -1].detach()


class StemNetwork(nn.Module):
    def __init__(self, lookahead_steps, channels=64, blocks=3):
        super().__init__()
        self.lookahead_steps = lookahead_steps
        self.hear = nn.Conv2d(
            FEATURES + COMBS, BAND_CHANNELS, (1, TAPS), padding=(0, TAPS // 2), bias=False
        )
        self.band_bias = nn.Parameter(torch.zeros(BANDS, BAND_CHANNELS))
        self.down = nn.Linear(PER_GROUP * BAND_CHANNELS, channels, bias=False)
        self.group_bias = nn.Parameter(torch.randn(GROUPS, channels) * 0.1)
        self.blocks = nn.ModuleList(Block(channels) for _ in range(blocks))
        self.ahead = nn.Linear(channels, channels)
        self.up = nn.Linear(channels, PER_GROUP * BAND_CHANNELS)
        self.skip = nn.Linear(BAND_CHANNELS, BAND_CHANNELS)
        self.decide = nn.Linear(BAND_CHANNELS, 2 * len(STEMS))
        combs = torch.from_numpy(harmonic_combs())
        self.register_buffer("combs", combs, persistent=False)
        self.register_buffer("comb_scale", 2 / combs.norm(dim=1), persistent=False)
        # The combs start on the level: plain, of what glides, of the centre, and of what is new.
        pick = torch.randn(COMBS, FEATURES) * 0.15
        pick[:, 0], pick[1, 6], pick[2, 1], pick[3, 5] = 1, -0.7, -0.7, 0.7
        self.pick = nn.Parameter(pick)
        self.pick_bias = nn.Parameter(torch.full((COMBS, COMB_BANDS), 0.2))

    def rest(self, examples):
        """The memory of a network that has heard nothing."""
        return torch.zeros(len(self.blocks), examples, self.group_bias.numel())

    def forward(self, features, memory):
        """Features (example, step, feature, band) to masks (example, stem, step, 2, band).

        The last `lookahead_steps` steps get no masks. The new memory is returned too.
        """
        examples, steps = len(features), features.shape[1] - self.lookahead_steps
        picked = (features[:, :, None, :, :COMB_BANDS] * self.pick[..., None]).sum(
            3
        ) + self.pick_bias
        pitches = ((picked.relu() @ self.combs.T).float() * self.comb_scale).softmax(-1)
        harmonics = functional.pad(pitches @ self.combs * 3, (0, BANDS - COMB_BANDS))
        features = torch.cat([features.to(harmonics.dtype), harmonics], 2)
        image = features.transpose(1, 2).contiguous(memory_format=torch.channels_last)
        bands = self.hear(image).permute(0, 2, 3, 1)
        bands = (bands + self.band_bias.to(bands.dtype)).relu()
        x = (
            self.down(bands.reshape(examples, -1, GROUPS, PER_GROUP * BAND_CHANNELS))
            + self.group_bias
        )
        memories = []
        for index, block in enumerate(self.blocks):
            x, last = block(x, memory[index])
            memories.append(last)
            if index == 0:
                x = x[:, :steps] + self.ahead(x[:, self.lookahead_steps :])
        context = self.up(normalise(x)).view(examples, steps, BANDS, BAND_CHANNELS)
        scores = self.decide((context + self.skip(bands[:, :steps])).relu())
        scores = scores.view(examples, steps, BANDS, len(STEMS), 2).permute(0, 3, 1, 4, 2)
        return scores.contiguous().float().softmax(1), torch.stack(memories)
