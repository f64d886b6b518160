"""The stem network as kernels: features of 384 bands in, a mask for each stem's mid and side out.

Combs find the likeliest pitches and mark their harmonics. A convolution describes each band, and
bands are gathered into 32 groups. Each block then gives every group a gated memory along time and
mixes the groups. Part of the way through, a comb finds the sung pitch. A two-way network goes on
with blocks that run backward in time, and blends the masks from before and after those.
`tools/training/stem_network.py` is the same in PyTorch.
"""

import numpy as np

from rtsep.dsp.dense import TILE_COLUMNS, add_layer, add_product, copy_rows, layer, rectify
from rtsep.dsp.fastmath import copy, exp, fill, larger, rectified, sigmoid, total
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.native import flatten
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, State, f32, floats, zeros
from rtsep.dsp.weights import Weights
from rtsep.methods.streaming.stem_blocks import (
    GROUPS,
    MOST_BLOCKS,
    GatedBlocks,
    Layers,
    channel_count,
    make_gated_blocks,
    make_layers,
    normalise,
    run_block,
)
from rtsep.methods.streaming.stem_features import BANDS, FEATURES, STEMS, band_edges

BAND_CHANNELS, TAPS = 16, 5
PER_GROUP = BANDS // GROUPS
COMBS, COMB_BANDS, PITCHES = 4, 304, 192
MASKS = 2 * len(STEMS)
MELODY_AFTER = 3
"""The blocks that run before the network looks for the sung pitch."""
TRIM_SCALE = 0.1
"""A mask is a softmax over the stems, plus a trim that sums to zero. It can go beyond 0 to 1."""

SWEEP_STEPS, SWEEP_PACE = 12, 3
"""A backward sweep starts every `SWEEP_STEPS`, and goes back `SWEEP_PACE` steps in each. Only its
last `SWEEP_STEPS` are kept: the rest warm up its memory. So every hop has the same work."""
SWEEP_DELAY_STEPS = (SWEEP_PACE + 1) * SWEEP_STEPS - 2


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


class StemNetwork(State):
    pieces: int
    lookahead_hops: int  # In all: that of the first block, and that of the backward sweeps.
    forward_blocks: int
    melody_after: int  # 0 in a model of version 1, which has no such comb.
    one_way_share: float  # Of the masks, in a two-way network.
    pick: Floats2
    pick_bias: Floats2
    match: Floats2  # (band, pitch)
    mark: Floats2  # (pitch, band)
    hear: Floats3  # (tap, output, input)
    band_bias: Floats2
    down: Floats2
    group_bias: Floats2
    blocks: GatedBlocks
    ahead: Layers
    lift: Layers
    drop: Layers
    up: Layers
    skip: Layers
    sung_weights: Floats2
    decide: Layers
    trim: Layers
    memory: Floats4  # (lane, block, channel, group)
    # Rings, with an entry for each hop that waits for the look-ahead.
    bands: Floats3  # Each band's description.
    levels: Floats2
    sung: Floats2  # The harmonics of the sung pitch.
    waiting: Floats3  # The groups, as far as they have got.
    one_way_masks: Floats3
    features: Floats2
    newest_bands: Floats2
    newest_sung: Floats
    picked: Floats2
    pitches: Floats2
    inputs: Floats2
    grouped: Floats2
    salience: Floats
    context: Floats2
    scores: Floats2
    masks: Floats2  # (each stem's mid, then its side; band)


