"""The blocks of both stem networks: a gated memory along time, then a gated mix across groups."""

from collections.abc import Callable

import numpy as np

from rtsep.dsp.dense import add_layer, add_product, layer
from rtsep.dsp.fastmath import fill, larger, rectified, sigmoid
from rtsep.dsp.kernel import kernel
from rtsep.dsp.native import flatten
from rtsep.dsp.state import Floats, Floats2, Floats3, State, f32, floats, zeros
from rtsep.dsp.weights import Weights

GROUPS = 32
MOST_BLOCKS = 12


class Layers(State):
    """Linear layers of one shape."""

    weight: Floats3
    bias: Floats2


class GatedBlocks(State):
    gates: Layers
    recall: Layers
    spread: Layers
    across: Floats3
    gather: Layers
    x: Floats2  # (channel, group): what passes through them.
    normal: Floats2
    wide: Floats2
    scale: Floats


def channel_count(weights: Weights, name: str) -> int:
    if (size := weights.count(name, 16, 256)) % 16:
        raise weights.refusal(f"{name} must be a multiple of 16")
    return size


def _stack(array: Callable[..., Floats], names: list[str], *shape: int) -> Floats:
    """It has its shape even if there are no names."""
    return floats([array(name, *shape) for name in names]).reshape(len(names), *shape)


def make_layers(
    array: Callable[..., Floats], names: list[str], outputs: int, inputs: int
) -> Layers:
    """`array` takes a name and a shape, as `Weights.array` does."""
    return Layers(
        weight=_stack(array, [f"{name}.weight" for name in names], outputs, inputs),
        bias=_stack(array, [f"{name}.bias" for name in names], outputs),
    )


def make_gated_blocks(weights: Weights, names: list[str], size: int) -> GatedBlocks:
    def layers(part: str, outputs: int) -> Layers:
        return make_layers(weights.array, [f"{name}.{part}" for name in names], outputs, size)

    across = _stack(weights.array, [f"{name}.across" for name in names], GROUPS, GROUPS)
    return GatedBlocks(
        gates=layers("gates", 3 * size),
        recall=layers("recall", size),
        spread=layers("spread", 2 * size),
        across=floats(across.transpose(0, 2, 1)),
        gather=layers("gather", size),
        x=zeros(size, GROUPS),
        normal=zeros(size, GROUPS),
        wide=zeros(3 * size, GROUPS),
        scale=zeros(GROUPS),
    )


@kernel
def normalise(net: GatedBlocks) -> None:
    """Fill `normal` with `x`, each group at a level of 1. Audio thread."""
    x, normal, scale = net.x, net.normal, net.scale
    fill(scale, f32(0))
    for channel in range(len(x)):
        for group in range(GROUPS):
            scale[group] += x[channel, group] * x[channel, group]
    for group in range(GROUPS):
        scale[group] = f32(1) / np.sqrt(scale[group] / f32(len(x)) + f32(1e-3))
    for channel in range(len(x)):
        for group in range(GROUPS):
            normal[channel, group] = x[channel, group] * scale[group]


@kernel
def run_block(net: GatedBlocks, block: int, memory: Floats2) -> None:
    """Take `x` through one block. Audio thread."""
    size, wide = len(net.x), net.wide
    first, second, third = (
        flatten(wide[:size]),
        flatten(wide[size : 2 * size]),
        flatten(wide[2 * size :]),
    )
    remembered, gated = flatten(memory), flatten(net.normal)
    normalise(net)
    layer(net.gates.weight[block], net.gates.bias[block], net.normal, wide)
    for i in range(len(gated)):
        remembered[i] += sigmoid(first[i]) * (second[i] - remembered[i])
    for i in range(len(gated)):
        gated[i] = remembered[i] * larger(third[i], f32(0))
    add_layer(net.recall.weight[block], net.recall.bias[block], net.normal, net.x)
    normalise(net)
    layer(net.spread.weight[block], net.spread.bias[block], net.normal, wide[: 2 * size])
    for i in range(len(gated)):
        second[i], gated[i] = rectified(second[i]), f32(1)
    add_product(wide[size : 2 * size], net.across[block], 0, net.normal, 0, GROUPS)
    for i in range(len(gated)):
        gated[i] *= first[i]
    add_layer(net.gather.weight[block], net.gather.bias[block], net.normal, net.x)
