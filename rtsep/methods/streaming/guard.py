"""Holds the parts of a hop under the ceiling, band by band."""

import numpy as np

from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.dsp.stft import Spectrum
from rtsep.locate.scene import Scene, due
from rtsep.methods.ceiling import band_edges, find_trust

_NARROWEST_BINS = 16
_MEMORY_SECONDS = 0.15  # Longer than most beats between two partials, which really do cancel.


class Guard(State):
    step: float
    edges: Ints
    power: Floats  # By bin.
    sources: Floats  # These by band: the recent power of all parts together, and of the mix.
    mix: Floats
    trust: Floats


def make_guard(framing: Framing) -> Guard:
    edges = np.array(band_edges(framing.bins, _NARROWEST_BINS), np.int64)
    return Guard(
        step=framing.step(_MEMORY_SECONDS),
        edges=edges,
        power=zeros(framing.bins),
        **{name: zeros(len(edges) - 1) for name in ("sources", "mix", "trust")},
    )


@inline
def _add_power(spectrum: Spectrum, keep: float, power: Floats) -> None:
    for k in range(len(power)):
        left = spectrum[0, k] * spectrum[0, k] + spectrum[1, k] * spectrum[1, k]
        right = spectrum[2, k] * spectrum[2, k] + spectrum[3, k] * spectrum[3, k]
        power[k] = keep * power[k] + left + right


@kernel
def _follow_bands(guard: Guard, bands: Floats) -> None:
    for band in range(len(bands)):
        power, now = guard.power[guard.edges[band] : guard.edges[band + 1]], f32(0)
        for k in range(len(power)):
            now += power[k]
        bands[band] += guard.step * (now - bands[band])


@kernel
def hold_levels(guard: Guard, scene: Scene, slots: Ints, shares: Floats2) -> None:
    """Where the parts are too loud, move them towards their `shares` (rank, bin) of the mix.

    Every part must have been made, spared or not. Audio thread.
    """
    mix = scene.spectra[due(scene)]
    _add_power(mix, f32(0), guard.power)
    _follow_bands(guard, guard.mix)
    for rank in range(len(slots)):
        _add_power(scene.parts[slots[rank]], f32(rank > 0), guard.power)
    _follow_bands(guard, guard.sources)
    find_trust(guard.sources, guard.mix, guard.trust)
    for band in range(len(guard.trust)):
        trust, start, stop = guard.trust[band], guard.edges[band], guard.edges[band + 1]
        for rank in range(len(slots) if trust < 1 else 0):
            share = shares[rank, start:stop]
            for row in range(4):
                part, heard = scene.parts[slots[rank], row, start:stop], mix[row, start:stop]
                for k in range(len(part)):
                    part[k] = trust * part[k] + (f32(1) - trust) * share[k] * heard[k]
