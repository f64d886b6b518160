"""Whether the sound is dry or diffuse, by the share of its pure peaks that lie on a known source.

A held note is a pure peak in a room too, but its reflections move it, differently at each pitch.
The share is 0.4 to 0.8 for dry mixes, 0.1 to 0.35 through a studio reverb, and less in rooms.
"""

from rtsep.dsp.fastmath import total
from rtsep.dsp.kernel import inline
from rtsep.dsp.state import State, f32
from rtsep.locate.peaks import Peaks
from rtsep.locate.scene import MAX_POSITIONS
from rtsep.locate.tracks import Tracks

DIFFUSE_SHARE = 0.33  # For a whole recording. A stream leaves a gap around it, so as not to dither:
_ENTERING_SHARE, _LEAVING_SHARE = f32(0.23), f32(0.4)
SHARE_PER_STEP = 0.008  # Less will do at first, while the locator is still finding the sources.
_FEWEST_STEPS = 10


class Dryness(State):
    steps: int  # In which there were peaks.
    weight: float
    explained: float


@inline
def hear_peaks(dryness: Dryness, peaks: Peaks, tracks: Tracks, keep: float) -> None:
    """Add a step that the tracks have followed to `keep` of the past."""
    dryness.steps += peaks.count > 0
    dryness.weight = keep * dryness.weight + total(peaks.weight[: peaks.count])
    dryness.explained *= keep
    for slot in range(MAX_POSITIONS):
        dryness.explained += tracks.pulls[slot, 0]


@inline
def is_diffuse(dryness: Dryness) -> bool:
    share = min(_ENTERING_SHARE, f32(SHARE_PER_STEP * dryness.steps))
    return dryness.steps >= _FEWEST_STEPS and dryness.explained < share * dryness.weight


@inline
def is_dry(dryness: Dryness) -> bool:
    return dryness.explained > _LEAVING_SHARE * dryness.weight
