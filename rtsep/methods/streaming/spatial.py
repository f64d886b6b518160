"""`spatial`: a two-channel Wiener filter whose fitted variances a small network corrects.

The network treats every source and every bin alike, so it serves any count and any layout.
`tools/training/spatial_network.py` is the same network in PyTorch.
"""

import numpy as np

from rtsep.dsp.dense import TILE_COLUMNS, add_product, copy_rows, layer
from rtsep.dsp.fastmath import clamp, copy, exp, fill, larger
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints, State, f32, floats, zeros
from rtsep.dsp.weights import Weights
from rtsep.locate.scene import MAX_SOURCES, Scene, Stage, due, newest
from rtsep.methods.streaming.directions import steer, wiener
from rtsep.methods.streaming.guard import Guard, hold_levels, make_guard
from rtsep.methods.streaming.spatial_features import (
    FEATURES,
    Evidence,
    make_evidence,
    weigh_evidence,
)
from rtsep.methods.streaming.variances import to_shares

VARIANCE_FLOOR = 3e-3
WIENER_NOISE = 1e-4
_MARGIN = TILE_COLUMNS  # Zeros at either end of a row of bins, for neighbours that do not exist.


class Spatial(State):
    evidence: Evidence
    guard: Guard
    lanes: int  # Hops in a step of the network.
    hear: Floats2
    hear_bias: Floats
    near: Floats4  # (block; below, here, above and remembered; output; input)
    near_bias: Floats2
    others: Floats3
    pace: Floats2
    ahead: Floats3  # (next step and farthest step, output, input)
    ahead_bias: Floats
    decide: Floats
    x: Floats3  # (rank, channel, bin)
    memory: Floats4  # (block, slot, channel, bin)
    waiting: Floats4  # (hop in the ring, slot, channel, bin): the first block's output.
    fitted: Floats3  # (hop in the ring, slot, bin)
    mean: Floats2
    shared: Floats2
    change: Floats2
    variances: Floats2


def make_spatial(weights: Weights, framing: Framing) -> Stage:
    evidence = make_evidence(framing)
    size, blocks = weights.count("channels", 4, 64), weights.count("blocks", 1, 8)
    lanes, ring = framing.lanes, weights.count("lookahead_steps", 0, 4) * framing.lanes + 1
    bins = evidence.features.shape[2]

    def each_block(name: str, *shape: int) -> Floats3:
        return floats([weights.array(f"blocks.{block}.{name}", *shape) for block in range(blocks)])

    ahead = weights.array("ahead.weight", size, 2 * size) if ring > 1 else zeros(size, 2 * size)
    state = Spatial(
        evidence=evidence,
        guard=make_guard(framing),
        lanes=lanes,
        hear=floats(weights.array("hear.weight", size, FEATURES)),
        hear_bias=floats(weights.array("hear.bias", size)),
        near=floats(
            each_block("near.weight", size, 4 * size).reshape(blocks, size, 4, size).swapaxes(1, 2)
        ),
        near_bias=each_block("near.bias", size),
        others=each_block("others.weight", size, size),
        pace=floats(1 - (1 + np.exp(each_block("pace", size))) ** (-1 / lanes)),
        ahead=floats(ahead.reshape(size, 2, size).swapaxes(0, 1)),
        ahead_bias=floats(weights.array("ahead.bias", size)) if ring > 1 else zeros(size),
        decide=floats(weights.array("decide.weight", 1, size)[0]),
        x=zeros(MAX_SOURCES, size, bins + 2 * _MARGIN),
        memory=zeros(blocks, MAX_SOURCES, size, bins),
        waiting=zeros(ring, MAX_SOURCES, size, bins + 2 * _MARGIN),
        fitted=zeros(ring, MAX_SOURCES, framing.bins),
        variances=zeros(MAX_SOURCES, framing.bins),
        **{name: zeros(size, bins) for name in ("mean", "shared", "change")},
    )
    return Stage(_step, state)


