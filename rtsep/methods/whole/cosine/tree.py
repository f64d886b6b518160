"""Coifman and Wickerhauser's search for the cheapest basis in a row of binary trees."""

import numpy as np

from rtsep.dsp.state import Floats, Ints


def best_borders(costs: list[Floats], start: int, root_frames: int) -> Ints:
    """`costs[depth]` has the cost of every node at that depth, in order of time.

    A node is split if its children's best bases together cost less than it does.
    """
    best, splits = costs[-1], [np.zeros(len(costs[-1]), bool)]
    for own in costs[-2::-1]:
        halves = best[::2] + best[1::2]
        splits.insert(0, halves < own)
        best = np.minimum(own, halves)
    borders, reached = [np.array([len(best) * root_frames])], np.ones(len(best), bool)
    for depth, split in enumerate(splits):
        borders.append(np.flatnonzero(reached & ~split) * (root_frames >> depth))
        reached = np.repeat(reached & split, 2)
    return start + np.sort(np.concatenate(borders))
