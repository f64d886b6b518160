"""Residual blocks in which each position hears itself, two neighbours and a summary of the rest."""

import numpy as np

from rtsep.dsp.dense import TILE_COLUMNS, add_product
from rtsep.dsp.fastmath import rectified
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats2, Floats3, Floats4, Ints, State, floats
from rtsep.dsp.weights import Weights


class Blocks(State):
    reaches: Ints  # How far away each block's neighbours are.
    near: Floats4  # (block; below, here and above; output; input)
    others: Floats3  # For the summary.
    bias: Floats2


def load_blocks(weights: Weights, channels: int, reaches: tuple[int, ...]) -> Blocks:
    def each(name: str, *shape: int) -> Floats3:
        return floats([weights.array(f"blocks.{n}.{name}", *shape) for n in range(len(reaches))])

    near = each("near.weight", channels, 3 * channels).reshape(-1, channels, 3, channels)
    return Blocks(
        reaches=np.array(reaches, np.int64),
        near=floats(near.swapaxes(1, 2)),
        others=each("others.weight", channels, channels),
        bias=each("others.bias", channels),
    )


@kernel
def hear_neighbours(blocks: Blocks, block: int, change: Floats2, x: Floats2) -> None:
    """Finish a block, when `change` holds what the summary gives. Audio thread.

    `x` (channel, position) has `TILE_COLUMNS` zeros at either end.
    """
    for tap in range(3):
        start = TILE_COLUMNS + (tap - 1) * blocks.reaches[block]
        add_product(blocks.near[block, tap], x, start, change, 0, change.shape[1])
    for channel in range(len(change)):
        row, new = x[channel, TILE_COLUMNS:], change[channel]
        for position in range(len(new)):
            row[position] += rectified(new[position])
