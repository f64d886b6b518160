"""The stem network in PyTorch. `stem_network` in the package is the same network as kernels."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from rtsep.methods.streaming.stem_blocks import GROUPS
from rtsep.methods.streaming.stem_features import BANDS, FEATURES, STEMS
from rtsep.methods.streaming.stem_network import (
    BAND_CHANNELS,
    COMB_BANDS,
    COMBS,
    MELODY_AFTER,
    PER_GROUP,
    TAPS,
    TRIM_SCALE,
    harmonic_combs,
)
from tools.training.fused import fused_block, fused_head


def normalise(x: Tensor) -> Tensor:
    return x * torch.rsqrt(x.square().mean(-1, keepdim=True) + 1e-3)


def silenced(layer: nn.Linear) -> nn.Linear:
    """Make a layer start at zero, so that adding it to a trained network changes nothing."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def remember(pace: Tensor, target: Tensor, first: Tensor) -> Tensor:
    """A memory that starts at `first`, and goes `pace` of the way to `target` in each step.

    Every pass doubles the span of steps that is summed, so a clip takes only seven.
    """
    kept, held, span = 1 - pace, pace * target, 1
    while span < len(held):
        held = torch.cat([held[:span], held[span:] + kept[span:] * held[:-span]])
        kept = torch.cat([kept[:span], kept[span:] * kept[:-span]])
        span *= 2
    return held + kept * first


class Block(nn.Module):
    """A gated memory along time that all groups share, then a gated mix across groups."""

    def __init__(self, channels: int) -> None:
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

    def forward(self, x: Tensor, first: Tensor) -> tuple[Tensor, Tensor]:
        if not x.is_cpu:
            return self.plain(x, first)
        layers = self.gates, self.recall, self.spread, self.gather
        weights = torch.cat([layer.weight for layer in layers])
        biases = torch.cat([layer.bias for layer in layers])
        return fused_block(x, first, weights, biases, self.across)

    def plain(self, x: Tensor, first: Tensor) -> tuple[Tensor, Tensor]:
        """The same in PyTorch's own operations, for a GPU."""
        pace, target, gate = self.gates(normalise(x)).chunk(3, -1)
        held = remember(pace.sigmoid(), target, first)
        x = x + self.recall(held * gate.relu())
        own, shared = self.spread(normalise(x)).chunk(2, -1)
        return x + self.gather(own * (1 + self.across @ shared.relu())), held[-1].detach()


class Melody(nn.Module):
    """Finds the sung pitch in the bands that the blocks take for a voice, and marks its comb."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.lift = nn.Linear(channels, PER_GROUP)
        self.drop = silenced(nn.Linear(PER_GROUP, channels))


class Head(nn.Module):
    """Turns the groups back into bands, and decides on the masks."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.up = nn.Linear(channels, PER_GROUP * BAND_CHANNELS)
        self.skip = nn.Linear(BAND_CHANNELS, BAND_CHANNELS)
        self.sung = nn.Parameter(torch.zeros(BAND_CHANNELS))
        self.decide = nn.Linear(BAND_CHANNELS, 2 * len(STEMS))
        self.trim = silenced(nn.Linear(BAND_CHANNELS, 2 * len(STEMS)))

    def forward(self, x: Tensor, bands: Tensor, sung: Tensor) -> Tensor:
        if not x.is_cpu:
            return self.plain(x, bands, sung)
        # As more inputs of the same product, the comb costs no pass of its own.
        marks = torch.kron(torch.eye(PER_GROUP), self.sung[:, None])
        inputs = torch.cat([normalise(x), sung.view(len(x), GROUPS, PER_GROUP)], -1)
        bias = self.up.bias + self.skip.bias.repeat(PER_GROUP)
        context = functional.linear(inputs, torch.cat([self.up.weight, marks], 1), bias)
        decide = torch.cat([self.decide.weight, self.trim.weight])
        decide_bias = torch.cat([self.decide.bias, self.trim.bias])
        masks = fused_head(context, bands, self.skip.weight, decide, decide_bias)
        return masks.view(len(x), len(STEMS), 2, BANDS)

    def plain(self, x: Tensor, bands: Tensor, sung: Tensor) -> Tensor:
        """The same in PyTorch's own operations, for a GPU."""
        context = self.up(normalise(x)).view(bands.shape) + self.skip(bands)
        context = (context + sung[..., None] * self.sung).relu()
        scores, trim = (f(context).mT.unflatten(1, (-1, 2)) for f in (self.decide, self.trim))
        return scores.softmax(1) + TRIM_SCALE * (trim - trim.mean(1, keepdim=True))


