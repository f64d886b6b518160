"""The function that every driver calls, and its state. It never enters the interpreter.

  microphones ─► their effects ──────┐
input or feed ─► engine ─► volume ─► + ─► limiter ─► + click ─► output
                   └─► sources ─► direct outputs, recording

Whatever Python replaces as it runs is handed over as one address, behind a fence on each side.
"""

import numpy as np
from numba import types

from rtsep.device.bridge import FRAME_BITS, Bridge, pull
from rtsep.device.feed import FEED_CHANNELS, Feed, read_feed, take_jump
from rtsep.device.gate import Ticket, enter, leave
from rtsep.device.volume import MusicVolume, add_break_music, apply_volume, make_music_volume
from rtsep.dsp.fastmath import clamp, fill
from rtsep.dsp.kernel import c_function, inline, kernel
from rtsep.dsp.limiter import Limiter, limit, make_limiter
from rtsep.dsp.native import (
    FLUSH_DENORMALS,
    address_of,
    call,
    fence,
    float_mode,
    floats_at,
    set_float_mode,
    state_at,
)
from rtsep.dsp.rings import Ring, read_ring, ring_count, ring_room, write_ring
from rtsep.dsp.samples import copy_guarded
from rtsep.dsp.state import Address, Addresses, Addresses2, Floats, Ints2, State, f32, zeros
from rtsep.engine.click import Click, add_clicks, add_clicks_from, make_click
from rtsep.engine.controls import MESSAGE_FLOATS, obey
from rtsep.engine.core import Core
from rtsep.engine.mixer import sum_of_squares
from rtsep.locate.scene import SLOTS
from rtsep.plugins.clock import (
    SONG_CLOCK,
    TEMPO_MAP,
    Doubles,
    SongClock,
    bar_at,
    beat_at,
    locate_frame,
    note_places,
)
from rtsep.plugins.rack_state import RackState, run_rack

CHUNK_FRAMES = 256
MICROPHONES = 2
MAIN_OUTPUT = SLOTS

RECORD_MIX, RECORD_SOURCES, RECORD_PERFORMANCE = range(3)
"""A packet's tracks are the mix; the engine's slots; or the backing and then each microphone."""

HEADER_FLOATS = 4
"""A packet in a recording's ring: its frames, a bit for each track in it, the frames lost before
it, and the number of the engine that made it. Each track's interleaved samples follow."""

_METER_SECONDS = 0.1
_FADE_SECONDS = 0.008
_COUNT_IN_SPARE_BEATS = 0.05  # So that a start on a beat is counted from that beat.
_XRUN_FLAGS = 0b1111  # Not PortAudio's fifth, which says that the stream is being primed.
_MONOTONIC = 1


class Patch(State):
    """Which channels carry what. A channel of -1 is not connected."""

    core: Address  # Of the engine whose slots `outputs` means, or 0 for no direct outputs.
    inputs: Addresses2  # (left, right, each microphone; its bridge's address or 0, its channel)
    outputs: Ints2  # (each slot, the main output; left, right)
    bridges: Addresses


class MicrophoneState(State):
    gain: float
    level: float  # It glides to `gain`.
    power: float
    frames: int
    history: Floats  # Its dry sound, at `frames` modulo the length.
    rack: RackState


class RecordingState(State):
    tracks: int  # One of the three above.
    lost_frames: int  # Since the last packet.
    ring: Ring


