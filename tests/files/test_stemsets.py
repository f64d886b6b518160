import json
from pathlib import Path

import numpy as np
import soundfile

from rtsep.engine.settings import Settings
from rtsep.files.stemsets import open_input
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
