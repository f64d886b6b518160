import ctypes
import os
import shutil
import subprocess
import time

import numpy as np
import pytest
import soundfile

from rtsep.errors import RtsepError
from rtsep.plugins.catalogue import describe
from rtsep.plugins.specs import Effect, Parameter
from tests.conftest import need
from tests.plugins.playing import (
    RATE,
    error_db,
    level_db,
    noise,
    play,
    rack_with,
    roughness,
    through,
    tone,
)

LADSPA_FILES = "amp.so", "delay.so", "filter.so", "sc4_1882.so", "plate_1423.so", "svf_1214.so"
MDA, NEEDY = "http://drobilla.net/plugins/mda/", "lv2:urn:rtsep:needy"


def other_host(command, audio, subtype, folder):
    need(shutil.which(command[0]), f"{command[0]} is not installed")
    soundfile.write(folder / "in.wav", audio, RATE, subtype)
    subprocess.run(command, check=True, capture_output=True, cwd=folder, env=os.environ)
    return soundfile.read(folder / "out.wav", always_2d=True)[0]


@pytest.mark.parametrize(
    ("file", "label", "channels", "controls"),
    [
        ("delay.so", "delay_5s", "each", [0.01, 0.4]),
        ("filter.so", "lpf", "each", [2000]),
        ("svf_1214.so", "svf", "each", [1, 900, 0.25, 0.1]),
        ("sc4_1882.so", "sc4", "both", [0.5, 10, 100, -20, 4, 3, 6]),
        ("plate_1423.so", "plate", "mid", [1.5, 0.3, 1]),  # All wet: applyplugin runs in place.
    ],
)
def test_ladspa_matches_applyplugin(installed, tmp_path, file, label, channels, controls):
    library = installed("ladspa", *LADSPA_FILES) / file
    whole = np.rint(noise(0.5) * 16384).astype(np.int16) * 2  # It has only 16 bits, and clips.
    parts = {"each": whole.T, "both": [whole], "mid": [(whole // 2).sum(axis=1, dtype=np.int16)]}
    command = ["applyplugin", "in.wav", "out.wav", library, label, *map(str, controls)]
    wanted = np.hstack([other_host(command, part, "PCM_16", tmp_path) for part in parts[channels]])
    names = [parameter.name for parameter in describe(f"ladspa:{label}").parameters]
    out = through(whole / 32768, Effect(f"ladspa:{label}", dict(zip(names, controls, strict=True))))
    assert level_db(out - wanted) < -90  # Of full scale.
    assert level_db(wanted) > -40 < level_db(wanted - whole / 32768)


@pytest.mark.parametrize(
    ("name", "values"),
    [("Overdrive", {"drive": 0.7, "muffle": 0.3}), ("Delay", {"l_delay": 0.2}), ("Ambience", {})],
)
def test_lv2_matches_lv2apply(installed, tmp_path, name, values):
    installed("lv2", "mda.lv2")
    controls = [word for symbol, value in values.items() for word in ("-c", symbol, str(value))]
    command, audio = (
        ["lv2apply", "-i", "in.wav", "-o", "out.wav", *controls, MDA + name],
        noise(0.5),
    )
    wanted = other_host(command, audio, "FLOAT", tmp_path)
    assert error_db(through(audio, Effect(f"lv2:{MDA}{name}", values)), wanted) < -90
    assert error_db(audio, wanted) > -20


def test_ladspa_ranges_are_read(installed):
    installed("ladspa", *LADSPA_FILES)
    attack = Parameter("attack_time", "Attack time", 1.5, 400, 101.125, "ms")
    assert describe("ladspa:sc4").parameters[1] == attack
    (cutoff,) = describe("ladspa:lpf").parameters  # Stated as a share of the rate.
    assert (cutoff.name, cutoff.high, cutoff.default) == ("cutoff_frequency", 24000, 440)


def test_a_hosted_control_glides(installed):
    installed("ladspa", *LADSPA_FILES)
    rack, audio = rack_with(Effect("ladspa:amp_mono")), tone(100, 0.2)
    before = play(rack, audio[:4920])
    rack.set_effects(0, [Effect("ladspa:amp_mono", {"gain": 0})])
    out = np.concatenate([before, play(rack, audio[4920:])])
    assert roughness(out) < 0.004
    assert not out[-2000:].any()


@pytest.mark.usefixtures("lv2_needy")
def test_lv2_ranges_and_choices_are_read():
    choices = ("Inverted", -1), ("Normal", 1)
    assert describe(NEEDY).parameters == (
        Parameter("gain", "Gain", 0.1, 2, 1, logarithmic=True),
        Parameter("polarity", "Polarity", -1, 1, 1, kind="choice", choices=choices),
    )
    with pytest.raises(RtsepError, match="greedy is refused because it needs urn:rtsep:the-moon"):
        describe("lv2:urn:rtsep:greedy")


@pytest.mark.parametrize("live", [False, True])
def test_lv2_gets_its_features_and_a_worker(lv2_needy, live):
    rack = rack_with(Effect(NEEDY, {"gain": 0.5, "polarity": "inverted"}), live=live)
    audio, deadline = noise(256 / RATE), time.monotonic() + 30
    assert np.array_equal(play(rack, audio), -audio)
    while (
        live and not np.array_equal(play(rack, audio), -audio / 2) and time.monotonic() < deadline
    ):
        time.sleep(0.01)
    assert np.array_equal(play(rack, audio), -audio / 2)
    inline = ctypes.c_int.in_dll(ctypes.CDLL(str(lv2_needy)), "worked_on_audio_thread")
    assert inline.value != live
