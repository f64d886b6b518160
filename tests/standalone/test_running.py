"""What a host may rely on, tried through the LV2 entry point."""

import platform
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsep import Engine
from rtsep.engine.plan import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import Rule, StemSplit
from rtsep.engine.settings import Settings
from rtsep.methods.registry import LATENCIES
from tests.conftest import need
from tests.plugins.playing import roughness, tone
from tests.signals import db, sdr, trio
from tests.standalone.sounds import delayed, song, stems_engine
from tools.rigs.bare_lv2 import BareLv2

RATE = 48000


@settings(max_examples=6)
@given(st.integers(1, 20000), st.integers(0, 2))
def test_the_sound_does_not_depend_on_the_block_size(bundles, block_frames, latency):
    sounds = []
    for frames in (block_frames, 256):
        with BareLv2(bundles / "rtsep.lv2/stems.so", RATE) as plugin:
            plugin["latency"], plugin["vocals_mute"] = latency, 1
            sounds.append(plugin.process(song(RATE)[:16000], frames))
    assert sounds[0].any()
    assert np.array_equal(*sounds)


@pytest.mark.parametrize("latency", [0, 1, 2])
def test_bypass_is_the_input_at_the_reported_delay(stems_lv2, latency):
    with BareLv2(stems_lv2, RATE) as plugin:
        plugin["latency"], plugin["vocals_mute"], plugin["mix_gain"] = latency, 1, -20
        plugin["enabled"] = 0
        heard = plugin.process(song(RATE))
        assert sdr(delayed(song(RATE), plugin["delay_frames"]), heard) > 100


def test_sixteen_instances_in_turn_give_the_samples_of_one(stems_lv2):
    blocks = np.split(song(RATE)[:9600], 10)
    with ExitStack() as stack:
        alone, *others = (stack.enter_context(BareLv2(stems_lv2, RATE)) for _ in range(17))
        for plugin in (alone, *others):
            plugin["drums_solo"] = 1
        wanted = [alone.process(block) for block in blocks]
        for block, sound in zip(blocks, wanted, strict=True):
            assert all(np.array_equal(plugin.process(block), sound) for plugin in others)
    assert wanted[-1].any()


@pytest.mark.parametrize(("name", "control"), [("stems", "vocals_mute"), ("position", "left_mute")])
def test_activating_it_again_forgets_the_sound(bundles, name, control):
    with BareLv2(bundles / f"rtsep.lv2/{name}.so", RATE) as plugin:
        plugin[control] = 1
        first = plugin.process(song(RATE))
        plugin.activate()
        assert np.array_equal(plugin.process(song(RATE)), first)


@pytest.mark.parametrize(
    ("control", "value"),
    [("bass_mute", 1), ("bass_pan", 1), ("mix_gain", -60), ("latency", 0), ("latency", 2)],
)
def test_a_change_makes_no_click(stems_lv2, control, value):
    audio = tone(80, 1.0)
    with BareLv2(stems_lv2, RATE) as plugin:
        before = plugin.process(audio[:24150])
        plugin[control] = value
        heard = np.concatenate([before, plugin.process(audio[24150:])])
    assert roughness(heard[2000:]) < 0.005
    assert sdr(delayed(audio, 540)[-4000:], heard[-4000:]) < 10


def test_after_a_change_of_latency_it_is_in_time_again(stems_lv2):
    with BareLv2(stems_lv2, RATE) as plugin:
        for latency in (1, 2, 0, 2):  # Also while it still fades or loads.
            plugin["latency"] = latency
            plugin.process(song(RATE)[:300], 100)
        heard = plugin.process(song(RATE))
        assert plugin["delay_frames"] == 9180
    assert sdr(delayed(song(RATE), 9180)[-20000:], heard[-20000:]) > 100


def test_damaged_samples_and_controls_do_not_reach_the_output(stems_lv2):
    audio = song(RATE).copy()
    audio[1000:1003, 0] = np.nan, np.inf, 1e30
    with BareLv2(stems_lv2, RATE) as plugin:
        plugin["latency"], plugin["strength"], plugin["drums_gain"] = 99, -np.inf, np.nan
        heard = plugin.process(audio)
    assert sdr(delayed(song(RATE), 9180)[-20000:], heard[-20000:]) > 100
    assert np.isfinite(heard).all()


def test_an_unusual_rate_takes_the_nearest_image_and_a_far_one_is_refused(stems_lv2, capfd):
    with BareLv2(stems_lv2, 50000) as plugin:
        plugin["vocals_mute"] = 1
        wanted = stems_engine(RATE, vocals_mute=True).process(song(RATE))
        assert sdr(wanted, plugin.process(song(RATE))) > 60
    with pytest.raises(ValueError, match="refused"):
        BareLv2(stems_lv2, 8000)
    assert "cannot run at 8000 Hz" in capfd.readouterr().err


