"""The hop step, and the buffering that feeds it blocks of any length.

Files, the library and the sound card all call `run`, through the same C function.
"""

import numpy as np
from numba import types

from rtsep.dsp.fastmath import copy, fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import c_function, inline, kernel
from rtsep.dsp.native import (
    FLUSH_DENORMALS,
    address_of,
    call,
    float_mode,
    floats_at,
    set_float_mode,
)
from rtsep.dsp.samples import LARGEST_SAMPLE, copy_guarded
from rtsep.dsp.state import Floats2, Ints, Ints2, State, f32, zeros
from rtsep.dsp.stft import Transform, advance, analyse, make_transform, overlap_add
from rtsep.engine.buses import Buses, make_buses, mix_down, spare
from rtsep.engine.controls import Controls
from rtsep.engine.mixer import Mixer, make_mixer, measure
from rtsep.engine.regions import Regions, carve, make_regions
from rtsep.engine.snapshots import Board, make_board, publish
from rtsep.locate.scene import SLOTS, Scene, Stage, newest
from rtsep.plugins.rack_state import RackState


class Core(State):
    hop_frames: int
    filled_frames: int
    bad_samples: int
    mixing: int  # Whether anybody listens to the mix.
    sparing: int  # Whether only the mix is wanted, and the controls follow the rules alone.
    given_address: int  # Parts that were split beforehand. Set it before each call of `run`.
    given_channels: int  # Floats from one of their frames to the next.
    given: Floats2  # The last window of each.
    stages: Ints2  # (stage; the addresses of its function and of its state)
    transform: Transform
    scene: Scene
    controls: Controls
    regions: Regions
    mixer: Mixer
    board: Board
    buses: Buses
    taps: Floats2  # Overlap-add in progress for each slot's own sound, interleaved.
    ringing: Ints  # Hops until each tap has died away.


def make_core(
    framing: Framing,
    scene: Scene,
    stages: list[Stage],
    controls: Controls,
    rack: RackState,
    *,
    positioned: bool,
    given_parts: int,
) -> Core:
    """The caller keeps `stages` alive."""
    return Core(
        hop_frames=framing.hop_frames,
        mixing=True,
        stages=np.array(
            [[stage.compile(), stage.state.address] for stage in stages], np.int64
        ).reshape(-1, 2),
        given=zeros(given_parts, 2 * framing.window_frames),
        transform=make_transform(framing),
        scene=scene,
        controls=controls,
        regions=make_regions(framing),
        mixer=make_mixer(framing, positioned=positioned),
        board=make_board(),
        buses=make_buses(framing, rack),
        taps=zeros(SLOTS, 2 * framing.synthesis_frames),
        ringing=np.zeros(SLOTS, np.int64),
    )


@kernel
def _hop(core: Core, tapping: bool) -> None:
    scene, transform, hop_samples = core.scene, core.transform, 2 * core.hop_frames
    analyse(transform, scene.samples, scene.spectra[newest(scene)])
    for slot in range(len(core.given)):
        analyse(transform, core.given[slot], scene.parts[slot])
        advance(core.given[slot], hop_samples)
    for stage in range(len(core.stages)):
        if core.sparing:
            spare(core.buses, core.controls, core.mixer, scene)
        call(core.stages[stage, 0], (address_of(scene), core.stages[stage, 1]))
    carve(core.regions, core.controls, scene)
    measure(core.mixer, scene)
    if core.mixing:
        mix_down(core.buses, core.controls, core.mixer, scene, transform)
    for slot in range(SLOTS):
        if core.ringing[slot]:
            core.ringing[slot] -= 1
            advance(core.taps[slot], hop_samples)
        if tapping and scene.awake[slot]:
            core.ringing[slot] = len(core.taps[slot]) // hop_samples
            overlap_add(transform, scene.parts[slot], core.taps[slot])
    publish(core.board, scene, core.mixer)
    advance(scene.samples, hop_samples)
    scene.hops += 1


@inline
def _take_given(core: Core, first: int, frames: int, start: int) -> None:
    stride = core.given_channels
    for slot in range(len(core.given)):
        source = floats_at(core.given_address + 4 * (first * stride + 2 * slot), frames * stride)
        for index in range(2 * frames):
            sample = source[index // 2 * stride + index % 2]
            core.given[slot, start + index] = sample if abs(sample) <= LARGEST_SAMPLE else f32(0)


def _run(core: Core, source: int, target: int, taps: int, frames: int) -> int:
    """Take `frames` of interleaved stereo from one address, and put as many at another.

    Unless it is 0, `taps` is the address of (slot, frames, 2) for each slot's own sound.
    """
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    given, wanted, done = floats_at(source, 2 * frames), floats_at(target, 2 * frames), 0
    samples, hop_samples = core.scene.samples, 2 * core.hop_frames
    while done < len(given):
        filled = 2 * core.filled_frames
        count = min(len(given) - done, hop_samples - filled)
        start = len(samples) - hop_samples + filled
        core.bad_samples += copy_guarded(given[done:], samples[start : start + count])
        copy(core.buses.output[filled:], wanted[done : done + count])
        _take_given(core, done // 2, count // 2, start)
        for slot in range(SLOTS if taps else 0):
            tap = floats_at(taps + 4 * (slot * len(given) + done), count)
            if core.ringing[slot]:
                copy(core.taps[slot, filled:], tap)
            else:
                fill(tap, f32(0))
        done += count
        core.filled_frames += count // 2
        if core.filled_frames == core.hop_frames:
            core.filled_frames = 0
            _hop(core, taps != 0)
    set_float_mode(mode)
    return 0


RUN = _run, types.int32(Core._numba_type_, *[types.int64] * 4)


def compile_run() -> int:
    """Return the address of the C function `run(core, source, target, taps, frames)`."""
    return int(c_function(*RUN).address)
