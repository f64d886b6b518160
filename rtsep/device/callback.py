"""The function that PortAudio calls, and its state. It never enters the interpreter.

   microphone ─► its effects ─┐
card or feed ─► engine ─────► + ─► limiter ─► card
                   └─► sources ─► recording ◄─┘
"""

from numba import types

from rtsep.dsp.fastmath import clamp, fill
from rtsep.dsp.kernel import c_function, inline, kernel
from rtsep.dsp.limiter import Limiter, limit, make_limiter
from rtsep.dsp.native import (
    FLUSH_DENORMALS,
    address_of,
    call,
    float_mode,
    floats_at,
    set_float_mode,
    state_at,
)
from rtsep.dsp.rings import Ring, read_ring, ring_count, ring_room, write_ring
from rtsep.dsp.samples import copy_guarded
from rtsep.dsp.state import Floats, State, f32, zeros
from rtsep.engine.controls import MESSAGE_FLOATS, obey
from rtsep.engine.core import Core
from rtsep.engine.mixer import sum_of_squares
from rtsep.locate.scene import MAX_SOURCES, SLOTS
from rtsep.plugins.rack_state import RackState, run_rack

RECORD_NOTHING, RECORD_MIX, RECORD_SOURCES = range(3)
MIX_SLOT = SLOTS
HEADER_FLOATS = 4
"""A packet in the recording ring: its frames, a bit for each slot in it, the frames lost before it,
and the number of the engine that made it. Each slot's interleaved samples follow."""

FEED_CHANNELS = 2 + 2 * MAX_SOURCES
"""A frame in the feed ring: the music, and then any parts that were split beforehand."""

CHUNK_FRAMES = 256
_CORE, _RING = Core._numba_type_, Ring._numba_type_
_METER_SECONDS = 0.1
_FADE_SECONDS = 0.008
_FRAME_BITS = 0x7FFFFFFF  # Masking makes the unsigned count a signed one.
_XRUN_FLAGS = 0b1111  # Not the fifth, which says that the stream is being primed.


class Desk(State):
    """Python writes the first group of numbers, and only the callback writes the second."""

    run: int  # The address of the engine's C function.
    input_channels: int
    input_left: int  # -1 when the card's input is not the music.
    input_right: int
    microphone: int  # Its channel, or -1.
    microphone_gain: float
    output_channels: int
    output_left: int
    output_right: int
    fed: int  # Whether the music comes from `feed`. The card's input then goes to `captured`.
    feed_ended: int
    skip_until: int  # Frames in the feed before this count are from before a seek.
    paused: int
    record: int
    recording: int  # The address of a `Ring`. Set it before `record`.
    next_core: int  # To change engines, set `warm_up_frames`, then this. `core` follows.
    warm_up_frames: int
    fade_step: float
    meter_step: float  # For each frame.

    core: int
    engines: int
    frames: int
    fed_frames: int
    dropouts: int
    lost_frames: int  # Of the recording, since its last packet.
    starved: int
    warmed_frames: int
    feed_level: float
    output_level: float
    microphone_level: float
    input_power: float
    microphone_power: float
    output_power: float

    messages: Ring
    feed: Ring
    captured: Ring
    microphone_rack: RackState
    limiter: Limiter
    message: Floats
    header: Floats
    wide: Floats
    music: Floats
    voice: Floats
    mix: Floats
    next_mix: Floats
    taps: Floats


def make_desk(sample_rate: int, run: int, core: Core, microphone_rack: RackState) -> Desk:
    return Desk(
        run=run,
        core=core.address,
        next_core=core.address,
        microphone_rack=microphone_rack,
        meter_step=1 / (_METER_SECONDS * sample_rate),
        input_left=-1,
        microphone=-1,
        fade_step=1 / (_FADE_SECONDS * sample_rate),
        feed_level=1,
        output_level=1,
        starved=True,
        messages=Ring(4096 * MESSAGE_FLOATS),
        feed=Ring(2 * FEED_CHANNELS * sample_rate),
        captured=Ring(4 * sample_rate),
        wide=zeros(FEED_CHANNELS * CHUNK_FRAMES),
        limiter=make_limiter(sample_rate),
        message=zeros(MESSAGE_FLOATS),
        header=zeros(HEADER_FLOATS),
        taps=zeros(SLOTS * 2 * CHUNK_FRAMES),
        **{name: zeros(2 * CHUNK_FRAMES) for name in ("music", "voice", "mix", "next_mix")},
    )


