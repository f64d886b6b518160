import re
from pathlib import Path

import av
import numpy as np
import pytest

from rtsep.files.timeline import Decoded, Gap, with_gaps
from tests.files.media import NOISE, PICTURE, RATE, ffmpeg, read
from tests.signals import sdr


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "flac"), ("a.ts", "mp2"), ("a.flv", "aac")])
def test_a_gap_is_silence(name, codec):
    ffmpeg(f"{PICTURE} {NOISE} -c:a {codec} whole-{name}")
    ffmpeg(f"-i whole-{name} -c copy -bsf:a noise=drop=between(n\\,12\\,16):amount=0 {name}")
    (whole, no_notes), (sound, (note,)) = read(f"whole-{name}"), read(name)
    assert not no_notes
    assert len(sound) == pytest.approx(len(whole), abs=0.001 * RATE)
    place, seconds = map(float, re.search(r"at 0:(\S+)\. (\S+) s of silence", note).groups())
    assert not sound[round((place + seconds / 2) * RATE) :][:100].any()
    assert len(read(name, 2)[0]) == pytest.approx(len(sound) - 2 * RATE, abs=0.002 * RATE)


@pytest.mark.parametrize("suffix", ["flac", "mp3", "ac3", "aac", "m4a", "opus"])
def test_damage_is_silence_of_its_length(suffix):
    ffmpeg(f"{NOISE} -page_duration 200000 whole.{suffix}")
    data = bytearray(Path(f"whole.{suffix}").read_bytes())
    start, size = len(data) // 3, len(data) // 8
    data[start : start + size] = bytes(size // 2) + np.random.default_rng(0).bytes(size - size // 2)
    Path("damaged").write_bytes(data)
    (whole, _), (sound, notes) = read(f"whole.{suffix}"), read("damaged")
    assert re.search(r"damaged at 0:0[01]\.\d", notes[0])
    if suffix == "aac":  # Its packets vary in size, so the length is an estimate.
        assert len(sound) == pytest.approx(len(whole), abs=2048)
    else:
        assert 0 <= len(sound) - len(whole) <= 1152 * (suffix == "mp3")  # Its padding is back.
        assert sdr(whole[-RATE // 2 :], sound[: len(whole)][-RATE // 2 :]) > 20
    assert np.abs(sound).max() < 2 * np.abs(whole).max() or suffix in ("aac", "m4a")


def test_the_tag_between_two_joined_songs_takes_no_time():
    ffmpeg(f"{NOISE} -metadata comment={'x' * 30_000} one.mp3")
    Path("two.mp3").write_bytes(2 * Path("one.mp3").read_bytes())
    assert len(read("two.mp3")[0]) == pytest.approx(6 * RATE, abs=0.15 * RATE)


def gaps(stamps, *, overlaps=True):
    frame = av.AudioFrame("flt", "stereo", 960)
    frame.sample_rate = 48000
    found = with_gaps((Decoded(frame, s, False) for s in stamps), 0, overlaps=overlaps)
    return [(round(g.at_seconds, 3), round(g.seconds, 3)) for g in found if isinstance(g, Gap)]


def test_only_a_jump_that_lasts_is_a_gap():
    steady = np.arange(200) * 0.02
    later = steady >= 2
    assert gaps(steady + np.resize([0, 0.03, 0.05, -0.05, 0.01], 200)) == []
    assert gaps(np.where(steady == 1, 500, steady)) == []
    assert gaps(steady + 0.02 * later) == [(2, 0.02)]
    assert gaps(steady - 0.3 * later) == [(2, -0.3)]
    assert gaps(steady - 0.3 * later, overlaps=False) == []


@pytest.mark.parametrize("jump", [-2, 1e9])
def test_a_new_clock_is_no_gap_and_later_gaps_still_count(jump):
    steady = np.arange(200) * 0.02
    assert gaps(steady + jump * (steady >= 2) + 0.5 * (steady >= 3)) == [(3, 0.5)]
