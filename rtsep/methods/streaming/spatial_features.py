"""What the variance network hears of each source in each bin. Training runs these kernels too."""

import numpy as np

from rtsep.dsp.fastmath import fill, log, total
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.pitch import PitchFinder, find_pitch, harmonic_mask, make_pitch_finder
from rtsep.dsp.state import Floats, Floats2, Floats3, State, f32, floats, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes, measure_stokes, smooth_stokes
from rtsep.locate.acoustics import adapted_bins
from rtsep.locate.scene import MAX_POSITIONS, Scene, newest
from rtsep.methods.streaming.covariances import (
    Covariances,
    add_up,
    along,
    make_covariances,
    measure_distances,
)
from rtsep.methods.streaming.directions import determinant, measure_misfits
from rtsep.methods.streaming.variances import fit_variances, to_shares

DRY_FEATURES, ROOM_FEATURES = 12, 17
"""For each bin up to about 4 kHz. Above, partials rarely meet, and the fitted variances stand."""

_SPAN = 16  # Bins that share one value of the spectral envelope.


class Evidence(State):
    covariances: Covariances
    pitch: PitchFinder
    pitch_every: int  # Hops between estimates for one source.
    short_step: float
    long_step: float
    loudness_step: float
    loudness: float
    instant: Stokes
    short: Stokes
    long: Stokes
    variances: Floats2  # (rank, bin), fitted to `short`.
    long_variances: Floats2
    scratch: Floats2
    power: Floats2
    envelopes: Floats2
    spans: Floats
    harmonics: Floats2  # (slot, bin)
    features: Floats3  # (rank, feature, bin)


