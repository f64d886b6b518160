import numpy as np
import pytest
import soundfile
from mutagen import File, id3

from rtsep.files.reading import AudioFile
from rtsep.files.tags import stated_loudness
from rtsep.karaoke.loudness import VOICE_LU, LoudnessMeter, estimate_backing_lufs
from tests.files.media import ffmpeg


def tone(rate, *stretches):
    """A stereo sine at 1 kHz, from (level in dBFS, seconds)."""
    levels = np.concatenate([np.full(round(s * rate), 10 ** (db / 20)) for db, s in stretches])
    sine = levels * np.sin(2 * np.pi * 1000 * np.arange(len(levels)) / rate)
    return np.column_stack([sine, sine]).astype(np.float32)


@pytest.mark.parametrize(
    ("rate", "stretches"),
    [
        (8000, [(-23, 3)]),
        (96000, [(-23, 3)]),
        (44100, [(-72, 2), (-36, 2), (-23, 30), (-36, 2), (-72, 2)]),
        (48000, [(-26, 4), (-20, 4.02), (-26, 4)]),
    ],
)
def test_the_meter_gates_as_the_standard_says(rate, stretches):
    meter = LoudnessMeter(rate)
    for block in np.array_split(tone(rate, *stretches), 7):
        meter.hear(block)
    assert meter.lufs == pytest.approx(-23, abs=0.2)


def test_silence_and_bad_samples_have_no_loudness():
    meter = LoudnessMeter(48000)
    meter.hear(np.full((48000, 2), np.nan, np.float32))
    assert meter.lufs is None


@pytest.mark.parametrize(
    ("tags", "lufs"),
    [
        ({"REPLAYGAIN_TRACK_GAIN": "-6.00 dB"}, -12),
        ({"replaygain_track_gain": "+3,5dB"}, -21.5),
        ({"R128_TRACK_GAIN": "-2560"}, -13),
        ({"replaygain_track_gain": "loud"}, None),
        ({"replaygain_track_gain": "+99 dB"}, None),
    ],
)
def test_each_kind_of_tag_states_a_loudness(tags, lufs):
    assert stated_loudness(tags) == lufs


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3"])
def test_the_estimate_comes_from_the_tag_or_else_from_the_sound(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", tone(48000, (-30, 2)), 48000)
    assert estimate_backing_lufs(tmp_path / "in.wav") == pytest.approx(-30 - VOICE_LU, abs=0.2)
    ffmpeg(f"-i in.wav a.{suffix}")
    tagged, name = File(f"a.{suffix}"), "REPLAYGAIN_TRACK_GAIN"
    tagged[name] = id3.TXXX(desc=name, text="-6 dB") if suffix == "mp3" else "-6 dB"
    tagged.save()
    assert estimate_backing_lufs(tmp_path / f"a.{suffix}") == -12 - VOICE_LU
    with AudioFile(tmp_path / f"a.{suffix}") as file:
        assert name.lower() not in map(str.lower, file.tags.text)