@kernel
def _fade(samples: Floats, channels: int, level: float, target: float, step: float) -> float:
    """Ramp interleaved samples from `level` towards `target`, and return the level reached."""
    for frame in range(0 if level == target == 1 else len(samples) // channels):
        level += clamp(target - level, -step, step)
        for channel in range(channels):
            samples[channels * frame + channel] *= level
    return level


@kernel
def _pick(card: Floats, channels: int, left: int, right: int, stereo: Floats) -> None:
    for frame in range(len(stereo) // 2):
        stereo[2 * frame], stereo[2 * frame + 1] = (
            card[frame * channels + left],
            card[frame * channels + right],
        )


@inline
def _take_feed(desk: Desk, music: Floats) -> None:
    """After a seek, fade out, drop what is stale, and fade in."""
    skip_until, frames = desk.skip_until, len(music) // 2
    wide = desk.wide[: frames * FEED_CHANNELS]
    while desk.fed_frames < skip_until and desk.feed_level == 0 and ring_count(desk.feed):
        stale_part = desk.wide[: (skip_until - desk.fed_frames) * FEED_CHANNELS]
        desk.fed_frames += read_ring(desk.feed, stale_part) // FEED_CHANNELS
    stale = desk.fed_frames < skip_until
    wanted = min(frames, skip_until - desk.fed_frames) if stale else frames
    got = read_ring(desk.feed, wide[: wanted * FEED_CHANNELS]) // FEED_CHANNELS
    fill(wide[got * FEED_CHANNELS :], f32(0))
    desk.fed_frames += got
    target = f32(0) if stale else f32(1)
    desk.feed_level = _fade(wide, FEED_CHANNELS, desk.feed_level, target, desk.fade_step)
    _pick(wide, FEED_CHANNELS, 0, 1, music)
    short = got < frames
    desk.dropouts += short and not (desk.starved or stale or desk.feed_ended)
    desk.starved = short or stale


@kernel
def _meter(desk: Desk, power: float, samples: Floats) -> float:
    now = sum_of_squares(samples) / f32(len(samples))
    step = min(desk.meter_step * f32(len(samples) // 2), f32(1))
    return power + step * (now - power) if now < f32(1e12) else power


@inline
def _run_engine(desk: Desk, core: int, music: Floats, mix: Floats, taps: int) -> None:
    state = state_at(_CORE, core)
    state.given_address, state.given_channels = address_of(desk.wide[2:]), FEED_CHANNELS
    call(desk.run, (core, address_of(music), address_of(mix), taps, len(music) // 2))


@inline
def _hand_over(desk: Desk, next_core: int, music: Floats, mix: Floats, taps: int) -> None:
    """Run the next engine beside this one until it has caught up, and then crossfade to it."""
    frames, other = len(music) // 2, desk.next_mix
    _run_engine(desk, next_core, music, other, taps)
    share = f32(0)
    for index in range(len(mix)):
        share = clamp(
            f32(desk.warmed_frames + index // 2 - desk.warm_up_frames) * desk.fade_step,
            f32(0),
            f32(1),
        )
        mix[index] += share * (other[index] - mix[index])
    desk.warmed_frames += frames
    if share == 1:
        desk.warmed_frames, desk.engines = 0, desk.engines + 1
        desk.core = next_core


@kernel
def _record(desk: Desk, samples: Floats, slots: int, count: int) -> None:
    """`samples` holds `count` for each slot, whether or not its bit is set in `slots`."""
    ring = state_at(_RING, desk.recording)
    if ring_room(ring) < HEADER_FLOATS + len(samples):
        desk.lost_frames += count // 2
        desk.dropouts += desk.lost_frames == count // 2
        return
    header = desk.header
    header[0], header[1], header[2], header[3] = count // 2, slots, desk.lost_frames, desk.engines
    desk.lost_frames = 0
    write_ring(ring, header)
    for slot in range(len(samples) // count):
        if slots == 1 << MIX_SLOT or slots >> slot & 1:
            write_ring(ring, samples[slot * count : (slot + 1) * count])


@inline
def _play(desk: Desk, card: Floats, music: Floats, mix: Floats) -> None:
    if desk.input_left >= 0:
        _pick(card, desk.input_channels, desk.input_left, desk.input_right, music)
        if desk.fed:
            write_ring(desk.captured, music)
    if desk.fed:
        _take_feed(desk, music)
    taps = address_of(desk.taps) if desk.record == RECORD_SOURCES else 0
    desk.input_power = _meter(desk, desk.input_power, music)
    _run_engine(desk, desk.core, music, mix, taps)
    if taps:
        scene, slots = state_at(_CORE, desk.core).scene, 0
        for slot in range(SLOTS):
            slots |= (scene.serial[slot] != 0) << slot
        _record(desk, desk.taps[: SLOTS * len(mix)], slots, len(mix))
    next_core = desk.next_core
    if next_core != desk.core:
        _hand_over(desk, next_core, music, mix, taps)


@inline
def _chunk(desk: Desk, card_in: Floats, card_out: Floats, frames: int) -> None:
    mix, voice, paused = desk.mix[: 2 * frames], desk.voice[: 2 * frames], desk.paused != 0
    if paused and desk.output_level == 0:
        fill(mix, f32(0))
        desk.input_power, next_core = 0, desk.next_core
        if next_core != desk.core:  # In silence there is nothing to crossfade.
            desk.warmed_frames, desk.engines, desk.core = 0, desk.engines + 1, next_core
    else:
        _play(desk, card_in, desk.music[: 2 * frames], mix)
        desk.output_level = _fade(
            mix, 2, desk.output_level, f32(0) if paused else f32(1), desk.fade_step
        )
    if desk.microphone >= 0:
        _pick(
            card_in, desk.input_channels, desk.microphone, desk.microphone, desk.music[: 2 * frames]
        )
        copy_guarded(desk.music, voice)
        run_rack(desk.microphone_rack, voice)
        desk.microphone_level = _fade(
            voice, 2, desk.microphone_level, desk.microphone_gain, desk.fade_step
        )
        desk.microphone_power = _meter(desk, desk.microphone_power, voice)
        for index in range(len(mix)):
            mix[index] += voice[index]
    limit(desk.limiter, mix)
    desk.output_power = _meter(desk, desk.output_power, mix)
    if desk.record == RECORD_MIX and not (paused and desk.output_level == 0):
        _record(desk, mix, 1 << MIX_SLOT, len(mix))
    fill(card_out, f32(0))
    share = f32(0.5) if desk.output_left == desk.output_right else f32(1)
    for frame in range(frames):
        card_out[frame * desk.output_channels + desk.output_left] += share * mix[2 * frame]
        card_out[frame * desk.output_channels + desk.output_right] += share * mix[2 * frame + 1]


def _callback(
    card_in: int, card_out: int, frame_count: int, time: int, status: int, desk: Desk
) -> int:
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    frames, ins, outs = int(frame_count) & _FRAME_BITS, desk.input_channels, desk.output_channels
    desk.dropouts += status & _XRUN_FLAGS != 0 and desk.frames > 0
    while ring_count(desk.messages) >= MESSAGE_FLOATS:
        read_ring(desk.messages, desk.message)
        obey(state_at(_CORE, desk.next_core).controls, desk.message)
    for start in range(0, frames, CHUNK_FRAMES):
        count = min(CHUNK_FRAMES, frames - start)
        given = floats_at(card_in + 4 * start * ins, count * ins)
        _chunk(desk, given, floats_at(card_out + 4 * start * outs, count * outs), count)
    desk.frames += frames
    set_float_mode(mode)
    return 0


def compile_callback() -> int:
    """Return the address of a `PaStreamCallback`, whose `userData` is a `Desk`."""
    word, ulong = types.int64, types.ulong
    return int(
        c_function(
            _callback, types.int32(word, word, ulong, word, ulong, Desk._numba_type_)
        ).address
    )
