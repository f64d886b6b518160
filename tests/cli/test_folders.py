import json
import shutil
from pathlib import Path

import pytest

from tests.files.media import NOISE, ffmpeg, read

QUICK = ("--method", "pan")


def test_a_final_slash_means_a_folder(rtsep_command, trio_file):
    assert rtsep_command("remix", trio_file, "-o", "Hits Vol. 2/", *QUICK)[0] == 0
    assert Path("Hits Vol. 2/trio.wav").is_file()


@pytest.mark.parametrize(("command", "result"), [("remix", "b.wav"), ("separate", "b/report.json")])
def test_a_rerun_leaves_its_results_alone_and_does_what_is_new(
    rtsep_command, trio_file, command, result
):
    Path("songs").mkdir()
    Path("songs/notes.pdf").write_text("%PDF")
    shutil.copy(trio_file, "songs/a.wav")
    run = command, "songs", "-o", "songs/out", *QUICK
    assert "Skipped 1 file with no sound: notes.pdf" in rtsep_command(*run)[2]
    shutil.copy(trio_file, "songs/b.wav")
    status, out, err = rtsep_command(*run, "--skip-existing", "--json")
    assert [(Path(r["input"]).name, "skipped" in r) for r in json.loads(out)] == [
        ("a.wav", True),
        ("b.wav", False),
    ]
    assert (status, "Skipped 1 of 2" in err, Path("songs/out", result).is_file()) == (0, True, True)


def test_a_flag_chooses_the_sound_track(rtsep_command):
    ffmpeg(f"{NOISE} -f lavfi -i sine=d=1 -map 0 -map 1 -c:a flac in.mka")
    assert rtsep_command("remix", "in.mka", "-o", "out.wav", "--track", "2", *QUICK)[0] == 0
    assert len(read("out.wav")[0]) == 44100
    assert "no sound track 3" in rtsep_command("remix", "in.mka", "-o", "x.wav", "--track", "3")[2]
