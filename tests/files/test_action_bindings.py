"""MIDI bindings of actions, in presets."""

from pathlib import Path

import pytest

from rtsep import RtsepError
from rtsep.files.presets import make_settings, save_preset

SAVED = Path(__file__).parents[1] / "saved" / "preset-3-actions.toml"


def test_they_open_whole_and_are_saved_as_they_were_written(tmp_path):
    settings = make_settings(SAVED, {})
    assert [(b.action, b.cc, b.note, b.channel) for b in settings.bindings] == [
        ("record", None, 36, None),
        ("preset/karaoke", 80, None, 2),
    ]
    save_preset(tmp_path / "again.toml", settings)
    assert make_settings(tmp_path / "again.toml", {}) == settings


@pytest.mark.parametrize("lines", ['action = "play"\nsource = "drums"', "action = 5"])
def test_a_wrong_one_is_named(tmp_path, lines):
    (tmp_path / "p.toml").write_text(f"version = 3\n[[midi]]\nnote = 1\n{lines}")
    with pytest.raises(RtsepError, match="action"):
        make_settings(tmp_path / "p.toml", {})