def make_stem_network(weights: Weights, lanes: int, *, two_way: bool = False) -> StemNetwork:
    """With `two_way`, run the model's backward blocks too."""
    size, blocks = channel_count(weights, "channels"), weights.count("blocks", 1, MOST_BLOCKS)
    backward, has_melody = (
        weights.count("backward_blocks", 1, 8) if two_way else 0,
        weights.version > 1,
    )
    steps = weights.count("lookahead_steps", 0, 4) + (SWEEP_DELAY_STEPS if backward else 0)
    ring = steps * lanes + 1
    flat, heard, combs = PER_GROUP * BAND_CHANNELS, FEATURES + COMBS, harmonic_combs()
    heads = ["head." if has_melody else "", *["backward_head."] * two_way]
    blends = two_way and "one_way_percent" in weights

    def array(name: str, *shape: int) -> Floats:
        absent = not has_melody and name.startswith(("melody.", "trim.", "sung"))
        return zeros(*shape) if absent else weights.array(name, *shape)

    def layers(names: list[str], outputs: int, inputs: int) -> Layers:
        return make_layers(array, names, outputs, inputs)

    stacks = {"blocks": blocks, "backward_blocks": backward}
    block_names = [f"{stack}.{n}" for stack, count in stacks.items() for n in range(count)]
    return StemNetwork(
        pieces=2 + blocks + SWEEP_PACE * two_way,
        lookahead_hops=ring - 1,
        forward_blocks=blocks,
        melody_after=min(MELODY_AFTER, blocks) if has_melody else 0,
        one_way_share=weights.count("one_way_percent", 0, 100) / 100 if blends else 0,
        pick=floats(array("pick", COMBS, FEATURES)),
        pick_bias=floats(array("pick_bias", COMBS, COMB_BANDS)),
        match=floats(combs.T * 2 / np.linalg.norm(combs, axis=1)),
        mark=floats(3 * combs),
        hear=floats(
            array("hear.weight", BAND_CHANNELS, heard, 1, TAPS)[:, :, 0].transpose(2, 0, 1)
        ),
        band_bias=floats(array("band_bias", BANDS, BAND_CHANNELS).T),
        down=floats(array("down.weight", size, flat)),
        group_bias=floats(array("group_bias", GROUPS, size).T),
        blocks=make_gated_blocks(weights, block_names, size),
        ahead=layers(["ahead"], size, size),
        lift=layers(["melody.lift"], PER_GROUP, size),
        drop=layers(["melody.drop"], size, PER_GROUP),
        up=layers([f"{head}up" for head in heads], flat, size),
        skip=layers([f"{head}skip" for head in heads], BAND_CHANNELS, BAND_CHANNELS),
        sung_weights=floats([array(f"{head}sung", BAND_CHANNELS) for head in heads]),
        decide=layers([f"{head}decide" for head in heads], MASKS, BAND_CHANNELS),
        trim=layers([f"{head}trim" for head in heads], MASKS, BAND_CHANNELS),
        memory=zeros(lanes, blocks + backward, size, GROUPS),
        bands=zeros(ring, BAND_CHANNELS, BANDS),
        levels=zeros(ring, BANDS),
        sung=zeros(ring, BANDS),
        waiting=zeros(ring, size, GROUPS),
        one_way_masks=zeros(ring * two_way, MASKS, BANDS),
        features=zeros(FEATURES, BANDS),
        newest_bands=zeros(BAND_CHANNELS, BANDS),
        newest_sung=zeros(BANDS),
        picked=zeros(COMBS, COMB_BANDS),
        pitches=zeros(COMBS, PITCHES),
        inputs=zeros(heard, BANDS + TILE_COLUMNS),
        grouped=zeros(flat, GROUPS),
        salience=zeros(BANDS),
        context=zeros(BAND_CHANNELS, BANDS),
        scores=zeros(MASKS, BANDS),
        masks=zeros(MASKS, BANDS),
    )


@kernel
def _soften(scores: Floats) -> None:
    """Turn scores into chances that sum to 1."""
    top = f32(-1e9)
    for i in range(len(scores)):
        top = larger(top, scores[i])
    for i in range(len(scores)):
        scores[i] = exp(scores[i] - top)
    share = f32(1) / total(scores)
    for i in range(len(scores)):
        scores[i] *= share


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
        _soften(pitches[comb])
    add_product(pitches, net.mark, 0, net.inputs[FEATURES:], margin, COMB_BANDS)
    for feature in range(FEATURES):
        copy(net.features[feature], net.inputs[feature, margin : margin + BANDS])
    copy_rows(net.band_bias, bands)
    for tap in range(TAPS):
        add_product(net.hear[tap], net.inputs, tap, bands, 0, BANDS)
    rectify(bands)


@kernel
def _add_rows(factors: Floats, rows: Floats2, out: Floats) -> None:
    """out += factors @ rows. Most pitches have next to no chance, and are passed over."""
    for row in range(len(rows)):
        factor = factors[row]
        if factor > f32(1e-7):
            for i in range(rows.shape[1]):
                out[i] += factor * rows[row, i]


@kernel
def _find_melody(net: StemNetwork, level: Floats, sung: Floats) -> None:
    """Match the combs against the bands that the blocks take for a voice."""
    places, salience, pitches = net.grouped[:PER_GROUP], net.salience, net.pitches[0]
    normalise(net.blocks)
    layer(net.lift.weight[0], net.lift.bias[0], net.blocks.normal, places)
    for group in range(GROUPS):
        for place in range(PER_GROUP):
            salience[group * PER_GROUP + place] = places[place, group]
    for band in range(COMB_BANDS):
        salience[band] = sigmoid(salience[band]) * rectified(level[band] + f32(2))
    fill(pitches, f32(0))
    _add_rows(salience, net.match, pitches)
    _soften(pitches)
    fill(sung, f32(0))
    _add_rows(pitches, net.mark, sung)
    for group in range(GROUPS):
        for place in range(PER_GROUP):
            places[place, group] = sung[group * PER_GROUP + place]
    add_layer(net.drop.weight[0], net.drop.bias[0], places, net.blocks.x)


@inline
def _sweep_back(net: StemNetwork, hop: int, memory: Floats3, stride: int) -> None:
    """Take this lane's backward sweep a step further. `hop` has just left the forward blocks."""
    lanes = len(net.memory)
    phase = hop // lanes % SWEEP_STEPS
    gone = phase * SWEEP_PACE + stride
    if stride == 0:
        copy_rows(net.blocks.x, net.waiting[hop % len(net.waiting)])
    if gone == 0:
        fill(flatten(memory[net.forward_blocks :]), f32(0))
    waiting = net.waiting[(hop - (phase + gone) * lanes) % len(net.waiting)]
    copy_rows(waiting, net.blocks.x)
    for block in range(net.forward_blocks, len(memory)):
        run_block(net.blocks, block, memory[block])
    if gone >= (SWEEP_PACE - 1) * SWEEP_STEPS:
        copy_rows(net.blocks.x, waiting)


