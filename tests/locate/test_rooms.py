import dataclasses

import numpy as np
import pytest
import soxr

import rtsep
from tests.rooms import CROSSED, RATE, SPACED, talkers
from tests.signals import band, db, nearest, sdr
from tools.training.rooms import Head, Pair, Room, play, random_room, studio_response

HALL = Room((14, 11, 5), 1.6)
THREE = (-50, 0, 45)


def mean_sdr(images, sources, first=0):
    return np.mean([max(sdr(i[first:], s.audio[first:]) for s in sources) for i in images])


@pytest.mark.parametrize("pair", [SPACED, CROSSED])
def test_auto_finds_two_talkers_in_a_room_and_numbers_them_from_the_left(pair):
    images = talkers(pair)
    result = rtsep.separate(images.sum(axis=0), RATE)
    assert result.method == "spatial"
    assert not any("too live" in note for note in result.notes)
    assert min(sdr(i, s.audio) for i, s in zip(images, result.sources, strict=True)) > 7


@pytest.mark.parametrize(("latency", "least"), [("minimal", 5), ("live", 5), ("playback", 6)])
def test_a_stream_finds_two_talkers_and_no_ghosts(latency, least):
    images = talkers()
    sources = rtsep.separate(images.sum(axis=0), RATE, "spatial", latency).sources
    assert sum(db(s.audio[RATE:], images.sum(axis=0)[RATE:]) > -40 for s in sources) == 2
    assert mean_sdr(images, sources, RATE) > least


@pytest.mark.parametrize("start_seconds", [0.2, 0.4, 0.8, 1.0, 2.4])
def test_an_echo_is_no_talker_wherever_the_listening_starts(start_seconds):
    """From these starts, the right talker's echo stands out before the talker does."""
    rate, engine = 48000, rtsep.Engine(48000, "spatial", "live")
    mix = np.roll(talkers(rate=rate).sum(axis=0), -round(start_seconds * rate), axis=0)
    engine.process(mix[: 3 * rate])
    for block in np.split(np.roll(mix, -3 * rate, axis=0), 4):
        delays = sorted(source.delay_frames for source in engine.sources)
        assert delays == pytest.approx([-12, 15], abs=1.5)
        engine.process(block)


def test_talkers_at_spaced_microphones_in_random_rooms_are_counted_right():
    rng, counts = np.random.default_rng(0), []
    for take in range(12):
        pair, room = Pair(rng.uniform(0.08, 0.3)), random_room(rng)
        engine = rtsep.Engine(RATE, "spatial", "playback")
        engine.process(talkers(pair, room, rng.uniform(0.7, 1.3), take=take).sum(axis=0))
        counts.append(len(engine.sources))
    assert counts.count(2) >= 11


@pytest.mark.parametrize("latency", ["playback", "offline"])
def test_three_talkers_around_a_dummy_head_are_found_from_left_to_right(latency):
    images, half = np.tile(talkers(Head(), metres=1.4, bearings=(-55, -5, 45)), (2, 1)), 4 * RATE
    sources = rtsep.separate(images.sum(axis=0), RATE, "spatial", latency).sources
    assert len(sources) == 3
    from_left = sorted(sources, key=lambda source: source.pan)
    scores = [sdr(i[half:], s.audio[half:]) for i, s in zip(images, from_left, strict=True)]
    assert min(scores) > 2.3  # An even share scores 1.8.


def test_someone_who_joins_in_late_is_found_within_four_seconds():
    first, second, newcomer = talkers(bearings=(-50, 0, 45))
    engine = rtsep.Engine(RATE, "spatial", "playback")
    engine.process(np.tile(first + second, (4, 1)))
    assert len(engine.sources) == 2
    engine.process(first + second + newcomer)
    assert len(engine.sources) == 3


@pytest.mark.parametrize("rests", [1, 10])
@pytest.mark.parametrize("bearings", [(-40, 20, 60), (-40, 25, 70)])
def test_a_newcomer_does_not_inherit_the_mute_of_a_talker_who_rests(bearings, rests):
    """The one who rests sits where the newcomer's echo would lie."""
    left, resting, newcomer = talkers(bearings=bearings)
    engine = rtsep.Engine(RATE, "spatial", "playback")
    engine.process(left + resting)
    min(engine.sources, key=lambda source: source.delay_frames).mute = True
    engine.process(np.tile(left, (rests, 1)))
    out, late = engine.process(np.tile(left + newcomer, (4, 1))), engine.latency_frames
    assert [source.mute for source in engine.sources] == [True, False, False]
    said = np.stack([left, newcomer])[:, -2 * RATE - late : -late].reshape(2, -1)
    assert np.linalg.lstsq(said.T, out[-2 * RATE :].ravel())[0].min() > 0.6


def test_a_microphone_wired_backwards_separates_as_well():
    right, backwards = (
        mean_sdr(images, rtsep.separate(images.sum(axis=0), RATE, sources=2).sources)
        for images in (talkers(), talkers() * np.float32([1, -1]))
    )
    assert backwards == pytest.approx(right, abs=0.5)