def make_evidence(framing: Framing) -> Evidence:
    bins = adapted_bins(framing)
    features = zeros(MAX_POSITIONS, ROOM_FEATURES, bins)
    features[:, 11] = 0.6 * np.log((np.arange(bins) + 2) * framing.bin_hz / 700)
    stretch = framing.window_frames / framing.sample_rate / 0.093
    return Evidence(
        covariances=make_covariances(framing),
        pitch=make_pitch_finder(framing),
        pitch_every=framing.lanes,
        short_step=framing.step(0.014 * stretch),
        long_step=framing.step(0.09 * stretch),
        loudness_step=framing.step(1.0),
        instant=zeros(4, framing.bins),
        short=zeros(4, framing.bins),
        long=zeros(4, bins),
        variances=zeros(MAX_POSITIONS, framing.bins),
        long_variances=zeros(MAX_POSITIONS, bins),
        scratch=zeros(MAX_POSITIONS, bins),
        power=zeros(MAX_POSITIONS, framing.bins_below(1e4)),
        envelopes=zeros(MAX_POSITIONS, bins),
        spans=zeros(bins // _SPAN + 2),
        harmonics=zeros(MAX_POSITIONS, bins),
        features=floats(features),
    )


@kernel
def _log_into(values: Floats, scale: float, floor: float, offset: float, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = f32(0.4) * log(values[k] * scale + floor) + offset


@kernel
def _envelope(power: Floats, spans: Floats, out: Floats) -> None:
    """The mean magnitude of each span of bins, joined by straight lines."""
    last = len(spans) - 2
    for k in range(len(out)):
        out[k] = np.sqrt(power[k])
    for span in range(last):
        spans[span + 1] = total(out[span * _SPAN : (span + 1) * _SPAN]) / f32(_SPAN) + f32(1e-12)
    spans[0], spans[last + 1] = spans[1], spans[last]
    for span in range(last):
        start = f32(0.5) * (spans[span] + spans[span + 1])
        slope = f32(0.5 / _SPAN) * (spans[span + 2] - spans[span])
        piece = out[span * _SPAN :]
        for k in range(_SPAN):
            piece[k] = start + slope * f32(k + 0.5)


@inline
def _describe_bins(evidence: Evidence, shared: Floats2) -> None:
    """Features that all sources share: is the bin rising, and is it a peak?"""
    now, ratio = evidence.instant[0], evidence.scratch[0]
    for k in range(len(ratio)):
        ratio[k] = now[k] / (evidence.long[0, k] + TINY_POWER)
    _log_into(ratio, f32(1), f32(0.01), f32(0), shared[9])
    _envelope(now, evidence.spans, ratio)
    for k in range(len(ratio)):
        ratio[k] = now[k] / (ratio[k] * ratio[k])
    _log_into(ratio, f32(1), f32(1e-3), f32(0.4), shared[10])


@inline
def _describe_geometry(evidence: Evidence) -> None:
    """aᴴR⁻¹a among equals: high for a source that stands apart, low for one hemmed in."""
    directions, even = evidence.covariances.directions, evidence.scratch
    for rank in range(directions.count):
        fill(even[rank], f32(1 / directions.count))
    add_up(evidence.covariances, even, f32(1e-3))
    model = directions.model
    for rank in range(directions.count):
        apart, u = even[rank], evidence.covariances.vectors[directions.slots[rank]]
        for k in range(len(apart)):
            apart[k] = abs(model[0, k] - along(u, model, k)) / determinant(model, k)
        _log_into(apart, f32(1), f32(0.1), f32(0), evidence.features[rank, 4])
        for k in range(len(apart)):
            evidence.features[rank, 4, k] *= f32(3)


@inline
def _describe_sources(evidence: Evidence, scene: Scene) -> None:
    """Each source's level in the bin, near it and overall, and where its harmonics fall."""
    directions, features, heard = (
        evidence.covariances.directions,
        evidence.features,
        evidence.short[0],
    )
    whole = total(heard[: evidence.power.shape[1]]) + TINY_POWER
    evidence.loudness = max(
        whole, evidence.loudness + evidence.loudness_step * (whole - evidence.loudness)
    )
    for rank in range(directions.count):
        slot, power = directions.slots[rank], evidence.power[rank]
        for k in range(len(power)):
            power[k] = evidence.variances[rank, k] * heard[k]
        _log_into(power, f32(1) / evidence.loudness, f32(1e-7), f32(3.5), features[rank, 5])
        fill(features[rank, 6], f32(0.6) * log(total(power) / whole + f32(2e-3)) + f32(1))
        _envelope(power, evidence.spans, evidence.envelopes[rank])
        harmonics, pitch = evidence.harmonics[slot], evidence.pitch
        if (scene.hops + rank) % evidence.pitch_every == 0:
            find_pitch(pitch, power)
            harmonic_mask(pitch.hz / scene.bin_hz, f32(3), f32(0.01), harmonics)
            for k in range(len(harmonics)):
                harmonics[k] = (
                    (f32(3) * harmonics[k] - f32(1)) * pitch.confidence * pitch.confidence
                )
        for k in range(len(harmonics)):
            features[rank, 8, k] = harmonics[k]
    to_shares(evidence.envelopes[: directions.count], evidence.scratch[0])
    for rank in range(directions.count):
        for k in range(features.shape[2]):
            features[rank, 7, k] = f32(4) * evidence.envelopes[rank, k] - f32(1)


@inline
def _describe_room(evidence: Evidence, scene: Scene) -> None:
    """Whose each bin usually is, how sharp each covariance, and who is busier than usual.

    The misfit of the direct sound alone is a second opinion on what was learnt.
    """
    covariances, acoustics = evidence.covariances, evidence.covariances.acoustics
    scratch, loudness = evidence.scratch, evidence.covariances.directions.model[0]
    measure_misfits(covariances.directions, scene, evidence.short, scratch)
    for k in range(scratch.shape[1]):
        loudness[k] = np.sqrt(np.sqrt(evidence.short[0, k]))
    for rank in range(covariances.directions.count):
        slot = covariances.directions.slots[rank]
        features, u, row = evidence.features[rank], acoustics.vectors[slot], scratch[rank]
        ownership, share = acoustics.ownership[slot], evidence.variances[rank]
        _log_into(row, f32(1), f32(3e-3), f32(0.8), features[12])
        _log_into(ownership, f32(1), f32(0.01), f32(0), features[13])
        for k in range(len(row)):
            row[k] = f32(1) - u[0, k] * u[0, k] - u[1, k] * u[1, k] - u[2, k] * u[2, k]
        _log_into(row, f32(1), f32(0.01), f32(0.5), features[14])
        busy = usual = TINY_POWER
        for k in range(len(row)):
            busy, usual = busy + loudness[k] * share[k], usual + loudness[k] * ownership[k]
        fill(features[15], log(busy / usual * f32(covariances.directions.count) + f32(0.02)))
        fill(features[16], f32(4) * acoustics.clarity - f32(1.5))


@kernel
def weigh_evidence(evidence: Evidence, scene: Scene) -> None:
    """Fit variances to the newest spectrum, and describe it. Audio thread.

    Call `update_covariances` first.
    """
    directions, features, scratch = (
        evidence.covariances.directions,
        evidence.features,
        evidence.scratch,
    )
    measure_stokes(scene.spectra[newest(scene)], evidence.instant)
    smooth_stokes(evidence.instant, f32(0.25), evidence.short_step, evidence.short)
    smooth_stokes(evidence.instant, f32(0.1), evidence.long_step, evidence.long)
    fit_variances(evidence.covariances, evidence.short, evidence.variances)
    fit_variances(evidence.covariances, evidence.long, evidence.long_variances)
    for rank in range(directions.count):
        _log_into(evidence.variances[rank], f32(1), f32(1e-3), f32(1), features[rank, 0])
        _log_into(evidence.long_variances[rank], f32(1), f32(1e-3), f32(1), features[rank, 1])
    for row, stokes in enumerate((evidence.instant, evidence.short)):
        measure_distances(evidence.covariances, stokes, scratch)
        for rank in range(directions.count):
            _log_into(scratch[rank], f32(1), f32(1e-4), f32(1.2), features[rank, 2 + row])
    _describe_geometry(evidence)
    _describe_sources(evidence, scene)
    if evidence.covariances.acoustics.diffuse:
        _describe_room(evidence, scene)
    _describe_bins(evidence, features[0])
    for rank in range(1, directions.count):
        for row in (9, 10):
            for k in range(features.shape[2]):
                features[rank, row, k] = features[0, row, k]
