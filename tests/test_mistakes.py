"""What people try first either works, or says what would."""

import warnings

import numpy as np
import pytest
import soundfile

import rtsep
from tests.listening import RATE, about, levels, notes, until

MIX = notes().sum(axis=0)[: 2 * RATE]


@pytest.fixture
def session(stems):
    with rtsep.Session(devices=rtsep.DeviceSetup(silent=True)) as session:
        session.open(stems)
        yield session


@pytest.mark.parametrize(
    ("pick", "name", "advice"),
    [
        (lambda s: s["vocals"], "muted", "'mute'"),
        (lambda s: s["vocals"], "volume", "'gain_db'"),
        (lambda s: s, "key", "'semitones'"),
        (lambda s: s, "temp", "'tempo'"),
        (lambda s: s, "latency", r"configure\(latency="),
        (lambda s: s, "pause", r"pause\(\.\.\.\)"),
        (lambda s: rtsep.Engine(RATE, "centre"), "method", r"Engine\(method="),
    ],
)
def test_an_attribute_that_would_do_nothing_is_named(session, pick, name, advice):
    thing = pick(session)
    with pytest.warns(UserWarning, match=advice) as caught:
        setattr(thing, name, 1)
    assert (getattr(thing, name), caught[0].filename) == (1, __file__)


def test_a_program_may_hang_attributes_of_its_own(session):
    with warnings.catch_warnings(action="error"):
        for thing in (session, session["bass"], rtsep.Engine(RATE, "centre")):
            thing.my_window = "mine"
            assert thing.my_window == "mine"


def test_a_misspelt_effect_is_named():
    with pytest.warns(UserWarning, match="'reverb'"):
        rtsep.remix(MIX, RATE, method="centre", effects={"vocals": [rtsep.Effect("revreb")]})


def test_a_session_can_be_searched_and_iterated(session):
    assert ("vocals" in session, "piano" in session) == (True, False)
    assert [channel.name for channel in session][:3] == ["bass", "guitar", "vocals"]


def test_a_channel_has_a_pitch(song):
    with rtsep.Session("pan", "playback", devices=rtsep.DeviceSetup(silent=True)) as session:
        session.open(song, play=True)
        session.loop = 0, 6
        until(lambda: (c := session.get("left")) and c.pitch_hz == pytest.approx(196, rel=0.03))


def test_sources_are_picked_by_name_or_place(tmp_path):
    soundfile.write(tmp_path / "mix.wav", MIX, RATE, "FLOAT")
    result = rtsep.separate(tmp_path / "mix.wav", "pan")
    assert np.array_equal(result["left"].audio, rtsep.separate(MIX, RATE, "pan").sources[0].audio)
    assert (result["source-2"], result.sample_rate) == (list(result)[1], RATE)
    assert ("source-3" in result, "vocals" in result) == (True, False)
    engine = rtsep.Engine(RATE, "centre")
    assert (engine["vocals"], engine["master"]) == (engine.sources[0], engine.master)
    for mistake, words in (
        (lambda: engine["vocalz"], "Did you mean 'vocals'"),
        (lambda: result["left of 0.9"], "picks 3 sources"),
        (lambda: rtsep.separate(tmp_path / "mix.wav", RATE), "of its own"),
        (lambda: rtsep.separate("absent.wav"), "absent.wav"),
        (lambda: rtsep.remix(MIX, RATE, mute=3), "list of names"),
    ):
        with pytest.raises(rtsep.RtsepError, match=words):
            mistake()


def test_remix_mutes_and_solos():
    assert levels(rtsep.remix(MIX, RATE, method="pan", mute="left")) == about(0, 1, 1)
    assert levels(rtsep.remix(MIX, RATE, method="pan", solo=["left", "right"])) == about(1, 0, 1)
