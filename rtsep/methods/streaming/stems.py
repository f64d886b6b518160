"""`stems`: vocals, drums, bass and other, by the stem network's masks on mid and side.

The low-end network then moves sound among drums, bass and other.
"""

import numpy as np

from rtsep.dsp.fastmath import fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats2, Ints, State, f32, unsigned, zeros
from rtsep.dsp.stft import Spectrum
from rtsep.dsp.weights import Weights
from rtsep.locate.scene import Relay, Scene, Stage, due, newest
from rtsep.methods.streaming.low_end import LowEnd, add_low_end, make_low_end, run_low_end
from rtsep.methods.streaming.stem_features import BANDS, STEMS, Listener, listen, make_listener
from rtsep.methods.streaming.stem_network import StemNetwork, make_stem_network, run_stem_network
from rtsep.methods.streaming.stem_strength import Strength, make_strength, strengthen

_STEM_COUNT = len(STEMS)


class Stems(State):
    listener: Listener
    network: StemNetwork
    low_end: LowEnd
    strength: Strength
    band_of_bin: Ints
    gains: Floats2  # From a bin's own channel, and from the other.


def bands_of_bins(edges: Ints) -> Ints:
    return np.repeat(np.arange(BANDS, dtype=np.int64), np.diff(edges))


def make_stems(weights: Weights, framing: Framing, *, two_way: bool = False) -> Stage:
    listener = make_listener(framing, framing.lanes)
    net = make_stem_network(weights, framing.lanes, two_way=two_way)
    state = Stems(
        listener=listener,
        network=net,
        low_end=make_low_end(weights, framing.lanes, listener.edges, net.lookahead_hops),
        strength=make_strength(framing, listener.edges),
        band_of_bin=bands_of_bins(listener.edges),
        gains=zeros(2, framing.bins),
    )
    # Half of the work comes before the backward blocks or, with none, just past the middle block.
    blocks = net.forward_blocks if two_way else max(net.melody_after, net.forward_blocks // 2 + 1)
    relay = Relay(1 + blocks, (net.blocks.x, net.newest_bands, net.newest_sung))
    return Stage(_step, state, net.pieces + 1, relay)


@kernel
def apply_masks(
    masks: Floats2, band_of_bin: Ints, mix: Spectrum, gains: Floats2, out: Spectrum
) -> None:
    """Pass a spectrum through one stem's masks for mid and side. Audio thread."""
    mid, side, own, other, top = masks[0], masks[1], gains[0], gains[1], len(band_of_bin)
    for k in range(top):
        band = unsigned(band_of_bin[k])
        own[k], other[k] = f32(0.5) * (mid[band] + side[band]), f32(0.5) * (mid[band] - side[band])
    fill(own[top:], own[top - 1])
    fill(other[top:], other[top - 1])
    for row in range(4):
        part, same, opposite = out[row], mix[row], mix[row ^ 2]
        for k in range(len(part)):
            part[k] = own[k] * same[k] + other[k] * opposite[k]


def _step(scene: Scene, stems: Stems) -> int:
    network = stems.network
    if scene.piece == 0:
        listen(stems.listener, scene.spectra[newest(scene)], network.features)
    if scene.piece < network.pieces:
        run_stem_network(network, scene.hops, scene.piece)
        return 0
    mix, latest = scene.spectra[due(scene)], scene.spectra[newest(scene)]
    run_low_end(stems.low_end, scene.hops, latest, mix, network.masks)
    strengthen(stems.strength, mix, network.masks, scene.hops == 0)
    for stem in range(_STEM_COUNT):
        if not scene.spared[stem]:
            masks = network.masks[2 * stem : 2 * stem + 2]
            apply_masks(masks, stems.band_of_bin, mix, stems.gains, scene.parts[stem])
            add_low_end(stems.low_end, stem, scene.parts[stem])
    return 0