class Heard(NamedTuple):
    masks: list[Tensor]  # (step, stem, mid and side, band): one way in time, then perhaps both.
    pitches: Tensor  # (step, pitch): the log probability that each is the one sung.
    memory: Tensor


class StemNetwork(nn.Module):
    combs: Tensor
    comb_scale: Tensor

    def __init__(
        self, lookahead_steps: int, channels: int = 64, blocks: int = 6, backward_blocks: int = 0
    ) -> None:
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
        self.melody = Melody(channels)
        self.head = Head(channels)
        self.backward_blocks = nn.ModuleList(Block(channels) for _ in range(backward_blocks))
        self.backward_head = Head(channels) if backward_blocks else None
        combs = torch.from_numpy(harmonic_combs())
        self.register_buffer("combs", combs, persistent=False)
        self.register_buffer("comb_scale", 2 / combs.norm(dim=1), persistent=False)
        # The combs start on the level: plain, of what glides, of the centre, and of what is new.
        pick = torch.randn(COMBS, FEATURES) * 0.15
        pick[:, 0], pick[1, 6], pick[2, 1], pick[3, 5] = 1, -0.7, -0.7, 0.7
        self.pick = nn.Parameter(pick)
        self.pick_bias = nn.Parameter(torch.full((COMBS, COMB_BANDS), 0.2))

    def grow_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take over a smaller network's weights. What is new starts with no effect on the masks."""
        old = ("up.", "skip.", "decide.")  # Version 1 did not name its head.
        known = {f"head.{k}" if k.startswith(old) else k: v for k, v in weights.items()}
        missing = self.load_state_dict(known, strict=False).missing_keys
        for name, part in self.named_modules():
            if isinstance(part, Block) and f"{name}.across" in missing:
                silenced(part.recall)
                silenced(part.gather)
        if self.backward_head and "backward_head.sung" in missing:
            self.backward_head.load_state_dict(self.head.state_dict())

    def rest(self) -> Tensor:
        """The memory of a network that has heard nothing."""
        return self.group_bias.new_zeros(len(self.blocks), *self.group_bias.shape)

    def match(self, salience: Tensor) -> Tensor:
        """Score each pitch by the salience of its harmonics."""
        return (salience[..., :COMB_BANDS] @ self.combs.T) * self.comb_scale

    def mark(self, chances: Tensor) -> Tensor:
        return functional.pad(chances @ self.combs * 3, (0, BANDS - COMB_BANDS))

    def _describe_bands(self, features: Tensor) -> Tensor:
        picked = self.pick.expand(len(features), -1, -1) @ features[..., :COMB_BANDS]
        harmonics = self.mark(self.match((picked + self.pick_bias).relu()).softmax(-1))
        features = torch.cat([features, harmonics], 1)
        image = features.transpose(0, 1)[None].contiguous(memory_format=torch.channels_last)
        bands = self.hear(image)[0].permute(1, 2, 0)
        return (bands + self.band_bias).relu_()

    def forward(self, features: Tensor, memory: Tensor) -> Heard:
        """Hear features (step, feature, band). The last `lookahead_steps` steps get no masks."""
        features = features.to(self.combs.device)
        steps = len(features) - self.lookahead_steps
        bands = self._describe_bands(features)
        x = self.down(bands.reshape(len(bands), GROUPS, -1)) + self.group_bias
        bands, memories = bands[:steps], []
        for index, block in enumerate(self.blocks):
            x, last = block(x, memory[index])
            memories.append(last)
            if index == 0:
                x = x[:steps] + self.ahead(x[self.lookahead_steps :])
            if index + 1 == min(MELODY_AFTER, len(self.blocks)):
                voiced = self.melody.lift(normalise(x)).flatten(1).sigmoid()
                pitches = self.match(voiced * (features[:steps, 0] + 2).relu()).log_softmax(-1)
                sung = self.mark(pitches.exp())
                x = x + self.melody.drop(sung.view(steps, GROUPS, PER_GROUP))
        masks = [self.head(x, bands, sung)]
        if self.backward_head:
            x = x.flip(0)
            for block in self.backward_blocks:
                x, _ = block(x, torch.zeros_like(x[0]))
            masks.append(self.backward_head(x.flip(0), bands, sung))
        return Heard(masks, pitches, torch.stack(memories))
