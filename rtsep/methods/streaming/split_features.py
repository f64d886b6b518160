"""What the network that splits a stem hears of each source. Training runs these kernels too.

It works on *cells*. Up to about 3.4 kHz a cell is one bin, and above that it is a band.
"""

import numpy as np

from rtsep.dsp.fastmath import copy, fill, log, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Ints, State, f32, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes, measure_stokes, smooth_stokes
from rtsep.dsp.stft import Spectrum
from rtsep.locate.scene import MAX_PER_STEM

NARROW_CELLS, CELLS = 320, 384
SOURCE_FEATURES, SHARED_FEATURES = 13, 11

_STEM, _MIX, OTHERS = range(3)
_SPAN = 16  # Cells that share one value of a spectral envelope.
_TOP_BIN = 1600  # About 17 kHz. The last cell also takes all that lies above.


def cell_edges(bins: int) -> Ints:
    """At a low sample rate, the highest cells are empty."""
    wide = np.geomspace(NARROW_CELLS, _TOP_BIN, CELLS - NARROW_CELLS + 1)[:-1].round()
    return np.minimum([*range(NARROW_CELLS), *wide, bins], bins).astype(np.int64)


class StemEvidence(State):
    fidelity: float  # How far the stem can be believed: 0 for the small network's, 1 if exact.
    short_step: float
    long_step: float
    ownership_step: float
    loudness: float
    edges: Ints
    others: Spectrum  # What the mix holds beside the stem.
    by_bin: Stokes
    now: Floats3  # (stem, mix and others; Stokes parameter; cell)
    short: Floats3
    long: Floats3
    size: Floats  # The stem's magnitude.
    usual_size: Floats
    envelope: Floats
    scratch: Floats2
    spans: Floats
    owned: Floats2  # (source, cell): its usual part of `size`.
    own: Floats3  # (rank, feature, cell)
    shared: Floats2


