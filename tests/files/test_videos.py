from pathlib import Path

import av
import numpy as np
import pytest

from rtsep.errors import RtsepError
from rtsep.files.encoding import suffix_for
from rtsep.files.naming import find_inputs
from rtsep.files.reading import AudioFile
from tests.files.media import NOISE, PICTURE, RATE, ffmpeg, probe, read, save

CLICK = "-f lavfi -i aevalsrc=0.5*sin(5000*t)*exp(-pow((t-2)/0.003\\,2)):d=3:c=stereo"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pictures(path):
    return ffmpeg(f"-i {path} -map 0:v -vsync passthrough -f rawvideo -pix_fmt gray -")


def click_seconds(path):
    """After the first picture."""
    with av.open(path) as file:
        start = next(file.decode(video=0)).time
    with av.open(path) as file:
        frames = list(file.decode(audio=0))
    left = np.concatenate(
        [f.to_ndarray().ravel()[:: 2 - f.format.is_planar][: f.samples] for f in frames]
    )
    return frames[0].time + np.abs(left.astype(float)).argmax() / frames[0].sample_rate - start


@pytest.mark.parametrize("source", ["in.mp4", "in.mkv"])
def test_a_phones_video_keeps_its_tag_and_stays_upright(source):
    ffmpeg(f"{PICTURE} {NOISE} -c:v libx265 -x265-params log-level=none -tag:v hvc1 flat.mp4")
    ffmpeg(f"-i flat.mp4 -c copy -metadata:s:v rotate=90 {source}")
    assert save(source, "out.mp4") == []
    assert probe("out.mp4")["streams"][0]["codec_tag_string"] == "hvc1"
    assert pictures("out.mp4") == pictures(source)


@pytest.mark.parametrize("target", ["out.mkv", "out.mp4", "out.mov", "out.webm"])
def test_the_shape_is_kept(target):
    ffmpeg(f"{PICTURE} {NOISE} -metadata:s:v title=Stage square.mkv")
    ffmpeg("-i square.mkv -c copy -aspect 16:9 wide.mkv")
    save("wide.mkv", target)
    picture = probe(target)["streams"][0]
    assert picture["display_aspect_ratio"] == "16:9"
    assert target != "out.mkv" or picture["tags"]["title"] == "Stage"


@pytest.fixture
def film():
    Path("chapters").write_text(
        ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=1\ntitle=Intro\n"
        "[CHAPTER]\nTIMEBASE=1/1\nSTART=1\nEND=3\ntitle=Été\n",
        "utf-8",
    )
    Path("words.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nPaper boats\n")
    ffmpeg(
        f"{PICTURE} -f lavfi -i sine=d=3 {NOISE} -i words.srt -i chapters -map 0 -map 1 -map 2 "
        "-map 3 -map_chapters 4 -c:a aac -disposition:a:0 0 -disposition:a:1 default "
        "-metadata:s:a:0 language=eng -metadata:s:a:1 language=fra film.mkv"
    )
    return "film.mkv"


def test_the_default_track_is_read_unless_another_is_chosen(film):
    sound, notes = read(film)
    np.testing.assert_array_equal(sound, read(film, track=1)[0])
    assert notes == ["It has 2 sound tracks. Using track 2 (fra)."]
    assert np.abs(np.fft.rfft(read(film, track=0)[0][:RATE, 0])).argmax() == 440
    with pytest.raises(
        RtsepError, match=r"no sound track 3. Choose from: track 1 \(eng\), track 2"
    ):
        read(film, track=2)


@pytest.mark.parametrize(("target", "tempo"), [("out.mkv", 1), ("out.mp4", 1), ("out.mkv", 0.5)])
def test_chapters_subtitles_and_other_tracks_come_through(film, target, tempo):
    notes = save(film, target, tempo=tempo)
    found = probe(target)
    tracks = [s for s in found["streams"] if s["codec_type"] == "audio"]
    kept = [("fra", 1), ("eng", 0)] if tempo == 1 else [("fra", 1)]
    assert [(s["tags"]["language"], s["disposition"]["default"]) for s in tracks] == kept
    assert notes == ["The .mkv file was saved without sound track 1."] * (tempo != 1)
    assert [c["tags"]["title"] for c in found["chapters"]] == ["Intro", "Été"]
    assert float(found["chapters"][1]["start_time"]) == pytest.approx(1 / tempo, abs=0.05)
    words = ffmpeg(f"-copyts -i {target} -f srt -").decode()
    assert f"00:00:0{1 / tempo:.0f},0" in words
    assert "Paper boats" in words


