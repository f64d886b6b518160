"""The queue of music on its way from a feeder to the callback, in which the reader can jump.

Frames are counted from the first that was written. After a seek, the new place is queued behind the
old, and the callback crossfades over what lies between.
"""

import numpy as np

from rtsep.dsp.atomics import barrier
from rtsep.dsp.fastmath import copy, fill
from rtsep.dsp.kernel import kernel
from rtsep.dsp.native import fence
from rtsep.dsp.rings import Ring
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats, Floats2, State, f32, zeros
from rtsep.locate.scene import MAX_STEMS
from rtsep.plugins.clock import Doubles

FEED_CHANNELS = 2 + 2 * MAX_STEMS
"""A frame: the music, and then any parts that were split beforehand."""

CROSSFADE_SECONDS = 0.008


class Feed(State):
    """The feeder writes the first group of numbers, and the callback the second."""

    written: int
    ended: int
    seeks: int  # How many were asked for. The jump that answers the last may not be ready.
    jumps: int
    jump_to: int
    jump_from: int  # The frame that `jump_to` stands in for, or -1 for whichever is next.
    jump_seeks: int  # `seeks`, as it was when this jump was begun.
    live: int  # Whether the callback should put the card's input in `captured`.
    crossfade_frames: int

    read: int
    seeks_done: int
    jumps_done: int
    fading_at: int  # The next frame of what was jumped from.
    fading_frames: int
    starved: int
    overrun_frames: int  # Asked for since the end.

    frames: Floats2
    places: Doubles  # Where each of those lies in the song, as a `SongClock` counts,
    speeds: Doubles  # and how far the song moves on with it.
    captured: Ring


def make_feed(sample_rate: int, *, live: bool) -> Feed:
    size = 1 << (2 * sample_rate).bit_length()
    return Feed(
        live=live,
        starved=True,
        crossfade_frames=int(CROSSFADE_SECONDS * sample_rate),
        frames=zeros(size, FEED_CHANNELS),
        places=np.full(size, -1.0),
        speeds=np.ones(size),
        captured=Ring(4 * sample_rate if live else 2),
    )


def room_in(feed: Feed) -> int:
    """It leaves the frames just behind the reader, which a crossfade may still need."""
    return len(feed.frames) * 3 // 4 - (feed.written - feed.read)


def write_feed(feed: Feed, block: Audio, places: Doubles | None = None, speed: float = 1) -> None:
    """The caller has checked that there is room. Channels that `block` lacks are silent.

    Live input has no `places`.
    """
    if places is not None:
        indices = (feed.written + np.arange(len(block))) % len(feed.frames)
        feed.places[indices], feed.speeds[indices] = places[: len(block)], speed
    for part in np.split(block, [len(feed.frames) - feed.written % len(feed.frames)]):
        target = feed.frames[feed.written % len(feed.frames) :][: len(part)]
        target[:] = 0
        target[:, : part.shape[1]] = part
        barrier()
        feed.written += len(part)


def offer_jump(feed: Feed, *, to: int, origin: int, seeks: int) -> None:
    feed.jump_to, feed.jump_from, feed.jump_seeks = to, origin, seeks
    barrier()
    feed.jumps += 1


@kernel
def take_jump(feed: Feed, crossfade: bool) -> None:
    """If one is on offer. Audio thread."""
    jumps = feed.jumps
    if jumps != feed.jumps_done:
        fence()
        late = feed.read - feed.jump_from if feed.jump_from >= 0 else 0
        feed.fading_at = feed.read
        feed.fading_frames = feed.crossfade_frames if crossfade and feed.read < feed.jump_to else 0
        feed.read = max(feed.read, min(feed.jump_to + late, feed.written))
        feed.seeks_done, feed.jumps_done, feed.overrun_frames = feed.jump_seeks, jumps, 0


@kernel
def read_feed(feed: Feed, target: Floats, places: Doubles, speeds: Doubles) -> bool:
    """Fill `target`, with silence if need be, and give the place and the speed of each frame.

    Return whether a dropout has just begun. Audio thread.
    """
    wanted, ended, last = len(target) // FEED_CHANNELS, feed.ended, len(feed.frames) - 1
    fence()
    count = min(wanted, feed.written - feed.read)
    fence()
    for index in range(count):
        frame = target[index * FEED_CHANNELS : (index + 1) * FEED_CHANNELS]
        copy(feed.frames[(feed.read + index) & last], frame)
        if feed.fading_frames:
            old = feed.frames[feed.fading_at & last]
            share = f32(feed.fading_frames / feed.crossfade_frames)
            for channel in range(FEED_CHANNELS):
                frame[channel] += share * (old[channel] - frame[channel])
            feed.fading_at, feed.fading_frames = feed.fading_at + 1, feed.fading_frames - 1
    fill(target[count * FEED_CHANNELS :], f32(0))
    for index in range(wanted):  # Through silence, the song goes on from the last frame.
        at = (feed.read + min(index, count - 1)) & last
        beyond = index + 1 - count + feed.overrun_frames if index >= count else 0
        places[index], speeds[index] = feed.places[at] + beyond * feed.speeds[at], feed.speeds[at]
    fence()
    feed.read += count
    feed.overrun_frames = feed.overrun_frames + wanted - count if ended else 0
    was_starved, feed.starved = feed.starved, count < wanted
    return count < wanted and not (was_starved or ended)
