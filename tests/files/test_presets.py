import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtsep
from rtsep.files.presets import installed_presets, make_settings, read_preset, save_preset
from tests.signals import RATE, sdr, song, trio

TEXT = """version = 1
method = "spatial"
latency = "playback"

[[region]]
name = "air"
hz = [12000, 20000]

[[rule]]
source = "left of -0.5"
mute = true

[[rule]]
source = "near 0.6"
gain_db = -6.02

[[rule]]
source = "master"

[[rule.effect]]
plugin = "eq"
wet = 0.5
values = { highpass_slope = "24 dB/octave", low_db = 0 }

[[rule.effect]]
plugin = "python:absent"
values = { depth = 3, "long name" = "on" }

[[midi]]
source = "master"
control = "effect-1.low_db"
cc = 20
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_rules_pick_sources_by_place(tmp_path, encoding, newline):
    (tmp_path / "p.toml").write_text(TEXT, encoding, newline=newline)
    images, engine = trio(), rtsep.Engine(RATE, preset=tmp_path / "p.toml")
    out = engine.process(images.sum(axis=0))[RATE + engine.latency_frames :]
    assert sdr((images[1] + images[2] / 2)[RATE:][: len(out)], out) > 20
    assert sum(source.mute for source in engine.sources) == 1


def test_capitals_and_no_break_spaces_change_nothing(tmp_path):
    clean = 'version = 1\nmethod = "duet"\nlatency = "live"\n[[rule]]\n  source = "left of 0"\n'
    typed = clean.replace(" ", "\u00a0").replace("duet", "DUET").replace("live", "Live")
    for name, text in {"clean.toml": clean, "typed.toml": typed}.items():
        (tmp_path / name).write_text(text, "utf-8")
    assert read_preset(tmp_path / "typed.toml") == read_preset(tmp_path / "clean.toml")


@pytest.mark.parametrize("name", sorted(installed_presets()))
def test_each_shipped_preset_runs(name):
    mix = sum(song())[:RATE]
    engine = rtsep.Engine(RATE, preset=name)
    late = engine.latency_frames
    changed = sdr(mix[:-late], engine.process(mix)[late:]) < 60
    assert changed == (name != "live-monitor")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gain_db", "gain", "line 15: Unknown key 'gain'. Did you mean 'gain_db'"),
        ("-6.02", "66", "line 15: A gain in decibels"),
        ('"spatial"', '"spacial"', "line 2: .*Did you mean 'spatial'"),
        ('"spatial"', '"Spacial"', "line 2: Unknown method 'Spacial'"),
        ("low_db = 0", "lo_db = 0", "line 23: .*Did you mean 'low_db'"),
        ("cc = 20", "cc = 200", "line 32: .*0 to 127"),
        ("cc = 20", "a." * 50000 + "b = 1", "limit of 16"),
        ('"spatial"', "\u201cspatial\u201d", "straight quotes"),
        ("version = 1", "version = 4", "newer rtsep"),
        ("true", "yes", "line 11"),
        ("[12000, 20000]", "[5]", "two numbers"),
        ("[12000, 20000]", "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_mistake_is_pointed_out(tmp_path, old, new, words):
    (tmp_path / "p.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(rtsep.RtsepError, match=words):
        rtsep.Engine(RATE, preset=tmp_path / "p.toml")


def test_a_saved_preset_opens_the_same_even_with_a_plugin_missing(tmp_path):
    (tmp_path / "p.toml").write_text(TEXT)
    settings = make_settings(tmp_path / "p.toml", {})
    save_preset(tmp_path / "copy.toml", settings, 'A "copy"')
    assert make_settings(tmp_path / "copy.toml", {}) == settings
    assert settings.rules[-1].effects[-1].values == {"depth": 3, "long name": "on"}


def test_a_preset_cannot_run_a_file(tmp_path):
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "p.toml").write_text(
        TEXT.replace("python:absent", (tmp_path / "own.py").as_posix())
    )
    assert "own.py" in rtsep.Engine(RATE, preset=tmp_path / "p.toml").master.faults[1]
    assert not (tmp_path / "ran").exists()


@settings(max_examples=80)
@given(
    st.sampled_from(TEXT.split()),
    st.sampled_from(["", "1", "-1e99", "nan", "9" * 400, "[]", "{}", "true", '"x"', "2026-01-01"]),
)
def test_a_damaged_preset_gives_sound_or_a_clear_error(tmp_path_factory, word, junk):
    path = tmp_path_factory.mktemp("preset") / "p.toml"
    path.write_text(TEXT.replace(word, junk, 1))
    with contextlib.suppress(rtsep.RtsepError):
        assert np.isfinite(
            rtsep.Engine(8000, preset=path).process(trio(0.4, 8000).sum(axis=0))
        ).all()
