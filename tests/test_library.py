import subprocess
import sys

import numpy as np
import pytest

import rtsep
from rtsep.dsp.weights import SHIPPED
from tests.signals import METHODS, RATE, db, sdr, trio


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("shape", [(0, 2), (0,), (1, 2), (1,), (100, 1), (5000, 2)])
def test_results_have_the_shape_of_the_input(method, shape):
    audio = np.random.default_rng(0).normal(0, 0.1, shape).astype(np.float32)
    result = rtsep.separate(audio, RATE, method)
    assert {part.shape for part in (result.residual, *(s.audio for s in result.sources))} == {shape}
    np.testing.assert_allclose(
        result.residual + sum(s.audio for s in result.sources), audio, atol=1e-5
    )
    assert rtsep.Engine(RATE, method).process(audio).shape == shape


@pytest.mark.parametrize("method", METHODS)
def test_silence_gives_silence(method):
    result = rtsep.separate(np.zeros((RATE // 2, 2)), RATE, method, "live")
    assert not np.any([result.residual, *(source.audio for source in result.sources)])


@pytest.mark.parametrize("method", METHODS)
def test_bad_samples_are_zeroed_and_counted(method):
    clean = trio(1).sum(axis=0) + np.float32(0.2)
    clean[5000:5004, 0] = 0
    dirty = clean.copy()
    dirty[5000:5004, 0] = np.nan, np.inf, -np.inf, 1e30
    got, wanted = (rtsep.separate(audio, RATE, method) for audio in (dirty, clean))
    assert all(
        np.array_equal(a.audio, b.audio) for a, b in zip(got.sources, wanted.sources, strict=True)
    )
    assert any(note.startswith("4 samples") for note in got.notes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-38, 1e-18, 1e-9, 32768, 4e6])
def test_extreme_levels_stay_finite(method, scale):
    mix = np.concatenate([trio(0.4).sum(axis=0) * np.float32(s) for s in (1, scale, 0, 1)])
    result = rtsep.separate(mix, RATE, method, "playback")
    assert db(result.residual + sum(s.audio for s in result.sources) - mix, mix) < -100


@pytest.mark.parametrize("channels", [1, 2])
def test_mono_is_one_source_with_a_reason(channels):
    audio = trio().sum(axis=(0, 2))[:, None].repeat(channels, 1)
    result = rtsep.separate(audio, RATE, "spatial")
    (source,) = result.sources
    assert sdr(audio, source.audio) > 60
    assert "mono" in result.notes[0]
    assert "stems" in result.notes[0]


def test_surround_is_mixed_down_by_the_stated_rule():
    result = rtsep.separate(np.eye(6, dtype=np.float32), RATE, "pan", "live")
    half = 0.5**0.5
    wanted = [[1, 0], [0, 1], [half, half], [0, 0], [half, 0], [0, half]]
    np.testing.assert_allclose(
        result.residual + sum(s.audio for s in result.sources), wanted, atol=1e-5
    )
    assert "6 channels" in result.notes[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "spatail"}, "Did you mean 'spatial'"),
        ({"latency": "fast"}, "live, playback, offline"),
        ({"sample_rate": 4000}, "8000 to 192000"),
        ({"sample_rate": 44100.5}, "whole number"),
        ({"sample_rate": None}, "sample rate"),
        ({"sources": 0}, "1 to 8"),
        ({"audio": np.zeros((2, 1000))}, "transpose"),
        ({"audio": np.zeros(10, np.int16)}, "full scale"),
        ({"audio": ["left", "right"]}, "array of floats"),
        ({"audio": "song.wav"}, "sample rate of its own"),
        ({"model": "missing.npz"}, "missing.npz"),
        ({"model": SHIPPED / "spatial-live.npz"}, "not a stems model"),
        ({"model": SHIPPED / "stems-playback.npz", "latency": "live"}, "looks ahead"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(rtsep.RtsepError, match=words):
        rtsep.separate(**{"audio": np.zeros((10, 2)), "sample_rate": RATE} | arguments)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 4}, "newer rtsep"),
        ({"down.weight": np.zeros((3, 3), np.float32)}, "down.weight must be"),
        ({"pick": np.full((4, 10), np.nan, np.float32)}, "pick holds"),
        ({"blocks": 9999}, "blocks must be"),
        ({"pick": np.array([print], object)}, "damaged"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, change, words):
    np.savez(tmp_path / "m.npz", **dict(np.load(SHIPPED / "stems-live.npz")) | change)
    with pytest.raises(rtsep.RtsepError, match=words):
        rtsep.Engine(RATE, "stems", model=tmp_path / "m.npz")