def test_panned_sources_are_counted_through_a_reverb():
    rng, pans = np.random.default_rng(0), [-0.8, -0.2, 0.6]
    spots = zip(band(RATE)[[0, 2, 3], : 6 * RATE].sum(axis=2), pans, strict=True)
    images = [play(x, studio_response((p + 1) * np.pi / 4, -10, RATE, rng)) for x, p in spots]
    sources = rtsep.separate(sum(images), RATE, "spatial").sources
    assert [source.pan for source in sources] == pytest.approx(pans, abs=0.08)
    assert mean_sdr(images, sources) > 7


def test_a_hall_does_no_harm_and_is_called_too_live():
    images = talkers(room=HALL, metres=5)
    result = rtsep.separate(images.sum(axis=0), RATE, sources=2)
    assert mean_sdr(images, result.sources) > 2
    assert "too live" in result.notes[-1]


def test_a_mute_holds_while_the_sound_turns_from_dry_to_reverberant_and_back():
    rng, pans = np.random.default_rng(1), (-0.6, 0.6)
    tracks = talkers(CROSSED, Room((9, 9, 9), 0.05), 0.3, 6).sum(axis=2)
    dry, wet = (
        [
            play(track, studio_response((pan + 1) * np.pi / 4, wet_db, RATE, rng))
            for track, pan in zip(tracks, pans, strict=True)
        ]
        for wet_db in (-90, -6)
    )
    engine = rtsep.Engine(RATE, latency="playback")
    engine.process(sum(dry))
    muted, late = nearest(engine.sources, -0.6), engine.latency_frames
    muted.mute = True
    for images, diffuse in ((wet, True), (dry, False)):
        out = engine.process(np.tile(sum(images), (3, 1)))
        assert engine._processor.acoustics.diffuse == diffuse
        assert nearest(engine.sources, -0.6) is muted
        assert sdr(images[1][-RATE - late : -late], out[-RATE:]) > 5


def learn_all(names="ABC", **how):
    alone = talkers(seconds=3, take=1, bearings=THREE, **how)
    return [
        rtsep.learn_source(x, how.get("rate", RATE), n) for x, n in zip(alone, names, strict=True)
    ]


@pytest.mark.parametrize("latency", ["live", "offline"])
def test_learnt_sources_have_their_names_and_split_better(latency):
    images = talkers(seconds=2, bearings=THREE)
    blind, told = (
        rtsep.separate(images.sum(axis=0), RATE, latency=latency, sources=3, learnt=learnt).sources
        for learnt in ([], learn_all())
    )
    assert [source.name for source in told] == ["A", "B", "C"]
    in_order = np.mean([sdr(i, s.audio) for i, s in zip(images, told, strict=True)])
    assert in_order > mean_sdr(images, blind) + 0.5


def test_what_was_learnt_at_one_rate_serves_at_another():
    def scores(rate):
        images = np.stack([soxr.resample(x, RATE, rate) for x in talkers(bearings=THREE)])
        sources = rtsep.separate(images.sum(axis=0), rate, sources=3, learnt=learn_all()).sources
        return [sdr(i, s.audio) for i, s in zip(images, sources, strict=True)]

    assert scores(22050) == pytest.approx(scores(RATE), abs=0.7)


def test_a_stranger_is_found_beside_a_learnt_source():
    images = talkers(bearings=THREE)[[0, 2]]
    engine = rtsep.Engine(RATE, learnt=learn_all()[:1])
    engine.process(images.sum(axis=0))
    assert [source.name for source in engine.sources] == ["A", "source-2"]


@pytest.mark.parametrize(
    ("change", "name", "complaint"),
    [
        (lambda x: x[: RATE // 2], "Ana", "too short"),
        (lambda x: 0 * x, "Ana", "Too little was heard"),
        (lambda x: x[:, 0], "Ana", "two microphones"),
        *((lambda x: x, n, "already means") for n in ("left", "Master", "2", "source-3", "@0.2")),
        *((lambda x: x, name, "needs a name") for name in ("", "a\nb", 7)),
    ],
)
def test_what_cannot_be_learnt_is_refused(change, name, complaint):
    with pytest.raises(rtsep.RtsepError, match=complaint):
        rtsep.learn_source(change(talkers()[0]), RATE, name)


def test_learnt_sources_are_checked_where_they_are_used():
    ana, mix = rtsep.learn_source(talkers()[0], RATE, "Ana"), talkers().sum(axis=0)
    for options, complaint in (
        ({"method": "duet", "learnt": [ana]}, "for the spatial method"),
        ({"learnt": [ana, dataclasses.replace(ana, name="ana")]}, "already means"),
        ({"learnt": [ana, dataclasses.replace(ana, name="Ben")], "sources": 1}, "limit is 1"),
        ({"learnt": ["Ana"]}, "what learn_source returns"),
    ):
        with pytest.raises(rtsep.RtsepError, match=complaint):
            rtsep.separate(mix, RATE, **options)
    assert [s.name for s in rtsep.separate(0 * mix[:100], RATE, learnt=[ana]).sources] == ["Ana"]
