"""The way from the mixer's spectra to the output, through the plugins and the master fader.

Sources without effects share one inverse transform. Each chain in use has a *bus*, with a transform
of its own, and its fader comes after the chain. Overlap-add is linear, so a source can change
between the two ways in any hop, and the sum stays whole.

The parts of a stem go through the stem's bus, after their own if they have one.
"""

import numpy as np

from rtsep.dsp.dense import copy_rows
from rtsep.dsp.fastmath import copy, fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.dsp.stft import Spectrum, Transform, advance, overlap_add
from rtsep.engine.controls import BUS, GAIN, MASTER, MUTE, PINNED, SOLO, Controls, is_touched
from rtsep.engine.mixer import Mixer, add_part, glide, is_at_rest, is_silenced, sum_of_squares
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL, SLOTS, Scene, due
from rtsep.plugins.rack_state import RackState, run_rack


class Buses(State):
    hop_frames: int
    master_gain: float
    rack: RackState
    route: Ints  # Each slot's bus in this hop, or -1.
    open: Ints  # Whether each bus was in use in the last hop.
    levels: Floats  # Each bus's fader in the last hop, times its stem's.
    spectrum: Spectrum
    pending: Floats2  # Overlap-add in progress for each bus, interleaved.
    output: Floats  # Likewise for the mix. Its first hop is complete.


def make_buses(framing: Framing, rack: RackState) -> Buses:
    count = len(rack.used)
    return Buses(
        hop_frames=framing.hop_frames,
        rack=rack,
        route=np.zeros(SLOTS, np.int64),
        open=np.zeros(count, np.int64),
        levels=zeros(count),
        spectrum=zeros(4, framing.bins),
        pending=zeros(count, 2 * framing.synthesis_frames),
        output=zeros(2 * framing.synthesis_frames),
    )


@inline
def _is_left_alone(buses: Buses, controls: Controls, mixer: Mixer, slot: int) -> bool:
    return is_at_rest(mixer, slot) and not (is_touched(controls, slot) or buses.rack.used[slot])


@kernel
def spare(buses: Buses, controls: Controls, mixer: Mixer, scene: Scene) -> None:
    """Mark the sources that would sound the same as part of the residual."""
    calm = _is_left_alone(buses, controls, mixer, RESIDUAL)
    for slot in range(RESIDUAL):  # A new source's rules are still to come, and may solo it.
        calm &= slot >= MAX_SOURCES or controls.owner[slot] == scene.serial[slot]
        calm &= controls.values[slot, PINNED] == 0 and controls.values[slot, SOLO] == 0
    for slot in range(MAX_SOURCES):
        scene.spared[slot] = calm and _is_left_alone(buses, controls, mixer, slot)


@inline
def _route(buses: Buses, controls: Controls, mixer: Mixer, scene: Scene) -> bool:
    """Choose each slot's way, and return whether any bus is open.

    Sources that share a bus have its fader at the loudest of theirs.
    """
    rack, any_open = buses.rack, False
    for bus in range(len(buses.open)):
        used = rack.used[bus] != 0
        if buses.open[bus]:
            advance(buses.pending[bus], 2 * buses.hop_frames)
        if buses.open[bus] and not used:
            for index in range(len(buses.output)):
                buses.output[index] += buses.levels[bus] * buses.pending[bus, index]
            fill(buses.pending[bus], f32(0))
        buses.open[bus], rack.gains[bus] = used, f32(0)
        any_open |= used
    for slot in range(SLOTS):
        bus = int(controls.values[slot, BUS]) if controls.values[slot, BUS] >= 0 else slot
        parent = rack.parents[slot] = scene.parent[slot]
        buses.route[slot] = bus if buses.open[bus] else -1 if parent < 0 else buses.route[parent]
        rack.gains[bus] = max(rack.gains[bus], mixer.faders[slot])
    for bus in range(len(buses.open)):
        parent = rack.parents[bus]
        buses.levels[bus] = rack.gains[bus] * (rack.gains[parent] if parent >= 0 else f32(1))
    return any_open


