"""Exports for a DAW: sources as they are heard, tails, silent sources and tags."""

import json
import re

import numpy as np
import pytest
import soundfile

from rtsep import Effect, RtsepError
from rtsep.engine.rules import Move, Rule
from rtsep.engine.settings import Settings
from rtsep.files.reading import AudioFile
from rtsep.music.grid import Grid
from tests.exports import export_mix, export_sources
from tests.listening import RATE, about, levels
from tests.signals import db

ECHO = Effect("delay", {"time_ms": 1900, "feedback": 0.1, "mix": 0.5})
MIXED = Settings(
    "ready",
    rules=(
        Rule("bass", gain_db=-6, pan=0.5),
        Rule("guitar", effects=(Effect("compressor", {"threshold_db": -40}, sidechain="bass"),)),
        Rule("vocals", effects=(ECHO,)),
        Rule("master", gain_db=-3),
    ),
    moves=(Move(2, "bass", "mute", 1), Move(3, "bass", "mute", 0), Move(5, "vocals", "solo", 1)),
)


def sounds_in(folder):
    return {path.stem: soundfile.read(path)[0] for path in folder.glob("*.wav")}


def test_sources_as_heard_add_up_to_the_mix(stems, tmp_path):
    export_mix(stems, MIXED, tmp_path / "mix.wav", ring_out=True)
    export_sources(stems, MIXED, tmp_path / "out", heard=True, ring_out=True, keep_silent=False)
    mix, sources = soundfile.read(tmp_path / "mix.wav")[0], sounds_in(tmp_path / "out")
    assert set(sources) == {"bass", "guitar", "vocals"}
    assert {len(sound) for sound in sources.values()} == {len(mix)}
    assert db(sum(sources.values()) - mix, mix) < -80
    assert levels(sources["bass"][: 2 * RATE])[1:] == [0, 0]
    assert np.abs(sources["bass"][round(2.2 * RATE) : round(2.8 * RATE)]).max() < 1e-4


def test_sources_as_heard_have_the_key_and_the_tempo(stems, tmp_path):
    options = {"semitones": 2, "tempo": 0.8, "span": (1, 3)}
    export_sources(stems, Settings("ready"), tmp_path / "heard", heard=True, **options)
    export_sources(stems, Settings("ready"), tmp_path / "plain", **options)
    heard, plain = (sounds_in(tmp_path / name)["guitar"] for name in ("heard", "plain"))
    assert (len(heard), len(plain)) == (2.5 * RATE, 2 * RATE)
    assert levels(heard[:1800], 2) == levels(plain[:1800]) == about(0, 1, 0)


@pytest.mark.parametrize(
    "options", [{}, {"heard": True}, {"heard": True, "ring_out": True, "click_db": -6}]
)
def test_a_span_with_a_run_up_is_the_same_as_from_the_start(stems, tmp_path, options):
    """The moves, the synced delay and the click must all know the place in the song."""
    echo = Effect("delay", {"note": "1/8", "feedback": 0, "mix": 0.5})
    moves = Move(0, "guitar", "gain_db", -20), Move(6, "guitar", "gain_db", 0, ramp=True)
    settings = Settings("ready", rules=(Rule("vocals", effects=(echo,)),), moves=moves)
    grid = Grid((0, 1, 2, 2.5, 3, 3.5, 4, 4.5, 5), (0, 4, 8))
    for name, seconds in (("slow", None), ("quick", 1.5)):
        given = options | {"span": (4, 5), "grid": grid, "run_up_seconds": seconds}
        export_sources(stems, settings, tmp_path / name, **given)
        export_mix(stems, settings, tmp_path / name / "mix.wav", **given)
    slow, quick = sounds_in(tmp_path / "slow"), sounds_in(tmp_path / "quick")
    assert slow.keys() == quick.keys()
    for name, sound in slow.items():
        assert quick[name] == pytest.approx(sound, abs=3e-4), name


def test_a_span_with_a_run_up_keeps_its_place_at_another_tempo(stems, tmp_path):
    settings = Settings("ready", moves=(Move(4.4, "master", "mute", 1),))
    options = {"span": (4, 5), "tempo": 0.8, "run_up_seconds": 1}
    export_sources(stems, settings, tmp_path / "out", heard=True, **options)
    export_mix(stems, settings, tmp_path / "out" / "mix.wav", **options)
    for sound in map(sounds_in(tmp_path / "out").get, ("bass", "mix")):
        assert len(sound) == 1.25 * RATE
        assert levels(sound[round(0.3 * RATE) : round(0.45 * RATE)])[0] > 0.9
        assert np.abs(sound[round(0.7 * RATE) :]).max() < 1e-3


