"""Learning sources through a session, the command and a preset."""

import json

import numpy as np
import pytest
import soundfile

import rtsep
from tests.listening import until
from tests.rooms import RATE, talkers
from tests.signals import sdr


def test_a_source_is_learnt_as_it_plays_and_is_undone_and_saved_like_any_edit(start, tmp_path):
    soundfile.write(tmp_path / "ana.wav", talkers()[0], RATE)
    session = start("pan", "live")
    session.open(tmp_path / "ana.wav")
    with pytest.raises(rtsep.RtsepError, match="Start the sound first"):
        session.learn_source("Ana")
    session.loop = 0, 4
    session.play()
    session.learn_source("Ana", 1.5)
    (ana,) = session.settings.learnt
    assert (session.method, ana.name, ana.delay_seconds > 0) == ("spatial", "Ana", True)
    until(lambda: session.get("Ana"))
    session.save(tmp_path / "us.toml")
    session.undo()
    assert (session.method, session.settings.learnt) == ("pan", ())
    session.use_preset(tmp_path / "us.toml")
    assert session.settings.learnt == (ana,)


def test_the_command_saves_a_preset_in_which_a_talker_is_muted_by_name(rtsep_command):
    for name, alone in zip(("a", "b"), talkers(seconds=3, take=1), strict=True):
        soundfile.write(f"{name}.wav", alone, RATE)
    soundfile.write("both.wav", talkers().sum(axis=0), RATE)
    check = "soundcheck", "Ana=a.wav", "Bén=b.wav", "-o", "us.toml"
    status, out, _ = rtsep_command(*check, "--json")
    assert (status, [s["name"] for s in json.loads(out)["sources"]]) == (0, ["Ana", "Bén"])
    assert "--force" in rtsep_command(*check)[2]
    remix = "remix", "both.wav", "-o", "ana.wav", "--preset", "us.toml", "--mute", "Bén"
    assert rtsep_command(*remix)[0] == 0
    assert sdr(talkers()[0], soundfile.read("ana.wav")[0]) > 7
    assert rtsep_command("separate", "both.wav", "-o", "parts", "--preset", "us.toml")[0] == 0
    assert sdr(talkers()[1], soundfile.read("parts/both/Bén.wav")[0]) > 7


def test_a_damaged_sound_check_is_refused_by_name(rtsep_command, tmp_path):
    soundfile.write("a.wav", talkers()[0], RATE)
    assert rtsep_command("soundcheck", "Ana=a.wav", "-o", "us.toml")[0] == 0
    text, rng = (tmp_path / "us.toml").read_text("utf-8"), np.random.default_rng(0)
    first = text.index('covariance = "') + len('covariance = "')
    for damage in ("!", "////" * 8, "AAAA"):
        at = first + 4 * rng.integers(100)
        (tmp_path / "bad.toml").write_text(text[:at] + damage + text[at + 1 :], "utf-8")
        with pytest.raises(rtsep.RtsepError, match="'Ana' is damaged"):
            rtsep.Engine(RATE, preset=tmp_path / "bad.toml")


def test_a_sound_check_leaves_the_other_sources_their_numbers_and_controls(start, tmp_path):
    """The source with the higher number is learnt, from the end of the song, where it is alone."""
    both, alone = talkers(seconds=8).sum(axis=0), talkers(seconds=3, take=1)
    soundfile.write(tmp_path / "talk.wav", np.concatenate([both, *alone]), RATE)
    session = start("spatial", "live", sources=2)
    session.open(tmp_path / "talk.wav")
    session.loop = 0, 8
    session.play()

    def sides():
        sources = [c for c in session.channels.values() if c.is_source and c.present]
        return {c.name: int(c.delay_frames < 0) for c in sources if abs(c.delay_frames) > 1.5}

    until(lambda: sorted(sides().values()) == [0, 1])
    before = sides()
    session["source-1"].gain_db = -6
    session.loop = 8 + 3 * before["source-2"], 11 + 3 * before["source-2"]
    until(lambda: session.seconds > session.loop[0] + 0.1)
    session.learn_source("Ana", 1.5)
    session.loop = 0, 8
    until(lambda: "Ana" in sides() and len(sides()) == 2)
    assert sides() == {"source-1": before["source-1"], "Ana": before["source-2"]}
    session.settle()
    assert (session["source-1"].gain_db, session["Ana"].gain_db) == (-6, 0)
    session.configure(learnt=[])
    until(lambda: sides() == before)
    session.settle()
    assert (session["source-1"].gain_db, session["source-2"].gain_db) == (-6, 0)
