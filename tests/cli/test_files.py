import io
import json
import os
import signal
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from matplotlib.image import imsave

import rtsep
from rtsep.files.reading import AudioFile
from tests.signals import RATE, amplitude, db, sdr, song, trio

RTSEP = [sys.executable, "-m", "rtsep"]
QUICK = ("--method", "pan")


def read(path):
    with AudioFile(Path(path)) as file:
        return np.concatenate(list(file.blocks()))


def everything():
    return sorted(str(path) for path in Path().rglob("*"))


def test_separate_writes_what_the_library_gives(rtsep_command, trio_file):
    status, out, _ = rtsep_command("separate", trio_file, "-o", "out", "--plot")
    report = json.loads(Path("out/trio/report.json").read_text())
    names = [
        "plot.png",
        "report.json",
        "residual.wav",
        "source-1.wav",
        "source-2.wav",
        "source-3.wav",
    ]
    assert (status, sorted(os.listdir("out/trio")), len(out.splitlines())) == (0, names, 6)
    assert [source["pan"] for source in report["sources"]] == pytest.approx(
        [-0.7, 0, 0.6], abs=0.01
    )
    for row, source in zip(
        report["sources"], rtsep.separate(read(trio_file), RATE).sources, strict=True
    ):
        assert soundfile.info(f"out/trio/{row['file']}").subtype == "PCM_24"
        assert db(read(f"out/trio/{row['file']}") - source.audio, source.audio) < -100


@pytest.mark.parametrize("latency", ["live", "offline"])
def test_a_source_that_enters_late_is_aligned(rtsep_command, latency):
    images = trio(3)
    images[2, : 2 * RATE] = 0
    soundfile.write("late.wav", images.sum(axis=0), RATE, "FLOAT")
    rtsep_command("separate", "late.wav", "-o", "out", "--latency", latency)
    parts = [read(path) for path in Path("out/late").glob("*.wav")]
    assert len(parts) == 4
    assert db(sum(parts) - images.sum(axis=0), images) < -100


def test_remix_obeys_its_flags(rtsep_command, trio_file):
    flags = ["--mute", "left", "--gain", "2=-6.02", "--pan", "@0.6=-1", "--mute", "near -0.3"]
    status, _, err = rtsep_command("remix", trio_file, "-o", "out.wav", *flags)
    _, centre, right = trio()
    moved = np.c_[right[:, 1] / np.sin(0.4 * np.pi), 0 * right[:, 1]]
    assert status == 0
    assert sdr(centre / 2 + moved, read("out.wav")) > 20
    assert "No source matches 'near -0.3'" in err


@pytest.mark.parametrize(
    ("subtype", "channels", "rate"),
    [("PCM_16", 2, 44100), ("PCM_16", 1, 8000), ("PCM_24", 2, 96000)],
)
def test_an_untouched_remix_keeps_its_samples(rtsep_command, subtype, channels, rate):
    soundfile.write("in.flac", trio(1, rate).sum(axis=0)[:, :channels], rate, subtype)
    rtsep_command("remix", "in.flac", "-o", "out.flac", *QUICK)
    info = soundfile.info("out.flac")
    assert (info.subtype, info.channels, info.samplerate) == (subtype, channels, rate)
    np.testing.assert_allclose(read("out.flac"), read("in.flac"), rtol=0, atol=3e-7)


def test_dither_repeats_from_run_to_run_and_differs_between_sources(rtsep_command, trio_file):
    for folder, depth in {"first": "16", "second": "16", "exact": "float"}.items():
        rtsep_command("separate", trio_file, "-o", folder, "--depth", depth, *QUICK)
    first, second, exact = (
        np.array([read(f"{folder}/trio/source-{number}.wav").ravel() for number in (1, 2, 3)])
        for folder in ("first", "second", "exact")
    )
    np.testing.assert_array_equal(first, second)
    steps = (first - exact) * 32768
    # Triangular dither has a variance of 1/6 step², and rounding adds 1/12.
    np.testing.assert_allclose(np.cov(steps), np.eye(3) / 4, atol=0.01)


