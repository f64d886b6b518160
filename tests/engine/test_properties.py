"""The two properties that hold for every method and latency."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtsep
from rtsep.dsp.fastmath import copy
from rtsep.locate.scene import due
from rtsep.methods.streaming import centre
from tests.signals import LATENCIES, METHODS, db, trio

rates = st.sampled_from([8000, 11025, 16000, 44100, 48000, 96000, 192000]) | st.integers(
    8000, 192000
)
seeds = st.integers(0, 2**16)
everywhere = pytest.mark.parametrize(
    ("method", "latency"), [(m, x) for m in METHODS for x in LATENCIES]
)
few = settings(max_examples=4)


def music(rate, seed):
    mix = trio(0.7, rate).sum(axis=0)
    return mix + np.random.default_rng(seed).normal(0, 1e-3, mix.shape).astype(np.float32)


def in_blocks(engine, audio, seed):
    cuts = np.cumsum(np.random.default_rng(seed).choice([0, 1, 7, 64, 255, 1000, 4999], 200))
    return np.concatenate(
        [engine.process(block) for block in np.split(audio, cuts[cuts < len(audio)])]
    )


LEFT_OVER_DB = {"stems": -100, "centre": -100, "dasss": -5}
"""What a method may leave in the residual, once it has found its sources. The others: -12."""


def check_the_sum(method, latency, rate, seed):
    """The residual is what the sources leave, so only its size can show a method's fault."""
    mix = music(rate, seed)
    result, late = rtsep.separate(mix, rate, method, latency), slice(len(mix) * 2 // 3, None)
    assert len(result.sources) >= 2
    assert all(s.audio.shape == mix.shape and s.audio.dtype == np.float32 for s in result.sources)
    sources = sum(source.audio for source in result.sources)
    assert db(sources + result.residual - mix, mix) < -100
    assert db((sources - mix)[late], mix[late]) < LEFT_OVER_DB.get(method, -12)


def check_at_rest(method, latency, rate, seed):
    mix = music(rate, seed)
    for muted, most_db in ((False, -100), (True, LEFT_OVER_DB.get(method, -12))):
        engine = rtsep.Engine(rate, method, latency)
        engine.residual.mute, frames = muted, engine.latency_frames
        out = in_blocks(engine, np.pad(mix, ((0, frames), (0, 0))), seed)[frames:]
        heard = slice(len(mix) * 2 // 3 * muted, None)
        assert db((out - mix)[heard], mix[heard]) < most_db
    return frames


@everywhere
@few
@given(rates, seeds)
def test_sources_and_residual_sum_to_the_input(method, latency, rate, seed):
    check_the_sum(method, latency, rate, seed)


@everywhere
@few
@given(rates, seeds)
def test_at_rest_the_output_is_the_input_delayed(method, latency, rate, seed):
    frames = check_at_rest(method, latency, rate, seed)
    two_way = (method, latency) == ("stems", "offline")
    assert frames / rate <= (0.012 if latency == "live" else 1.3 if two_way else 0.2)


def _give_everybody_everything(scene, _):
    for slot in range(2):
        for row in range(4):
            copy(scene.spectra[due(scene), row], scene.parts[slot, row])
    return 0


@pytest.mark.parametrize("check", [check_the_sum, check_at_rest])
def test_those_checks_notice_a_broken_method(check, monkeypatch):
    make = centre.make_centre
    monkeypatch.setattr(
        centre, "make_centre", lambda f: make(f)._replace(step=_give_everybody_everything)
    )
    with pytest.raises(AssertionError, match=r"< -100"):
        check("centre", "live", 8000, 0)


@everywhere
@few
@given(rates, seeds)
def test_a_remix_does_not_depend_on_the_blocks(method, latency, rate, seed):
    mix, outputs = music(rate, seed), []
    for cut in (False, True):
        engine = rtsep.Engine(rate, method, latency)
        head, tail = np.split(mix, [len(mix) // 2])
        in_blocks(engine, head, seed) if cut else engine.process(head)
        engine.sources[0].gain, engine.sources[-1].pan, engine.residual.mute = 0.1, -1, True
        outputs.append(in_blocks(engine, tail, seed) if cut else engine.process(tail))
    assert np.array_equal(*outputs)


@pytest.mark.parametrize("latency", ["live", "playback"])
@pytest.mark.parametrize("method", METHODS)
@few
@given(rates, seeds)
def test_nothing_depends_on_sound_further_ahead_than_the_latency(method, latency, rate, seed):
    mix = music(rate, seed)
    cut = len(mix) * 3 // 4 + seed % 100
    other = np.concatenate([mix[:cut], 3 * mix[cut:, ::-1]])
    safe = cut - rtsep.Engine(rate, method, latency).latency_frames
    first, second = (rtsep.separate(x, rate, method, latency).sources for x in (mix, other))
    assert np.any(first[0].audio[:safe])
    for a, b in zip(first, second, strict=False):
        assert np.array_equal(a.audio[:safe], b.audio[:safe])


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(seeds)
def test_random_controls_give_finite_sound_and_can_be_undone(method, seed):
    rng, mix, engine = (
        np.random.default_rng(seed),
        trio(1.5).sum(axis=0),
        rtsep.Engine(44100, method),
    )
    region = engine.add_region("patch", pan=(-0.3, 0.8), hz=(300, 2000))
    for block in np.array_split(mix, 40):
        source = rng.choice([*engine.sources, engine.residual])
        source.gain, source.pan = rng.uniform(0, 4), rng.uniform(-1, 1)
        source.mute, source.solo, engine.bypass = rng.random(3) < 0.3
        assert np.abs(engine.process(block)).max() < 10
    engine.bypass = False
    engine.remove_region(region)
    for source in [*engine.sources, engine.residual]:
        source.gain, source.pan, source.mute, source.solo = 1, None, False, False
    late = engine.latency_frames
    assert db(engine.process(mix)[22050 + late :] - mix[22050:-late], mix) < -100
