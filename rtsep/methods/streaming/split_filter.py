"""Splits one stem among its sources, by a two-channel Wiener filter that a small network sets.

For each cell the network gives every source's variance, and two more: one for the other stems,
along their own direction, and one for what has no direction. Those two take nothing, so their
sound stays in the stem. It also says how much of the other stems to listen to, because a stem's
masks lose some of each source. It never looks ahead.

`tools/training/split_networks.py` is the same in PyTorch.
"""

import numpy as np

from rtsep.dsp.blocks import Blocks, hear_neighbours, load_blocks
from rtsep.dsp.dense import TILE_COLUMNS, add_product, copy_rows, layer
from rtsep.dsp.fastmath import clamp, copy, exp, fill, rectified, sigmoid
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Ints, State, f32, floats, unsigned, zeros
from rtsep.dsp.stereo import TINY_POWER
from rtsep.dsp.stft import Spectrum
from rtsep.dsp.weights import SHIPPED, Weights
from rtsep.locate.scene import MAX_PER_STEM, Scene, Stage, due
from rtsep.methods.streaming.split_features import (
    CELLS,
    NARROW_CELLS,
    OTHERS,
    SHARED_FEATURES,
    SOURCE_FEATURES,
    StemEvidence,
    make_stem_evidence,
    weigh_stem,
)

CHANNELS = 16
REACHES = (1, 3)
NOISE = 2e-3

_LEVEL, _SHARPNESS, _TURN, _BOOST = range(4)  # What the network says of each source,
_OTHERS_LEVEL, _DIFFUSE_LEVEL, _REACH, _OTHERS_SHARPNESS = range(4)  # and of all together.


class SplitFilter(State):
    stem: int
    first_slot: int
    evidence: StemEvidence
    hear: Floats2
    hear_shared: Floats2
    hear_bias: Floats
    blocks: Blocks
    decide: Floats2
    decide_bias: Floats
    decide_shared: Floats2
    decide_shared_bias: Floats
    sources: Ints  # By rank: the places in the stem's list of those that are awake.
    x: Floats3  # (rank, channel, cell), with a margin of zeros at either end.
    mean: Floats2
    shared: Floats2
    change: Floats2
    said: Floats3  # (rank, the four above, cell)
    said_shared: Floats2
    model: Floats2  # The sum of the variances, and the two Stokes parameters of the covariance.
    by_cell: Floats2  # Five coefficients,
    by_bin: Floats2  # and the same for each bin.
    cell_of_bin: Ints
    whitened: Spectrum


def make_split_filter(framing: Framing, stem: int, first_slot: int, fidelity: float) -> Stage:
    weights = Weights(
        SHIPPED / f"split-{'live' if framing.is_asymmetric else 'playback'}.npz", "split"
    )
    evidence = make_stem_evidence(framing, fidelity)
    state = SplitFilter(
        stem=stem,
        first_slot=first_slot,
        evidence=evidence,
        hear=floats(weights.array("hear.weight", CHANNELS, SOURCE_FEATURES)),
        hear_shared=floats(weights.array("hear_shared.weight", CHANNELS, SHARED_FEATURES)),
        hear_bias=floats(weights.array("hear_shared.bias", CHANNELS)),
        blocks=load_blocks(weights, CHANNELS, REACHES),
        decide=floats(weights.array("decide.weight", 4, CHANNELS)),
        decide_bias=floats(weights.array("decide.bias", 4)),
        decide_shared=floats(weights.array("decide_shared.weight", 4, CHANNELS)),
        decide_shared_bias=floats(weights.array("decide_shared.bias", 4)),
        sources=np.zeros(MAX_PER_STEM, np.int64),
        x=zeros(MAX_PER_STEM, CHANNELS, CELLS + 2 * TILE_COLUMNS),
        said=zeros(MAX_PER_STEM, 4, CELLS),
        said_shared=zeros(4, CELLS),
        model=zeros(3, CELLS),
        by_cell=zeros(5, CELLS),
        by_bin=zeros(5, framing.bins),
        cell_of_bin=np.repeat(np.arange(CELLS, dtype=np.int64), np.diff(evidence.edges)),
        whitened=zeros(4, framing.bins),
        **{name: zeros(CHANNELS, CELLS) for name in ("mean", "shared", "change")},
    )
    return Stage(_step, state)


@kernel
def _average(x: Floats3, mean: Floats2) -> None:
    share = f32(1 / len(x))
    for channel in range(CHANNELS):
        average = mean[channel]
        fill(average, f32(0))
        for rank in range(len(x)):
            row = x[rank, channel, TILE_COLUMNS:]
            for cell in range(CELLS):
                average[cell] += share * row[cell]


@inline
def _run_network(net: SplitFilter, count: int) -> None:
    x, change, blocks = net.x[:count], net.change, net.blocks
    layer(net.hear_shared, net.hear_bias, net.evidence.shared, net.shared)
    for rank in range(count):
        copy_rows(net.shared, change)
        add_product(net.hear, net.evidence.own[rank], 0, change, 0, CELLS)
        for channel in range(CHANNELS):
            row, new = x[rank, channel, TILE_COLUMNS:], change[channel]
            for cell in range(CELLS):
                row[cell] = rectified(new[cell])
    for block in range(len(blocks.reaches)):
        _average(x, net.mean)
        layer(blocks.others[block], blocks.bias[block], net.mean, net.shared)
        for rank in range(count):
            copy_rows(net.shared, change)
            hear_neighbours(blocks, block, change, x[rank])
    _average(x, net.mean)
    layer(net.decide_shared, net.decide_shared_bias, net.mean, net.said_shared)
    for rank in range(count):
        for output in range(4):
            fill(net.said[rank, output], net.decide_bias[output])
        add_product(net.decide, x[rank], TILE_COLUMNS, net.said[rank], 0, CELLS)


