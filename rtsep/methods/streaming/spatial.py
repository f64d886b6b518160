"""`spatial`: a two-channel Wiener filter whose fitted variances a small network corrects.

The network treats every source and every bin alike, so it serves any count and any layout. It
has one set of weights for dry sound, and one for rooms.
`tools/training/spatial_network.py` is the same network in PyTorch.
"""

import numpy as np

from rtsep.dsp.dense import TILE_COLUMNS, add_product, copy_rows, layer
from rtsep.dsp.fastmath import clamp, copy, exp, fill, larger, sigmoid
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints, State, f32, floats, zeros
from rtsep.dsp.weights import Weights
from rtsep.locate.acoustics import Acoustics
from rtsep.locate.scene import MAX_POSITIONS, Scene, Stage, due, newest
from rtsep.methods.streaming.covariances import split, update_covariances
from rtsep.methods.streaming.guard import Guard, hold_levels, make_guard
from rtsep.methods.streaming.spatial_features import (
    DRY_FEATURES,
    ROOM_FEATURES,
    Evidence,
    make_evidence,
    weigh_evidence,
)
from rtsep.methods.streaming.variances import to_shares

VARIANCE_FLOOR = 3e-3
WIENER_NOISE = 1e-4
SHARPNESS_BIAS = 3.0
_MARGIN = TILE_COLUMNS  # Zeros at either end of a row of bins, for neighbours that do not exist.


class Network(State):
    hear: Floats2
    hear_bias: Floats
    near: Floats4  # (block; below, here, above and remembered; output; input)
    near_bias: Floats2
    others: Floats3
    pace: Floats2
    ahead: Floats3  # (next step and farthest step, output, input)
    ahead_bias: Floats
    decide: Floats2  # For the variance, and in a room also for the covariance's sharpness.


class Spatial(State):
    evidence: Evidence
    acoustics: Acoustics
    guard: Guard
    lanes: int  # Hops in a step of the network.
    dry: Network
    room: Network  # Of the same size, so that they share what follows.
    x: Floats3  # (rank, channel, bin)
    memory: Floats4  # (block, slot, channel, bin)
    waiting: Floats4  # (hop in the ring, slot, channel, bin): the first block's output.
    fitted: Floats3  # (hop in the ring, slot, bin)
    mean: Floats2
    shared: Floats2
    change: Floats2
    variances: Floats2


def _load(weights: Weights, features: int, outputs: int, lanes: int) -> Network:
    size, blocks = weights.count("channels", 4, 64), weights.count("blocks", 1, 8)
    looks_ahead = weights.count("lookahead_steps", 0, 4) > 0

    def each_block(name: str, *shape: int) -> Floats3:
        return floats([weights.array(f"blocks.{block}.{name}", *shape) for block in range(blocks)])

    ahead = weights.array("ahead.weight", size, 2 * size) if looks_ahead else zeros(size, 2 * size)
    return Network(
        hear=floats(weights.array("hear.weight", size, features)),
        hear_bias=floats(weights.array("hear.bias", size)),
        near=floats(
            each_block("near.weight", size, 4 * size).reshape(blocks, size, 4, size).swapaxes(1, 2)
        ),
        near_bias=each_block("near.bias", size),
        others=each_block("others.weight", size, size),
        pace=floats(1 - (1 + np.exp(each_block("pace", size))) ** (-1 / lanes)),
        ahead=floats(ahead.reshape(size, 2, size).swapaxes(0, 1)),
        ahead_bias=floats(weights.array("ahead.bias", size)) if looks_ahead else zeros(size),
        decide=floats(weights.array("decide.weight", outputs, size)),
    )