@pytest.mark.parametrize(
    "suffix", ["wav", "aiff", "flac", "mp3", "m4a", "ogg", "opus", "mp4", "mkv"]
)
def test_each_format_comes_back_aligned(rtsep_command, suffix):
    mix = trio(1.01, 48000).sum(axis=0)
    soundfile.write("in.wav", mix, 48000)
    assert rtsep_command("remix", "in.wav", "-o", f"out.{suffix}", *QUICK)[0] == 0
    os.rename(f"out.{suffix}", "misnamed.wav")
    assert sdr(mix, read("misnamed.wav")) > 18


@pytest.mark.parametrize("frames", [0, 1, 100])
def test_a_tiny_file_keeps_its_length(rtsep_command, frames):
    soundfile.write("in.wav", np.full((frames, 2), 0.25), RATE)
    assert rtsep_command("separate", "in.wav", "-o", "out", "--plot")[0] == 0
    assert rtsep_command("karaoke", "in.wav", "-o", "out.wav")[0] == 0
    assert {soundfile.info(path).frames for path in Path().rglob("*.wav")} == {frames}


@pytest.mark.parametrize("channels", [3, 6, 8])
def test_surround_is_mixed_down_and_says_so(rtsep_command, channels):
    audio = np.zeros((4000, channels))
    audio[:, 2] = 0.5
    soundfile.write("in.flac", audio, RATE)
    _, _, err = rtsep_command("remix", "in.flac", "-o", "out.wav", *QUICK)
    assert f"{channels} channels" in err
    np.testing.assert_allclose(read("out.wav"), 0.5**1.5, atol=1e-4)


def test_a_file_cut_short_is_used_and_reported(rtsep_command, trio_file):
    trio_file.write_bytes(trio_file.read_bytes()[: 44 + 6 * 30000])
    status, _, err = rtsep_command("remix", trio_file, "-o", "out.wav", *QUICK)
    assert (status, soundfile.info("out.wav").frames) == (0, 30000)
    assert "audio that is there" in err


def test_a_loud_result_is_never_clipped(rtsep_command, trio_file):
    loud = ["remix", trio_file, *QUICK, "--gain", "1=+30"]
    assert "32-bit floats" in rtsep_command(*loud, "-o", "out.wav")[2]
    (report,) = json.loads(rtsep_command(*loud, "-o", "out.flac", "--json")[1])
    assert np.abs(read("out.wav")).max() > 2
    assert sdr(read("out.wav") * report["gain"], read("out.flac")) > 100


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids some of these names")
def test_a_batch_takes_any_name_and_goes_on_past_a_bad_file(rtsep_command, trio_file):
    names = [
        "F.O.O..mp3",
        "foo .mp3",
        "-x.wav",
        "Пісня №1.flac",
        "a:b.wav",
        "100%.wav",
        "[b]$x$.wav",
        "same.wav",
        "same.flac",
    ]
    for name in names:
        Path(name).write_bytes(trio_file.read_bytes())
    Path("empty.wav").touch()
    Path("text.mp3").write_text("not audio " * 99)
    status, _, err = rtsep_command(
        "separate", "empty.wav", *names, "text.mp3", "-o", "out", "--jobs", "2", *QUICK
    )
    assert status == 1
    assert len(os.listdir("out")) == len(list(Path("out").glob("*/source-3.wav"))) == len(names)
    assert sorted(line.split(": ")[1] for line in err.splitlines()) == [
        "Cannot read empty.wav",
        "Cannot read text.mp3",
    ]


def test_a_playlist_opens_no_other_file(rtsep_command, trio_file):
    Path("list.wav").write_text("ffconcat version 1.0\nfile trio.wav\n")
    assert rtsep_command("remix", "list.wav", "-o", "out.wav")[0] == 1


def test_nothing_is_overwritten_unasked(rtsep_command, trio_file):
    rtsep_command("separate", trio_file, "-o", "out", *QUICK)
    Path("out/trio/mine.txt").write_text("mine")
    Path("mix.wav").write_text("mine")
    before = everything(), trio_file.read_bytes()
    assert "--force" in rtsep_command("separate", trio_file, "-o", "out")[2]
    assert "--force" in rtsep_command("remix", trio_file, "-o", "mix.wav")[2]
    assert "also an input" in rtsep_command("remix", trio_file, "-o", "trio.wav", "--force")[2]
    assert "Cannot write" in rtsep_command("remix", trio_file, "-o", "mix.wav/under.wav")[2]
    assert (everything(), trio_file.read_bytes()) == before
    assert (
        rtsep_command("separate", trio_file, "-o", "out", "--force", "--method", "centre")[0] == 0
    )
    assert sorted(os.listdir("out/trio")) == [
        "backing.wav",
        "mine.txt",
        "report.json",
        "residual.wav",
        "vocals.wav",
    ]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and limits")
