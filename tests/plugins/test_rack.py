import ctypes
import gc
import os
import subprocess
import sys
import threading
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from rtsep.errors import RtsepError
from rtsep.plugins.rack import Rack
from rtsep.plugins.scan import cache
from rtsep.plugins.specs import Effect
from tests.plugins.conftest import build
from tests.plugins.playing import (
    RATE,
    delayed,
    error_db,
    impulse,
    level_db,
    noise,
    play,
    rack_with,
    roughness,
    through,
    tone,
)

QUIETER, ECHO = Effect("eq", {"gain_db": -6.0206}), Effect("delay", {"time_ms": 43, "mix": 0.5})
CLICK = 0.004
"""The tones here have a roughness of 0.0001, and a cut in one has up to 0.5."""


def late(frames, **slot):
    return Effect("ladspa:late", {"frames": frames}, **slot)


def play_changes(rack, changes, block=256):
    """Play a tone on the main path and on bus 0, making each change to a chain in turn.

    Return all that went in and came out, and where each stretch ends.
    """
    ends = [11111 * (index + 1) for index in range(len(changes))]
    main, source = tone(97, ends[-1] / RATE, 0.25), tone(131, ends[-1] / RATE, 0.25)
    for audio in (main, source):
        audio[:2400] *= np.hanning(4800)[:2400, None]
    outs = []
    for (start, end), (chain, effects) in zip(pairwise([0, *ends]), changes, strict=True):
        rack.set_effects(chain, effects)
        outs.append(play(rack, main[start:end], {0: source[start:end]}, block))
    return main + source, np.concatenate(outs), ends


def test_nothing_is_compiled_until_there_is_an_effect():
    rack = Rack(RATE, 2, 256, live=True)
    rack.set_effects(0, [])
    rack.reset()
    assert (rack.state.function, rack.latency_frames, rack.state.used.any()) == (0, 0, False)


def test_a_chain_changes_only_its_own_source_from_the_first_frame():
    rack, (main, first, second) = (
        Rack(RATE, 2, 256, live=False),
        (noise(0.1, seed=s) for s in range(3)),
    )
    rack.set_effects(1, [QUIETER])
    rack.set_effects(2, [QUIETER])
    rack.state.gains[1] = 0.5
    out = play(rack, main, {0: first, 1: second})
    assert error_db(out, (main + first + second / 4) / 2) < -110
    assert list(rack.state.used) == [0, 1]
    assert rack.state.powers[1] == pytest.approx(np.mean((second[-192:] / 4) ** 2), rel=1e-4)


def test_a_fader_ramps_across_one_call():
    rack, ones = Rack(RATE, 1, 256, live=False), np.ones((256, 2), np.float32)
    rack.set_effects(0, [Effect("eq")])
    play(rack, 0 * ones, {0: ones})
    rack.state.gains[0] = 0
    assert play(rack, 0 * ones, {0: ones})[:, 1] == pytest.approx(1 - np.arange(1, 257) / 256)


def test_wet_and_bypass_blend_with_the_dry_sound():
    audio = noise(0.1)
    assert error_db(through(audio, Effect("eq", QUIETER.values, wet=0.5)), 0.75 * audio) < -110
    assert np.array_equal(through(audio, Effect("reverb", bypass=True)), audio)


@pytest.mark.usefixtures("ladspa_cases")
@pytest.mark.parametrize(("rate", "block"), [(48000, 256), (48000, 1), (44100, 4096)])
def test_delaying_plugins_still_null_against_the_delayed_input(rate, block):
    rack = Rack(rate, 4, block, live=False)
    rack.set_effects(0, [late(300), late(41, wet=0.3)])
    rack.set_effects(1, [late(77, bypass=True)])
    rack.set_effects(2, [Effect("eq")])
    rack.set_effects(4, [late(1000)])
    assert rack.latency_frames == rack.state.latency_frames == 1341
    main, *sources = (noise(0.2, rate, seed) for seed in range(5))
    out = play(rack, main, dict(enumerate(sources)), block)
    assert error_db(out, delayed(main + sum(sources), 1341)) < -120
    assert rack.state.latency_frames == 1341


