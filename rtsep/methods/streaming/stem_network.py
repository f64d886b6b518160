"""The stem network as kernels: features of 384 bands in, a mask for each stem's mid and side out.

Combs find the likeliest pitches and mark their harmonics. A convolution describes each band, and
bands are gathered into 32 groups. Each block then gives every group a gated memory along time and
mixes the groups. `tools/training/stem_network.py` is the same network in PyTorch.
"""

import numpy as np

from rtsep.dsp.dense import TILE_COLUMNS, add_layer, add_product, copy_rows, layer, rectify
from rtsep.dsp.fastmath import copy, exp, fill, larger, rectified, sigmoid, total
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.native import flatten
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, State, f32, floats, zeros
from rtsep.dsp.weights import Weights
from rtsep.methods.streaming.stem_features import BANDS, FEATURES, STEMS, band_edges

GROUPS, BAND_CHANNELS, TAPS = 32, 16, 5
PER_GROUP = BANDS // GROUPS
COMBS, COMB_BANDS, PITCHES = 4, 304, 192
MASKS = 2 * len(STEMS)


def harmonic_combs() -> Floats2:
    """For each pitch from 80 to 900 Hz, +1 on its harmonics less the local mean: (pitch, band)."""
    edges = band_edges(2049)
    spacing = np.geomspace(80, 900, PITCHES)[:, None] * 4096 / 44100
    bins = np.arange(edges[-1])
    distance = bins - np.maximum(1, np.round(bins / spacing)) * spacing
    teeth = np.exp(-0.5 * (distance / (0.9 + 0.006 * bins)) ** 2)
    teeth = np.add.reduceat(teeth, edges[:-1], axis=1) / np.diff(edges)
    combs = teeth - [np.convolve(row, np.full(41, 1 / 41), "same") for row in teeth]
    combs[:, 300:] = 0
    return floats(combs[:, :COMB_BANDS])


class Layers(State):
    """One linear layer for each block."""

    weight: Floats3
    bias: Floats2


class StemNetwork(State):
    hops: int
    pick: Floats2
    pick_bias: Floats2
    match: Floats2  # (band, pitch)
    mark: Floats2  # (pitch, band)
    hear: Floats3  # (tap, output, input)
    band_bias: Floats2
    down: Floats2
    group_bias: Floats2
    gates: Layers
    recall: Layers
    spread: Layers
    across: Floats3
    gather: Layers
    ahead: Layers
    up: Layers
    skip: Layers
    decide: Layers
    memory: Floats4  # (lane, block, channel, group)
    bands: Floats3  # A ring of each band's description, which waits for the look-ahead.
    waiting: Floats3  # Likewise, of the first block's output.
    features: Floats2
    picked: Floats2
    pitches: Floats2
    inputs: Floats2
    grouped: Floats2
    x: Floats2
    normal: Floats2
    wide: Floats2
    scale: Floats
    context: Floats2
    masks: Floats2  # (each stem's mid, then its side; band)


def make_stem_network(weights: Weights, lanes: int) -> StemNetwork:
    size, blocks = weights.count("channels", 16, 256), weights.count("blocks", 1, 8)
    if size % 16:
        raise weights.refusal("channels must be a multiple of 16")
    ring = weights.count("lookahead_steps", 0, 4) * lanes + 1
    flat, heard, combs = PER_GROUP * BAND_CHANNELS, FEATURES + COMBS, harmonic_combs()

    def layers(names: list[str], outputs: int, inputs: int) -> Layers:
        return Layers(
            weight=floats([weights.array(f"{name}.weight", outputs, inputs) for name in names]),
            bias=floats([weights.array(f"{name}.bias", outputs) for name in names]),
        )

    def each(name: str) -> list[str]:
        return [f"blocks.{block}.{name}" for block in range(blocks)]

    return StemNetwork(
        pick=floats(weights.array("pick", COMBS, FEATURES)),
        pick_bias=floats(weights.array("pick_bias", COMBS, COMB_BANDS)),
        match=floats(combs.T * 2 / np.linalg.norm(combs, axis=1)),
        mark=floats(3 * combs),
        hear=floats(
            weights.array("hear.weight", BAND_CHANNELS, heard, 1, TAPS)[:, :, 0].transpose(2, 0, 1)
        ),
        band_bias=floats(weights.array("band_bias", BANDS, BAND_CHANNELS).T),
        down=floats(weights.array("down.weight", size, flat)),
        group_bias=floats(weights.array("group_bias", GROUPS, size).T),
        gates=layers(each("gates"), 3 * size, size),
        recall=layers(each("recall"), size, size),
        spread=layers(each("spread"), 2 * size, size),
        across=floats([weights.array(name, GROUPS, GROUPS).T for name in each("across")]),
        gather=layers(each("gather"), size, size),
        ahead=layers(["ahead"], size, size),
        up=layers(["up"], flat, size),
        skip=layers(["skip"], BAND_CHANNELS, BAND_CHANNELS),
        decide=layers(["decide"], MASKS, BAND_CHANNELS),
        memory=zeros(lanes, blocks, size, GROUPS),
        bands=zeros(ring, BAND_CHANNELS, BANDS),
        waiting=zeros(ring, size, GROUPS),
        features=zeros(FEATURES, BANDS),
        picked=zeros(COMBS, COMB_BANDS),
        pitches=zeros(COMBS, PITCHES),
        inputs=zeros(heard, BANDS + TILE_COLUMNS),
        grouped=zeros(flat, GROUPS),
        x=zeros(size, GROUPS),
        normal=zeros(size, GROUPS),
        wide=zeros(3 * size, GROUPS),
        scale=zeros(BANDS),
        context=zeros(BAND_CHANNELS, BANDS),
        masks=zeros(MASKS, BANDS),
    )