class CallbackState(State):
    """Python writes the first group of numbers, and only the callback writes the second."""

    run: Address  # Of the engine's C function.
    feed: Address  # Of a `Feed`, or 0 if the music is the input as it comes.
    recording: Address  # Of a `RecordingState`, or 0.
    next_core: Address  # To change engines, set `warm_up_frames`, then this. `core` follows.
    warm_up_frames: int
    engine_latency_frames: int
    paused: int
    changing: int  # It is a pause too, while one song makes way for another.
    first_frame: int  # Live input's places count from this one of `frames`.
    count_in_bars: int  # Set it before the music starts. The callback clears it as it counts.
    count_in_gain: float
    fade_step: float
    meter_step: float  # For each frame.

    core: Address
    engines: int
    frames: int
    dropouts: int  # Of the feed and the recording. Drivers count their own.
    warmed_frames: int
    preroll_frames: int  # Still to pass through the engine unheard, after a seek in a pause.
    count_in_frames: int  # For how long the music still waits.
    music_level: float
    input_power: float
    output_power: float

    messages: Ring
    microphones: Addresses
    volume: MusicVolume
    limiter: Limiter
    click: Click
    places: Doubles  # Those of the music in this chunk, and its speeds.
    speeds: Doubles
    message: Floats
    header: Floats
    fed: Floats
    stereo: Floats
    tracks: Floats  # The backing, and then each microphone.
    mix: Floats
    taps: Floats


_CORE, _FEED, _BRIDGE = Core._numba_type_, Feed._numba_type_, Bridge._numba_type_
_PATCH, _MICROPHONE = Patch._numba_type_, MicrophoneState._numba_type_
_RECORDING, _STATE = RecordingState._numba_type_, CallbackState._numba_type_


def make_callback_state(
    sample_rate: int, run: int, core: Core, microphones: list[MicrophoneState]
) -> CallbackState:
    """The caller keeps `core` and `microphones` alive."""
    return CallbackState(
        run=run,
        core=core.address,
        next_core=core.address,
        microphones=np.array([microphone.address for microphone in microphones], np.int64),
        meter_step=1 / (_METER_SECONDS * sample_rate),
        fade_step=1 / (_FADE_SECONDS * sample_rate),
        music_level=1,
        messages=Ring(4096 * MESSAGE_FLOATS),
        volume=make_music_volume(sample_rate),
        limiter=make_limiter(sample_rate),
        click=make_click(sample_rate),
        places=np.zeros(CHUNK_FRAMES),
        speeds=np.ones(CHUNK_FRAMES),
        message=zeros(MESSAGE_FLOATS),
        header=zeros(HEADER_FLOATS),
        fed=zeros(FEED_CHANNELS * CHUNK_FRAMES),
        stereo=zeros(2 * CHUNK_FRAMES),
        tracks=zeros((1 + MICROPHONES) * 2 * CHUNK_FRAMES),
        mix=zeros(2 * CHUNK_FRAMES),
        taps=zeros(SLOTS * 2 * CHUNK_FRAMES),
    )


