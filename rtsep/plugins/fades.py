"""Ramps at a fixed speed, and a delay whose length changes without a click. Audio thread."""

from rtsep.dsp.fastmath import clamp, copy
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, State, f32, zeros

FADE_SECONDS = 0.02


@inline
def toward(start: float, goal: float, travel: float) -> float:
    return clamp(f32(goal), f32(start) - f32(travel), f32(start) + f32(travel))


@kernel
def blend(sound: Floats, other: Floats, start: float, goal: float, step: float) -> None:
    """Replace a share of `sound` with `other`. The share moves toward `goal` by `step` a frame."""
    if start == goal == 1:
        copy(other, sound)
    elif start or goal:
        for frame in range(len(sound)):
            share = toward(start, goal, step * f32(frame + 1))
            sound[frame] += share * (other[frame] - sound[frame])


class Line(State):
    ring: Floats2  # (channel, a power of two of frames)
    spare: Floats
    head: int
    filled_frames: int  # How much of the past it knows.
    delay_frames: int
    next_frames: int  # The delay that it is fading to.
    progress: float


def make_line(longest_frames: int, max_frames: int) -> Line:
    size = 1 << (longest_frames + max_frames - 1).bit_length()
    return Line(ring=zeros(2, size), spare=zeros(max_frames))


@kernel
def _read(ring: Floats, position: int, sound: Floats) -> None:
    start = position & (len(ring) - 1)
    first = min(len(sound), len(ring) - start)
    copy(ring[start:], sound[:first])
    copy(ring, sound[first:])


@inline
def set_delay(line: Line, delay_frames: int) -> None:
    """Jump to a delay, which is safe only while nobody hears the line."""
    line.delay_frames = line.next_frames = delay_frames
    line.progress = 0


@kernel
def delay(line: Line, sound: Floats2, frames: int, wanted_frames: int, step: float) -> None:
    """Delay `sound` in place. A new delay waits until there is enough history to fade to."""
    if line.next_frames == line.delay_frames and wanted_frames <= line.filled_frames:
        line.next_frames = wanted_frames
    head, size = line.head, line.ring.shape[1]
    first, moving = min(frames, size - head), line.next_frames != line.delay_frames
    for channel in range(2):
        ring, row = line.ring[channel], sound[channel][:frames]
        copy(row, ring[head : head + first])
        copy(row[first:], ring[: frames - first])
        if line.delay_frames:
            _read(ring, head - line.delay_frames, row)
        if moving:
            _read(ring, head - line.next_frames, line.spare[:frames])
            blend(row, line.spare, line.progress, f32(1), step)
    line.head = (head + frames) & (size - 1)
    line.filled_frames += frames
    if moving:
        line.progress += step * f32(frames)
        if line.progress >= 1:
            set_delay(line, line.next_frames)
