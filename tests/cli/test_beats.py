from functools import partial

import numpy as np
import pytest
import soundfile

from rtsep import DeviceSetup
from rtsep.files import beat_cache
from rtsep.files.reading import AudioFile
from tests.music.songs import RATE, band, even_beats

BEATS = even_beats(100, 10)


@pytest.fixture(scope="module")
def tune(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beats")
    soundfile.write(folder / "tune.wav", band(BEATS), RATE, "FLOAT")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(beat_cache, "cache_folder", lambda: folder)
        yield str(folder / "tune.wav")


def test_a_song_is_saved_at_a_bpm_and_in_a_key_with_a_click_and_tags(rtsep_command, tune, tmp_path):
    flags = "--method centre --bpm 125 --key Gm --click --tagged --mute master -o a.flac"
    assert rtsep_command("remix", tune, *flags.split())[0] == 0
    with AudioFile(tmp_path / "a.flac") as file:
        assert (file.tags.text["bpm"], file.tags.text["key"]) == ("125", "Gm")
    loud = np.flatnonzero(np.abs(soundfile.read("a.flac")[0]) > 0.02)
    clicks = loud[np.diff(loud, prepend=-RATE) > RATE // 10] / RATE
    assert clicks == pytest.approx(BEATS / 1.25, abs=0.004)


def test_a_song_is_played_at_a_bpm_and_in_a_key(rtsep_command, tune, monkeypatch):
    monkeypatch.setattr("rtsep.cli.listen.DeviceSetup", partial(DeviceSetup, silent=True))
    flags = "--method centre --bpm 80 --key Gm --click --seconds 0.3"
    code, _, said = rtsep_command("play", tune, *flags.split())
    assert code == 0
    assert "Key: -2. Tempo: 80%. Click: 80 BPM" in said


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("remix {} -o a.wav --bpm 200", "from 50 to 150"),
        ("remix {} -o a.wav --bpm 90 --tempo 90", "not allowed with"),
        ("remix {} -o a.wav --key H", "G minor"),
        ("remix {} -o a.wav --click --click-gain 40", "from -60 to 6"),
        ("remix silence.wav -o a.wav --click", "No beat was found"),
        ("remix silence.wav -o a.wav --bpm 90", "No beat was found"),
        ("remix silence.wav -o a.wav --key Am", "No key was found"),
        ("play {} --count-in 9", "from 0 to 4"),
        ("live --click", "Add --bpm"),
        ("live --key Am", "Live input has no"),
    ],
)
def test_a_tempo_or_key_that_cannot_be_had_is_refused(
    rtsep_command, tune, tmp_path, command, cause
):
    soundfile.write("silence.wav", np.zeros(RATE), RATE)
    code, _, said = rtsep_command(*command.format(tune).split())
    assert (code > 0, (tmp_path / "a.wav").exists()) == (True, False)
    assert cause in " ".join(said.split())