@kernel
def _add_rectified(change: Floats2, keep: float, x: Floats2) -> None:
    for channel in range(len(change)):
        row = x[channel, _MARGIN:]
        for k in range(change.shape[1]):
            row[k] = keep * row[k] + larger(change[channel, k], f32(0))


@kernel
def _run_block(net: Spatial, block: int, slots: Ints) -> None:
    mean, change, near, reach = net.mean, net.change, net.near[block], 1 + block
    bins, share = mean.shape[1], f32(1 / len(slots))
    for channel in range(len(mean)):
        fill(mean[channel], f32(0))
        pace, average = net.pace[block, channel], mean[channel]
        for rank in range(len(slots)):
            row, memory = net.x[rank, channel, _MARGIN:], net.memory[block, slots[rank], channel]
            for k in range(bins):
                average[k] += share * row[k]
                memory[k] += pace * (row[k] - memory[k])
    layer(net.others[block], net.near_bias[block], mean, net.shared)
    for rank in range(len(slots)):
        copy_rows(net.shared, change)
        for tap in range(3):
            add_product(near[tap], net.x[rank], _MARGIN + (tap - 1) * reach, change, 0, bins)
        add_product(near[3], net.memory[block, slots[rank]], 0, change, 0, bins)
        _add_rectified(change, f32(1), net.x[rank])


@inline
def _look_ahead(net: Spatial, scene: Scene, slots: Ints) -> None:
    """Go back to the hop that is due, and tell it what came next and what came last."""
    bins, following = net.mean.shape[1], (due(scene) + net.lanes) % len(net.waiting)
    for rank in range(len(slots)):
        x, latest = net.x[rank], net.waiting[newest(scene), slots[rank]]
        copy_rows(x, latest)
        copy_rows(net.waiting[due(scene), slots[rank]], x)
        for channel in range(len(x)):
            row, bias = x[channel, _MARGIN:], net.ahead_bias[channel]
            for k in range(bins):
                row[k] += bias
        add_product(net.ahead[0], net.waiting[following, slots[rank]], _MARGIN, x, _MARGIN, bins)
        add_product(net.ahead[1], latest, _MARGIN, x, _MARGIN, bins)


@inline
def _correct(net: Spatial, x: Floats2, fitted: Floats, variance: Floats) -> None:
    score = net.change[0]
    fill(score, f32(0))
    for channel in range(len(x)):
        row, weight = x[channel, _MARGIN:], net.decide[channel]
        for k in range(len(score)):
            score[k] += weight * row[k]
    for k in range(len(variance)):
        variance[k] = fitted[k] + f32(VARIANCE_FLOOR)
    for k in range(len(score)):
        variance[k] *= exp(clamp(score[k], f32(-15), f32(15)))


def _step(scene: Scene, net: Spatial) -> int:
    evidence, directions = net.evidence, net.evidence.directions
    steer(directions, scene)
    slots = directions.slots[: directions.count]
    if not len(slots):
        return 0
    weigh_evidence(evidence, scene)
    for rank in range(len(slots)):
        copy(evidence.variances[rank], net.fitted[newest(scene), slots[rank]])
        layer(net.hear, net.hear_bias, evidence.features[rank], net.change)
        _add_rectified(net.change, f32(0), net.x[rank])
    for block in range(len(net.near)):
        _run_block(net, block, slots)
        if block == 0 and len(net.waiting) > 1:
            _look_ahead(net, scene, slots)
    for rank in range(len(slots)):
        _correct(net, net.x[rank], net.fitted[due(scene), slots[rank]], net.variances[rank])
    to_shares(net.variances[: len(slots)], directions.model[0])
    wiener(directions, scene, scene.spectra[due(scene)], net.variances, f32(WIENER_NOISE))
    hold_levels(net.guard, scene, slots, net.variances)
    return 0