@pytest.mark.usefixtures("ladspa_cases")
@pytest.mark.parametrize("block", [64, 1024])
def test_latency_comes_and_goes_without_a_click_and_realigns(block):
    changes = [
        (0, []),
        (0, [late(700), late(900)]),
        (1, [late(2500)]),
        (2, [late(333)]),
        (1, []),
        (0, [Effect("eq")]),
        (0, [late(1234)]),
        (0, []),
    ]
    rack = Rack(RATE, 2, block, live=True)
    given, out, ends = play_changes(rack, changes, block)
    assert roughness(out) < CLICK
    for end, frames in zip(ends, [0, 1600, 2500, 2833, 1933, 333, 1567, 333], strict=True):
        assert error_db(out[end - 500 : end], delayed(given, frames)[end - 500 : end]) < -110
    assert not rack.state.used.any()


@pytest.mark.usefixtures("ladspa_cases")
def test_a_plugin_that_changes_its_latency_is_realigned():
    rack, main, source = Rack(RATE, 1, 256, live=True), noise(0.4), noise(0.4, seed=1)
    rack.set_effects(0, [late(100, wet=0.5)])
    play(rack, main, {0: source})
    rack.set_effects(0, [late(900, wet=0.5)])
    assert (rack.latency_frames, rack.state.latency_frames) == (900, 100)
    out = play(rack, main, {0: source})
    assert error_db(out[9600:], delayed(main + source, 900)[9600:]) < -120
    assert rack.latency_frames == rack.state.latency_frames == 900


@pytest.mark.usefixtures("ladspa_cases")
def test_a_chain_that_would_be_too_late_is_cut_short_and_says_so():
    rack = rack_with(*[late(16000)] * 4)
    assert rack.latency_frames == 48000
    assert [fault and "more than 48000" in fault for fault in rack.faults(0)] == [None] * 3 + [True]


@pytest.mark.parametrize("chain", [0, 1])
def test_adding_moving_bypassing_and_removing_never_click(chain):
    squeeze = Effect("compressor", {"threshold_db": -40, "makeup_db": 12})
    orders = [
        [],
        [QUIETER],
        [ECHO, QUIETER, squeeze],
        [squeeze, ECHO, QUIETER],
        [QUIETER, ECHO, squeeze],
        [QUIETER, Effect("delay", ECHO.values, bypass=True), Effect("reverb", wet=0.5)],
        [],
    ]
    given, out, _ = play_changes(Rack(RATE, 1, 256, live=True), [(chain, o) for o in orders])
    assert roughness(out) < CLICK
    assert error_db(out, given) > -20
    assert np.array_equal(out[-4000:], given[-4000:])


def test_a_new_order_is_the_one_that_is_heard():
    gate, audio = Effect("gate", {"threshold_db": -9, "hysteresis_db": 0}), tone(440, 0.6)
    rack = rack_with(gate, QUIETER)
    assert level_db(play(rack, audio)[-4800:]) == pytest.approx(level_db(audio) - 6, abs=0.1)
    rack.set_effects(0, [QUIETER, gate])
    assert level_db(play(rack, audio)[-4800:]) == pytest.approx(level_db(audio) - 66, abs=0.1)


def test_a_tail_survives_changes_around_it_but_not_a_reset():
    hall, flat, silence = Effect("reverb", {"mix": 1}), Effect("eq"), 0 * noise(0.3)
    undisturbed, rack = through(impulse(0.6), hall), rack_with(hall, flat)
    play(rack, impulse(0.3))
    rack.set_effects(0, [Effect("width", {"width": 1}), hall, flat, flat])
    assert error_db(play(rack, silence), undisturbed[14400:]) < -110
    rack.reset()
    assert error_db(play(rack, impulse(0.6)), undisturbed) < -110


@pytest.mark.usefixtures("ladspa_cases")
def test_the_racks_bypass_keeps_the_delay():
    rack, audio = Rack(RATE, 1, 256, live=True), noise(0.2)
    rack.set_effects(0, [ECHO, late(50)])
    rack.set_effects(1, [QUIETER])
    play(rack, audio, {0: audio})
    rack.state.bypass = 1
    assert error_db(play(rack, audio, {0: audio})[2000:], delayed(2 * audio, 50)[2000:]) < -120