def make_spatial(weights: Weights, framing: Framing) -> Stage:
    """`weights` are for dry sound. Those for rooms lie beside them."""
    evidence, lanes = make_evidence(framing), framing.lanes
    for_rooms = Weights(weights.path.with_stem(f"{weights.path.stem}-room"), "spatial")
    dry, room = _load(weights, DRY_FEATURES, 1, lanes), _load(for_rooms, ROOM_FEATURES, 2, lanes)
    if room.near.shape != dry.near.shape:
        raise for_rooms.refusal(f"it is not of the same size as {weights.path.name}")
    blocks, size = dry.pace.shape
    bins, ring = evidence.features.shape[2], weights.count("lookahead_steps", 0, 4) * lanes + 1
    state = Spatial(
        evidence=evidence,
        acoustics=evidence.covariances.acoustics,
        guard=make_guard(framing),
        lanes=lanes,
        dry=dry,
        room=room,
        x=zeros(MAX_POSITIONS, size, bins + 2 * _MARGIN),
        memory=zeros(blocks, MAX_POSITIONS, size, bins),
        waiting=zeros(ring, MAX_POSITIONS, size, bins + 2 * _MARGIN),
        fitted=zeros(ring, MAX_POSITIONS, framing.bins),
        variances=zeros(MAX_POSITIONS, framing.bins),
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
def _run_block(spatial: Spatial, net: Network, block: int, slots: Ints) -> None:
    mean, change, near, reach = spatial.mean, spatial.change, net.near[block], 1 + block
    bins, share = mean.shape[1], f32(1 / len(slots))
    for channel in range(len(mean)):
        fill(mean[channel], f32(0))
        pace, average = net.pace[block, channel], mean[channel]
        for rank in range(len(slots)):
            row, memory = (
                spatial.x[rank, channel, _MARGIN:],
                spatial.memory[block, slots[rank], channel],
            )
            for k in range(bins):
                average[k] += share * row[k]
                memory[k] += pace * (row[k] - memory[k])
    layer(net.others[block], net.near_bias[block], mean, spatial.shared)
    for rank in range(len(slots)):
        copy_rows(spatial.shared, change)
        for tap in range(3):
            add_product(near[tap], spatial.x[rank], _MARGIN + (tap - 1) * reach, change, 0, bins)
        add_product(near[3], spatial.memory[block, slots[rank]], 0, change, 0, bins)
        _add_rectified(change, f32(1), spatial.x[rank])


@inline
def _look_ahead(spatial: Spatial, net: Network, scene: Scene, slots: Ints) -> None:
    """Go back to the hop that is due, and tell it what came next and what came last."""
    bins, following = spatial.mean.shape[1], (due(scene) + spatial.lanes) % len(spatial.waiting)
    for rank in range(len(slots)):
        x, latest = spatial.x[rank], spatial.waiting[newest(scene), slots[rank]]
        copy_rows(x, latest)
        copy_rows(spatial.waiting[due(scene), slots[rank]], x)
        for channel in range(len(x)):
            row, bias = x[channel, _MARGIN:], net.ahead_bias[channel]
            for k in range(bins):
                row[k] += bias
        add_product(
            net.ahead[0], spatial.waiting[following, slots[rank]], _MARGIN, x, _MARGIN, bins
        )
        add_product(net.ahead[1], latest, _MARGIN, x, _MARGIN, bins)


@kernel
def _decide(weights: Floats, x: Floats2, score: Floats) -> None:
    fill(score, f32(0))
    for channel in range(len(x)):
        row, weight = x[channel, _MARGIN:], weights[channel]
        for k in range(len(score)):
            score[k] += weight * row[k]


@inline
def _correct(spatial: Spatial, net: Network, rank: int, slot: int, fitted: Floats) -> None:
    """Scale a source's variances. In a room, also blur its covariance, which softens the filter."""
    score, variance = spatial.change[0], spatial.variances[rank]
    _decide(net.decide[0], spatial.x[rank], score)
    for k in range(len(variance)):
        variance[k] = fitted[k] + f32(VARIANCE_FLOOR)
    for k in range(len(score)):
        variance[k] *= exp(clamp(score[k], f32(-15), f32(15)))
    if len(net.decide) > 1:
        _decide(net.decide[1], spatial.x[rank], score)
        for k in range(len(score)):
            score[k] = sigmoid(score[k] + f32(SHARPNESS_BIAS))
        for row in range(3):
            u = spatial.evidence.covariances.vectors[slot, row]
            for k in range(len(score)):
                u[k] *= score[k]


def _step(scene: Scene, spatial: Spatial) -> int:
    evidence, covariances = spatial.evidence, spatial.evidence.covariances
    update_covariances(covariances, scene)
    slots, net = (
        covariances.directions.slots[: covariances.directions.count],
        spatial.room if spatial.acoustics.diffuse else spatial.dry,
    )
    if not len(slots):
        return 0
    weigh_evidence(evidence, scene)
    for rank in range(len(slots)):
        slot = slots[rank]
        copy(evidence.variances[rank], spatial.fitted[newest(scene), slot])
        layer(net.hear, net.hear_bias, evidence.features[rank], spatial.change)
        _add_rectified(spatial.change, f32(0), spatial.x[rank])
    for block in range(len(net.near)):
        _run_block(spatial, net, block, slots)
        if block == 0 and len(spatial.waiting) > 1:
            _look_ahead(spatial, net, scene, slots)
    for rank in range(len(slots)):
        slot = slots[rank]
        _correct(spatial, net, rank, slot, spatial.fitted[due(scene), slot])
    to_shares(spatial.variances[: len(slots)], covariances.directions.model[0])
    split(covariances, scene, scene.spectra[due(scene)], spatial.variances, f32(WIENER_NOISE))
    hold_levels(spatial.guard, scene, slots, spatial.variances)
    return 0
