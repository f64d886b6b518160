"""Whether a room leaves its sources different enough to split."""

from itertools import combinations

import numpy as np

from rtsep.locate.acoustics import Acoustics

TOO_LIVE_CONTRAST = 0.45  # Below it, most splits gain under 2 dB on an even share.
CLEAR_CONTRAST = 0.5
TOO_LIVE = (
    "The room is too live to split well: its echoes make the sources sound alike. Move the "
    "microphones to within a metre of the players, spread the players out, or damp the room with "
    "curtains and rugs."
)
_FLAT_BINS = 14  # Above about 150 Hz, bins count for less, as music has less there.


def contrast(acoustics: Acoustics | None) -> float:
    """How far apart the sources' vectors lie, times how sharp they are. 2 with nothing to judge."""
    if not (acoustics and acoustics.diffuse) or np.count_nonzero(acoustics.active) < 2:
        return 2
    vectors = acoustics.vectors[acoustics.active != 0]
    weights = (np.arange(vectors.shape[2]) + _FLAT_BINS) ** -0.5
    weights /= weights.sum()
    apart = [np.linalg.norm(a - b, axis=0) @ weights for a, b in combinations(vectors, 2)]
    return float(np.mean(apart or 2) * np.mean(np.linalg.norm(vectors, axis=1) @ weights) ** 2)
