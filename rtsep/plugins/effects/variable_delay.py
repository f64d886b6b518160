"""A stereo delay that fades to a new time, where sliding there would bend the pitch."""

from rtsep.dsp.kernel import inline
from rtsep.dsp.state import Floats2, State, zeros

_CHANGE_SECONDS = 0.04


class VariableDelay(State):
    ring: Floats2
    head: int
    delay_frames: int  # Negative until the first frame.
    next_frames: int
    progress: float
    step: float


def make_variable_delay(sample_rate: int, longest_seconds: float) -> VariableDelay:
    size = 1 << round(longest_seconds * sample_rate).bit_length()
    return VariableDelay(
        ring=zeros(2, size), delay_frames=-1, step=1 / (_CHANGE_SECONDS * sample_rate)
    )


@inline
def read_frame(line: VariableDelay, wanted_frames: int) -> tuple[float, float]:
    """Return the frame that was written `wanted_frames` ago, which is at least 1."""
    if line.delay_frames < 0:
        line.delay_frames = line.next_frames = wanted_frames
    if line.progress >= 1:
        line.delay_frames, line.progress = line.next_frames, 0
    if line.next_frames == line.delay_frames:
        line.next_frames = wanted_frames
    else:
        line.progress += line.step
    ring, share, mask = line.ring, line.progress, line.ring.shape[1] - 1
    old, new = (line.head - line.delay_frames) & mask, (line.head - line.next_frames) & mask
    return (
        ring[0, old] + share * (ring[0, new] - ring[0, old]),
        ring[1, old] + share * (ring[1, new] - ring[1, old]),
    )


@inline
def write_frame(line: VariableDelay, left: float, right: float) -> None:
    line.ring[0, line.head], line.ring[1, line.head] = left, right
    line.head = (line.head + 1) & (line.ring.shape[1] - 1)
