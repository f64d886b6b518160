"""Plugins' state, side-chains and restarts, through the Session and the commands."""
# ruff: noqa: F811

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep import Effect, RtsepError, Topic
from rtsep.engine.rules import Rule
from rtsep.engine.settings import Settings
from rtsep.files.presets import make_settings, save_preset
from rtsep.plugins.effects.eq_curve import response_db
from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.scan import cache
from rtsep.session.scales import value_at
from tests.listening import RATE, about, hears, levels, until
from tests.plugins import playing
from tests.session.conftest import session, start  # noqa: F401

CONVOLVER = "lv2:http://gareus.org/oss/lv2/convoLV2#Stereo"


@pytest.mark.usefixtures("clap_strict")
@pytest.mark.parametrize("name", ["mine.rtsep", "mine.toml"])
def test_state_and_files_survive_saving_and_reopening(
    session, start, stems, installed, tmp_path, name
):
    installed("lv2", "convo.lv2")
    soundfile.write(response := tmp_path / "echo.wav", np.eye(1, 99, 3)[0], RATE, "FLOAT")
    session["vocals"].effects = [rtsep.with_preset(Effect("clap:Strict"), "Trimmed")]
    session["bass"].effects = [Effect(CONVOLVER, {"impulse": str(response)})]
    session.save(tmp_path / name)
    again = start(preset=tmp_path / name) if name.endswith("toml") else start()
    again.open(stems if name.endswith("toml") else tmp_path / name)
    assert again["vocals"].effects == session["vocals"].effects
    assert not again.export(tmp_path / "mix.wav").notes
    assert levels(soundfile.read(tmp_path / "mix.wav")[0]) == about(0.5, 1, 0.25)


def test_a_preset_finds_a_file_beside_itself_and_may_hold_a_large_state(installed, tmp_path):
    installed("lv2", "convo.lv2")
    effects = (
        Effect(CONVOLVER, {"impulse": "hall.wav"}),
        Effect("clap:Absent", state="AAAA" * 10**5),
    )
    save_preset(tmp_path / "big.toml", Settings(rules=(Rule("master", effects=effects),)))
    convolver, absent = make_settings(tmp_path / "big.toml", {}).rules[0].effects
    assert (convolver.values, absent) == ({"impulse": str(tmp_path / "hall.wav")}, effects[1])


def test_a_preset_that_moves_with_its_file_keeps_it(installed, tmp_path):
    installed("lv2", "convo.lv2")
    (project := tmp_path / "project").mkdir()
    effects = (Effect(CONVOLVER, {"impulse": str(project / "responses" / "hall.wav")}),)
    save_preset(project / "hall.toml", Settings(rules=(Rule("master", effects=effects),)))
    moved = project.rename(tmp_path / "moved")
    (convolver,) = make_settings(moved / "hall.toml", {}).rules[0].effects
    assert convolver.values == {"impulse": str(moved / "responses" / "hall.wav")}


@pytest.mark.usefixtures("clap_strict")
def test_a_crashed_plugin_is_named_and_one_call_restarts_it(session, tmp_path):
    vocals, quiet = session["vocals"], Effect("clap:Strict", {"gain_db": -24}, isolate=True)
    vocals.effects = [quiet]
    session.loop = 0, 5
    session.play()
    until(lambda: vocals.running(0))
    vocals.effects = [replace(quiet, values={"fault": "Crash"})]
    until(
        lambda: any(
            n.topic is Topic.EFFECT_FAULTS and "Strict crashed" in n.text for n in session.notices
        )
    )
    session.undo()
    hears(session, tmp_path, 1, 1, 1)
    crashed = vocals.running(0)
    vocals.restart(0)
    until(lambda: vocals.running(0) != crashed)
    hears(session, tmp_path, 1, 1, 0.06)


def test_a_side_chain_follows_its_region_through_a_new_name(session):
    region = session.add_region(pan=(-1, 1), hz=(100, 200))
    session["master"].effects = [Effect("gate", sidechain=region.name)]
    region.title = "Kick"
    assert session["master"].effects[0].sidechain == "Kick"
    with pytest.raises(RtsepError, match="has no side-chain"):
        session["master"].effects = [Effect("eq", sidechain="Kick")]


def test_the_command_takes_a_preset_and_a_side_chain_and_lends_its_first_thread(
    clap_strict, stems, tmp_path
):
    code = f"""
import ctypes, pathlib
from rtsep.cli.main import main
from rtsep.plugins.scan import cache
cache.folder = lambda: pathlib.Path({str(cache.folder())!r})
print(main(), ctypes.c_int.in_dll(ctypes.CDLL({str(clap_strict)!r}), "made_on_first_thread").value)
"""
    effect = "bass=clap:Strict,preset=Trimmed,keyed=on,keyed_by=vocals,isolate=off"
    words = ["remix", stems, "--method", "ready", "-o", tmp_path / "mix.wav", "--effect", effect]
    said = subprocess.check_output([sys.executable, "-c", code, *words], text=True, timeout=600)
    assert said.split()[-2:] == ["0", "1"]
    assert levels(soundfile.read(tmp_path / "mix.wav")[0]) == about(0, 1, 1.25)


@pytest.mark.parametrize("seed", range(3))
def test_the_drawn_curve_is_the_equalisers_response(seed):
    generator = np.random.default_rng(seed)
    values = {p.name: value_at(p, generator.uniform(0.2, 0.8)) for p in BUILT_IN["eq"].parameters}
    values |= {"highpass_hz": 60, "lowpass_hz": 12000}
    heard = np.fft.rfft(playing.through(playing.impulse(1), Effect("eq", values))[:, 0])
    hz = np.geomspace(40, 16000, 50).round()
    np.testing.assert_allclose(
        response_db(values, hz, playing.RATE),
        20 * np.log10(np.abs(heard[hz.astype(int)])),
        atol=0.05,
    )