@kernel
def _fade(stereo: Floats, level: float, target: float, step: float) -> float:
    """Ramp from `level` towards `target`, and return the level reached."""
    for frame in range(0 if level == target == 1 else len(stereo) // 2):
        level += clamp(target - level, -step, step)
        stereo[2 * frame] *= level
        stereo[2 * frame + 1] *= level
    return level


@kernel
def _meter(state: CallbackState, power: float, samples: Floats) -> float:
    now = sum_of_squares(samples) / f32(len(samples))
    step = min(state.meter_step * f32(len(samples) // 2), f32(1))
    return power + step * (now - power) if now < f32(1e12) else power


@kernel
def _take_input(patch: Patch, left: int, right: int, card: Floats, stereo: Floats) -> None:
    """`left` and `right` are rows of the patch's inputs."""
    frames = len(stereo) // 2
    for side in range(2):
        row = patch.inputs[right if side else left]
        bridge, channel, source, channels = row[0], row[1], card, len(card) // frames
        if bridge:
            block = state_at(_BRIDGE, bridge).block
            source, channels = floats_at(address_of(block), block.size), block.shape[1]
        connected = 0 <= channel < channels
        for frame in range(frames):
            stereo[2 * frame + side] = source[frame * channels + channel] if connected else f32(0)


@kernel
def _add_output(stereo: Floats, left: int, right: int, card: Floats) -> None:
    frames = len(stereo) // 2
    channels, share = len(card) // frames, f32(0.5) if left == right else f32(1)
    for frame in range(frames if min(left, right) >= 0 and max(left, right) < channels else 0):
        card[frame * channels + left] += share * stereo[2 * frame]
        card[frame * channels + right] += share * stereo[2 * frame + 1]


@kernel
def _take_feed(state: CallbackState, feed: Feed, music: Floats) -> None:
    fed = state.fed[: len(music) // 2 * FEED_CHANNELS]
    state.dropouts += read_feed(feed, fed, state.places, state.speeds)
    for index in range(len(music)):
        music[index] = state.fed[index // 2 * FEED_CHANNELS + index % 2]


@inline
def _clock_of(core: int) -> SongClock:
    return state_at(SONG_CLOCK, state_at(_CORE, core).buses.rack.clock)


@kernel
def _leaving_frame(core: int) -> int:
    """Return the frame of an engine's input that will be the next to leave it."""
    clock = _clock_of(core)
    return clock.frames - clock.late_frames - state_at(_CORE, core).buses.rack.latency_frames


@kernel
def _run_engine(state: CallbackState, core: int, music: Floats, mix: Floats, taps: int) -> None:
    engine = state_at(_CORE, core)
    note_places(_clock_of(core), state.places[: len(music) // 2], state.speeds)
    engine.given_address, engine.given_channels = address_of(state.fed[2:]), FEED_CHANNELS
    call(state.run, (core, address_of(music), address_of(mix), taps, len(music) // 2))


@inline
def _become(state: CallbackState, core: int) -> None:
    state.warmed_frames, state.engines = 0, state.engines + 1
    state.core = core


@inline
def _hand_over(state: CallbackState, core: int, music: Floats, backing: Floats, taps: int) -> None:
    """Run the next engine beside this one until it has caught up, and then crossfade to it."""
    _run_engine(state, core, music, state.mix, taps)
    share = f32(0)
    for index in range(len(backing)):
        past = state.warmed_frames + index // 2 - state.warm_up_frames
        share = clamp(f32(past) * state.fade_step, f32(0), f32(1))
        backing[index] += share * (state.mix[index] - backing[index])
    state.warmed_frames += len(music) // 2
    if share == 1:
        _become(state, core)


@kernel
def _record(state: CallbackState, address: int, samples: Floats, tracks: int, count: int) -> None:
    """`samples` holds `count` for each track, whether or not its bit is set in `tracks`."""
    recording = state_at(_RECORDING, address)
    if ring_room(recording.ring) < HEADER_FLOATS + len(samples):
        state.dropouts += recording.lost_frames == 0
        recording.lost_frames += count // 2
        return
    header = state.header
    header[0], header[1] = count // 2, tracks
    header[2], header[3] = recording.lost_frames, state.engines
    recording.lost_frames = 0
    write_ring(recording.ring, header)
    for track in range(len(samples) // count):
        if tracks >> track & 1:
            write_ring(recording.ring, samples[track * count : (track + 1) * count])


@inline
def _is_recording(address: int, tracks: int) -> bool:
    return address != 0 and state_at(_RECORDING, address).tracks == tracks


@inline
def _rest(state: CallbackState, fed: int, next_core: int, frames: int) -> None:
    """In silence nothing needs a crossfade, and a new place can push the old out of the engine."""
    state.input_power = 0
    if next_core != state.core:
        _become(state, next_core)
    if not fed:
        state.preroll_frames = 0
        return
    feed = state_at(_FEED, fed)
    take_jump(feed, False)
    if feed.seeks == feed.seeks_done:
        count = min(frames, state.preroll_frames)
        count = count if feed.ended else min(count, feed.written - feed.read)
        _take_feed(state, feed, state.stereo[: 2 * count])
        _run_engine(state, state.core, state.stereo[: 2 * count], state.mix, 0)
        state.preroll_frames -= count


@inline
def _take_music(state: CallbackState, patch: Patch, fed: int, card: Floats, music: Floats) -> None:
    _take_input(patch, 0, 1, card, music)
    if fed:
        feed = state_at(_FEED, fed)
        if feed.live:
            write_ring(feed.captured, music)
        if not state.preroll_frames:
            take_jump(feed, True)
        _take_feed(state, feed, music)
    if not fed or state_at(_FEED, fed).live:
        for frame in range(len(music) // 2):
            state.places[frame], state.speeds[frame] = state.frames - state.first_frame + frame, 1
    state.input_power = _meter(state, state.input_power, music)


@inline
def _send_sources(
    state: CallbackState, patch: Patch, recording: int, level: float, card: Floats, count: int
) -> None:
    if _is_recording(recording, RECORD_SOURCES):
        scene, slots = state_at(_CORE, state.core).scene, 0
        for slot in range(SLOTS):
            slots |= (scene.serial[slot] != 0) << slot
        _record(state, recording, state.taps[: SLOTS * count], slots, count)
    for slot in range(SLOTS if patch.core == state.core else 0):
        if patch.outputs[slot, 0] >= 0:
            tap = state.taps[slot * count : (slot + 1) * count]
            _fade(tap, state.music_level, level, state.fade_step)
            _add_output(tap, patch.outputs[slot, 0], patch.outputs[slot, 1], card)


@kernel
def _count_in(state: CallbackState, feed: Feed, stereo: Floats) -> None:
    """Click through the bars before the place at which the music waits."""
    if state.paused or state.changing:
        state.count_in_frames = 0
        return
    clock, leaving = _clock_of(state.core), _leaving_frame(state.core)
    if leaving < 0:  # The engine is new, and its first sound has not come through it yet.
        state.preroll_frames = max(state.preroll_frames, -leaving)
    if state.preroll_frames or feed.seeks != feed.seeks_done:
        return
    tempo_map, (place, speed, _) = (
        state_at(TEMPO_MAP, clock.tempo_map),
        locate_frame(clock, leaving),
    )
    if state.count_in_bars:
        beat, length = beat_at(tempo_map, place)
        beats = state.count_in_bars * bar_at(tempo_map, beat)[2] + _COUNT_IN_SPARE_BEATS
        state.count_in_frames = int(beats * length / speed) if tempo_map.has_beat else 0
        state.count_in_bars = 0
        return
    earlier = (state.count_in_frames + state.limiter.latency_frames) * speed
    add_clicks_from(state.click, tempo_map, place - earlier, speed, state.count_in_gain, stereo)
    state.count_in_frames -= len(stereo) // 2


@inline
def _sing(state: CallbackState, patch: Patch, index: int, card: Floats, voice: Floats) -> None:
    microphone, frames = state_at(_MICROPHONE, state.microphones[index]), len(voice) // 2
    _take_input(patch, 2 + index, 2 + index, card, state.stereo[: len(voice)])
    copy_guarded(state.stereo, voice)
    for frame in range(frames):
        at = (microphone.frames + frame) & (len(microphone.history) - 1)
        microphone.history[at] = voice[2 * frame]
    fence()
    microphone.frames += frames
    run_rack(microphone.rack, voice)
    microphone.level = _fade(voice, microphone.level, microphone.gain, state.fade_step)
    microphone.power = _meter(state, microphone.power, voice)


@inline
def _chunk(
    state: CallbackState, patch: Patch, card_in: Floats, card_out: Floats, frames: int
) -> None:
    fed, recording, next_core, count = state.feed, state.recording, state.next_core, 2 * frames
    fence()
    for index in range(len(patch.bridges)):
        pull(state_at(_BRIDGE, patch.bridges[index]), frames)
    if fed and (state.paused or state.music_level < 1):
        feed = state_at(_FEED, fed)
        if feed.seeks != feed.seeks_done:
            state.preroll_frames = max(state.engine_latency_frames, 1)
    counting = fed != 0 and (state.count_in_bars != 0 or state.count_in_frames != 0)
    level = f32(0) if state.paused or state.changing or state.preroll_frames or counting else f32(1)
    core, leaving = state.core, _leaving_frame(state.core)
    playing, backing = level > 0 or state.music_level > 0, state.tracks[:count]
    if playing:
        music = state.stereo[:count]
        _take_music(state, patch, fed, card_in, music)
        tapped = patch.core != 0 or _is_recording(recording, RECORD_SOURCES)
        taps = address_of(state.taps) if tapped else 0
        _run_engine(state, state.core, music, backing, taps)
        _send_sources(state, patch, recording, level, card_out, count)
        if next_core != state.core:
            _hand_over(state, next_core, music, backing, taps)
        apply_volume(state.volume, backing, state.music_level == 0 or state.frames == 0)
        state.music_level = _fade(backing, state.music_level, level, state.fade_step)
    else:
        _rest(state, fed, next_core, frames)
        fill(backing, f32(0))

    mix, tracks = state.mix[:count], 1
    for index in range(count):
        mix[index] = backing[index]
    for microphone in range(MICROPHONES):
        if patch.inputs[2 + microphone, 1] >= 0:
            voice = state.tracks[(1 + microphone) * count : (2 + microphone) * count]
            rack = state_at(_MICROPHONE, state.microphones[microphone]).rack
            rack.clock, rack.frame, rack.stopped = address_of(_clock_of(core)), leaving, not playing
            _sing(state, patch, microphone, card_in, voice)
            tracks |= 2 << microphone
            for index in range(count):
                mix[index] += voice[index]
    add_break_music(state.volume, state.stereo[:count], mix)
    limit(state.limiter, mix)
    state.output_power = _meter(state, state.output_power, mix)
    if playing and _is_recording(recording, RECORD_MIX):
        _record(state, recording, mix, 1, count)
    if playing and _is_recording(recording, RECORD_PERFORMANCE):
        _record(state, recording, state.tracks[: (1 + MICROPHONES) * count], tracks, count)
    if counting and not playing:
        _count_in(state, state_at(_FEED, fed), mix)
    elif level:
        add_clicks(state.click, _clock_of(core), leaving - state.limiter.latency_frames, mix)
    for index in range(count if state.click.gain else 0):  # It is past the limiter, unrecorded.
        mix[index] = clamp(mix[index], f32(-1), f32(1))
    _add_output(mix, patch.outputs[MAIN_OUTPUT, 0], patch.outputs[MAIN_OUTPUT, 1], card_out)


@kernel
def _nanoseconds(ticket: Ticket) -> int:
    if ticket.clock_function:
        call(ticket.clock_function, (_MONOTONIC, address_of(ticket.time)))
    return ticket.time[0] * 1_000_000_000 + ticket.time[1]


def _callback(
    card_in: int, card_out: int, frame_count: int, time: int, status: int, ticket: Ticket
) -> int:
    frames = int(frame_count) & FRAME_BITS
    ins, outs = ticket.input_channels, ticket.output_channels
    fill(floats_at(card_out, frames * outs), f32(0))
    if not enter(ticket):
        return 0
    began, mode = _nanoseconds(ticket), float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    state, patch = state_at(_STATE, ticket.gate.state), state_at(_PATCH, ticket.patch)
    if status & _XRUN_FLAGS and ticket.frames:
        ticket.xruns += 1
    while ring_count(state.messages) >= MESSAGE_FLOATS:
        read_ring(state.messages, state.message)
        obey(state_at(_CORE, state.next_core).controls, state.message)
    start = 0
    while start < frames:
        count = min(CHUNK_FRAMES, frames - start)
        if state.count_in_frames > 0:  # The music starts with a chunk, exactly as the count ends.
            count = min(count, state.count_in_frames)
        given = floats_at(card_in + 4 * start * ins, count * ins)
        _chunk(state, patch, given, floats_at(card_out + 4 * start * outs, count * outs), count)
        start, state.frames = start + count, state.frames + count
    ticket.frames += frames
    set_float_mode(mode)
    ticket.busy_nanoseconds += _nanoseconds(ticket) - began
    leave(ticket.gate)
    return 0


_WORD, _ULONG = types.int64, types.ulong
CALLBACK = _callback, types.int32(_WORD, _WORD, _ULONG, _WORD, _ULONG, Ticket._numba_type_)


def compile_callback() -> int:
    """Return the address of a `PaStreamCallback`, whose `userData` is a `Ticket`."""
    return int(c_function(*CALLBACK).address)