@kernel
def _decide(net: StemNetwork, head: int, row_in_rings: int, masks: Floats2) -> None:
    """Find the masks of the hop whose groups are in `x`."""
    context, grouped, scores = net.context, net.grouped, net.scores
    bands, sung = net.bands[row_in_rings], net.sung[row_in_rings]
    normalise(net.blocks)
    layer(net.up.weight[head], net.up.bias[head], net.blocks.normal, grouped)
    for channel in range(BAND_CHANNELS):
        for group in range(GROUPS):
            for place in range(PER_GROUP):
                context[channel, group * PER_GROUP + place] = grouped[
                    place * BAND_CHANNELS + channel, group
                ]
    add_layer(net.skip.weight[head], net.skip.bias[head], bands, context)
    for channel in range(BAND_CHANNELS):
        weight = net.sung_weights[head, channel]
        for band in range(len(sung)):
            context[channel, band] = rectified(context[channel, band] + weight * sung[band])
    layer(net.decide.weight[head], net.decide.bias[head], context, scores)
    layer(net.trim.weight[head], net.trim.bias[head], context, masks)
    sums, trims = context[0], context[1]
    for part in range(2):
        fill(sums, f32(0))
        fill(trims, f32(0))
        for row in range(part, MASKS, 2):
            for band in range(len(sums)):
                scores[row, band] = exp(scores[row, band])
                sums[band] += scores[row, band]
            for band in range(len(sums)):
                trims[band] += masks[row, band]
        for row in range(part, MASKS, 2):
            for band in range(len(sums)):
                trim = masks[row, band] - trims[band] * f32(2 / MASKS)
                masks[row, band] = scores[row, band] / sums[band] + f32(TRIM_SCALE) * trim


@inline
def _decide_both_ways(net: StemNetwork, hop: int, due: int) -> None:
    """`hop` has just left the forward blocks, and `due` the backward ones."""
    ring = len(net.bands)
    if hop >= 0:
        copy_rows(net.waiting[hop % ring], net.blocks.x)
        _decide(net, 0, hop % ring, net.one_way_masks[hop % ring])
    if due >= 0:
        copy_rows(net.waiting[due % ring], net.blocks.x)
        _decide(net, 1, due % ring, net.masks)
        masks, one_way = flatten(net.masks), flatten(net.one_way_masks[due % ring])
        for i in range(len(masks)):
            masks[i] += net.one_way_share * (one_way[i] - masks[i])


@inline
def _describe(net: StemNetwork) -> None:
    _hear(net, net.newest_bands)
    for channel in range(BAND_CHANNELS):
        for group in range(GROUPS):
            for place in range(PER_GROUP):
                net.grouped[place * BAND_CHANNELS + channel, group] = net.newest_bands[
                    channel, group * PER_GROUP + place
                ]
    copy_rows(net.group_bias, net.blocks.x)
    add_product(net.down, net.grouped, 0, net.blocks.x, 0, GROUPS)


@kernel
def run_stem_network(net: StemNetwork, hops: int, piece: int) -> None:
    """One of `pieces`: the bands, each forward block, each step of a backward sweep, the masks.

    Together they take a hop of `features`, and leave in `masks` those of the hop now due. Audio
    thread.
    """
    lanes, ring, block = len(net.memory), len(net.bands), piece - 1
    memory, now, due = net.memory[hops % lanes], hops % ring, hops - net.lookahead_hops
    sweep_hops = SWEEP_DELAY_STEPS * lanes if len(memory) > net.forward_blocks else 0
    hop = due + sweep_hops
    if piece == 0:
        _describe(net)
        copy(net.features[0], net.levels[now])
    elif piece == net.pieces - 1:
        copy_rows(net.newest_bands, net.bands[now])
        copy(net.newest_sung, net.sung[hop % ring])
        if sweep_hops:
            _decide_both_ways(net, hop, due)
        elif due >= 0:
            _decide(net, 0, due % ring, net.masks)
    elif block < net.forward_blocks:
        if block == 0 or hop >= 0:
            run_block(net.blocks, block, memory[block])
        if block == 0:
            copy_rows(net.blocks.x, net.waiting[now])
            copy_rows(net.waiting[hop % ring], net.blocks.x)
            add_layer(net.ahead.weight[0], net.ahead.bias[0], net.waiting[now], net.blocks.x)
        if block + 1 == net.melody_after and hop >= 0:
            _find_melody(net, net.levels[hop % ring], net.newest_sung)
    elif hop >= 0:
        _sweep_back(net, hop, memory, block - net.forward_blocks)