def test_a_control_reaches_a_source_that_was_found_before(position_lv2):
    parts = trio(3, RATE)
    with BareLv2(position_lv2, RATE) as plugin:
        plugin.process(parts.sum(axis=0)[:RATE])
        plugin["right_solo"] = 1
        soloed = plugin.process(parts.sum(axis=0)[RATE : 2 * RATE])
        plugin["right_solo"] = 0
        whole = plugin.process(parts.sum(axis=0)[2 * RATE :])
    assert sdr(delayed(parts[2], 540)[RATE : 2 * RATE][-20000:], soloed[-20000:]) > 12
    assert sdr(delayed(parts.sum(axis=0), 540)[-20000:], whole[-20000:]) > 100


@pytest.mark.parametrize("latency", ["live", "playback"])
def test_other_is_split_as_the_engine_splits_it(stems_lv2, latency):
    split = (StemSplit("other", pans=(-0.75, 0, 0.75)),)
    rules = Rule("other-1", mute=True), Rule("other-2", gain_db=6), Rule("other-3", pan=-1)
    engine = Processor(RATE, Plan(Settings("stems", latency, split=split, rules=rules)), live=True)
    with BareLv2(stems_lv2, RATE, index=1) as plugin:
        plugin["latency"] = LATENCIES.index(latency)
        plugin["other_left_mute"], plugin["other_centre_gain"], plugin["other_right_pan"] = 1, 6, -1
        mix, *stems = np.split(plugin.process(song(RATE)), 5, axis=1)
    late = delayed(song(RATE), engine.latency_frames)
    assert sdr(engine.process(song(RATE)), mix) > 60
    assert sdr(late, mix) < 30
    assert sdr(late, sum(stems)) > 100


def test_the_split_of_other_can_start_as_it_plays(stems_lv2):
    parts = trio(2, RATE)
    with BareLv2(stems_lv2, RATE) as plugin:
        before = plugin.process(parts.sum(axis=0)[:RATE])
        plugin["other_left_mute"] = plugin["other_centre_mute"] = plugin["other_right_mute"] = 1
        after = plugin.process(parts.sum(axis=0)[RATE:])
    assert db(after[-20000:], before[-20000:]) < -1
    assert roughness(np.concatenate([before, after])[2000:]) < 2 * roughness(before[2000:])


def test_the_region_is_the_librarys(position_lv2):
    audio, engine = trio(1, RATE).sum(axis=0), Engine(RATE, "ase")
    engine.add_region("low", pan=(-1, -0.3), hz=(0, 900)).solo = True
    with BareLv2(position_lv2, RATE) as plugin:
        plugin["region_on"] = plugin["region_solo"] = 1
        plugin["region_left_edge"], plugin["region_right_edge"] = -1, -0.3
        plugin["region_high_edge"] = 900
        heard = plugin.process(audio)
    assert sdr(engine.process(audio), heard) > 60
    assert -10 < db(heard, audio) < -3


def test_it_exports_only_its_entry_points_and_needs_only_the_c_library(bundles):
    need(shutil.which("readelf"), "binutils is not installed")
    entry_points = {"lv2_descriptor"}, {"GetPluginFactory", "ModuleEntry", "ModuleExit"}
    binaries = [*bundles.glob("rtsep.lv2/*.so"), *bundles.glob("*.vst3/Contents/*/*.so")]
    assert len(binaries) == 4
    for binary in binaries:
        listing = subprocess.check_output(["readelf", "-Wd", "--dyn-syms", binary], text=True)
        rows = [line.split() for line in listing.splitlines()]
        symbols = [row for row in rows if len(row) > 7 and row[0][:-1].isdigit()]
        assert {row[7] for row in symbols if row[6] != "UND"} in entry_points
        assert {row[-1] for row in rows if "(NEEDED)" in row} == {"[libc.so.6]", "[libm.so.6]"}


def test_it_never_allocates_or_locks_as_it_runs(bundles, tmp_path, monkeypatch):
    need(shutil.which("cc"), "this needs a C compiler")
    counter, source = tmp_path / "counter.so", Path(__file__).parents[1] / "device/counter.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", counter, source, "-ldl"], check=True)
    monkeypatch.setenv("LD_PRELOAD", str(counter))
    script = Path(__file__).with_name("count_allocations.py")
    counts = subprocess.check_output([sys.executable, script, counter, bundles], text=True).split()
    assert counts[:-1] == ["0"] * 3
    assert int(counts[-1]) > 0  # The counter works.


def test_an_older_processor_gets_a_refusal_and_no_crash(bundles, tmp_path, monkeypatch):
    if platform.machine() != "x86_64":
        pytest.skip("every 64-bit ARM processor will do")
    need(shutil.which("qemu-x86_64") and shutil.which("lv2apply"), "this needs qemu-user and lilv")
    monkeypatch.setenv("LV2_PATH", str(bundles / "lv2"))
    soundfile.write(tmp_path / "in.wav", song(RATE)[:1000], RATE, "FLOAT")
    host = [shutil.which("lv2apply"), "-i", "in.wav", "-o", "out.wav", "urn:rtsep:stems"]

    def run_on(processor):
        command = ["qemu-x86_64", "-cpu", processor, *host]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert run_on("Haswell").returncode == 0
    assert "needs a processor with AVX2" in run_on("core2duo").stderr
