"""`stems`: vocals, drums, bass and other, by the stem network's masks on mid and side."""

import numpy as np

from rtsep.dsp.fastmath import fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats2, Ints, State, f32, unsigned, zeros
from rtsep.dsp.stft import Spectrum
from rtsep.dsp.weights import Weights
from rtsep.locate.scene import Relay, Scene, Stage, due, newest
from rtsep.methods.streaming.stem_features import BANDS, STEMS, Listener, listen, make_listener
from rtsep.methods.streaming.stem_network import StemNetwork, make_stem_network, run_stem_network
from rtsep.methods.streaming.stem_strength import Strength, make_strength, strengthen

_STEM_COUNT = len(STEMS)


class Stems(State):
    listener: Listener
    network: StemNetwork
    strength: Strength
    band_of_bin: Ints
    gains: Floats2  # From a bin's own channel, and from the other.


def bands_of_bins(edges: Ints) -> Ints:
    return np.repeat(np.arange(BANDS, dtype=np.int64), np.diff(edges))


def make_stems(weights: Weights, framing: Framing, *, two_way: bool = False) -> Stage:
    listener = make_listener(framing, framing.lanes)
    state = Stems(
        listener=listener,
        network=make_stem_network(weights, framing.lanes, two_way=two_way),
        strength=make_strength(framing, listener.edges),
        band_of_bin=bands_of_bins(listener.edges),
        gains=zeros(2, framing.bins),
    )
    net = state.network
    # Half of the work comes before the backward blocks or, with none, just past the middle block.
    blocks = net.forward_blocks if two_way else max(net.melody_after, net.forward_blocks // 2 + 1)
    relay = Relay(1 + blocks, (net.x, net.newest_bands, net.newest_sung))
    return Stage(_step, state, net.pieces, relay)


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
    run_stem_network(network, scene.hops, scene.piece)
    if scene.piece < network.pieces - 1:
        return 0
    mix = scene.spectra[due(scene)]
    strengthen(stems.strength, mix, network.masks, scene.hops == 0)
    for stem in range(_STEM_COUNT):
        if not scene.spared[stem]:
            masks = network.masks[2 * stem : 2 * stem + 2]
            apply_masks(masks, stems.band_of_bin, mix, stems.gains, scene.parts[stem])
    return 0
