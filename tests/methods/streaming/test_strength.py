import numpy as np
import pytest

import rtsep
from rtsep.engine.settings import Settings
from rtsep.files.presets import make_settings, save_preset
from tests.signals import RATE, db, sdr, song

SECONDS = 4


def voice_and_backing():
    return (part[: SECONDS * RATE] for part in song())


def karaoke_engine(strength=None):
    engine = rtsep.Engine(RATE, "stems", "playback", strength=strength)
    engine.sources[0].mute = True
    return engine


@pytest.mark.parametrize("latency", ["live", "playback", "offline"])
def test_more_strength_leaves_less_voice_and_most_of_the_band(latency):
    voice, backing = voice_and_backing()
    outs = [rtsep.remove_vocals(voice + backing, RATE, latency, strength=s) for s in (0, 0.5, 1)]
    neutral, medium, strong = (np.vdot(out, voice) / np.vdot(voice, voice) for out in outs)
    assert strong < medium < neutral
    assert strong < 0.7 * neutral
    assert sdr(backing, outs[-1]) > 6


def test_the_stems_sum_to_the_input_at_full_strength():
    mix = sum(voice_and_backing())
    result = rtsep.separate(mix, RATE, latency="playback", strength=1)
    assert result.method == "stems"
    assert sdr(mix, sum(source.audio for source in result.sources)) > 90


def test_strength_does_nothing_while_nobody_sings():
    _, backing = voice_and_backing()
    assert sdr(backing, rtsep.remove_vocals(backing, RATE, "playback", strength=1)) > 25


def test_strength_glides_as_it_plays_and_comes_back_to_neutral():
    blocks = np.split(sum(voice_and_backing()), 4)
    neutral, strong = (karaoke_engine(s).process(np.concatenate(blocks)) for s in (0, 1))
    engine, outs = karaoke_engine(), []
    for block, strength in zip(blocks, (0, 1, 1, 0), strict=True):
        engine.strength = strength
        outs.append(engine.process(block))
    out = np.concatenate(outs)

    def change(start, end):
        span = slice(int(start * RATE), int(end * RATE))
        return db(out[span] - neutral[span], strong[span] - neutral[span])

    assert change(0, 1) < -100
    assert change(1, 1.04) < -20
    assert change(2, 3) == pytest.approx(0, abs=0.5)
    assert change(3.6, 4) < -100


def test_a_preset_keeps_the_strength_for_its_own_method(tmp_path):
    save_preset(path := tmp_path / "p.toml", Settings("stems", strength=0.6))
    assert rtsep.Engine(RATE, preset=path).strength == 0.6
    assert rtsep.Engine(RATE, preset=path, strength=0).strength == 0
    assert make_settings(path, {}, method="centre").strength == 0


@pytest.mark.parametrize("strength", [-0.1, 1.5, float("nan"), "strong"])
def test_a_bad_strength_is_refused(strength):
    with pytest.raises(rtsep.RtsepError, match="strength"):
        rtsep.remove_vocals(np.zeros((10, 2)), RATE, strength=strength)
    with pytest.raises(rtsep.RtsepError, match="strength"):
        karaoke_engine().strength = strength


def test_a_method_without_a_strength_says_so():
    with pytest.raises(rtsep.RtsepError, match="for the stems method"):
        rtsep.remove_vocals(np.zeros((10, 2)), RATE, method="centre", strength=0.5)
