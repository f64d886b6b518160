"""In hosts that others wrote, and in our own, the plugins give the library's sound."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest
import soundfile

from rtsep import Effect, Engine
from rtsep.plugins import catalogue
from rtsep.plugins.scan import cache
from tests.conftest import need
from tests.plugins.playing import play, rack_with
from tests.signals import sdr, trio
from tests.standalone.sounds import RATES, aligned, song, stems_engine

LEAST_DB = 60


@pytest.fixture
def load_vst3(bundles):
    with warnings.catch_warnings(action="ignore"):
        try:
            import pedalboard
        except ImportError:
            need(False, "pedalboard is not installed")
    return lambda name: pedalboard.load_plugin(str(bundles / f"rtsep-{name}.vst3"))


@pytest.fixture
def run_lv2_host(bundles, tmp_path, monkeypatch):
    """It runs a command that reads in.wav and writes out.wav."""
    monkeypatch.setenv("LV2_PATH", str(bundles / "lv2"))

    def run(command, audio, rate):
        need(shutil.which(command[0]), f"{command[0]} is not installed")
        soundfile.write(tmp_path / "in.wav", audio, rate, "FLOAT")
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        return soundfile.read(tmp_path / "out.wav", dtype="float32")[0]

    return run


def test_the_song_has_a_voice_to_mute():
    """Or the comparisons below would pass for a plugin that does nothing."""
    assert sdr(song(48000), aligned(stems_engine(48000, vocals_mute=True), song(48000))) < 20


@pytest.mark.parametrize(("rate", "block"), list(zip(RATES, (1, 333, 8191), strict=True)))
def test_pedalboard_gets_the_librarys_sound(load_vst3, rate, block):
    plugin = load_vst3("stems")
    plugin.vocals_mute = True
    heard = plugin.process(song(rate), rate, buffer_size=block)
    assert sdr(aligned(stems_engine(rate, vocals_mute=True), song(rate)), heard) > LEAST_DB


@pytest.mark.parametrize("latency", ["minimal", "live", "playback"])
def test_every_control_means_what_it_does_in_the_library(load_vst3, latency):
    plugin = load_vst3("stems")
    plugin.latency, plugin.strength = latency, 0.7
    plugin.vocals_gain_db, plugin.drums_pan, plugin.other_mute = -6, -0.5, True
    engine = stems_engine(48000, latency, 0.7, vocals_gain=-6, drums_pan=-0.5, other_mute=True)
    heard = plugin.process(song(48000), 48000, buffer_size=97)
    assert sdr(aligned(engine, song(48000)), heard) > LEAST_DB


@pytest.mark.parametrize("name", ["stems", "position"])
def test_a_new_plugin_is_live_and_at_rest(load_vst3, name):
    plugin = load_vst3(name)
    assert sdr(song(44100), plugin.process(song(44100), 44100)) > 100
    assert (plugin.latency, plugin.reported_latency_samples) == ("live", 512)


def test_a_mono_track_gets_the_librarys_sound(load_vst3):
    plugin, mono = load_vst3("stems"), song(48000).mean(axis=1)
    plugin.bass_solo = True
    wanted = aligned(stems_engine(48000, bass_solo=True), mono)
    assert sdr(wanted, plugin.process(mono, 48000)) > LEAST_DB


def test_a_hosts_saved_state_brings_the_controls_back(load_vst3):
    first, second = load_vst3("stems"), load_vst3("stems")
    first.latency, first.drums_gain_db, first.vocals_mute = "playback", -12, True
    heard = first.process(song(48000), 48000)
    second.raw_state = first.raw_state
    assert (second.latency, second.drums_gain_db, second.vocals_mute) == ("playback", -12, True)
    assert np.array_equal(second.process(song(48000), 48000), heard)


@pytest.mark.parametrize(
    ("label", "method"),
    [("Pan windows", "pan"), ("DUET", "duet"), ("DASSS", "dasss"), ("ASE", "ase")],
)
def test_position_mutes_a_place_as_a_preset_does(load_vst3, tmp_path, label, method):
    plugin, parts = load_vst3("position"), trio(1.5, 48000)
    plugin.method, plugin.left_mute, plugin.right_gain_db = label, True, -6
    (tmp_path / "p.toml").write_text(
        'version = 2\n[[rule]]\nsource = "left"\nmute = true\n'
        '[[rule]]\nsource = "right"\ngain_db = -6\n'
    )
    heard = plugin.process(parts.sum(axis=0), 48000, buffer_size=333)
    engine = Engine(48000, method, preset=tmp_path / "p.toml")
    assert sdr(aligned(engine, parts.sum(axis=0)), heard) > LEAST_DB
    assert (
        sdr((parts[1] + parts[2] / 2)[-24000:-4000], heard[-24000:-4000]) > 5
    )  # The input scores 0.


@pytest.mark.parametrize(("rate", "block"), list(zip(RATES, (37, 1001, 4099), strict=True)))
def test_ffmpeg_gets_the_librarys_sound(run_lv2_host, rate, block):
    graph = rf"asetnsamples=n={block}:p=0,lv2=p=urn\\:rtsep\\:stems:c=vocals_mute=1"
    command = ["ffmpeg", "-i", "in.wav", "-af", graph, "-c:a", "pcm_f32le", "out.wav"]
    heard = run_lv2_host(command, song(rate), rate)
    assert sdr(stems_engine(rate, vocals_mute=True).process(song(rate)), heard) > LEAST_DB


@pytest.mark.parametrize("rate", RATES)
def test_lv2apply_gets_the_librarys_sound(run_lv2_host, rate):
    """It gives one frame at a time."""
    command = "lv2apply -i in.wav -o out.wav -c vocals_mute 1 -c latency 0 urn:rtsep:stems"
    heard = run_lv2_host(command.split(), song(rate), rate)
    wanted = stems_engine(rate, "minimal", vocals_mute=True).process(song(rate))
    assert sdr(wanted, heard) > LEAST_DB


def test_the_separate_outputs_are_the_stems_and_add_up_to_the_input(run_lv2_host):
    command = "lv2apply -i in.wav -o out.wav -c vocals_mute 1 urn:rtsep:stems-outputs"
    heard = run_lv2_host(command.split(), song(48000), 48000)
    mix, *stems = np.split(heard, 5, axis=1)
    wanted = stems_engine(48000, vocals_mute=True).split(song(48000))
    for name, sound in zip(("master", "vocals", "drums", "bass"), (mix, *stems), strict=False):
        assert sdr(wanted[name], sound) > LEAST_DB, name
    assert sdr(song(48000)[:-540], sum(stems)[540:]) > 100


@pytest.mark.parametrize("name", ["lv2:urn:rtsep:stems", "vst3:rtsep Stems"])
def test_our_own_host_runs_it(bundles, tmp_path, monkeypatch, request, name):
    need(shutil.which("lv2ls"), "lilv-utils is not installed")
    monkeypatch.setenv("LV2_PATH", str(bundles / "lv2"))
    monkeypatch.setenv("VST3_PATH", str(bundles))
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    catalogue._inventory_for.cache_clear()
    request.addfinalizer(catalogue._inventory_for.cache_clear)
    rack = rack_with(Effect(name, {"vocals_mute": True}))
    heard = play(rack, song(48000))
    assert rack.latency_frames == 540
    assert sdr(stems_engine(48000, vocals_mute=True).process(song(48000)), heard) > LEAST_DB
