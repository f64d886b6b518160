"""A feed-forward compressor with a soft knee. Both channels get one gain, so the image holds."""

import math

import numpy as np

from rtsep.dsp.state import State
from rtsep.plugins.effects.filters import Doubles, from_db
from rtsep.plugins.ports import Ports


class Compressor(State):
    # The peak of the wanted reduction, and the smoothed one. In single precision, a slow release
    # at a high rate would stall.
    reductions_db: Doubles


def prepare(sample_rate: int) -> Compressor:
    return Compressor(reductions_db=np.zeros(2))


def process(ports: Ports, compressor: Compressor, frames: int) -> None:
    threshold_db, ratio, knee_db, attack_ms, release_ms, makeup_db = ports.values
    attack = 1 - math.exp(-1000 / (attack_ms * ports.sample_rate))
    release = 1 - math.exp(-1000 / (release_ms * ports.sample_rate))
    slope, (peak_db, reduction_db) = 1 - 1 / ratio, compressor.reductions_db
    for frame in range(frames):
        left, right = ports.inputs[0, frame], ports.inputs[1, frame]
        level = max(abs(ports.sidechain[0, frame]), abs(ports.sidechain[1, frame]), 1e-9)
        over_db = 20 * math.log10(level) - threshold_db
        if 2 * abs(over_db) < knee_db:
            wanted_db = slope * (over_db + knee_db / 2) ** 2 / (2 * knee_db)
        else:
            wanted_db = slope * max(over_db, 0.0)
        # Release first and attack second, so that neither changes the steady reduction.
        peak_db = max(wanted_db, peak_db + release * (wanted_db - peak_db))
        reduction_db += attack * (peak_db - reduction_db)
        gain = from_db(makeup_db - reduction_db)
        ports.outputs[0, frame], ports.outputs[1, frame] = gain * left, gain * right
    compressor.reductions_db[0], compressor.reductions_db[1] = peak_db, reduction_db
    ports.meters[0] = reduction_db
