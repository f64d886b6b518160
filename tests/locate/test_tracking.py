import numpy as np
import pytest

import rtsep
from tests.signals import LATENCIES, RATE, band, nearest, place, sdr, tone, trio


@pytest.mark.parametrize("latency", LATENCIES)
@pytest.mark.parametrize("method", ["pan", "spatial"])
def test_one_instrument_is_one_source(method, latency):
    result = rtsep.separate(band().sum(axis=0), RATE, method, latency)
    assert sorted(s.pan for s in result.sources) == pytest.approx(
        [-0.8, -0.35, 0.22, 0.85], abs=0.06
    )


@pytest.mark.parametrize("rate", [8000, 48000, 192000])
def test_positions_are_found_at_any_rate_and_at_the_edges(rate):
    result = rtsep.separate(trio(1, rate, (-1, 0.1, 1)).sum(axis=0), rate, "spatial")
    assert [s.pan for s in result.sources] == pytest.approx([-1, 0.1, 1], abs=0.02)


@pytest.mark.parametrize("latency", ["live", "offline"])
@pytest.mark.parametrize("method", ["duet", "spatial"])
def test_delays_of_up_to_a_millisecond_are_found(method, latency):
    delays, tracks = (-43.5, 6.2, 30), band()[[0, 2, 3], : 5 * RATE].sum(axis=2)
    images = [place(*spot) for spot in zip(tracks, (-0.1, 0, 0.1), delays, strict=True)]
    sources = rtsep.separate(sum(images), RATE, method, latency, sources=3).sources
    sources.sort(key=lambda source: source.delay_frames)
    assert [s.delay_frames for s in sources] == pytest.approx(delays, abs=1)
    assert min(sdr(i[RATE:], s.audio[RATE:]) for i, s in zip(images, sources, strict=True)) > 6


def test_an_inverted_channel_separates_as_well():
    images = trio() * np.float32([1, -1])
    sources = rtsep.separate(images.sum(axis=0), RATE, "spatial").sources
    assert min(sdr(image, s.audio) for image, s in zip(images, sources, strict=True)) > 20


def test_a_source_keeps_its_controls_while_it_moves():
    images, engine = band(), rtsep.Engine(RATE, latency="playback")
    mix, late = images.sum(axis=0), engine.latency_frames
    engine.process(mix[:RATE])
    flute = nearest(engine.sources, 0)
    flute.solo = True
    out = engine.process(mix[RATE : 8 * RATE])
    assert flute in engine.sources
    assert flute.position == pytest.approx(0.42, abs=0.05)
    assert sdr(images[2, 6 * RATE - late : 8 * RATE - late], out[-2 * RATE :]) > 10


@pytest.mark.parametrize("latency", ["live", "playback"])
def test_a_source_that_joins_a_long_steady_mix_is_found_at_once(latency):
    images, engine = trio(9, 16000), rtsep.Engine(16000, "duet", latency)
    engine.process(images[:2, : 8 * 16000].sum(axis=0))
    assert len(engine.sources) == 2
    engine.process(images[:, 8 * 16000 :].sum(axis=0)[:4000])
    assert nearest(engine.sources, 0.6).position == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("muted", [False, True])
def test_a_source_that_rests_comes_back_as_itself(muted):
    images, engine = trio(4, 16000), rtsep.Engine(16000)
    engine.process(images.sum(axis=0))
    source = nearest(engine.sources, 0.6)
    source.mute = muted
    for _ in range(5):
        engine.process(images[:2].sum(axis=0))
    assert (source in engine.sources) == muted
    out = engine.process(images.sum(axis=0))[16000:]
    assert nearest(engine.sources, 0.6) is source
    assert (np.hypot(*out.std(axis=0)) < 0.9 * np.hypot(*images.sum(axis=0).std(axis=0))) == muted


def test_a_new_source_is_heard_within_a_quarter_of_a_second():
    images, engine = trio(), rtsep.Engine(RATE)
    engine.process(images[:2, :RATE].sum(axis=0))
    before = engine.sources
    engine.process(images[:, RATE : RATE + RATE // 4].sum(axis=0))
    (new,) = (source for source in engine.sources if source not in before)
    assert new.position == pytest.approx(0.6, abs=0.03)


def test_a_long_recording_keeps_its_sources_in_time():
    """Long enough that the survey has to thin its log."""
    rate, seconds = 8000, 220
    mover = place(tone(283.1, seconds, rate), np.linspace(-0.3, 0.7, seconds * rate))
    mix = mover + place(tone(196.3, seconds, rate), -0.8)
    _, found = rtsep.separate(mix, rate, "pan").sources
    assert sdr(mover, found.audio) > 25


@pytest.mark.parametrize("latency", ["live", "offline"])
def test_a_count_is_a_limit(latency):
    assert len(rtsep.separate(trio().sum(axis=0), RATE, "spatial", latency, sources=2).sources) == 2
    result = rtsep.separate(trio().sum(axis=0), RATE, "spatial", latency, sources=6)
    assert len(result.sources) == 3
    assert "only 3 of the 6" in result.notes[-1]