@kernel
def _hear(net: StemNetwork, bands: Floats2) -> None:
    margin, pitches = TAPS // 2, net.pitches
    copy_rows(net.pick_bias, net.picked)
    add_product(net.pick, net.features, 0, net.picked, 0, COMB_BANDS)
    rectify(net.picked)
    for comb in range(COMBS):
        fill(pitches[comb], f32(0))
        fill(net.inputs[FEATURES + comb], f32(0))
    add_product(net.picked, net.match, 0, pitches, 0, PITCHES)
    for comb in range(COMBS):
        row, top = pitches[comb], f32(-1e9)
        for pitch in range(PITCHES):
            top = larger(top, row[pitch])
        for pitch in range(PITCHES):
            row[pitch] = exp(row[pitch] - top)
        share = f32(1) / total(row)
        for pitch in range(PITCHES):
            row[pitch] *= share
    add_product(pitches, net.mark, 0, net.inputs[FEATURES:], margin, COMB_BANDS)
    for feature in range(FEATURES):
        copy(net.features[feature], net.inputs[feature, margin : margin + BANDS])
    copy_rows(net.band_bias, bands)
    for tap in range(TAPS):
        add_product(net.hear[tap], net.inputs, tap, bands, 0, BANDS)
    rectify(bands)


@kernel
def _normalise(net: StemNetwork) -> None:
    x, normal, scale = net.x, net.normal, net.scale[: net.x.shape[1]]
    fill(scale, f32(0))
    for channel in range(len(x)):
        for group in range(len(scale)):
            scale[group] += x[channel, group] * x[channel, group]
    for group in range(len(scale)):
        scale[group] = f32(1) / np.sqrt(scale[group] / f32(len(x)) + f32(1e-3))
    for channel in range(len(x)):
        for group in range(len(scale)):
            normal[channel, group] = x[channel, group] * scale[group]


@kernel
def _run_block(net: StemNetwork, block: int, memory: Floats2) -> None:
    size, wide = len(net.x), net.wide
    first, second, third = (
        flatten(wide[:size]),
        flatten(wide[size : 2 * size]),
        flatten(wide[2 * size :]),
    )
    remembered, gated = flatten(memory), flatten(net.normal)
    _normalise(net)
    layer(net.gates.weight[block], net.gates.bias[block], net.normal, wide)
    for i in range(len(gated)):
        remembered[i] += sigmoid(first[i]) * (second[i] - remembered[i])
    for i in range(len(gated)):
        gated[i] = remembered[i] * larger(third[i], f32(0))
    add_layer(net.recall.weight[block], net.recall.bias[block], net.normal, net.x)
    _normalise(net)
    layer(net.spread.weight[block], net.spread.bias[block], net.normal, wide[: 2 * size])
    for i in range(len(gated)):
        second[i], gated[i] = rectified(second[i]), f32(1)
    add_product(wide[size : 2 * size], net.across[block], 0, net.normal, 0, GROUPS)
    for i in range(len(gated)):
        gated[i] *= first[i]
    add_layer(net.gather.weight[block], net.gather.bias[block], net.normal, net.x)


@inline
def _decide(net: StemNetwork, bands: Floats2) -> None:
    context, grouped, masks, scale = net.context, net.grouped, net.masks, net.scale
    _normalise(net)
    layer(net.up.weight[0], net.up.bias[0], net.normal, grouped)
    for channel in range(BAND_CHANNELS):
        for group in range(GROUPS):
            for place in range(PER_GROUP):
                context[channel, group * PER_GROUP + place] = grouped[
                    place * BAND_CHANNELS + channel, group
                ]
    add_layer(net.skip.weight[0], net.skip.bias[0], bands, context)
    rectify(context)
    layer(net.decide.weight[0], net.decide.bias[0], context, masks)
    for part in range(2):
        fill(scale, f32(0))
        for row in range(part, MASKS, 2):
            for band in range(len(scale)):
                masks[row, band] = exp(masks[row, band])
                scale[band] += masks[row, band]
        for row in range(part, MASKS, 2):
            for band in range(len(scale)):
                masks[row, band] /= scale[band]


@kernel
def run_stem_network(net: StemNetwork) -> None:
    """Take one hop of `features`, and leave in `masks` those of the hop now due. Audio thread."""
    now, then = net.hops % len(net.bands), (net.hops + 1) % len(net.bands)
    memory, bands, grouped = net.memory[net.hops % len(net.memory)], net.bands[now], net.grouped
    _hear(net, bands)
    for channel in range(BAND_CHANNELS):
        for group in range(GROUPS):
            for place in range(PER_GROUP):
                grouped[place * BAND_CHANNELS + channel, group] = bands[
                    channel, group * PER_GROUP + place
                ]
    copy_rows(net.group_bias, net.x)
    add_product(net.down, grouped, 0, net.x, 0, GROUPS)
    _run_block(net, 0, memory[0])
    copy_rows(net.x, net.waiting[now])
    net.hops += 1
    if net.hops >= len(net.bands):
        copy_rows(net.waiting[then], net.x)
        add_layer(net.ahead.weight[0], net.ahead.bias[0], net.waiting[now], net.x)
        for block in range(1, len(memory)):
            _run_block(net, block, memory[block])
        _decide(net, net.bands[then])