@inline
def _send_level(buses: Buses, mixer: Mixer, scene: Scene, slot: int, fader: float) -> float:
    """What a slot's part is multiplied by on its way into its bus, whose fader is still to come."""
    parent = scene.parent[slot]
    if parent >= 0 and buses.route[slot] != buses.route[parent]:
        return f32(1)
    if fader > 0:
        return mixer.gains[slot] / fader
    return f32(1) if parent < 0 else mixer.faders[slot]


@kernel
def _gather(buses: Buses, mixer: Mixer, scene: Scene, bus: int, fader: float) -> bool:
    """Sum a bus's parts in `spectrum`, and return whether there were any."""
    found = False
    for row in range(4):
        fill(buses.spectrum[row], f32(0))
        for slot in range(SLOTS):
            if scene.awake[slot] and not scene.spared[slot] and buses.route[slot] == bus:
                gain = _send_level(buses, mixer, scene, slot, fader)
                add_part(mixer, scene, slot, gain, row, buses.spectrum[row])
                found |= gain != 0
    return found


@inline
def _meter(buses: Buses, mixer: Mixer, scene: Scene) -> None:
    """Sources that share a bus share its power, in proportion to what they send it.

    A stem's meter shows it with all of its parts.
    """
    for slot in range(SLOTS):
        bus, sent = buses.route[slot], mixer.rest_power[slot] * mixer.gains[slot] ** 2
        parent, sent = scene.parent[slot], f32(0) if is_silenced(mixer, slot) else sent
        if bus < 0 or (parent >= 0 and bus == buses.route[parent]):
            mixer.heard[slot] = sent
            continue
        others = f32(0)
        for other in range(SLOTS):
            if other != slot and buses.route[other] == bus and scene.parent[other] != slot:
                others += mixer.power[other] * mixer.gains[other] ** 2
        power = buses.rack.powers[bus] * (sent / (sent + others) if others > 1e-20 else f32(1))
        mixer.heard[slot] += mixer.meter_step * (power - mixer.heard[slot])
    for slot in range(SLOTS):
        if scene.parent[slot] >= 0 and buses.route[scene.parent[slot]] < 0:
            mixer.heard[scene.parent[slot]] += mixer.heard[slot]


@inline
def _master(buses: Buses, controls: Controls, mixer: Mixer, starting: bool) -> None:
    row, samples = controls.values[MASTER], buses.output[: 2 * buses.hop_frames]
    target = f32(1) if row[SOLO] != 0 else f32(0) if row[MUTE] != 0 else row[GAIN]
    start = target if starting else buses.master_gain
    end = start + mixer.glide_step * (target - start) if abs(target - start) > 1e-4 else target
    step = (end - start) / f32(len(samples))
    for index in range(0 if start == end == 1 else len(samples)):
        samples[index] *= start + step * f32(np.int32((index | 1) + 1))
    buses.master_gain = end
    power = sum_of_squares(samples) / f32(len(samples))
    mixer.heard[MASTER] += mixer.meter_step * (power - mixer.heard[MASTER])


@kernel
def mix_down(
    buses: Buses, controls: Controls, mixer: Mixer, scene: Scene, transform: Transform
) -> None:
    """Complete the next hop of `output`, as the controls ask. Audio thread."""
    rack, at_rest = buses.rack, glide(mixer, controls, scene)
    advance(buses.output, 2 * buses.hop_frames)
    at_rest &= not _route(buses, controls, mixer, scene)
    for bus in range(-1, len(buses.open)):
        if bus >= 0 and not buses.open[bus]:
            continue
        pending = buses.output if bus < 0 else buses.pending[bus]
        if at_rest:
            copy_rows(scene.spectra[due(scene)], buses.spectrum)
        if at_rest or _gather(buses, mixer, scene, bus, f32(1) if bus < 0 else rack.gains[bus]):
            overlap_add(transform, buses.spectrum, pending)
        if bus >= 0:
            copy(pending, rack.inputs[bus])
    rack.bypass = controls.values[MASTER, SOLO] != 0
    run_rack(rack, buses.output[: 2 * buses.hop_frames])
    _meter(buses, mixer, scene)
    _master(buses, controls, mixer, scene.hops == 0)