def test_an_interruption_or_a_full_disk_leaves_nothing_behind(rtsep_command, trio_file):
    import resource

    soundfile.write("long.wav", np.tile(trio().sum(axis=0), (100, 1)), RATE)
    soundfile.write(trio_file, soundfile.read("long.wav", 2**20)[0], RATE)  # Enough for two cores.
    rtsep_command("karaoke", trio_file, "-o", "warm.wav")
    command, before = [*RTSEP, "karaoke", "long.wav", "-o", "out.wav"], everything()
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while everything() == before and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        assert (process.wait(), process.stderr.read()) == (130, b"rtsep: Interrupted.\n")
    full = subprocess.run(
        command,
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6,) * 2),
    )
    assert (full.returncode, full.stderr.count(b"\n"), everything()) == (1, 1, before)


@pytest.mark.parametrize("latency", ["live", "offline"])
def test_pipes_go_in_and_out(trio_file, latency):
    command = [*RTSEP, "remix", "-", "-o", "-", *QUICK, "--latency", latency, "--solo", "right"]
    out = subprocess.run(
        command, input=trio_file.read_bytes(), stdout=subprocess.PIPE, check=True
    ).stdout
    assert sdr(trio()[2, RATE:], soundfile.read(io.BytesIO(out))[0][RATE:]) > 10


def test_karaoke_saves_a_folder_with_the_voices_apart(rtsep_command):
    voice, backing = (x[: 3 * RATE] for x in song())
    Path("songs/a").mkdir(parents=True)
    for name in ("songs/a/one.flac", "songs/two.wav"):
        soundfile.write(name, voice + backing, RATE, "PCM_24")
    Path("songs/cover.jpg").write_text("not a song")
    assert (
        rtsep_command("karaoke", "songs", "-o", "backing", "--vocals", "voices", "--keep", "25%")[0]
        == 0
    )
    for name in ("a/one.flac", "two.wav"):
        assert sdr(voice, read(f"voices/{name}")) > 5
        assert sdr(voice + backing, read(f"backing/{name}") + 0.75 * read(f"voices/{name}")) > 90


def test_key_and_tempo_apply_to_a_saved_file(rtsep_command, trio_file):
    rtsep_command(
        "karaoke", trio_file, "-o", "out.wav", "--keep", "1", "--key", "-2", "--tempo", "80"
    )
    out = read("out.wav")
    assert len(out) == pytest.approx(2.5 * RATE, abs=1)
    assert amplitude(out[RATE:][:8192], 417.7 * 2 ** (-2 / 12))[1] > 0.03


def add_sound(output, codec, audio, start_frames=0):
    stream = output.add_stream(codec, rate=RATE)
    frame = av.AudioFrame.from_ndarray(audio.reshape(1, -1), "flt", "stereo")
    frame.sample_rate, frame.pts, frame.time_base = RATE, start_frames, Fraction(1, RATE)
    output.mux([*stream.encode(frame), *stream.encode(None)])


@pytest.mark.parametrize("suffix", ["mp3", "flac", "m4a", "ogg", "opus"])
def test_tags_and_cover_are_kept(rtsep_command, suffix):
    imsave("cover.png", np.eye(16))
    with av.open("cover.png") as cover, av.open("in.flac", "w") as output:
        output.metadata.update(title="Пісня <b>", artist="A & B")
        picture = output.add_stream_from_template(cover.streams.video[0])
        picture.disposition = av.stream.Disposition.attached_pic
        packet = next(cover.demux())
        packet.stream = picture
        add_sound(output, "flac", trio(1).sum(axis=0))
        output.mux(packet)
    assert rtsep_command("karaoke", "in.flac", "-o", f"out.{suffix}")[0] == 0
    with av.open(f"out.{suffix}") as saved:
        tags = {k.lower(): v for k, v in (saved.metadata | saved.streams.audio[0].metadata).items()}
        assert (tags["title"], tags["artist"]) == ("Пісня <b>", "A & B")
        assert bytes(next(saved.demux(video=0))) == Path("cover.png").read_bytes()


