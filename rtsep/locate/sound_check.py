"""Learns a source from a few seconds of it alone."""

import numpy as np

from rtsep.dsp.framing import symmetric_framing
from rtsep.dsp.samples import Audio
from rtsep.dsp.stereo import angle_to_pan
from rtsep.errors import RtsepError
from rtsep.locate.learnt import LearntSource, pack_covariance
from rtsep.locate.room_survey import lay_out
from rtsep.locate.survey import add_to_survey, make_survey

_SHORTEST_SECONDS = 1
_QUIETEST_DB = -70
_FEWEST_ONSETS = 20


def learn(stereo: Audio, sample_rate: int, name: str) -> LearntSource:
    if len(stereo) < _SHORTEST_SECONDS * sample_rate:
        raise RtsepError(
            f"That is too short to learn {name!r} from. Give it three seconds or more."
        )
    survey = make_survey(sample_rate, with_delay=True, count=1)
    add_to_survey(survey, stereo)
    audible = np.nanmax(np.abs(stereo), initial=0) > 10 ** (_QUIETEST_DB / 20)
    if not audible or survey.room.onsets.count < _FEWEST_ONSETS:
        raise RtsepError(
            f"Too little was heard to learn {name!r}. Check the input and its level, and have "
            "them talk, or play several notes."
        )
    if np.array_equal(stereo[:, 0], stereo[:, 1], equal_nan=True):
        raise RtsepError(
            f"Cannot learn {name!r}, because both channels are the same. It takes two microphones."
        )
    framing = symmetric_framing(sample_rate)
    layout = lay_out(survey.room, framing, 1, ())
    return LearntSource(
        name=name,
        pan=round(float(np.clip(angle_to_pan(layout.bearings.angle[0]), -1, 1)), 4),
        delay_seconds=round(float(layout.bearings.delay_seconds[0]), 8),
        clarity=round(float(np.clip(layout.acoustics.clarity, 0, 1)), 3),
        bin_hz=framing.bin_hz,
        covariance=pack_covariance(layout.adapter.tallies[0]),
    )
