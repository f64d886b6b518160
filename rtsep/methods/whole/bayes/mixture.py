"""The source and mixture layers: how well a set of notes explains one hop (eq. 4 to 11, 20)."""

import numpy as np

from rtsep.dsp.fastmath import clamp, copy, exp, fill, log
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Ints, State, f32, floats, zeros
from rtsep.methods.whole.bayes.observing import Observation
from rtsep.methods.whole.bayes.spectra import Array

MOST_NOTES = 9
NO_NOTE = -1
_POWER_WEIGHT = 0.25
"""w_mix / σ² of eq. 8 and 15."""
_DIRECTION_WEIGHT = 1.0
"""Likewise, of eq. 11."""
LOG_POWER_MEAN, _LOG_POWER_WEIGHT = -1.5, 0.5
"""μ and w_src / σ² of eq. 5, relative to the passage's level."""
_KNEE = 3.0


class Mixture(State):
    """A *row* is one note of one instrument."""

    spectra: Floats2  # (row, band): Φ.
    owner: Ints  # Each row's instrument.
    directions: Floats3  # (instrument, 3, band). Empty for the mono model.
    log_power: Floats2  # The observation, as in `Observation`.
    background: Floats2
    direction: Floats3
    rows: Ints  # The notes on trial,
    log_powers: Floats  # and their powers, log e.
    model: Floats
    inverse: Floats
    error: Floats
    expected: Floats2


def make_mixture(
    observation: Observation, spectra: Array, owner: Array, directions: Array | None
) -> Mixture:
    bands = spectra.shape[1]
    return Mixture(
        spectra=floats(spectra),
        owner=owner.astype(np.int64),
        directions=zeros(0, 3, bands) if directions is None else floats(directions),
        log_power=np.log(observation.power),
        background=observation.background,
        direction=observation.direction,
        rows=np.zeros(MOST_NOTES + 1, np.int64),
        log_powers=zeros(MOST_NOTES + 1),
        model=zeros(bands),
        inverse=zeros(bands),
        error=zeros(bands),
        expected=zeros(3, bands),
    )


@kernel
def _power_cost(mixture: Mixture, hop: int, count: int) -> float:
    """Sum the notes' spectra (eq. 4), and weigh what is left in the log domain (eq. 7 and 8).

    Beyond the knee the cost grows linearly, so that one odd partial does not decide.
    """
    model, inverse, error = mixture.model, mixture.inverse, mixture.error
    copy(mixture.background[hop], model)
    for note in range(count):
        spectrum, power = mixture.spectra[mixture.rows[note]], exp(mixture.log_powers[note])
        for band in range(len(model)):
            model[band] += power * spectrum[band]
    observed, cost = mixture.log_power[hop], f32(0)
    for band in range(len(model)):
        miss = observed[band] - log(model[band])
        pull = clamp(miss, f32(-_KNEE), f32(_KNEE))
        error[band] = pull
        cost += pull * (miss - f32(0.5) * pull)
    for band in range(len(model)):
        inverse[band] = f32(_POWER_WEIGHT) / model[band]
    return f32(_POWER_WEIGHT) * cost


@kernel
def _direction_cost(mixture: Mixture, hop: int, count: int) -> float:
    """The stereo model (eq. 9): a band's direction is its sources', weighted by their power."""
    model, cost = mixture.model, f32(0)
    for axis in range(3):
        expected, observed = mixture.expected[axis], mixture.direction[hop, axis]
        fill(expected, f32(0))
        for note in range(count):
            row, power = mixture.rows[note], exp(mixture.log_powers[note])
            spectrum, direction = mixture.spectra[row], mixture.directions[mixture.owner[row], axis]
            for band in range(len(model)):
                expected[band] += power * spectrum[band] * direction[band]
        for band in range(len(model)):
            miss = observed[band] - expected[band] / model[band]
            cost += miss * miss
    return f32(0.5 * _DIRECTION_WEIGHT) * cost


@kernel
def fit_notes(mixture: Mixture, hop: int, count: int, steps: int) -> float:
    """Improve the powers of the first `count` notes on trial (eq. 20). Return -log P."""
    inverse, error = mixture.inverse, mixture.error
    mean, mean_weight = f32(LOG_POWER_MEAN), f32(_LOG_POWER_WEIGHT)
    for _ in range(steps):
        _power_cost(mixture, hop, count)
        for note in range(count):
            spectrum, slope, curvature = mixture.spectra[mixture.rows[note]], f32(0), f32(0)
            for band in range(len(spectrum)):
                share = spectrum[band] * inverse[band]  # π of eq. 19, but for the note's power.
                slope += share * error[band]
                curvature += share
            log_power = mixture.log_powers[note]
            slope = exp(log_power) * slope - mean_weight * (log_power - mean)
            curvature = exp(log_power) * curvature + mean_weight
            # The paper's curvature is an upper bound, so a longer step is safe and quicker.
            mixture.log_powers[note] = log_power + f32(1.4) * slope / curvature
    cost = _power_cost(mixture, hop, count)
    for note in range(count):
        offset = mixture.log_powers[note] - mean
        cost += f32(0.5) * mean_weight * offset * offset
    if len(mixture.directions):
        cost += _direction_cost(mixture, hop, count)
    return cost
