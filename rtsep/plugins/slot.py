"""One plugin in a chain: its gliding parameters, dry and wet, and its way in and out.

A slot comes in by stages. Its input rises unheard, so that no echo holds an edge. It then waits
for its own latency, and only then does its output fade in. It leaves in the opposite order.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtsep.dsp.fastmath import copy, fill
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.native import address_of, call, fence, state_at
from rtsep.dsp.samples import copy_guarded
from rtsep.dsp.state import Address, Floats, Floats2, Ints, State, f32, floats, zeros
from rtsep.plugins.clock import SONG_CLOCK, find_timing
from rtsep.plugins.fades import FADE_SECONDS, Line, blend, delay, make_line, set_delay, toward
from rtsep.plugins.ports import Instance, Ports
from rtsep.plugins.rack_state import MOVED_ANY, MOVED_BYPASS, MOVED_PARAMETERS, MOVED_WET

GLIDE_SECONDS = 0.03
SCOPE_FRAMES = 8192
JUMP, LINEAR, GEOMETRIC = range(3)


class Slot(State):
    ports: Ports
    function: Address
    memory: Address
    fade_step: float
    longest_frames: int  # The most latency that `dry` can match.
    dry: Line
    sidechain_channels: int
    scope: Floats  # A ring of its latest input, in mono, for a display.
    scope_head: int
    # Python writes these.
    targets: Floats
    revision: int  # Counts changes to `targets`.
    jump_revision: int  # The plugin has these targets already, so they need no glide.
    key_bus: int  # The bus whose source is its side-chain, or -1.
    watched: int  # Whether to fill `scope`.
    wet: float
    bypassed: int
    moving: int  # Asks it to leave, and to come back in its new place.
    # The rest is the audio thread's.
    moved: Floats  # What moves have put in place of those values, or NaN.
    clock: Address  # Of the `SongClock`. Its chain sets this and `frame` before each call.
    frame: int  # When the sound that reaches it now entered the engine.
    mounted: int
    staying: int
    showing: int  # Whether its output is in the chain or on its way in.
    waited_frames: int
    feed: float
    presence: float
    mix: float
    last: Floats  # The plugin's last good frame.
    curves: Ints
    origins: Floats
    goals: Floats
    taken_revision: int
    reached_revision: int
    step_frames: int
    glide_frames: int
    glide_left_frames: int


def make_slot(instance: Instance, curves: Sequence[int], longest_frames: int) -> Slot:
    """The caller keeps `instance` alive."""
    ports, setup = instance.ports, instance.setup
    if not instance.latency_varies:
        longest_frames = ports.latency_frames
    return Slot(
        ports=ports,
        function=instance.function,
        memory=instance.memory.address,
        fade_step=1 / (FADE_SECONDS * setup.sample_rate),
        longest_frames=longest_frames,
        dry=make_line(longest_frames, setup.max_frames),
        sidechain_channels=instance.sidechain_channels,
        scope=zeros(SCOPE_FRAMES),
        key_bus=-1,
        moved=floats([0] + [math.nan] * (MOVED_PARAMETERS - 1 + len(ports.values))),
        targets=floats(ports.values),
        last=zeros(2),
        curves=np.array(curves, np.int64),
        origins=floats(ports.values),
        goals=floats(ports.values),
        step_frames=instance.step_frames,
        glide_frames=round(GLIDE_SECONDS * setup.sample_rate),
    )


@inline
def latency_of(slot: Slot) -> int:
    return max(0, min(slot.ports.latency_frames, slot.longest_frames))


@kernel
def _glide(slot: Slot, most_frames: int) -> int:
    """Move the parameters on, and return for how many frames they now hold."""
    left, values = slot.glide_left_frames, slot.ports.values
    step_frames = (left - 1) % slot.step_frames + 1
    ahead = (left - step_frames) / slot.glide_frames
    for index in range(len(values)):
        origin, goal = slot.origins[index], slot.goals[index]
        if ahead == 0 or origin == goal or slot.curves[index] == JUMP:
            values[index] = goal
        elif slot.curves[index] == GEOMETRIC:
            values[index] = goal * math.pow(origin / goal, ahead)
        else:
            values[index] = goal + (origin - goal) * ahead
    frames = min(step_frames, most_frames)
    slot.glide_left_frames -= frames
    return frames


@kernel
def _fill_sidechain(slot: Slot, key: Floats, frames: int) -> None:
    left, right = slot.ports.sidechain[0], slot.ports.sidechain[1]
    if not len(key):
        copy(slot.ports.inputs[0], left[:frames])
        copy(slot.ports.inputs[1], right[:frames])
        return
    across = f32(0.5 if slot.sidechain_channels == 1 else 0)
    for frame in range(frames):
        right[frame] = key[2 * frame + 1]
        left[frame] = key[2 * frame] + across * (right[frame] - key[2 * frame])


@kernel
def _fill_scope(slot: Slot, sound: Floats2, frames: int) -> None:
    for frame in range(frames):
        place = (slot.scope_head + frame) & (SCOPE_FRAMES - 1)
        slot.scope[place] = f32(0.5) * (sound[0, frame] + sound[1, frame])
    slot.scope_head = (slot.scope_head + frames) & (SCOPE_FRAMES - 1)


@kernel
def _run_plugin(
    slot: Slot, sound: Floats2, key: Floats, wet: Floats2, frames: int, feed: float
) -> None:
    ports, done = slot.ports, 0
    while done < frames and not ports.failed:
        count = min(frames - done, ports.inputs.shape[1])
        clock = state_at(SONG_CLOCK, slot.clock)
        count = min(count, find_timing(clock, slot.frame + done, ports.timing))
        if slot.glide_left_frames:
            count = _glide(slot, count)
        for channel in range(2):
            given, inputs = sound[channel][done:], ports.inputs[channel]
            for frame in range(count):
                gain = toward(slot.feed, feed, slot.fade_step * f32(done + frame + 1))
                inputs[frame] = gain * given[frame]
        if slot.sidechain_channels:
            _fill_sidechain(slot, key[2 * done :], count)
        call(slot.function, (address_of(ports), slot.memory, count))
        for channel in range(2):
            if copy_guarded(ports.outputs[channel], wet[channel][done : done + count]):
                ports.failed = 1
        if not ports.failed:
            done += count
            slot.last[0], slot.last[1] = wet[0, done - 1], wet[1, done - 1]
    for channel in range(2):  # A failed plugin fades from where it stopped, and so cannot click.
        fill(wet[channel][done:frames], slot.last[channel])


@inline
def _moved(slot: Slot, place: int, resting: float) -> float:
    return resting if math.isnan(slot.moved[place]) else slot.moved[place]


@kernel
def _set_goals(slot: Slot, revision: int, snap: bool) -> None:
    """Start a glide, if Python or a move has changed any parameter."""
    revised = changed = revision != slot.taken_revision
    slot.taken_revision, slot.moved[MOVED_ANY] = revision, 0
    for index in range(len(slot.goals)):
        goal = _moved(slot, MOVED_PARAMETERS + index, slot.targets[index])
        changed |= goal != slot.goals[index]
        slot.goals[index] = goal
    if changed:
        copy(slot.ports.values, slot.origins)
        jumps = snap or (revised and revision == slot.jump_revision)
        slot.glide_left_frames = 1 if jumps else slot.glide_frames


@kernel
def run_slot(
    slot: Slot,
    sound: Floats2,
    key: Floats,
    dry: Floats2,
    wet: Floats2,
    frames: int,
    bypass: int,
    snap: bool,
) -> None:
    """Process `sound` in place, with `dry` and `wet` as scratch. `snap` skips every fade.

    `key` is the side-chain's interleaved stereo, and empty if there is none.
    """
    if slot.watched:
        _fill_scope(slot, sound, frames)
    revision, step = slot.revision, slot.fade_step
    if revision != slot.taken_revision or slot.moved[MOVED_ANY]:
        fence()
        _set_goals(slot, revision, snap)
    if snap:
        slot.feed = slot.presence = 1
    ready = slot.presence > 0 or (slot.feed == 1 and slot.waited_frames >= latency_of(slot))
    slot.showing = slot.staying and ready
    feed = f32(1 if slot.staying or slot.presence else 0)
    _run_plugin(slot, sound, key, wet, frames, feed)
    if not slot.glide_left_frames:
        slot.reached_revision = revision

    bypassed = _moved(slot, MOVED_BYPASS, f32(slot.bypassed)) >= 0.5
    mix = f32(0) if bypass or bypassed or slot.ports.failed else _moved(slot, MOVED_WET, slot.wet)
    if snap or not slot.presence:
        slot.mix = mix
        set_delay(slot.dry, latency_of(slot))
    for channel in range(2):
        copy(sound[channel], dry[channel][:frames])
    if slot.longest_frames:
        delay(slot.dry, dry, frames, latency_of(slot), step)
    for channel in range(2):
        blend(dry[channel][:frames], wet[channel], slot.mix, mix, step)
        blend(sound[channel][:frames], dry[channel], slot.presence, f32(slot.showing), step)

    travel = step * f32(frames)
    slot.waited_frames = slot.waited_frames + frames if slot.feed == 1 else 0
    slot.feed = toward(slot.feed, feed, travel)
    slot.mix = toward(slot.mix, mix, travel)
    slot.presence = toward(slot.presence, f32(slot.showing), travel)
