"""The minimal latency, and a hop that is spread over a sound card's periods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtsep
from rtsep.dsp.framing import minimal_framing
from rtsep.dsp.limiter import make_limiter
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.settings import Settings
from rtsep.locate.scene import SLOTS
from tests.signals import METHODS, RATE, db, sdr, trio


@given(st.sampled_from([8000, 24000, 44100, 48000, 192000]) | st.integers(8000, 192000))
def test_minimal_is_within_5_ms_and_hears_no_predicted_sample(rate):
    framing = minimal_framing(rate)
    analysis, synthesis = framing.windows()
    assert (framing.delay_frames + make_limiter(rate).latency_frames) / rate <= 0.005
    assert not synthesis[framing.delay_frames :].any()
    product = analysis[-len(synthesis) :] * synthesis
    np.testing.assert_allclose(product.reshape(-1, framing.hop_frames).sum(axis=0), 1)


@pytest.mark.parametrize(
    ("method", "rate"), [(m, RATE) for m in METHODS] + [("pan", 8000), ("pan", 96000)]
)
def test_at_minimal_the_parts_sum_to_the_input_and_come_no_later(method, rate):
    mix = trio(0.7, rate).sum(axis=0)
    cut, engine = len(mix) * 3 // 4, rtsep.Engine(rate, method, "minimal")
    late, other = engine.latency_frames, np.concatenate([mix[:cut], 3 * mix[cut:, ::-1]])
    assert db(engine.process(mix)[late:] - mix[:-late], mix) < -100
    first, second = (rtsep.separate(x, rate, method, "minimal") for x in (mix, other))
    assert db(sum(s.audio for s in first.sources) + first.residual - mix, mix) < -100
    assert np.any(first.sources[0].audio[: cut - late])
    for a, b in zip(first.sources, second.sources, strict=False):
        assert np.array_equal(a.audio[: cut - late], b.audio[: cut - late])


def test_minimal_separates_within_a_decibel_of_live():
    def score(latency):
        images = trio()
        found = rtsep.separate(images.sum(axis=0), RATE, "pan", latency).sources
        return np.mean([max(sdr(image[RATE:], s.audio[RATE:]) for s in found) for image in images])

    assert score("minimal") > score("live") - 1


def test_a_click_in_a_pure_tone_does_not_ring_in_the_prediction():
    mix = np.sin(np.arange(RATE) * 0.02, dtype=np.float32)[:, None] * np.float32([0.1, 0.05])
    mix[RATE // 2 :: 777, 1] = 1
    for source in rtsep.separate(mix, RATE, "stems", "minimal").sources:
        assert np.abs(source.audio).max() < 1.5


@pytest.mark.parametrize(("method", "period"), [("duet", 64), ("stems", 100), ("spatial", 256)])
def test_a_spread_hop_gives_the_same_samples_and_no_period_gets_all_of_it(method, period):
    mix, plan = trio(1).sum(axis=0), Plan(Settings(method, "playback"))
    at_once, spread = (Processor(RATE, plan, live=live) for live in (False, True))
    at_once.residual.gain = spread.residual.gain = 0.5
    taps, blocks, steps = np.zeros((SLOTS, *mix.shape), np.float32), [], []
    wanted = np.concatenate([at_once.process(mix, taps)[None], taps])
    for start in range(0, len(mix), period):
        block = mix[start : start + period]
        taps = np.zeros((SLOTS, *block.shape), np.float32)
        blocks.append(np.concatenate([spread.process(block, taps)[None], taps]))
        steps.append(spread.core.steps_done)
    later, count = spread.latency_frames - at_once.latency_frames, len(spread.core.steps)
    assert later == 512
    np.testing.assert_array_equal(np.hstack(blocks)[:, later:], wanted[:, :-later])
    assert np.diff(steps).max() <= np.ceil(count * period / later)
