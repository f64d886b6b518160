"""A rack's C function: the buses' chains, the delays that align them, and the master's chain.

A bus may feed another, as one instrument's feeds its stem's. That bus's input is then a main path
of its own, with the same alignment.
"""

import numpy as np
from numba import types

from rtsep.dsp.fastmath import fill
from rtsep.dsp.kernel import c_function, entry, inline, kernel
from rtsep.dsp.native import (
    FLUSH_DENORMALS,
    fence,
    flatten,
    float_mode,
    floats_at,
    set_float_mode,
    state_at,
)
from rtsep.dsp.state import Addresses, Floats, Floats2, Floats3, Ints, State, f32, zeros
from rtsep.plugins.chain import Chain, rearrange
from rtsep.plugins.fades import FADE_SECONDS, Line, delay, make_line, set_delay, toward
from rtsep.plugins.ports import Setup
from rtsep.plugins.rack_state import RackState
from rtsep.plugins.slot import Slot, latency_of, run_slot


class Routing(State):
    chains: Addresses  # The master's is last. A chain is made on its first use.
    rearranging: int  # While this is set, an older `Order` may be in use.
    arrived: Ints  # Whether each bus was sent its source for this call.
    fade_step: float
    longest_frames: int
    line: Line  # The main path waits here for the slowest bus.
    main: Floats2
    buses: Floats3
    dry: Floats2
    wet: Floats2


_ROUTING, _CHAIN, _SLOT = Routing._numba_type_, Chain._numba_type_, Slot._numba_type_


def make_routing(setup: Setup, buses: int, longest_frames: int) -> Routing:
    return Routing(
        chains=np.zeros(buses + 1, np.int64),
        arrived=np.zeros(buses, np.int64),
        fade_step=1 / (FADE_SECONDS * setup.sample_rate),
        longest_frames=longest_frames,
        line=make_line(longest_frames if buses else 0, setup.max_frames),
        main=zeros(2, setup.max_frames),
        buses=zeros(buses, 2, setup.max_frames),
        dry=zeros(2, setup.max_frames),
        wet=zeros(2, setup.max_frames),
    )


@kernel
def _split(samples: Floats, sound: Floats2, frames: int) -> None:
    left, right = sound[0], sound[1]
    for frame in range(frames):
        left[frame], right[frame] = samples[2 * frame], samples[2 * frame + 1]


@kernel
def _run_chain(
    state: RackState,
    routing: Routing,
    chain: Chain,
    sound: Floats2,
    frames: int,
    snap: bool,
    late_frames: int,
) -> None:
    """`late_frames` is by how much other chains have delayed this one's input."""
    latency_frames, chain.late = chain.inner_frames, chain.inner_late
    for index in range(chain.count):
        slot = state_at(_SLOT, chain.slots[index])
        bus = slot.key_bus
        key = state.inputs[bus] if bus >= 0 and routing.arrived[bus] else routing.dry[0][:0]
        slot.clock, slot.frame = state.clock, state.frame - late_frames - latency_frames
        slot.ports.timing.playing = not state.stopped
        run_slot(slot, sound, key, routing.dry, routing.wet, frames, state.bypass, snap)
        latency_frames += slot.showing * latency_of(slot)
        chain.late |= latency_of(slot) > 0
    chain.latency_frames = min(latency_frames, routing.longest_frames)


@kernel
def _fade_and_share(
    routing: Routing, chain: Chain, sound: Floats2, main: Floats2, frames: int, gain: float
) -> float:
    """Apply a bus's fader, give the main path its share, and return its mean square.

    A chain without latency needs the same delay as the main path, so it simply joins it. That is
    also what lets a bus empty its own line while its source still plays.
    """
    start, slope, energy = chain.gain, (gain - chain.gain) / f32(frames), f32(0)
    share, goal, step = chain.share, f32(chain.late), routing.fade_step
    for channel in range(2):
        row, joined = sound[channel], main[channel]
        for frame in range(frames):
            sample = row[frame] * (start + slope * f32(frame + 1))
            energy += sample * sample
            row[frame] = sample * toward(share, goal, step * f32(frame + 1))
            joined[frame] += sample - row[frame]
    if share or goal:
        chain.quiet_frames = -frames
    chain.gain, chain.share = gain, toward(share, goal, step * f32(frames))
    return energy / f32(2 * frames)


@kernel
def _start_line(line: Line, delay_frames: int) -> None:
    """Nothing came before the first frame, so all of the past is known to be silence."""
    fill(flatten(line.ring), f32(0))
    line.filled_frames = line.ring.shape[1]
    set_delay(line, delay_frames)


@kernel
def _align(
    routing: Routing, chain: Chain, sound: Floats2, main: Floats2, frames: int, wanted_frames: int
) -> None:
    """Add a bus to the main path through its own line, which runs until it holds only zeros."""
    line = chain.line
    if chain.quiet_frames < line.ring.shape[1]:
        chain.quiet_frames += frames
        delay(line, sound, frames, wanted_frames, routing.fade_step)
        for channel in range(2):
            row, joined = sound[channel], main[channel]
            for frame in range(frames):
                joined[frame] += row[frame]
    else:
        set_delay(line, wanted_frames)


