import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from rtsep.methods.registry import METHODS, STREAMING, WHOLE_METHODS


def test_the_demo_separates_its_piece_and_keeps_earlier_results(rtsep_command):
    Path("rtsep-demo").mkdir()
    status, out, _ = rtsep_command("demo", "--no-play", "--json")
    result = json.loads(out)
    assert (status, os.listdir("rtsep-demo")) == (0, [])
    assert [source["instrument"] for source in result["sources"]] == [
        "guitar",
        "bass",
        "flute",
        "drums",
    ]
    assert min(source["sdr_db"] for source in result["sources"]) > 10
    assert result["karaoke"]["backing_sdr_db"] > result["karaoke"]["untouched_sdr_db"] + 5
    assert {"source-4.wav", "plot.png", "song-karaoke.wav"} < set(os.listdir(result["folder"]))


def test_without_portaudio_the_demo_runs_and_playing_gives_the_remedy(tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    for command, status in (("demo", 0), ("live", 1), ("devices", 1)):
        done = subprocess.run(
            [sys.executable, "-m", "rtsep", command], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == status
        assert "Install it with" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("separate missing.wav -o out", "missing.wav: no such file"),
        ("separate trio.wav", "-o/--out"),
        ("separate trio.wav -o out --sources 99", "1 to 8"),
        ("separate trio.wav -o out --format doc", ".flac"),
        ("remix trio.wav -o out.doc", ".flac"),
        ("remix trio.wav -o out.wav --gain 3", "vocals=-6"),
        ("remix trio.wav -o out.wav --method stems --mute vocal", "Did you mean 'vocals'"),
        ("remix trio.wav -o out.wav --method stems --mute left", "picks by position"),
        ("remix trio.wav -o out.wav --preset karoke", "Did you mean 'karaoke'"),
        ("remix trio.wav -o out.wav --region low=1:-1", "low to high"),
        ("karaoke trio.wav -o out.wav --key 7", "-6 to 6"),
        ("karaoke trio.wav -o out.wav --tempo 0.8", "50 to 150"),
        ("karaoke trio.wav -o out.wav --keep 2", "0 to 1"),
        ("karaoke trio.wav -o out.wav --mic", "for playing"),
        ("karaoke --tempo 80", "Live input"),
        ("trio.wav --mute 1", "play, karaoke or separate"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(rtsep_command, trio_file, arguments, words):
    status, out, err = rtsep_command(*arguments.split())
    assert status != 0
    assert (out, err.count("\n"), os.listdir()) == ("", 1, ["trio.wav"])
    assert words in err


def test_presets_are_listed_and_shown(rtsep_command):
    assert "guide-vocal" in rtsep_command("presets")[1]
    assert 'source = "drums"' in rtsep_command("presets", "drumless")[1]


def test_every_method_has_a_summary():
    assert list(METHODS) == ["auto", *STREAMING, *WHOLE_METHODS, "ready"]
