import numpy as np
import pytest
import soundfile

import rtsep
from tests import signals
from tests.listening import until


@pytest.fixture
def sung(tmp_path):
    mix = sum(signals.song())[: 2 * signals.RATE]
    soundfile.write(tmp_path / "sung.wav", mix, signals.RATE, "FLOAT")
    return tmp_path / "sung.wav"


def test_it_changes_as_the_song_plays_and_is_undone_in_one_step(start, sung):
    session = start("stems", "playback")
    session.open(sung)
    session.loop = 0, 2
    session.play()
    processor = session._player.processor
    for strength in (0.2, 0.4, 0.6):
        session.strength = strength
    until(lambda: processor.splitting.state.strength.now == pytest.approx(0.6))
    session.settle()
    assert session._player.processor is processor
    session.undo()
    assert session.strength == processor.strength == 0


def test_a_saved_remix_keeps_it_and_exports_with_it(start, sung, tmp_path):
    session = start("stems", "playback", strength=0.5, karaoke=True)
    session.open(sung)
    session.save(tmp_path / "mine.rtsep")
    again = start()
    again.open(tmp_path / "mine.rtsep")
    again.export(tmp_path / "out.wav")
    mix, rate = soundfile.read(sung)
    wanted = rtsep.remove_vocals(mix, rate, "playback", strength=0.5)
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0], wanted, atol=2e-4)


def test_karaoke_starts_strong_only_for_a_person_and_keeps_their_choice(start, sung, song):
    assert start(karaoke=True).strength == 0
    session = start(karaoke=True, interactive=True)
    session.open(sung)
    assert session.strength == 0.75
    session.strength = 0
    session.open(song)
    assert session.strength == 0


def test_ready_made_stems_have_no_strength(session, tmp_path):
    (tmp_path / "p.toml").write_text('version = 2\nmethod = "stems"\nstrength = 1')
    session.use_preset(tmp_path / "p.toml")
    assert (session.method, session.strength) == ("ready", 0)
    with pytest.raises(rtsep.RtsepError, match="for the stems method"):
        session.strength = 0.5