def test_what_a_format_cannot_hold_is_named(film):
    (note,) = save(film, "out.flv")
    assert note == "The .flv file was saved without subtitle track 1; the chapters."
    assert save(film, "out.flac") == ["The .flac file was saved without the picture."]


DISCS = {
    "a.mpg": "",
    "c.flv": "",
    "d.wmv": "",
    "E.DAT": "-f mpeg",
    "f.m2ts": "",
    "g.avi": "",
}


@pytest.mark.parametrize("name", DISCS)
def test_any_video_is_saved_as_a_video_in_sync(name):
    ffmpeg(f"{PICTURE} {CLICK} {DISCS[name]} {name}")
    with AudioFile(Path(name)) as file:
        own = f"out{suffix_for(file)}"
    for target in (own, "out.mp4" if name[0] in "acd" else "out.mkv"):
        notes = save(name, target)
        wanted, got = (np.frombuffer(pictures(each), np.uint8) for each in (name, target))
        assert len(got) == len(wanted), target
        assert np.abs(got.astype(int) - wanted).mean() <= (3 if notes else 0)
        assert not notes or (target != own and "encoded again" in notes[0])
        assert click_seconds(target) == pytest.approx(click_seconds(name), abs=0.03), target


@pytest.mark.parametrize("name", ["a.avi", "a.mpg"])
def test_a_picture_with_a_coarse_clock_follows_the_tempo(name):
    ffmpeg(f"{PICTURE} {NOISE} {name}")
    save(name, f"quick-{name}", tempo=1.5)
    assert float(probe(f"quick-{name}")["streams"][0]["duration"]) == pytest.approx(2, abs=0.1)


def test_an_avis_reordered_pictures_get_their_true_times():
    ffmpeg(f"{PICTURE} {NOISE} -c:v libx264 -pix_fmt yuv420p in.avi")
    save("in.avi", "out.mkv")
    with av.open("out.mkv") as file:
        times = [frame.time for frame in file.decode(video=0)]
    np.testing.assert_allclose(times, np.arange(75) / 25, atol=0.001)


def test_a_picture_that_fails_midway_does_not_cost_the_sound(film, monkeypatch):
    def packets(_):
        raise av.InvalidDataError(1, "Invalid data")

    monkeypatch.setattr("rtsep.files.carrying.Carrier.packets", packets)
    assert "without the picture" in save(film, "out.mkv")[0]
    assert len(read("out.mkv")[0]) == len(read(film)[0])


def test_joined_recordings_keep_all_their_pictures():
    ffmpeg(f"{PICTURE} {NOISE} one.ts")
    Path("two.ts").write_bytes(2 * Path("one.ts").read_bytes())
    save("two.ts", "out.mkv")
    found = probe("out.mkv")
    assert int(found["streams"][0]["nb_read_packets"]) == 150
    assert float(found["format"]["duration"]) == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.m4a", "alac"), ("a.mov", "pcm_s24le"), ("a.ogg", "flac")]
)
def test_lossless_stays_lossless(name, codec):
    ffmpeg(f"{NOISE} -c:a {codec} {name}")
    save(name, f"new-{name}")
    assert probe(f"new-{name}")["streams"][0]["codec_name"] == codec
    np.testing.assert_array_equal(read(f"new-{name}")[0], read(name)[0])


def test_a_folder_is_searched_by_content_and_apart_from_its_results():
    for folder in ("songs/out", "songs/song", "songs/.trash"):
        Path(folder).mkdir(parents=True)
    ffmpeg(f"{PICTURE} {NOISE} -f mpeg songs/AVSEQ01.DAT")
    ffmpeg(f"{PICTURE} -frames:v 1 songs/cover.bmp")
    for name in ("song.mp3", "song.lrc", "code.ts", "out/a.mp3", "song/vocals.wav", ".trash/a.mp3"):
        Path("songs", name).write_text("[00:01.00]Paper boats")
    Path("songs/song/report.json").touch()
    said = []
    found = find_inputs(
        [Path("songs")], outputs=[Path("songs/out"), Path("songs")], announce=said.append
    )
    assert [path.name for path, _ in found] == ["AVSEQ01.DAT", "song.mp3"]
    assert said == ["songs: Skipped 2 files with no sound: code.ts, cover.bmp"]
