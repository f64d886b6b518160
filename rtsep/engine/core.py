"""The hop step, and the buffering that feeds it blocks of any length.

Files, the library and the sound card all call `run`, through the same C function. A hop is a
list of *steps*. They run at once when its last frame arrives, or, for a sound card, a few in each
of the callbacks that follow. Either way the samples are the same.
"""

import numpy as np
from numba import types

from rtsep.dsp.fastmath import copy
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import c_function, inline, kernel
from rtsep.dsp.native import (
    FLUSH_DENORMALS,
    call,
    float_mode,
    floats_at,
    set_float_mode,
    state_at,
)
from rtsep.dsp.prediction import Predictor, fit_predictor, make_predictor, predict
from rtsep.dsp.samples import LARGEST_SAMPLE, copy_guarded
from rtsep.dsp.state import Address, Addresses2, Floats2, Ints, State, f32, zeros
from rtsep.dsp.stft import Transform, advance, analyse, make_transform, overlap_add
from rtsep.engine.buses import Buses, make_buses, mix_down, spare
from rtsep.engine.controls import Controls
from rtsep.engine.lanes import LaneHandover, make_moves
from rtsep.engine.mixer import Mixer, make_mixer, measure
from rtsep.engine.regions import Regions, carve, make_regions
from rtsep.engine.snapshots import Board, make_board, publish
from rtsep.locate.scene import SLOTS, Scene, Stage, newest
from rtsep.plugins.clock import SONG_CLOCK, locate_frame
from rtsep.plugins.rack_state import RackState

ANALYSE, MEASURE, MIX, TAP, FINISH = range(5)
"""The steps that are not stages. They stand where a stage has its function's address."""

_SCENE = Scene._numba_type_


class Core(State):
    hop_frames: int
    spread_frames: int  # Over how many a hop's steps are spread, which adds as much delay.
    filled_frames: int
    steps_done: int
    tapping: int  # Whether this hop makes each slot's own sound.
    bad_samples: int
    mixing: int  # Whether anybody listens to the mix.
    sparing: int  # Whether only the mix is wanted, and the controls follow the rules alone.
    given_address: Address  # Parts that were split beforehand. Set it before each call of `run`.
    given_channels: int  # Floats from one of their frames to the next.
    given: Floats2  # The last window of each.
    arriving: Floats2  # The hop that is coming in: each given part, and last the mix.
    leaving: Floats2  # The hop that is going out: each slot's own sound, and last the mix.
    steps: Addresses2  # (step; the addresses of its function, its state and its scene, its piece)
    predictor: Predictor
    transform: Transform
    scene: Scene
    controls: Controls
    lanes: LaneHandover
    middle_frames: int  # From the start of the sound that a hop mixes to its middle.
    regions: Regions
    mixer: Mixer
    board: Board
    buses: Buses
    taps: Floats2  # Overlap-add in progress for each slot's own sound, interleaved.
    ringing: Ints  # Hops until each tap, and then its row in `leaving`, has died away.


def make_core(
    framing: Framing,
    scene: Scene,
    stages: list[Stage],
    controls: Controls,
    rack: RackState,
    *,
    positioned: bool,
    given_parts: int,
    spread_frames: int,
) -> Core:
    """The caller keeps `stages` alive."""
    pieces = [
        (stage.compile(), stage.state.address, (stage.scene or scene).address, piece)
        for stage in stages
        for piece in range(stage.pieces)
    ]
    own = [(step, 0, 0, 0) for step in (ANALYSE, MEASURE, MIX, TAP, FINISH)]
    return Core(
        hop_frames=framing.hop_frames,
        mixing=True,
        spread_frames=spread_frames,
        steps_done=len(own) + len(pieces),
        steps=np.array(own[:1] + pieces + own[1:], np.int64),
        arriving=zeros(given_parts + 1, 2 * framing.hop_frames),
        leaving=zeros(SLOTS + 1, 2 * framing.hop_frames),
        predictor=make_predictor(framing),
        given=zeros(given_parts, 2 * framing.window_frames),
        transform=make_transform(framing),
        scene=scene,
        controls=controls,
        lanes=LaneHandover(),
        middle_frames=framing.delay_frames // 2 - 1,
        regions=make_regions(framing),
        mixer=make_mixer(framing, positioned=positioned),
        board=make_board(),
        buses=make_buses(framing, rack),
        taps=zeros(SLOTS, 2 * framing.synthesis_frames),
        ringing=np.zeros(SLOTS, np.int64),
    )


@inline
def _analyse(core: Core) -> None:
    scene, transform, predictor = core.scene, core.transform, core.predictor
    spectrum = scene.spectra[newest(scene)]
    if predictor.frames:
        if scene.hops % predictor.hops_per_fit == 1:  # The locator rests in this hop.
            fit_predictor(predictor, transform.fft, spectrum)
        predict(predictor, scene.samples)
    analyse(transform, predictor.window if predictor.frames else scene.samples, spectrum)
    for slot in range(len(core.given)):
        analyse(transform, core.given[slot], scene.parts[slot])
        advance(core.given[slot], 2 * core.hop_frames)


