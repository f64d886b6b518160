import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtsep
from rtsep.presets import installed_presets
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
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_rules_pick_sources_by_place(tmp_path, encoding, newline):
    (tmp_path / "p.toml").write_text(TEXT, encoding, newline=newline)
    images, engine = trio(), rtsep.Engine(RATE, preset=tmp_path / "p.toml")
    out = engine.process(images.sum(axis=0))[RATE + engine.latency_frames :]
    assert sdr((images[1] + images[2] / 2)[RATE:][: len(out)], out) > 20
    assert sum(source.mute for source in engine.sources) == 1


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
        ("version = 1", "version = 2", "newer rtsep"),
        ("true", "yes", "line 11"),
        ("[12000, 20000]", "[5]", "two numbers"),
        ("[12000, 20000]", "[" * 5000, "not valid TOML"),
    ],
)
def test_a_mistake_is_pointed_out(tmp_path, old, new, words):
    (tmp_path / "p.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(rtsep.RtsepError, match=words):
        rtsep.Engine(RATE, preset=tmp_path / "p.toml")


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
