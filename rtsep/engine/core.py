"""The hop step, and the buffering that feeds it blocks of any length.

Files, the library and the sound card all call `run`, through the same C function.
"""

import numpy as np
from numba import types

from rtsep.dsp.fastmath import copy, fill
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import c_function, kernel
from rtsep.dsp.native import (
    FLUSH_DENORMALS,
    address_of,
    call,
    float_mode,
    floats_at,
    set_float_mode,
)
from rtsep.dsp.samples import copy_guarded
from rtsep.dsp.state import Floats, Floats2, Ints, Ints2, State, f32, zeros
from rtsep.dsp.stft import Transform, advance, analyse, make_transform, overlap_add
from rtsep.engine.controls import Controls
from rtsep.engine.mixer import Mixer, make_mixer, measure, mix_down
from rtsep.engine.regions import Regions, carve, make_regions
from rtsep.engine.snapshots import Board, make_board, publish
from rtsep.locate.scene import SLOTS, Scene, Stage, newest


class Core(State):
    hop_frames: int
    filled_frames: int
    bad_samples: int
    mixing: int  # Whether anybody listens to the mix.
    stages: Ints2  # (stage; the addresses of its function and of its state)
    transform: Transform
    scene: Scene
    controls: Controls
    regions: Regions
    mixer: Mixer
    board: Board
    output: Floats  # Overlap-add in progress, interleaved. The first hop is complete.
    taps: Floats2  # Likewise for each slot.
    ringing: Ints  # Hops until each tap has died away.


def make_core(
    framing: Framing, scene: Scene, stages: list[Stage], controls: Controls, *, positioned: bool
) -> Core:
    """The caller keeps `stages` alive."""
    return Core(
        hop_frames=framing.hop_frames,
        mixing=True,
        stages=np.array([[stage.compile(), stage.state.address] for stage in stages], np.int64),
        transform=make_transform(framing),
        scene=scene,
        controls=controls,
        regions=make_regions(framing),
        mixer=make_mixer(framing, positioned=positioned),
        board=make_board(),
        output=zeros(2 * framing.synthesis_frames),
        taps=zeros(SLOTS, 2 * framing.synthesis_frames),
        ringing=np.zeros(SLOTS, np.int64),
    )


@kernel
def _hop(core: Core, tapping: bool) -> None:
    scene, transform, hop_samples = core.scene, core.transform, 2 * core.hop_frames
    analyse(transform, scene.samples, scene.spectra[newest(scene)])
    for stage in range(len(core.stages)):
        call(core.stages[stage, 0], (address_of(scene), core.stages[stage, 1]))
    carve(core.regions, core.controls, scene)
    measure(core.mixer, scene)
    if core.mixing:
        mix_down(core.mixer, core.controls, scene)
        advance(core.output, hop_samples)
        overlap_add(transform, core.mixer.mix, core.output)
    for slot in range(SLOTS):
        if core.ringing[slot]:
            core.ringing[slot] -= 1
            advance(core.taps[slot], hop_samples)
        if tapping and scene.awake[slot]:
            core.ringing[slot] = len(core.output) // hop_samples
            overlap_add(transform, scene.parts[slot], core.taps[slot])
    publish(core.board, scene, core.mixer)
    advance(scene.samples, hop_samples)
    scene.hops += 1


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
        copy(core.output[filled:], wanted[done : done + count])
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


def compile_run() -> int:
    """Return the address of the C function `run(core, source, target, taps, frames)`."""
    return int(c_function(_run, types.int32(Core._numba_type_, *[types.int64] * 4)).address)
