import json
from pathlib import Path

import pytest

from rtsep.engine.settings import Settings
from rtsep.files.lyrics import parse_lyrics
from rtsep.files.remixes import Remix
from rtsep.session import words
from rtsep.session.batch import songs_in

TIMED = "[00:01]<00:01>Paper <00:02.5>boats<00:03>\n[00:0x]odd\n[00:04]Sail"


def test_it_prints_what_would_be_shown(rtsep_command, trio_file):
    Path("trio.lrc").write_text(TIMED)
    status, out, err = rtsep_command("lyrics", trio_file)
    assert (status, out) == (0, "[00:01.00] Paper boats\n[00:04.00] Sail\n")
    assert err.startswith("Skipped line 2")
    words = [{"seconds": 1, "text": "Paper"}, {"seconds": 2.5, "text": "boats"}]
    assert json.loads(rtsep_command("lyrics", trio_file, "--json")[1]) == {
        "lines": [
            {"seconds": 1, "text": "Paper boats", "words": words},
            {"seconds": 4, "text": "Sail", "words": []},
        ]
    }


def test_it_saves_the_timing_and_replaces_nothing_unasked(rtsep_command, trio_file, monkeypatch):
    asked = []
    monkeypatch.setattr(
        words, "time_words", lambda _, rows, *__, **___: asked.append(rows) or parse_lyrics(TIMED)
    )
    Path("text.txt").write_text("[Verse]\nPaper boats\nSail")
    command = "lyrics", trio_file, "--align", "text.txt", "-o", "trio.lrc"
    assert rtsep_command(*command)[0] == 0
    assert parse_lyrics(Path("trio.lrc").read_text()).lines == parse_lyrics(TIMED).lines
    assert "already exists" in rtsep_command(*command)[2]
    assert asked == [("Paper boats", "Sail")]


@pytest.mark.parametrize(
    ("content", "more", "cause"),
    [
        (None, [], "--transcribe"),
        ("Пісня".encode("cp1251"), ["--encoding", "nonsense"], "cp1251"),
        (b"#VERSION:2.0.0\n#BPM:600\n: 0 4 0 la", [], "newer"),
        (b"#TITLE:Boats\n#MP3:trio.wav\n: 0 4 0 la", [], "#BPM"),
        (b"Plain", ["-o", "new.lrc"], "no times"),
        (b"Plain", ["-o", "new.mp3"], ".lrc"),
        (b"Plain", ["--align", "absent.txt"], "absent.txt"),
    ],
)
def test_a_refusal_names_the_fix(rtsep_command, trio_file, content, more, cause):
    if content:
        Path("trio.txt").write_bytes(content)
    status, _, err = rtsep_command("lyrics", trio_file, *more)
    assert (status, err.count("\n")) == (1, 1)
    assert cause in err


def test_a_playlist_plays_its_songs_and_names_those_that_are_gone(tmp_path, trio_file):
    (tmp_path / "a.m3u").write_text("gone.wav\ntrio.wav\n")
    said = []
    assert songs_in([tmp_path / "a.m3u"], Remix(None, Settings()), said.append) == [trio_file]
    assert said == ["a.m3u: Skipped line 1: gone.wav is not there."]