def make_stem_evidence(framing: Framing, fidelity: float) -> StemEvidence:
    edges, shared = cell_edges(framing.bins), zeros(SHARED_FEATURES, CELLS)
    shared[-2], shared[-1] = 0.6 * np.log((edges[:-1] + 2) / 64), 2 * fidelity - 0.5
    return StemEvidence(
        fidelity=fidelity,
        short_step=framing.step(0.025),
        long_step=framing.step(0.15),
        ownership_step=framing.step(1.5),
        edges=edges,
        others=zeros(4, framing.bins),
        by_bin=zeros(4, framing.bins),
        scratch=zeros(2, CELLS),
        spans=zeros(CELLS // _SPAN + 2),
        owned=zeros(MAX_PER_STEM, CELLS),
        own=zeros(MAX_PER_STEM, SOURCE_FEATURES, CELLS),
        shared=shared,
        **{name: zeros(3, 4, CELLS) for name in ("now", "short", "long")},
        **{name: zeros(CELLS) for name in ("size", "usual_size", "envelope")},
    )


@kernel
def _measure(evidence: StemEvidence, which: int, spectrum: Spectrum) -> None:
    by_bin, edges, now = evidence.by_bin, evidence.edges, evidence.now[which]
    measure_stokes(spectrum, by_bin)
    for row in range(3):  # The fourth, the phase between the channels, counts as impurity.
        values, cells = by_bin[row], now[row]
        copy(values, cells[: min(NARROW_CELLS, len(values))])
        for cell in range(NARROW_CELLS, CELLS):
            start, stop = edges[cell], edges[cell + 1]
            cells[cell] = total(values[start:stop]) / f32(max(stop - start, 1))
    smooth_stokes(now, f32(0.25), evidence.short_step, evidence.short[which])
    smooth_stokes(now, f32(0.1), evidence.long_step, evidence.long[which])


@kernel
def _log_ratio(above: Floats, below: Floats, floor: float, offset: float, out: Floats) -> None:
    for cell in range(CELLS):
        ratio = abs(above[cell]) / (below[cell] + TINY_POWER)
        out[cell] = f32(0.5) * log(min(ratio, f32(1e3)) + floor) + offset


@kernel
def _blur(values: Floats, spans: Floats, out: Floats) -> None:
    """The mean of each span of cells and its neighbours, joined by straight lines."""
    last = len(spans) - 2
    for span in range(last):
        spans[span + 1] = total(values[span * _SPAN : (span + 1) * _SPAN]) / f32(_SPAN)
    spans[0], spans[last + 1] = spans[1], spans[last]
    for span in range(last):
        start = f32(0.5) * (spans[span] + spans[span + 1])
        slope, piece = f32(0.5 / _SPAN) * (spans[span + 2] - spans[span]), out[span * _SPAN :]
        for cell in range(_SPAN):
            piece[cell] = start + slope * f32(cell + 0.5)


@kernel
def _impurity(stokes: Stokes, out: Floats) -> None:
    for cell in range(CELLS):
        inverse = f32(1) / (stokes[0, cell] + TINY_POWER)
        x, y = stokes[1, cell] * inverse, stokes[2, cell] * inverse
        out[cell] = f32(0.5) * log(abs(f32(1) - x * x - y * y) + f32(2e-3)) + f32(1)


@inline
def _describe_cells(evidence: StemEvidence) -> None:
    """How much of each cell the stem has, and whether the cell is rising, a peak, loud and pure."""
    now, short, long, shared = evidence.now, evidence.short, evidence.long, evidence.shared
    size, usual, scratch = evidence.size, evidence.usual_size, evidence.scratch[0]
    for row, stokes in enumerate((now, short, long)):
        _log_ratio(stokes[_STEM, 0], stokes[_MIX, 0], f32(2e-3), f32(1), shared[row])
    _log_ratio(short[OTHERS, 0], short[_MIX, 0], f32(2e-3), f32(1), shared[3])
    _log_ratio(now[_MIX, 0], long[_MIX, 0], f32(0.01), f32(0), shared[4])
    for cell in range(CELLS):
        size[cell] = np.sqrt(abs(short[_STEM, 0, cell]))
        usual[cell] += evidence.ownership_step * (size[cell] - usual[cell])
    _blur(size, evidence.spans, evidence.envelope)
    _log_ratio(size, evidence.envelope, f32(0.03), f32(0), shared[5])
    power = total(short[_STEM, 0]) / f32(CELLS)
    evidence.loudness = max(power, evidence.loudness * (f32(1) - evidence.ownership_step))
    fill(scratch, evidence.loudness)
    _log_ratio(short[_STEM, 0], scratch, f32(1e-4), f32(1.5), shared[6])
    _impurity(short[_MIX], shared[7])
    _impurity(short[OTHERS], shared[8])


@kernel
def _project(stokes: Stokes, x: float, y: float, bias: float, out: Floats) -> None:
    """Set `out` to `bias` plus the dot product of (x, y) with each cell's direction."""
    for cell in range(CELLS):
        along = x * stokes[1, cell] + y * stokes[2, cell]
        out[cell] = bias + along / (stokes[0, cell] + TINY_POWER)


@kernel
def _misfit(stokes: Stokes, x: float, y: float, out: Floats) -> None:
    """The logarithm of the share of each cell's power that lies across a direction."""
    _project(stokes, f32(-0.5) * x, f32(-0.5) * y, f32(0.5), out)
    for cell in range(CELLS):
        out[cell] = f32(0.5) * log(abs(out[cell]) + f32(1e-3)) + f32(1.2)


@inline
def _describe_direction(evidence: StemEvidence, angle: float, own: Floats2) -> None:
    """How well the source's direction fits each cell. Row 7 is left with its claim on the cell."""
    now, short, long = evidence.now, evidence.short, evidence.long
    x, y = np.cos(f32(2) * angle), np.sin(f32(2) * angle)
    for row, stokes in enumerate((now[_STEM], short[_STEM], long[_STEM], now[_MIX], short[_MIX])):
        _misfit(stokes, x, y, own[row])
    inward = f32(2) * x / (abs(x) + f32(0.1))  # Which side of the source faces the centre.
    _project(short[_STEM], -inward * y, inward * x, f32(0), own[5])
    _project(short[_MIX], -inward * y, inward * x, f32(0), own[6])
    claim, rising, usual = own[7], evidence.scratch[0], evidence.scratch[1]
    _project(short[_STEM], -x, -y, f32(1.04), claim)
    for cell in range(CELLS):
        claim[cell] = f32(1) / (claim[cell] * claim[cell] + f32(1e-6))
    for stokes, power in ((now[_STEM], rising), (long[_STEM], usual)):
        for cell in range(CELLS):
            power[cell] = abs(stokes[0, cell] + x * stokes[1, cell] + y * stokes[2, cell])
    _log_ratio(rising, usual, f32(0.01), f32(0), own[11])
    fill(own[12], f32(2) * abs(x) - f32(1))


@inline
def _describe_share(evidence: StemEvidence, claims: Floats, owned: Floats, own: Floats2) -> None:
    """The source's share of each cell: now, usually, nearby, and over the whole spectrum."""
    size, mine, share = evidence.size, evidence.scratch[0], own[7]
    for cell in range(CELLS):
        mine[cell] = size[cell] * share[cell] / claims[cell]
        owned[cell] += evidence.ownership_step * (mine[cell] - owned[cell])
    _log_ratio(mine, size, f32(0.01), f32(1), own[7])
    _log_ratio(owned, evidence.usual_size, f32(0.01), f32(0.7), own[8])
    _blur(mine, evidence.spans, own[10])
    _log_ratio(own[10], evidence.envelope, f32(0.01), f32(0.7), own[9])
    fill(own[10], log(total(mine) / (total(size) + TINY_POWER) + f32(0.02)) + f32(1.2))


@kernel
def weigh_stem(
    evidence: StemEvidence, stem: Spectrum, mix: Spectrum, angles: Floats, sources: Ints
) -> None:
    """Describe this hop for the `sources`, which index `angles`. Audio thread."""
    others, claims = evidence.others, evidence.scratch[1]
    for row in range(4):
        for k in range(others.shape[1]):
            others[row, k] = mix[row, k] - stem[row, k]
    _measure(evidence, _STEM, stem)
    _measure(evidence, _MIX, mix)
    _measure(evidence, OTHERS, others)
    _describe_cells(evidence)
    for rank in range(len(sources)):
        _describe_direction(evidence, angles[sources[rank]], evidence.own[rank])
    fill(claims, f32(10))  # What fits no source has a claim too.
    for rank in range(len(sources)):
        claim = evidence.own[rank, 7]
        for cell in range(CELLS):
            claims[cell] += claim[cell]
    for rank in range(len(sources)):
        _describe_share(evidence, claims, evidence.owned[sources[rank]], evidence.own[rank])