def test_the_shipped_models_are_small():
    sizes = [path.stat().st_size for path in SHIPPED.glob("*.npz")]
    assert len(sizes) == 10
    assert max(sizes) < 2e6


def test_the_library_and_help_load_only_what_they_need():
    code = """
import sys, rtsep.cli.main
rtsep.cli.main.make_parser().format_help()
assert not {"numpy", "numba"} & set(sys.modules)
rtsep.Engine(44100)
assert not {"sounddevice", "torch", "matplotlib", "av"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_plain_remix_starts_without_the_slow_imports(trio_file, rtsep_command):
    rtsep_command("remix", trio_file, "-o", "first.wav", "--method", "pan")  # Compiling loads more.
    code = """
import sys, rtsep.cli.main
assert rtsep.cli.main.main(["remix", sys.argv[1], "-o", sys.argv[2], "--method", "pan"]) == 0
assert not {"scipy.fft", "scipy.ndimage", "torch", "PySide6"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code, trio_file, trio_file.with_stem("out")], check=True)


@pytest.mark.parametrize("method", ["pan", "centre"])
def test_an_engine_that_is_reset_sounds_like_a_new_one_with_the_same_controls(method):
    def make():
        engine = rtsep.Engine(RATE, method)
        engine.master.effects, engine.residual.gain = [rtsep.Effect("delay")], 0.5
        region = engine.add_region("air", hz=(500, 900))
        region.gain_db, region.effects = -9, [rtsep.Effect("width", {"width": 0})]
        return engine, region

    (used, region), (new, _), mix = make(), make(), trio(1).sum(axis=0)
    used.process(mix[:20001, ::-1])
    used.reset()
    assert np.array_equal(used.process(mix), new.process(mix))
    region.mute = True
    assert not np.array_equal(used.process(mix), new.process(mix))


def test_an_engine_gives_each_sources_sound_beside_the_remix():
    engine, truths = rtsep.Engine(RATE, "pan"), trio(2)
    mix, late = truths.sum(axis=0), engine.latency_frames
    engine.split(mix[:RATE])
    leftmost = min(engine.sources, key=lambda source: source.position)
    leftmost.mute = True
    sounds = {name: sound[RATE // 2 :] for name, sound in engine.split(mix[RATE:]).items()}
    span = slice(RATE + RATE // 2 - late, -late)
    assert sdr(truths[0, span], sounds[leftmost.name]) > 10
    assert sdr(truths[1:, span].sum(axis=0), sounds.pop("master")) > 10
    assert sdr(mix[span], sum(sounds.values())) > 80


def test_an_engine_makes_a_presets_moves_and_says_that_it_ignores_midi(tmp_path):
    (tmp_path / "p.toml").write_text(
        'version = 2\nmethod = "centre"\n'
        'moves = [[0.2, "master", "gain_db", 0], [1.2, "master", "gain_db", -20, "ramp"]]\n'
        '[[midi]]\nsource = "master"\ncc = 7'
    )
    with pytest.warns(UserWarning, match="MIDI"):
        engine = rtsep.Engine(RATE, preset=tmp_path / "p.toml")
    steady = np.full((2 * RATE, 2), 0.5, np.float32)
    out = np.concatenate([engine.process(block) for block in np.array_split(steady, 37)])
    heard = out[[round(s * RATE) + engine.latency_frames for s in (0.1, 0.7, 1.5)], 0]
    assert 20 * np.log10(heard / 0.5) == pytest.approx([0, -10, -20], abs=0.8)
    engine.reset()
    assert np.array_equal(engine.process(steady), out)
