"""A stereo delay that fades to a new time, where sliding there would bend the pitch."""

from rtsep.dsp.kernel import inline
from rtsep.dsp.state import Floats2, State, zeros

_CHANGE_SECONDS = 0.04


class Tape(State):
    ring: Floats2
    head: int
    delay_frames: int  # Negative until the first frame.
    next_frames: int
    progress: float
    step: float


def make_tape(sample_rate: int, longest_seconds: float) -> Tape:
    size = 1 << round(longest_seconds * sample_rate).bit_length()
    return Tape(ring=zeros(2, size), delay_frames=-1, step=1 / (_CHANGE_SECONDS * sample_rate))


@inline
def play(tape: Tape, wanted_frames: int) -> tuple[float, float]:
    """Return the frame that was recorded `wanted_frames` ago, which is at least 1."""
    if tape.delay_frames < 0:
        tape.delay_frames = tape.next_frames = wanted_frames
    if tape.progress >= 1:
        tape.delay_frames, tape.progress = tape.next_frames, 0
    if tape.next_frames == tape.delay_frames:
        tape.next_frames = wanted_frames
    else:
        tape.progress += tape.step
    ring, share, mask = tape.ring, tape.progress, tape.ring.shape[1] - 1
    old, new = (tape.head - tape.delay_frames) & mask, (tape.head - tape.next_frames) & mask
    return (
        ring[0, old] + share * (ring[0, new] - ring[0, old]),
        ring[1, old] + share * (ring[1, new] - ring[1, old]),
    )


@inline
def record(tape: Tape, left: float, right: float) -> None:
    tape.ring[0, tape.head], tape.ring[1, tape.head] = left, right
    tape.head = (tape.head + 1) & (tape.ring.shape[1] - 1)