@pytest.mark.parametrize(
    ("effects", "words"),
    [
        ([Effect("reverb", {"decay": 2})], "Did you mean 'decay_seconds'"),
        ([Effect("reverb", {"mix": 2})], "mix of reverb must be a number from 0 to 1"),
        ([Effect("reverb", {"mix": float("nan")})], "from 0 to 1, not nan"),
        ([Effect("reverb", {"mix": "lots"})], "not 'lots'"),
        ([Effect("delay", {"ping_pong": 0.5})], "on or off"),
        ([Effect("eq", {"lowpass_slope": 18})], "Choose from: 12 dB/octave"),
        ([Effect("eq", wet=-1)], "wet of eq"),
        (["eq"], "An effect must be"),
        ([Effect("eq")] * 16, "up to 16 effects"),
    ],
)
def test_bad_settings_are_named_and_change_nothing(effects, words):
    rack = rack_with(QUIETER)
    with pytest.raises(RtsepError, match=words):
        rack.set_effects(0, [Effect("eq"), *effects])
    assert rack.effects(0) == (QUIETER,)
    assert error_db(play(rack, noise(0.1)), noise(0.1) / 2) < -110


def test_a_missing_plugin_is_named_and_keeps_its_settings():
    effects = Effect("lv2:urn:absent", {"anything": 7}), QUIETER
    rack = rack_with(*effects)
    assert rack.effects(0) == effects
    assert rack.faults(0) == ("lv2:urn:absent is not installed, so it is bypassed.", None)
    assert error_db(play(rack, noise(0.1)), noise(0.1) / 2) < -110


def test_a_plugin_is_freed_once_the_audio_thread_has_let_go(ladspa_cases):
    gc.collect()
    alive, rack = ctypes.c_int.in_dll(ctypes.CDLL(str(ladspa_cases)), "copies_alive"), rack_with()
    for _ in range(50):  # With no sound running, nothing may pile up.
        rack.set_effects(0, [late(5)])
        rack.set_effects(0, [])
    assert alive.value == 0
    rack.set_effects(0, [late(5)])
    play(rack, noise(0.1))
    rack.set_effects(0, [])
    assert alive.value == 2
    play(rack, noise(0.1))
    rack.faults(0)
    assert alive.value == 0


@pytest.mark.usefixtures("ladspa_cases")
def test_changes_from_another_thread_leave_the_rack_whole():
    rack, audio, done = Rack(RATE, 2, 256, live=True), tone(100, 0.05), threading.Event()
    choices, generator = (
        [QUIETER, ECHO, Effect("gate"), late(9), late(300)],
        np.random.default_rng(0),
    )

    def keep_playing():
        while not done.is_set():
            play(rack, audio, {0: audio, 1: audio})

    player = threading.Thread(target=keep_playing)
    player.start()
    try:
        for _ in range(100):
            picks = generator.integers(len(choices), size=generator.integers(17))
            rack.set_effects(generator.integers(3), [choices[pick] for pick in picks])
        for chain, effects in enumerate([[QUIETER], [late(9)], []]):
            rack.set_effects(chain, effects)
    finally:
        done.set()
        player.join()
    audio = noise(1)
    out = play(rack, audio, {0: audio, 1: audio})
    assert error_db(out[-4800:], 2.5 * delayed(audio, 9)[-4800:]) < -110


@pytest.mark.usefixtures("ladspa_cases", "lv2_needy", "_pedalboard")
@pytest.mark.usefixtures("clap_strict", "_vst3")
def test_the_audio_thread_never_allocates_or_locks(folders):
    root = Path(__file__).parents[2]
    counter = build(root / "tests/device/counter.c", folders / "counter.so")
    command = [sys.executable, "-m", "tests.plugins.count_allocations", counter, cache.folder()]
    environment = os.environ | {"LD_PRELOAD": str(counter)}
    counts = subprocess.check_output(command, env=environment, cwd=root, text=True).split()
    in_rack, in_python = map(int, counts)
    assert in_rack == 0 < in_python