@inline
def _tap(core: Core) -> None:
    hop_samples = 2 * core.hop_frames
    for slot in range(SLOTS):
        if core.ringing[slot]:
            core.ringing[slot] -= 1
            advance(core.taps[slot], hop_samples)
        if core.tapping and core.scene.awake[slot]:
            core.ringing[slot] = len(core.taps[slot]) // hop_samples + 1
            overlap_add(core.transform, core.scene.parts[slot], core.taps[slot])


@inline
def _make_moves(core: Core) -> None:
    if core.lanes.offered:
        rack = core.buses.rack
        place = locate_frame(state_at(SONG_CLOCK, rack.clock), rack.frame + core.middle_frames)[0]
        make_moves(core.lanes, max(0, int(np.floor(place + 0.5))), core.controls, core.scene)


@inline
def _finish(core: Core) -> None:
    publish(core.board, core.scene, core.mixer)
    advance(core.scene.samples, 2 * core.hop_frames)
    core.scene.hops += 1
    copy(core.buses.output, core.leaving[SLOTS])
    for slot in range(SLOTS):
        if core.ringing[slot]:
            copy(core.taps[slot], core.leaving[slot])


@kernel
def _work(core: Core) -> None:
    """Take the steps that are due by now. The last comes just as the hop must start to leave."""
    scene, count = core.scene, len(core.steps)
    due = count * core.filled_frames // core.spread_frames if core.spread_frames else count
    while core.steps_done < min(due, count):
        step = core.steps[core.steps_done]
        core.steps_done += 1
        if step[0] == ANALYSE:
            _analyse(core)
        elif step[0] == MEASURE:
            carve(core.regions, core.controls, scene)
            measure(core.mixer, scene)
        elif step[0] == MIX:
            if core.mixing:
                _make_moves(core)
                mix_down(core.buses, core.controls, core.mixer, scene, core.transform)
        elif step[0] == TAP:
            _tap(core)
        elif step[0] == FINISH:
            _finish(core)
        else:
            if core.sparing and not step[3]:
                spare(core.buses, core.controls, core.mixer, scene)
            state_at(_SCENE, step[2]).piece = step[3]
            call(step[0], (step[2], step[1]))


@inline
def _begin_hop(core: Core, tapping: bool) -> None:
    start = len(core.scene.samples) - 2 * core.hop_frames
    copy(core.arriving[-1], core.scene.samples[start:])
    for slot in range(len(core.given)):
        copy(core.arriving[slot], core.given[slot, start:])
    core.filled_frames, core.steps_done, core.tapping = 0, 0, tapping


@inline
def _take_given(core: Core, first: int, frames: int) -> None:
    stride, start = core.given_channels, 2 * core.filled_frames
    for slot in range(len(core.given)):
        source = floats_at(core.given_address + 4 * (first * stride + 2 * slot), frames * stride)
        for index in range(2 * frames):
            sample = source[index // 2 * stride + index % 2]
            core.arriving[slot, start + index] = sample if abs(sample) <= LARGEST_SAMPLE else f32(0)


def _run(core: Core, source: int, target: int, taps: int, frames: int) -> int:
    """Take `frames` of interleaved stereo from one address, and put as many at another.

    Unless it is 0, `taps` is the address of (slot, frames, 2) for each slot's own sound.
    """
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    given, wanted, done = floats_at(source, 2 * frames), floats_at(target, 2 * frames), 0
    hop_samples, spread = 2 * core.hop_frames, 2 * core.spread_frames
    while done < len(given):
        filled = 2 * core.filled_frames
        count = min(len(given) - done, (spread if filled < spread else hop_samples) - filled)
        left = (filled - spread) % hop_samples
        core.bad_samples += copy_guarded(given[done:], core.arriving[-1, filled : filled + count])
        _take_given(core, done // 2, count // 2)
        copy(core.leaving[SLOTS, left:], wanted[done : done + count])
        for slot in range(SLOTS if taps else 0):
            tap = floats_at(taps + 4 * (slot * len(given) + done), count)
            copy(core.leaving[slot, left:], tap)
        done += count
        core.filled_frames += count // 2
        _work(core)
        if core.filled_frames == core.hop_frames:
            _begin_hop(core, taps != 0)
            _work(core)
    set_float_mode(mode)
    return 0


RUN = _run, types.int32(Core._numba_type_, *[types.int64] * 4)


def compile_run() -> int:
    """Return the address of the C function `run(core, source, target, taps, frames)`."""
    return int(c_function(*RUN).address)
