"""LV2's files and state, side-chains and meters."""

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.errors import RtsepError
from rtsep.plugins.catalogue import check_effect, describe, with_preset
from rtsep.plugins.rack import Rack
from rtsep.plugins.specs import Effect
from tests.plugins.playing import (
    RATE,
    delayed,
    error_db,
    level_db,
    noise,
    play,
    rack_with,
    tone,
)

ZERO = "lv2:http://gareus.org/oss/lv2/zeroconvolv#"
CONVOLVERS = [
    ("lv2:http://gareus.org/oss/lv2/convoLV2#Stereo", "impulse"),  # It takes its file by message,
    (f"{ZERO}Mono", "ir"),  # this one only as state,
    (f"{ZERO}CfgStereo", "ir"),  # and this one both ways.
]


@pytest.fixture
def _convolvers(installed):
    installed("lv2", "convo.lv2", "zeroconvo.lv2")


@pytest.fixture
def response(tmp_path):
    samples = np.zeros(400, np.float32)
    samples[[0, 300]] = 0.5, -0.25
    soundfile.write(path := tmp_path / "two é taps.wav", samples, RATE, "FLOAT")
    return path


@pytest.mark.usefixtures("_convolvers")
@pytest.mark.parametrize(("plugin", "name"), CONVOLVERS)
def test_a_convolver_sounds_its_file_from_the_first_frame(plugin, name, response):
    assert [file.name for file in describe(plugin).files] == [name]
    rack, audio = rack_with(Effect(plugin, {name: str(response)})), noise(0.256)
    assert rack.faults(0) == (None,)
    out = play(rack, audio)
    wanted = delayed(audio / 2 - delayed(audio, 300) / 4, rack.latency_frames)
    gain = np.vdot(out, wanted) / np.vdot(wanted, wanted)
    assert gain > 0.4
    assert error_db(out, gain * wanted) < -80


@pytest.mark.usefixtures("_convolvers")
def test_a_convolver_without_a_usable_file_is_named_and_never_silent(tmp_path):
    (text := tmp_path / "text.wav").write_text("no sound")
    for path, words in (
        ("", "is silent until `ir`"),
        (text, "could not use"),
        (tmp_path, "cannot find"),
    ):
        rack = rack_with(Effect(f"{ZERO}Stereo", {"ir": str(path)}))
        assert words in rack.faults(0)[0]
        assert np.array_equal(play(rack, noise(0.02)), noise(0.02))
    with pytest.raises(RtsepError, match="must be a file's path"):
        check_effect(Effect(f"{ZERO}Stereo", {"ir": 3}))


@pytest.mark.usefixtures("_convolvers")
def test_an_lv2_preset_brings_its_file_and_its_state():
    effect = with_preset(Effect(f"{ZERO}Stereo"), "No-OP Stereo")
    assert effect.values["ir"].endswith("delta-48k.wav")
    assert effect.state
    rack = rack_with(effect)
    assert error_db(play(rack, noise(0.256)), delayed(noise(0.256), rack.latency_frames)) < -80


def keyed_rack(effect, chain):
    rack = Rack(RATE, 2, 256, live=False)
    rack.bus_of = {"voice": 1}.get
    rack.set_effects(chain, [effect])
    rack.state.gains[1] = 0  # The key is taken before the fader.
    return rack


@pytest.mark.parametrize("chain", [0, 2])
def test_the_backing_ducks_under_the_voice(chain):
    values = {"threshold_db": -26, "ratio": 2, "knee_db": 0, "attack_ms": 1, "release_ms": 50}
    rack = keyed_rack(Effect("compressor", values, sidechain="voice"), chain)
    backing, voice = tone(100, 0.4, 0.01), tone(1000, 0.4)
    voice[:9600] = 0
    out = play(rack, 0 * backing, {0: backing, 1: voice})
    assert error_db(out[:9600], backing[:9600]) < -100
    assert level_db(out[-4800:]) - level_db(backing) == pytest.approx(-10, abs=0.3)
    assert rack.insert(chain, 0).meters["reduction_db"] == pytest.approx(10, abs=0.3)
    rack.set_effects(chain, [])
    play(rack, backing)
    assert not rack.state.used.any()


@pytest.mark.usefixtures("clap_strict")
@pytest.mark.parametrize("isolate", [False, True])
def test_a_hosted_plugin_gets_the_side_chain(isolate):
    rack = keyed_rack(Effect("clap:Strict", {"keyed": True}, sidechain="voice", isolate=isolate), 0)
    own, voice = noise(0.1), noise(0.1, seed=1)
    assert np.array_equal(play(rack, 0 * own, {0: own, 1: voice}), voice)


def test_a_side_chain_that_cannot_be_had_is_named():
    assert (
        "cannot listen to 'nobody'"
        in keyed_rack(Effect("gate", sidechain="nobody"), 0).faults(0)[0]
    )
    with pytest.raises(RtsepError, match="reverb has no side-chain"):
        check_effect(Effect("reverb", sidechain="voice"))


def test_a_remix_can_key_one_source_from_another():
    audio = tone(1000, 0.5) + tone(100, 0.5, 0.05) * [1, 0]
    gate = Effect("gate", {"threshold_db": -13})

    def sides_db(effect):
        chains = {"backing": [effect], "vocals": [Effect("eq", {"lowpass_hz": 20})]}
        out = rtsep.remix(audio, RATE, method="centre", effects=chains)
        return level_db(out[9600:-4800])

    assert sides_db(gate) < -60 < -45 < sides_db(Effect("gate", gate.values, sidechain="vocals"))