@pytest.mark.parametrize(("suffix", "tempo"), [("mp4", 100), ("mkv", 100), ("mp4", 80)])
def test_a_video_keeps_its_picture_in_sync(rtsep_command, suffix, tempo):
    def contents(path):
        """The picture's packets, the time of the last one, and the time of the sound's beep."""
        with av.open(path) as container:
            packets = [packet for packet in container.demux(video=0) if packet.size]
            pictures, last = (
                list(map(bytes, packets)),
                float(max(p.pts * p.time_base for p in packets)),
            )
        with av.open(path) as container:
            frames = list(container.decode(audio=0))
            sound = np.concatenate(
                [
                    f.to_ndarray().reshape(-1)[:: 1 if f.format.is_planar else 2][: f.samples]
                    for f in frames
                ]
            )
            return pictures, last, frames[0].time + np.abs(sound).argmax() / RATE

    beep = (
        trio().sum(axis=0)
        * np.exp(-(((np.arange(2 * RATE) / RATE - 1) / 0.01) ** 2)).astype(np.float32)[:, None]
    )
    with av.open(f"in.{suffix}", "w") as output:
        video = output.add_stream("mpeg4", rate=10, width=32, height=32)
        add_sound(output, "aac", beep, RATE // 2)
        for shade in range(20):
            output.mux(
                video.encode(av.VideoFrame.from_ndarray(np.full((32, 32, 3), 9 * shade, np.uint8)))
            )
        output.mux(video.encode(None))
    assert (
        rtsep_command(
            "karaoke", f"in.{suffix}", "-o", f"out.{suffix}", "--keep", "1", "--tempo", tempo
        )[0]
        == 0
    )
    (pictures, *times), (copies, *new_times) = contents(f"in.{suffix}"), contents(f"out.{suffix}")
    assert copies == pictures
    assert new_times == pytest.approx([time * 100 / tempo for time in times], abs=0.04)


def test_public_format_files_agree_with_another_decoder(recordings):
    kinds = ("wav-*", "flac-subset-[1256]*", "opus-*")
    paths = [path for kind in kinds for path in (recordings / "formats").glob(kind)]
    assert paths
    for path in paths:
        wanted, got = soundfile.read(path, always_2d=True)[0][:, [0, -1]], read(path)
        assert len(got) == len(wanted), path.name
        if path.suffix == ".opus":  # Its standard leaves the resampler's phase to the decoder.
            levels = (np.std(x[: len(x) // 960 * 960].reshape(-1, 1920), 1) for x in (wanted, got))
            assert sdr(*levels) > 20, path.name
        else:
            allowed = 0.02 if "adpcm" in path.name else 1e-6
            np.testing.assert_allclose(got, wanted, atol=allowed, err_msg=path.name)


def test_every_public_format_file_is_read_whole(recordings):
    rows = (recordings / "formats" / "index.tsv").read_text().splitlines()[1:]
    for name, _, _, _, seconds, *_ in (row.split("\t") for row in rows):
        with AudioFile(recordings / "formats" / name) as file:
            frames = sum(map(len, file.blocks()))
        assert not any("damaged" in note for note in file.notes), name
        if seconds != "?" and file.path.suffix != ".opus":  # Whose figure counts its pre-skip.
            assert frames / file.sample_rate == pytest.approx(float(seconds), abs=0.2), name


def test_a_flac_stream_may_change_its_depth_rate_and_channels(tmp_path):
    def packets(audio, rate, subtype):
        soundfile.write(tmp_path / "part.flac", audio, rate, subtype)
        with av.open(tmp_path / "part.flac") as part:
            return list(map(bytes, part.demux()))

    mix = trio(1).sum(axis=0)[: 10 * 4096]
    first = packets(mix, RATE, "PCM_16")[:10]
    for audio, *form in (
        (mix, RATE, "PCM_24"),
        (mix[:, 0], RATE, "PCM_16"),
        (mix[::2], RATE // 2, "PCM_16"),
    ):
        # Frames are numbered, so the second part has to start from the eleventh.
        second = packets(np.concatenate([np.zeros((len(mix), *audio.shape[1:])), audio]), *form)
        (tmp_path / "in.flac").write_bytes(b"".join(first + second[10:]))
        assert sdr(np.tile(mix[:, 0], 2), read(tmp_path / "in.flac")[:, 0]) > 30
