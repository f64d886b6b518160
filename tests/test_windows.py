"""Windows's rules for names, which can be checked anywhere, and one that needs Windows itself."""

import sys
from pathlib import Path

import pytest

from rtsep import RtsepError
from rtsep.files.naming import safe_name
from rtsep.files.writing import check_destination, replacing
from rtsep.system import windows


@pytest.fixture
def on_windows(monkeypatch, tmp_path):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.chdir(tmp_path)


def test_a_device_s_name_never_names_a_file(on_windows):
    names = ["CON", "nul.take", "Com1", "aux ", "console", "a:b?"]
    assert [*map(safe_name, names)] == ["_CON", "_nul.take", "_Com1", "_aux", "console", "a_b_"]
    with pytest.raises(RtsepError, match=r"keeps the name nul\.wav"):
        check_destination(Path("out/nul.wav"), force=True, inputs=[])


def test_wildcards_are_expanded_and_brackets_are_text(on_windows):
    for name in ("b [live].mp3", "a.mp3", "c.wav"):
        Path(name).touch()
    given = ["karaoke", "*.mp3", "b [live].*", "*.ogg"]
    wanted = ["karaoke", "a.mp3", "b [live].mp3", "b [live].mp3", "*.ogg"]
    assert windows.expand_wildcards(given) == wanted


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows keeps others from an open file")
def test_a_file_that_is_held_open_is_explained(tmp_path):
    path = tmp_path / "out.wav"
    with path.open("wb"), pytest.raises(RtsepError, match="another program"), replacing(path):
        pass