@kernel
def _add_variance(level: Floats, sharpness: Floats, power: Floats) -> None:
    """Turn what the network said into a variance, and the part of it that has a direction."""
    for cell in range(CELLS):
        level[cell] = exp(clamp(level[cell], f32(-25), f32(25)))
        power[cell] += level[cell]
    for cell in range(CELLS):
        sharpness[cell] = level[cell] * sigmoid(sharpness[cell])


@inline
def _add_up(net: SplitFilter, angles: Floats, sources: Ints) -> None:
    power, a, b, shared = net.model[0], net.model[1], net.model[2], net.said_shared
    others, directed = net.evidence.short[OTHERS], shared[_OTHERS_SHARPNESS]
    for cell in range(CELLS):
        power[cell] = exp(clamp(shared[_DIFFUSE_LEVEL, cell], f32(-25), f32(25)))
    _add_variance(shared[_OTHERS_LEVEL], directed, power)
    for cell in range(CELLS):
        inverse = f32(1) / (others[0, cell] + TINY_POWER)
        a[cell] = directed[cell] * clamp(others[1, cell] * inverse, f32(-1), f32(1))
        b[cell] = directed[cell] * clamp(others[2, cell] * inverse, f32(-1), f32(1))
    for rank in range(len(sources)):
        twice, directed = f32(2) * angles[sources[rank]], net.said[rank, _SHARPNESS]
        _add_variance(net.said[rank, _LEVEL], directed, power)
        x, y = np.cos(twice), np.sin(twice)
        for cell in range(CELLS):
            a[cell] += x * directed[cell]
            b[cell] += y * directed[cell]


@kernel
def _spread(net: SplitFilter, rows: int) -> None:
    """Give each bin its cell's coefficients."""
    cells = net.cell_of_bin[NARROW_CELLS:]
    for row in range(rows):
        values, wide = net.by_cell[row], net.by_bin[row, NARROW_CELLS:]
        copy(values, net.by_bin[row, :NARROW_CELLS])
        for k in range(len(wide)):
            wide[k] = values[unsigned(cells[k])]


@inline
def _whiten(net: SplitFilter, stem: Spectrum) -> None:
    """Set `whitened` to Σ⁻¹ z, where z is the stem with some of the other stems."""
    model, cell_values, c, others = net.model, net.by_cell, net.by_bin, net.evidence.others
    for cell in range(CELLS):
        inverse, power = f32(1) / model[0, cell], f32(1 + NOISE)
        a, b = model[1, cell] * inverse, model[2, cell] * inverse
        scale = f32(1) / (power * power - a * a - b * b)
        cell_values[0, cell], cell_values[1, cell] = scale * (power - a), scale * (power + a)
        cell_values[2, cell] = -scale * b
    for cell in range(CELLS):
        cell_values[3, cell] = sigmoid(net.said_shared[_REACH, cell])
    _spread(net, 4)
    for row in range(2):
        new_left, new_right = net.whitened[row], net.whitened[2 + row]
        for k in range(len(new_left)):
            left = stem[row, k] + c[3, k] * others[row, k]
            right = stem[2 + row, k] + c[3, k] * others[2 + row, k]
            new_left[k] = c[0, k] * left + c[2, k] * right
            new_right[k] = c[1, k] * right + c[2, k] * left


@inline
def _tanh(x: float) -> float:
    return f32(2) * sigmoid(f32(2) * x) - f32(1)


@kernel
def _colour(net: SplitFilter, said: Floats2, angle: float, part: Spectrum) -> None:
    """Set a source's part to v R Σ⁻¹ z, times a complex gain. Its phase suits the live window."""
    x, y, cell_values = np.cos(f32(2) * angle), np.sin(f32(2) * angle), net.by_cell
    for cell in range(CELLS):
        inverse = f32(1) / net.model[0, cell]
        variance, directed = said[_LEVEL, cell] * inverse, said[_SHARPNESS, cell] * inverse
        cell_values[0, cell], cell_values[1, cell] = (
            variance + x * directed,
            variance - x * directed,
        )
        cell_values[2, cell] = y * directed
    for cell in range(CELLS):
        cell_values[3, cell] = f32(1) + f32(0.5) * _tanh(said[_BOOST, cell])
        cell_values[4, cell] = _tanh(said[_TURN, cell])
    _spread(net, 5)
    z, cross, gain, turn = net.whitened, net.by_bin[2], net.by_bin[3], net.by_bin[4]
    for side in range(2):
        own, part_re, part_im = net.by_bin[side], part[2 * side], part[2 * side + 1]
        same, opposite = z[2 * side :], z[2 - 2 * side :]
        for k in range(len(own)):
            re = own[k] * same[0, k] + cross[k] * opposite[0, k]
            im = own[k] * same[1, k] + cross[k] * opposite[1, k]
            part_re[k], part_im[k] = gain[k] * re - turn[k] * im, gain[k] * im + turn[k] * re


def _step(scene: Scene, net: SplitFilter) -> int:
    count, first = 0, net.first_slot
    for index in range(MAX_PER_STEM):
        if scene.awake[first + index]:
            net.sources[count] = index
            count += 1
    if not count:
        return 0
    stem, angles, sources = scene.parts[net.stem], scene.angle[first:], net.sources[:count]
    weigh_stem(net.evidence, stem, scene.spectra[due(scene)], angles, sources)
    _run_network(net, count)
    _add_up(net, angles, sources)
    _whiten(net, stem)
    for rank in range(count):
        _colour(net, net.said[rank], angles[sources[rank]], scene.parts[first + sources[rank]])
    return 0
