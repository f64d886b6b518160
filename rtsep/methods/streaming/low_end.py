"""The low-end network as kernels: it shares out drums, bass and other anew, below 350 Hz.

Most of the stem network's error in those stems lies there, where a kick drum, a bass and a guitar
meet in the same bins, and no mask can part them. This network gives each bin a group of its own,
and weighs the bin's views with complex gains. So it can take a steady note out from under an
attack. What it adds to the drums and the bass, it takes from other.
`tools/training/low_end_network.py` is the same in PyTorch.
"""

from rtsep.dsp.dense import add_product, copy_rows, layer
from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints, State, f32, floats, zeros
from rtsep.dsp.stft import Spectrum
from rtsep.dsp.weights import Weights
from rtsep.methods.streaming.low_end_features import (
    CLUES,
    FURTHEST_STEPS,
    LOW_BINS,
    LOW_FEATURES,
    MID_BINS,
    VIEWS,
    LowListener,
    describe_low_end,
    gather_clues,
    make_low_listener,
    take_mid,
)
from rtsep.methods.streaming.stem_blocks import (
    MOST_BLOCKS,
    GatedBlocks,
    channel_count,
    make_gated_blocks,
    normalise,
    run_block,
)
from rtsep.methods.streaming.stem_features import STEMS

GAINS, GAIN_SCALE = 4 * VIEWS, 0.05
"""For drums and for bass, each view has a real and an imaginary gain."""

_DRUMS, _BASS, _OTHER = (STEMS.index(name) for name in ("drums", "bass", "other"))


class LowEnd(State):
    block_count: int  # 0 in a model that has no such network.
    lookahead_hops: int
    edges: Ints
    listener: LowListener
    hear: Floats2
    bin_bias: Floats2
    blocks: GatedBlocks
    decide: Floats2
    decide_bias: Floats
    memory: Floats4  # (lane, block, channel, bin)
    mids: Floats3  # A ring, by hop.
    clues: Floats2
    views: Floats3
    features: Floats2
    gains: Floats2
    changes: Floats3  # (stem, real and imaginary, bin): what is added to each mid.


def make_low_end(weights: Weights, lanes: int, edges: Ints, lookahead_hops: int) -> LowEnd:
    count = weights.count("low_blocks", 1, MOST_BLOCKS) if "low_blocks" in weights else 0
    size = channel_count(weights, "low_channels") if count else 0
    if count and 0 < weights.count("lookahead_steps", 0, 4) < FURTHEST_STEPS:
        raise weights.refusal(f"its low end needs a look-ahead of 0 or {FURTHEST_STEPS} steps")

    def array(name: str, *shape: int) -> Floats:
        return weights.array(f"low_end.{name}", *shape) if count else zeros(*shape)

    return LowEnd(
        block_count=count,
        lookahead_hops=lookahead_hops,
        edges=edges,
        listener=make_low_listener(edges[-1], lanes, looks_ahead=lookahead_hops > 0),
        hear=floats(array("hear.weight", size, LOW_FEATURES)),
        bin_bias=floats(array("bin_bias", LOW_BINS, size).T),
        blocks=make_gated_blocks(weights, [f"low_end.blocks.{n}" for n in range(count)], size),
        decide=floats(GAIN_SCALE * array("decide.weight", GAINS, size)),
        decide_bias=floats(GAIN_SCALE * array("decide.bias", GAINS)),
        memory=zeros(lanes, count, size, LOW_BINS),
        mids=zeros(lookahead_hops + FURTHEST_STEPS * lanes + 1, 2, MID_BINS),
        clues=zeros(CLUES, LOW_BINS),
        views=zeros(VIEWS, 2, LOW_BINS),
        features=zeros(LOW_FEATURES, LOW_BINS),
        gains=zeros(GAINS, LOW_BINS),
        changes=zeros(len(STEMS), 2, LOW_BINS),
    )


@inline
def _weigh_views(views: Floats3, gains: Floats2, out: Floats2) -> None:
    re, im = out[0], out[1]
    fill(re, f32(0))
    fill(im, f32(0))
    for index in range(VIEWS):
        view, gain_re, gain_im = views[index], gains[2 * index], gains[2 * index + 1]
        for k in range(LOW_BINS):
            re[k] += gain_re[k] * view[0, k] - gain_im[k] * view[1, k]
        for k in range(LOW_BINS):
            im[k] += gain_re[k] * view[1, k] + gain_im[k] * view[0, k]


@kernel
def run_low_end(net: LowEnd, hops: int, latest: Spectrum, mix: Spectrum, masks: Floats2) -> None:
    """Find the `changes` for the hop now due, from its `mix` and its masks. Audio thread."""
    take_mid(latest, net.mids[hops % len(net.mids)])
    due, changes = hops - net.lookahead_hops, net.changes
    if due < 0 or not net.block_count:
        return
    gather_clues(net.listener, mix, masks, net.edges, net.clues)
    describe_low_end(net.listener, net.mids, due, net.clues, net.views, net.features)
    copy_rows(net.bin_bias, net.blocks.x)
    add_product(net.hear, net.features, 0, net.blocks.x, 0, LOW_BINS)
    for block in range(net.block_count):
        run_block(net.blocks, block, net.memory[due % len(net.memory), block])
    normalise(net.blocks)
    layer(net.decide, net.decide_bias, net.blocks.normal, net.gains)
    for stem in range(_DRUMS, _OTHER):
        _weigh_views(net.views, net.gains[2 * VIEWS * (stem - _DRUMS) :], changes[stem])
    for part in range(2):
        for k in range(LOW_BINS):
            changes[_OTHER, part, k] = -changes[_DRUMS, part, k] - changes[_BASS, part, k]


@kernel
def add_low_end(net: LowEnd, stem: int, part: Spectrum) -> None:
    """Add a stem's change, half to each channel. Audio thread."""
    for row in range(4):
        change, bins = net.changes[stem, row % 2], part[row, 1:]
        for k in range(LOW_BINS):
            bins[k] += f32(0.5) * change[k]
