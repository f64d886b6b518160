"""Puts a proposed position on trial against the recent peaks.

A source shows as a tight cluster that many frequencies agree on. Two partials that happen to
overlap make a cluster as well, but at one frequency. Reverberation makes many frequencies, but no
cluster.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, fill
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, unsigned, zeros
from rtsep.locate.peaks import CELL_HZ, CELLS, Peaks, agreement, copy_peaks, make_peaks, phase_miss

_NEARBY_ANGLE = f32(0.14)
_FLANK_ANGLE = f32(0.077)  # How far to either side the support is compared.
_FLANK_WEIGHT = f32(1)
_CELL_SATURATION = f32(2.6)  # The support at which a frequency cell counts for half.
_PERSISTENCE = f32(0.15)  # Lets one pure, lasting tone convince in the end.
_SEARCH_VARIANCE = f32(6e-05)  # Widens the first rounds of refinement.


class Candidate(State):
    angle: float
    delay_seconds: float
    inverted: int
    score: float
    nearby: Peaks
    near: Floats  # 1 for each recent peak that is nearby,
    picked: Ints  # and their places.
    phase_distance: Floats
    votes: Floats
    support: Floats2  # By frequency cell: at the candidate, then on either flank.


def make_candidate(recent_peaks: int) -> Candidate:
    capacity = recent_peaks // 2
    arrays = {name: zeros(capacity) for name in ("phase_distance", "votes")}
    return Candidate(
        nearby=make_peaks(capacity),
        near=zeros(recent_peaks),
        picked=np.zeros(recent_peaks, np.int64),
        support=zeros(3, CELLS),
        **arrays,
    )


@kernel
def gather(candidate: Candidate, recent: Peaks, newest: int) -> None:
    """Collect the peaks near the candidate's angle from a ring, newest first. Audio thread."""
    angles, weights, near, count = recent.angle, recent.weight, candidate.near, 0
    angle, picked = candidate.angle, candidate.picked
    for index in range(len(angles)):
        close = (abs(angles[index] - angle) < _NEARBY_ANGLE) & (weights[index] > 0)
        near[index] = f32(1) if close else f32(0)
    for age in range(len(angles)):
        index = (newest - age) & (len(angles) - 1)
        picked[unsigned(count)] = index
        count += near[unsigned(index)] != 0
    count = min(count, len(candidate.votes))
    copy_peaks(recent, picked[:count], candidate.nearby, 0)
    candidate.nearby.count = count


@kernel
def refine(candidate: Candidate, with_delay: bool) -> None:
    """Move the candidate to the middle of its peaks, by reweighted least squares. Audio thread."""
    peaks, inverted = candidate.nearby, candidate.inverted != 0
    for spread in (f32(2) * _SEARCH_VARIANCE, _SEARCH_VARIANCE, f32(0)):
        angle, delay = candidate.angle, candidate.delay_seconds
        pull = stiffness = delay_pull = delay_stiffness = f32(0)
        for index in range(peaks.count):
            hz, reach, variance = (
                peaks.hz[index],
                peaks.reach[index],
                peaks.variance[index] + spread,
            )
            off, miss = (
                peaks.angle[index] - angle,
                phase_miss(peaks.turns[index], hz, delay, inverted),
            )
            fit = agreement(off * off + reach * miss * miss, variance)
            weight = peaks.unexplained[index] * fit * fit / variance
            pull, stiffness = pull + weight * off, stiffness + weight
            delay_pull += weight * reach * hz * miss
            delay_stiffness += weight * reach * hz * hz
        candidate.angle = clamp(angle + pull / (stiffness + f32(1e-6)), f32(0), f32(np.pi / 2))
        if with_delay:
            candidate.delay_seconds += delay_pull / (
                delay_stiffness + f32(1e5) * stiffness + f32(1)
            )


@kernel
def breadth(support: Floats) -> float:
    """Roughly, the number of frequency cells that give support. Audio thread."""
    cells = f32(0)
    for cell in range(len(support)):
        here = support[cell]
        cells += here / (here + _CELL_SATURATION) + _PERSISTENCE * np.sqrt(here)
    return cells


@kernel
def convinces(candidate: Candidate, needed: float) -> bool:
    """Score the candidate by how far its support stands above that to either side. Audio thread."""
    peaks, distance, votes = candidate.nearby, candidate.phase_distance, candidate.votes
    delay, inverted, cells = candidate.delay_seconds, candidate.inverted != 0, candidate.picked
    count, hz, turns, reach = peaks.count, peaks.hz, peaks.turns, peaks.reach
    angles, variances = peaks.angle, peaks.variance
    for index in range(count):
        miss = phase_miss(turns[index], hz[index], delay, inverted)
        distance[index] = reach[index] * miss * miss
        cells[index] = np.int32(hz[index] * f32(1 / CELL_HZ))
    for place, shift in enumerate((f32(0), -_FLANK_ANGLE, _FLANK_ANGLE)):
        # The flanks count explained peaks too, or a known source's skirt would look like a source.
        weights = peaks.weight if place else peaks.unexplained
        angle, support = candidate.angle + shift, candidate.support[place]
        for index in range(count):
            off = angles[index] - angle
            votes[index] = weights[index] * agreement(off * off + distance[index], variances[index])
        fill(support, f32(0))
        for index in range(count):
            support[unsigned(cells[index])] += votes[index]
        if not place and breadth(support) <= needed:
            return False
    flank = max(breadth(candidate.support[1]), breadth(candidate.support[2]))
    candidate.score = breadth(candidate.support[0]) - _FLANK_WEIGHT * flank
    return candidate.score > needed