@pytest.mark.parametrize("span", [None, (1, 2)])
def test_echoes_ring_out_past_the_end_even_across_a_gap(stems, tmp_path, span):
    settings = Settings("ready", rules=(Rule("vocals", effects=(ECHO,)),))
    for name, ring_out in (("cut.wav", False), ("rung.wav", True)):
        export_mix(stems, settings, tmp_path / name, span=span, ring_out=ring_out)
    cut, rung = (soundfile.read(tmp_path / name)[0] for name in ("cut.wav", "rung.wav"))
    assert len(cut) == (RATE if span else 6 * RATE)
    assert db(rung[: len(cut) - RATE // 4] - cut[: -RATE // 4], cut) < -80
    tail = rung[len(cut) :]
    assert 3.8 * RATE < len(tail) < 8 * RATE
    bass, guitar, voice = levels(tail[RATE // 4 : RATE])
    assert (bass, guitar) == (0, 0)
    assert voice > 0.3
    assert np.abs(tail[-10:]).max() < 1e-3


def test_without_effects_nothing_rings_out(stems, tmp_path):
    export_mix(stems, Settings("ready"), tmp_path / "mix.wav", ring_out=True)
    assert soundfile.info(tmp_path / "mix.wav").frames == 6 * RATE


def test_silent_sources_get_files_only_if_asked(stems, tmp_path):
    muted = Settings("ready", rules=(Rule("guitar", mute=True),))
    export_sources(stems, muted, tmp_path / "all", heard=True)
    export_sources(stems, muted, tmp_path / "heard", heard=True, keep_silent=False)
    export_sources(stems, muted, tmp_path / "plain", keep_silent=False)
    assert set(sounds_in(tmp_path / "all")) == {"bass", "guitar", "vocals", "residual"}
    assert set(sounds_in(tmp_path / "plain")) == {"bass", "guitar", "vocals"}
    report = json.loads((tmp_path / "heard" / "report.json").read_text())
    assert [source.get("file") for source in report["sources"]] == ["bass.wav", None, "vocals.wav"]
    assert sorted(path.name for path in (tmp_path / "heard").iterdir()) == sorted(report["files"])
    silence = Settings("ready", rules=(Rule("master", mute=True),))
    with pytest.raises(RtsepError, match="silent"):
        export_sources(stems, silence, tmp_path / "none", heard=True, keep_silent=False)
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize("suffix", [".wav", ".aiff", ".flac", ".mp3", ".ogg"])
def test_files_say_the_tempo_and_the_key_that_they_have(stems, tmp_path, suffix):
    grid, path = Grid.steady(120.5, 6, key="F# minor"), tmp_path / f"mix{suffix}"
    export_mix(stems, Settings("ready"), path, grid=grid, tagged=True, semitones=1, tempo=1.2)
    with AudioFile(path) as file:
        assert (file.tags.text["bpm"], file.tags.text["key"]) == ("144.6", "Gm")


@pytest.mark.parametrize("tempo", [1, 0.8])
def test_a_loop_of_eight_bars_is_that_long_and_says_so(stems, tmp_path, tempo):
    grid = Grid.steady(371.3, 6, downbeat_seconds=0.1234, key="D major")
    span = grid.bar_to_seconds(1), grid.bar_to_seconds(9)
    path = tmp_path / "loop.wav"
    export_mix(stems, Settings("ready"), path, grid=grid, tagged=True, span=span, tempo=tempo)
    info = soundfile.info(path)
    assert info.duration == pytest.approx(32 * 60 / (371.3 * tempo), abs=1 / RATE)
    acid = dict(re.findall(r"(Beats|Tempo|Root note) *: (\S+)", info.extra_info))
    assert (acid["Beats"], acid["Root note"].lower()) == ("32", "0x3e")
    assert float(acid["Tempo"]) == pytest.approx(371.3 * tempo, abs=0.01)


def test_silence_comes_before_the_effects_and_leaves_the_mute_alone(stems, tmp_path):
    moves = [
        Move(s, name, "silence", on) for name in ("bass", "vocals") for s, on in ((2, 1), (5, 0))
    ]
    rules = Rule("bass", mute=True), Rule("vocals", effects=(ECHO,))
    export_mix(stems, Settings("ready", rules=rules, moves=tuple(moves)), tmp_path / "mix.wav")
    mix = soundfile.read(tmp_path / "mix.wav")[0]
    echo, after = (levels(mix[round(s * RATE) :][: RATE // 2]) for s in (2.5, 5.4))
    assert echo[2] > 0.3 > levels(mix[round(4.2 * RATE) :][: RATE // 2])[2]
    assert (echo[0], after[0]) == (0, 0)
    assert after[2] > 0.3


def test_one_source_is_saved_alone(stems, tmp_path):
    export_mix(stems, MIXED, tmp_path / "bass.wav", alone="bass")
    export_sources(stems, MIXED, tmp_path / "all", heard=True)
    alone = soundfile.read(tmp_path / "bass.wav")[0]
    assert db(alone - sounds_in(tmp_path / "all")["bass"], alone) < -100
