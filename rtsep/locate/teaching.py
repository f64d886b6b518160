"""Gives learnt sources the first slots of a room, for good."""

import numpy as np

from rtsep.dsp.stereo import pan_to_angle
from rtsep.locate.acoustics import Adapter
from rtsep.locate.exchange import Exchange
from rtsep.locate.learnt import LearntSource, unpack_covariance

_TRUST = 3  # A step of a source alone is worth this many in a mix.


def teach(learnt: tuple[LearntSource, ...], exchange: Exchange, adapter: Adapter) -> None:
    bearings, hz = exchange.bearings, np.arange(adapter.taught.shape[2]) * adapter.bin_hz
    for slot, source in enumerate(learnt):
        exchange.fixed[slot] = bearings.active[slot] = 1
        bearings.angle[slot] = pan_to_angle(source.pan)
        bearings.delay_seconds[slot] = source.delay_seconds
        rows = unpack_covariance(source.covariance)
        rows[1:] *= rows[0] / np.maximum(np.linalg.norm(rows[1:], axis=0), 1)
        for row, taught in zip(rows, adapter.taught[slot], strict=True):
            taught[:] = _TRUST * np.interp(hz, np.arange(len(row)) * source.bin_hz, row, right=0)
