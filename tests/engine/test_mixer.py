import numpy as np
import pytest

import rtsep
from tests.signals import RATE, amplitude, db, nearest, place, sdr, tone, trio


def settled(engine, mix):
    """Process `mix`, and return its second half, aligned."""
    late = engine.latency_frames
    return engine.process(np.pad(mix, ((0, late), (0, 0))))[late + len(mix) // 2 :]


@pytest.fixture
def playing():
    """An engine that has heard three sources for a second, and what they play next."""
    images, engine = trio(3), rtsep.Engine(RATE, latency="playback")
    engine.process(images[:, :RATE].sum(axis=0))
    return engine, images[:, RATE:].sum(axis=0), images[:, 2 * RATE :]


def test_mute_removes_one_source_and_leaves_the_others(playing):
    engine, mix, truth = playing
    nearest(engine.sources, 0).mute = True
    assert sdr(truth[0] + truth[2], settled(engine, mix)) > 20


def test_solo_leaves_one_source(playing):
    engine, mix, truth = playing
    nearest(engine.sources, 0.6).solo = True
    assert sdr(truth[2], settled(engine, mix)) > 20


def test_gain_is_a_factor_or_decibels(playing):
    engine, mix, truth = playing
    left, right = nearest(engine.sources, -1), nearest(engine.sources, 1)
    left.gain, right.gain_db = 2, -6
    assert (left.gain_db, right.gain) == pytest.approx((6.02, 0.501), abs=0.01)
    assert sdr(2 * truth[0] + truth[1] + 0.501 * truth[2], settled(engine, mix)) > 25


@pytest.mark.parametrize("delay", [0, 9])
@pytest.mark.parametrize("pan", [-1, 0.25, 1])
def test_pan_moves_a_source_and_keeps_its_level(pan, delay):
    track, engine = tone(310, 2), rtsep.Engine(RATE, latency="playback")
    engine.process(place(track, -0.3, delay))
    (source,) = engine.sources
    source.pan = pan
    assert (source.pan, source.position) == pytest.approx((pan, -0.3), abs=0.01)
    assert sdr(place(track, pan, delay)[RATE:], settled(engine, place(track, -0.3, delay))) > 25


def test_a_wide_stem_panned_hard_leaves_nothing_in_the_other_channel():
    mix, engine = trio().sum(axis=0), rtsep.Engine(RATE, "stems")
    for source in engine.sources:
        source.pan = -1
    out = settled(engine, mix)
    assert db(out[:, 1], out[:, 0]) < -80


def test_bypass_is_aligned_with_the_remix(playing):
    engine, mix, _ = playing
    engine.sources[0].solo = engine.bypass = True
    assert db(settled(engine, mix) - mix[RATE:], mix) < -100
    assert engine.sources[0].solo


@pytest.mark.parametrize(("control", "value"), [("mute", True), ("gain", 3), ("pan", 1)])
def test_a_change_does_not_click(control, value):
    mix, engine = place(tone(200, 2, partials=1, level=0.3), -0.4), rtsep.Engine(RATE)
    before = engine.process(mix[:RATE])
    setattr(engine.sources[0], control, value)
    out = np.concatenate([before, engine.process(mix[RATE:])])[RATE - 4000 : RATE + 8000, 0]
    spectrum = np.abs(np.fft.rfft(out * np.hanning(len(out))))
    assert abs(db(out[-2000:], out[:2000])) > 6
    assert db(spectrum[np.fft.rfftfreq(len(out), 1 / RATE) > 1000], spectrum) < -65


def test_a_region_takes_what_lies_inside_it():
    spots = {(300, -0.6): 0, (2000, -0.6): 1, (900, 0.5): 0, (2600, 0.5): 0}
    mix = sum(place(tone(hz, 2, partials=1, vibrato=0), pan) for hz, pan in spots)
    engine = rtsep.Engine(RATE, latency="playback")
    region = engine.add_region("top left", pan=(-1, 0), hz=(1000, 8000))
    region.solo = True
    out = settled(engine, mix)
    assert region in engine.sources
    for (hz, _), inside in spots.items():
        assert np.hypot(*amplitude(out, hz)) == pytest.approx(0.05 * inside, abs=5e-4)
    engine.remove_region(region)
    assert db(settled(engine, mix) - mix[RATE:], mix) < -100


@pytest.mark.parametrize("method", ["spatial", "ase", "duet"])
def test_sources_report_level_and_pitch(method):
    images, engine = trio(), rtsep.Engine(RATE, method)
    engine.process(images.sum(axis=0))
    sources = sorted(engine.sources, key=lambda source: source.position)
    assert [s.pitch_hz for s in sources] == pytest.approx([196.3, 283.1, 417.7], rel=0.015)
    assert [s.note for s in sources] == ["G3", "C#4", "Ab4"]
    assert [s.level_db for s in sources] == pytest.approx(
        20 * np.log10(images.std(axis=(1, 2))), abs=1.5
    )


def test_noise_has_no_pitch():
    noise, engine, pitches = (
        place(np.random.default_rng(0).normal(0, 0.1, RATE), 0.3),
        rtsep.Engine(RATE),
        [],
    )
    for block in np.array_split(noise, 30):
        engine.process(block)
        pitches += [source.pitch_hz for source in engine.sources]
    assert set(pitches) == {None}


@pytest.mark.parametrize(
    ("control", "value"),
    [("gain", -1), ("gain", np.nan), ("pan", 2), ("pan", "left"), ("gain_db", 99)],
)
def test_a_control_out_of_range_is_refused(control, value):
    with pytest.raises(rtsep.RtsepError, match="must be a number from"):
        setattr(rtsep.Engine(RATE).residual, control, value)
