import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtsep.engine.settings import Settings
from rtsep.files.stemsets import open_input
from tests.files.media import ffmpeg
from tests.listening import notes
from tests.signals import RATE, sdr, trio


def test_a_folder_of_stems_is_remixed_exactly(rtsep_command):
    images = trio(1)
    Path("song").mkdir()
    for name, audio in zip(
        ("Vocals", "master", "residual", "mixture"), [*images, images.sum(0)], strict=True
    ):
        soundfile.write(f"song/{name}.wav", audio, RATE, "FLOAT")
    flags = "--method", "ready", "--mute", "vocals", "--json"
    (report,) = json.loads(rtsep_command("remix", "song", "-o", "out.wav", *flags)[1])
    assert [source["name"] for source in report["sources"]] == ["Vocals", "master 2"]
    assert sdr(images[1] + images[2], soundfile.read("out.wav")[0]) > 100


def test_stems_of_other_rates_and_lengths_line_up(rtsep_command):
    Path("song").mkdir()
    soundfile.write("song/a.flac", trio(0.5, 22050)[0], 22050)
    soundfile.write("song/b.wav", trio(1)[2], RATE)
    rtsep_command("remix", "song", "-o", "out.wav", "--method", "ready", "--solo", "left")
    assert sdr(np.pad(trio(0.5)[0], ((0, RATE // 2), (0, 0))), soundfile.read("out.wav")[0]) > 30


def test_what_holds_no_stems_is_refused(rtsep_command, trio_file):
    status, _, err = rtsep_command("remix", trio_file, "-o", "out.wav", "--method", "ready")
    assert (status, err.count("\n"), ".stem.mp4" in err) == (1, 1, True)


def test_a_stem_file_gives_its_four_stems(recordings):
    with open_input(recordings / "formats" / "mp4-five-audio-streams.stem.mp4") as file:
        names = [part.name.lower() for part in file.plan(Settings()).split.parts]
    assert len(names) == 4
    assert names[:2] == ["drums", "bass"]


@pytest.mark.parametrize("given", ["song.txt", "audio.wav", "a.stem.mp4"])
def test_karaoke_saves_a_songs_own_backing(rtsep_command, given):
    parts = notes()[:, :RATE]
    for name, sound in {"audio": parts.sum(0), "band": parts[:2].sum(0), "voice": parts[2]}.items():
        soundfile.write(f"{name}.wav", sound, RATE, "PCM_24")
    Path("song.txt").write_text("#MP3:audio.wav\n#INSTRUMENTAL:band.wav\n#BPM:150\n: 0 2 0 Pa")
    soundfile.write("rest.wav", 0 * parts[0], RATE)
    inputs = " ".join(f"-i {name}.wav" for name in ("audio", "rest", "rest", "band", "voice"))
    ffmpeg(f"{inputs} -map 0 -map 1 -map 2 -map 3 -map 4 -c alac a.stem.mp4")
    assert rtsep_command("karaoke", given, "-o", "out.wav")[::2] == (0, "")
    assert sdr(parts[:2].sum(0), soundfile.read("out.wav")[0]) > 80
    assert Path("out.txt").exists() == (given != "a.stem.mp4")
