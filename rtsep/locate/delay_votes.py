"""The delay between the channels, by a vote among peaks of about the same level difference.

DUET reads the delay straight from the phase, which wraps once it passes a sample. Here each peak
votes for every delay that its phase allows, and only the true one collects votes from them all.
"""

import numpy as np

from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, f32, zeros
from rtsep.locate.peaks import Peaks, agreement

MAX_DELAY_SECONDS = 1.05e-3
_STEP_SECONDS = 1e-5
_MIDDLE = round(MAX_DELAY_SECONDS / _STEP_SECONDS)
_VOTE_VARIANCE = f32(0.00047)  # Added to each peak's, since the angle is only roughly known.
_HIGHEST_VOTER_HZ = f32(8900)
_WEAKEST_VOTE = f32(0.073)
_SHORT_DELAY_BIAS = f32(0.27)  # The share of its votes that the longest delay loses.
_MOST_VOTERS = 160


def make_ballot() -> Floats:
    return zeros(2 * _MIDDLE + 2)


@kernel
def vote_on_delay(peaks: Peaks, angle: float, ballot: Floats) -> float:
    """Return the seconds by which right lags left for the best source near `angle`.

    Audio thread.
    """
    fill(ballot, f32(0))
    voters = 0
    for index in range(peaks.count):
        off, hz = peaks.angle[index] - angle, peaks.hz[index]
        vote = peaks.unexplained[index] * agreement(
            off * off, peaks.variance[index] + _VOTE_VARIANCE
        )
        if vote < _WEAKEST_VOTE or hz > _HIGHEST_VOTER_HZ:
            continue
        vote, turns, turns_per_step = np.sqrt(vote), peaks.turns[index], hz * f32(_STEP_SECONDS)
        sharpness = peaks.reach[index] / (peaks.variance[index] + _VOTE_VARIANCE)
        # A maximum narrower than a step would fall between the candidates.
        sharpness = min(sharpness, f32(2) / (turns_per_step * turns_per_step))
        for step in range(len(ballot)):
            miss = turns - turns_per_step * f32(np.int32(step - _MIDDLE))
            miss -= np.floor(miss + f32(0.5))
            ballot[step] += vote * agreement(sharpness * miss * miss, f32(1))
        voters += 1
        if voters == _MOST_VOTERS:
            break
    best, most = _MIDDLE, f32(0)
    for step in range(len(ballot)):
        votes = ballot[step] * (f32(1) - _SHORT_DELAY_BIAS * f32(abs(step - _MIDDLE) / _MIDDLE))
        if votes > most:
            best, most = step, votes
    return f32((best - _MIDDLE) * _STEP_SECONDS)