@inline
def _target_of(state: RackState, routing: Routing, bus: int) -> int:
    """A bus feeds its parent while that is in use, and otherwise the main path, which is -1."""
    parent = state.parents[bus]
    return parent if parent >= 0 and routing.arrived[parent] else -1


@inline
def _is_fed(state: RackState, routing: Routing, target: int) -> bool:
    fed = False
    for bus in range(len(state.used)):
        fed |= routing.chains[bus] != 0 and _target_of(state, routing, bus) == target
    return fed


@inline
def _fader_of(state: RackState, bus: int, target: int) -> float:
    """A bus that goes past its parent takes the parent's fader along."""
    parent = state.parents[bus]
    return state.gains[bus] * (state.gains[parent] if parent != target else f32(1))


@kernel
def _join(
    state: RackState,
    routing: Routing,
    target: int,
    main: Floats2,
    line: Line,
    frames: int,
    snap: bool,
) -> tuple[int, int]:
    """Run the buses that feed a target, and add them to its sound, `main`, all aligned.

    Return by how many frames the sum is late, and whether any of their slots has latency.
    """
    chains, slowest_frames, late = routing.chains, 0, 0
    for bus in range(len(state.used)):
        if not chains[bus] or _target_of(state, routing, bus) != target:
            continue
        chain, sound = state_at(_CHAIN, chains[bus]), routing.buses[bus]
        state.powers[bus] = 0
        if routing.arrived[bus]:
            _run_chain(state, routing, chain, sound, frames, snap, 0)
            gain = _fader_of(state, bus, target)
            if snap or not chain.running or chain.target != target:
                chain.gain = gain
            if snap:
                chain.share = chain.late
            state.powers[bus] = _fade_and_share(routing, chain, sound, main, frames, gain)
            slowest_frames, late = max(slowest_frames, chain.latency_frames), late | chain.late
        chain.running, chain.target = routing.arrived[bus], target
    if snap:
        _start_line(line, slowest_frames)
    delay(line, main, frames, slowest_frames, routing.fade_step)
    for bus in range(len(state.used)):
        if not chains[bus] or _target_of(state, routing, bus) != target:
            continue
        chain = state_at(_CHAIN, chains[bus])
        wanted_frames = slowest_frames - chain.latency_frames
        if snap:
            _start_line(chain.line, wanted_frames)
        _align(routing, chain, routing.buses[bus], main, frames, wanted_frames)
        ringing = chain.quiet_frames <= max(chain.line.delay_frames, chain.line.next_frames)
        state.used[bus] = chain.wanted > 0 or chain.count > 0 or chain.is_key > 0 or ringing
    return slowest_frames, late


def _process(state: RackState, address: int, frames: int) -> int:
    if frames <= 0:
        return 0
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    routing, samples = state_at(_ROUTING, state.routing), floats_at(address, 2 * frames)
    chains, buses, snap = routing.chains, len(state.used), not state.started
    if snap:
        state.started = 1
    for bus in range(buses):
        routing.arrived[bus] = state.used[bus]
    routing.rearranging = 1
    fence()
    for bus in range(buses + 1):
        # A bus's source arrives only in the call after `used` is set, and its slots wait for it.
        if chains[bus] and (bus == buses or state.used[bus]):
            rearrange(state_at(_CHAIN, chains[bus]), snap)
    fence()
    routing.rearranging = 0

    _split(samples, routing.main, frames)
    for bus in range(buses):
        if chains[bus] and routing.arrived[bus]:
            _split(state.inputs[bus], routing.buses[bus], frames)
        elif chains[bus]:
            fill(flatten(routing.buses[bus]), f32(0))
    for bus in range(buses):
        if chains[bus]:
            chain = state_at(_CHAIN, chains[bus])
            chain.inner_frames = chain.inner_late = 0
            if _is_fed(state, routing, bus):
                chain.inner_frames, chain.inner_late = _join(
                    state, routing, bus, routing.buses[bus], chain.inner_line, frames, snap
                )
    slowest_frames = 0
    if buses:
        slowest_frames = _join(state, routing, -1, routing.main, routing.line, frames, snap)[0]

    if chains[buses]:
        master = state_at(_CHAIN, chains[buses])
        _run_chain(state, routing, master, routing.main, frames, snap, slowest_frames)
        slowest_frames += master.latency_frames
    state.latency_frames = slowest_frames
    left, right = routing.main[0], routing.main[1]
    for frame in range(frames):
        samples[2 * frame], samples[2 * frame + 1] = left[frame], right[frame]
    set_float_mode(mode)
    return 0


def compile_rack() -> int:
    signature = types.int32(RackState._numba_type_, types.int64, types.int64)
    return int(c_function(_process, signature).address)


@entry
def barrier() -> None:
    """Python's stores before this are seen by the audio thread before those after it."""
    fence()
