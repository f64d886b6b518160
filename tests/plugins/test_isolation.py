import gc
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import rtsep
from rtsep.plugins import crashes
from rtsep.plugins.catalogue import check_plugin, with_preset
from rtsep.plugins.isolation.link import DONE, SENT
from rtsep.plugins.scan import cache
from rtsep.plugins.specs import Effect
from tests.children import child_commands
from tests.plugins.playing import (
    delayed,
    error_db,
    eventually,
    noise,
    play,
    rack_with,
    roughness,
    through,
    tone,
)

pytestmark = pytest.mark.usefixtures("clap_strict")
HALF = {"gain_db": 20 * np.log10(0.5)}


def isolated(**values):
    return Effect("clap:Strict", HALF | values, isolate=True)


def process_of(rack):
    return rack.insert(0, 0).instance._watcher.child.process


def paced(rack, audio, block=256):
    """Give the child the time that a sound card would."""
    counters, outs = rack.insert(0, 0).instance.memory.counters, []
    for start in range(0, len(audio), block):
        outs.append(play(rack, audio[start : start + block]))
        eventually(lambda: counters[DONE] == counters[SENT])
    return np.concatenate(outs)


def test_live_it_is_one_block_late_and_a_stall_is_filled_with_dry_sound():
    rack, audio = rack_with(isolated(late=True), live=True), tone(100, 0.512)
    assert rack.latency_frames == 256 + 64
    rack.block_frames = 1024
    assert rack.latency_frames == 1024 + 64
    first = paced(rack, audio[:8192], 1024)
    process_of(rack).send_signal(signal.SIGSTOP)
    os.waitpid(process_of(rack).pid, os.WUNTRACED)
    stalled = play(rack, audio[8192:16384])
    process_of(rack).send_signal(signal.SIGCONT)
    out, dry = (
        np.concatenate([first, stalled, paced(rack, audio[16384:], 1024)]),
        delayed(audio, 1088),
    )
    assert error_db(out[:9216], dry[:9216] / 2) < -100
    assert np.array_equal(out[9600:16384], dry[9600:16384])
    assert error_db(out[18000:], dry[18000:] / 2) < -100
    assert roughness(out[2000:]) < 0.005
    assert "fell behind 1 time" in rack.faults(0)[0]


@pytest.mark.parametrize(
    ("fault", "words"), [("Crash", "crashed (Segmentation fault)"), ("Hang", "hung")]
)
def test_a_failure_in_mid_stream_costs_the_effect_and_a_restart_brings_it_back(fault, words):
    rack, audio = rack_with(isolated(), live=True), noise(2.56)
    paced(rack, audio[:2048])
    rack.set_effects(0, [isolated(fault=fault)])
    end = 4096 if fault == "Crash" else len(audio)  # A hang is two seconds without an answer.
    assert np.array_equal(play(rack, audio[2048:end])[512:], delayed(audio, 256)[2560:end])
    eventually(lambda: rack.insert(0, 0).failed and process_of(rack).poll() is not None)
    assert rack.faults(0) == (f"clap:Strict {words}, so it is bypassed.",)
    rack.set_effects(0, [isolated()])
    assert np.array_equal(play(rack, audio[:2048])[256:], audio[: 2048 - 256])
    rack.restart(0, 0)
    assert (
        error_db(paced(rack, audio[:8192])[-2048:], delayed(audio[:8192], 256)[-2048:] / 2) < -100
    )
    assert rack.faults(0) == (None,)


def test_an_export_is_the_same_as_without_isolation_and_outlives_a_crash():
    effect, audio = with_preset(isolated(), "Trimmed"), noise(0.1)
    rack = rack_with(effect)
    assert np.array_equal(
        play(rack, audio), through(audio, Effect(effect.plugin, state=effect.state))
    )
    rack.set_effects(0, [isolated(fault="Crash")])
    assert np.array_equal(play(rack, audio)[512:], audio[512:])
    assert rack.faults(0) == ("clap:Strict crashed (Segmentation fault), so it is bypassed.",)


def test_closing_the_rack_ends_the_process_though_the_plugin_is_still_held():
    rack = rack_with(isolated())
    held, process = rack.insert(0, 0), process_of(rack)
    rack.close()
    assert process.poll() is not None
    assert held.failed
    assert rack.effects(0) == (isolated(),)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_song_after_song_an_isolated_plugin_has_one_process(song):
    def children():
        return sum("isolation" in command for command in child_commands())

    gc.collect()
    gc.disable()
    try:
        with rtsep.Session("centre", "playback", devices=rtsep.DeviceSetup(silent=True)) as session:
            for _ in range(3):
                session.open(song)
                session["vocals"].effects = [isolated()]
                session.play()
                session.settle()
                assert children() == 1
            session.configure(latency="live")
            session.settle()
            eventually(lambda: children() == 1)
            session.stop()
            assert children() == 0
    finally:
        gc.enable()


def test_a_removed_plugin_leaves_no_process_and_no_file():
    rack = rack_with(isolated())
    process = process_of(rack)
    with open(f"/proc/{process.pid}/maps") as maps:
        shared = [line for line in maps if "/dev/shm/" in line]
    assert len(shared) == 3
    assert all("(deleted)" in line for line in shared)
    del rack
    gc.collect()
    assert process.poll() is not None


@pytest.mark.parametrize("fault", ["None", "Crash"])
def test_after_a_crash_in_the_process_the_next_start_isolates_what_was_loaded(fault):
    check_plugin("clap:Strict")
    code = f"""
import pathlib, resource
from tests.children import child_commands
from tests.plugins.playing import noise, play, rack_with
from rtsep.plugins import scan, specs
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
scan.cache.folder = lambda: pathlib.Path({str(cache.folder())!r})
rack = rack_with(specs.Effect("clap:Strict"))
rack.set_effects(0, [specs.Effect("clap:Strict", dict(fault={fault!r}))])
play(rack, noise(0.01))
"""
    crashed = subprocess.run([sys.executable, "-c", code], timeout=300).returncode != 0
    try:
        assert (
            rack_with(Effect("clap:Strict")).insert(0, 0).isolated == crashed == (fault == "Crash")
        )
    finally:
        crashes.acquit("clap:Strict")
    assert not rack_with(Effect("clap:Strict")).insert(0, 0).isolated
