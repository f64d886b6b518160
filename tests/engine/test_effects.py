"""Effects and automation on the engine's strips."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtsep
from rtsep import Effect
from rtsep.engine.planning import Plan
from rtsep.engine.rendering import Rendering
from rtsep.engine.rules import Move, Rule
from rtsep.engine.settings import Settings
from tests.signals import RATE, db, nearest, sdr, trio

HALF = Effect("eq", {"gain_db": -6.0206})


def running():
    engine, images = rtsep.Engine(RATE, "spatial"), trio(4)
    engine.process(images.sum(axis=0)[:RATE])
    return engine, images[:, RATE - engine.latency_frames :], images.sum(axis=0)[RATE:]


def test_an_effect_changes_its_own_source_and_no_other():
    (engine, images, rest), (faded, *_) = running(), running()
    nearest(engine.sources, 0.6).effects = [HALF]
    nearest(faded.sources, 0.6).gain = 0.5
    out = engine.process(rest)[RATE:]
    assert sdr((images[0] + images[1] + images[2] / 2)[RATE:][: len(out)], out) > 25
    assert sdr(faded.process(rest)[RATE:], out) > 80


def test_an_idle_chain_comes_and_goes_without_a_trace():
    engine, images, rest = running()
    source, out = engine.sources[0], []
    for piece, effects in zip(np.split(rest, 3), ([Effect("eq")], [], [Effect("eq")]), strict=True):
        source.effects = engine.master.effects = effects
        out.append(engine.process(piece))
    mix = images.sum(axis=0)[: len(rest)]
    assert db(np.concatenate(out) - mix, mix) < -100


def test_the_fader_comes_after_the_chain():
    squeeze, outputs = Effect("compressor", {"threshold_db": -50, "ratio": 20}), []
    for gain in (1, 0.25):
        engine, _, rest = running()
        source = engine.sources[0]
        source.effects, source.solo, source.gain = [squeeze], True, gain
        outputs.append(engine.process(rest)[RATE:] / gain)
    assert sdr(*outputs) > 60


def test_the_meter_shows_what_the_chain_and_the_fader_leave():
    engine, _, rest = running()
    source = engine.sources[0]
    source.effects, source.gain_db, source.solo = [HALF], -4, True
    level_db = 10 * np.log10(np.mean(engine.process(rest)[-RATE:] ** 2))
    assert source.level_db - 10 == pytest.approx(level_db, abs=0.5)
    assert [source.output_db, engine.master.output_db] == pytest.approx([level_db] * 2, abs=0.5)


def test_bypass_passes_the_input_round_every_effect_and_fader():
    engine, images, rest = running()
    engine.sources[0].effects = engine.master.effects = [Effect("reverb")]
    engine.master.gain, engine.bypass = 0.1, True
    mix = images.sum(axis=0)[RATE : len(rest)]
    assert db(engine.process(rest)[RATE:] - mix, mix) < -100


@pytest.mark.parametrize("latency", ["live", "offline"])
@pytest.mark.parametrize(
    ("source", "halved"),
    [
        ("left of 0.3", [0, 1]),
        ("nearest the centre", [1]),
        ("nearest 0.4", [2]),
        ("master", [0, 1, 2]),
    ],
)
def test_a_chain_finds_its_sources_by_place(latency, source, halved):
    images = trio()
    out = rtsep.remix(
        images.sum(0), RATE, effects={source: [HALF]}, method="spatial", latency=latency
    )
    images[halved] /= 2
    assert sdr(images.sum(axis=0)[RATE:], out[RATE:]) > 22


@pytest.mark.parametrize(
    ("method", "rules"),
    [
        ("duet", [Rule("2", mute=True)]),
        ("duet", [Rule("nearest 0.6", solo=True)]),
        ("spatial", [Rule("left", pan=0.8), Rule("right", effects=(HALF,))]),
        ("ase", [Rule("residual", mute=True)]),
        ("pan", [Rule("residual", effects=(HALF,))]),
        ("stems", [Rule("vocals", mute=True), Rule("other", pan=-1)]),
        ("centre", [Rule("vocals", effects=(HALF,))]),
    ],
)
def test_the_mix_is_the_same_whether_or_not_its_parts_are_wanted(method, rules):
    images = trio()
    images[2, :RATE] = 0
    mix, plan = images.sum(axis=0), Plan(Settings(method, "playback", rules=tuple(rules)))
    alone, beside = (
        np.concatenate([b.mix for b in Rendering(RATE, plan, mix=True, parts=parts).run([mix])])
        for parts in (False, True)
    )
    assert db(alone - beside, mix) < -100 < -70 < db(alone - mix, mix)


def test_a_missing_plugin_is_named_and_bypassed():
    engine, images, rest = running()
    engine.master.effects = [Effect("python:absent", {"depth": 3})]
    mix = images.sum(axis=0)[: len(rest)]
    assert db(engine.process(rest) - mix, mix) < -100
    assert "python:absent" in engine.master.faults[0]


@pytest.mark.parametrize("latency", ["live", "playback"])
def test_a_move_lands_at_its_time_however_the_input_is_cut(latency):
    mix, outputs = trio().sum(axis=0), []
    moves = [Move(1, name, "mute", True) for name in ("vocals", "drums", "bass", "other")]
    plan = Plan(Settings("stems", latency, moves=tuple(moves)))
    for pieces in (1, 77):
        rendered = Rendering(RATE, plan, mix=True, parts=False).run(np.array_split(mix, pieces))
        outputs.append(np.concatenate([block.mix for block in rendered]))
    np.testing.assert_array_equal(*outputs)
    gone_seconds = np.sum(outputs[0] * mix) / np.mean(np.sum(mix * mix, axis=1)) / RATE
    assert gone_seconds == pytest.approx(1, abs=0.02)


CHAINS = st.lists(
    st.builds(
        Effect,
        st.sampled_from(["eq", "reverb", "compressor", "python:absent"]),
        bypass=st.booleans(),
        wet=st.floats(0, 1),
    ),
    max_size=3,
)
CHANGES = st.one_of(
    st.tuples(st.sampled_from(["gain", "gain_db", "pan", "mute", "solo"]), st.floats() | st.none()),
    st.tuples(st.sampled_from(["gain", "pan"]), st.floats(0, 1)),
    st.tuples(st.just("effects"), CHAINS | st.sampled_from([None, "eq", [1]])),
    st.tuples(st.sampled_from(["add", "remove", "bypass"]), st.floats(-1, 1)),
)


@settings(max_examples=20)
@given(
    st.sampled_from(["pan", "spatial", "stems"]),
    st.lists(st.tuples(st.integers(0, 99), CHANGES, st.integers(0, 1500)), max_size=25),
)
def test_any_sequence_of_controls_gives_finite_sound_or_a_clear_error(method, steps):
    engine, mix = rtsep.Engine(8000, method), trio(0.5, 8000).sum(axis=0)
    engine.process(mix)
    for pick, (what, value), frames in steps:
        strips = [*engine.sources, engine.residual, engine.master]
        strip = strips[pick % len(strips)]
        try:
            if what == "add":
                engine.add_region(f"region {pick}", pan=(value, 1))
            elif what == "remove":
                engine.remove_region(strip)
            elif what == "bypass":
                engine.bypass = value > 0
            elif hasattr(strip, what):
                setattr(strip, what, value)
        except rtsep.RtsepError:
            pass
        assert np.isfinite(engine.process(mix[:frames])).all()
