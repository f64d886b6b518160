"""A stem that is split again: its sources, its controls, and the regions that belong to it."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from rtsep import Effect, RtsepError
from rtsep.engine.planning import Plan, plan_recording
from rtsep.engine.processor import Processor
from rtsep.engine.rendering import Rendering
from rtsep.engine.rules import Region, Rule, StemSplit
from rtsep.engine.settings import Settings
from rtsep.methods.whole.request import Part, Split
from rtsep.methods.whole.tape import record_tape
from tests.signals import RATE, band, db, place, sdr, tone

PANS = (-0.7, 0.6)
OTHER = (StemSplit("other", pans=PANS),)
HALF_DB = 20 * np.log10(0.5)


@functools.cache
def tones():
    """Two instruments for Other, and a voice that stands where the first does."""
    spots = (196.3, PANS[0]), (417.7, PANS[1]), (283.1, PANS[0])
    return [place(tone(hz, 1.5), pan) for hz, pan in spots]


def ready(stems, **settings):
    parts = [Part(name, record_tape(RATE, [sound])) for name, sound in stems.items()]
    mix = record_tape(RATE, [sum(stems.values())])
    return Plan(Settings("ready", **settings), split=Split(parts), recording=mix)


def render(plan, mix=None):
    """Return the remix, each source by name, and the notes."""
    rendering = Rendering(RATE, plan, mix=True, parts=True)
    mix = plan.recording.read(0, plan.recording.frames) if mix is None else mix
    out, sounds = np.zeros_like(mix), {}
    for start, block, parts in rendering.run([mix]):
        out[start : start + len(block)] = block
        for slot, part in parts.items():
            sounds.setdefault(slot, np.zeros_like(mix))[start : start + len(part)] = part
    return out, {s.name: sounds[s.slot] for s in rendering.summaries()}, rendering.notes()


def remix_tones(*rules, **settings):
    left, right, voice = tones()
    stems = {"vocals": voice, "other": left + right}
    return render(ready(stems, rules=rules, **{"split": OTHER} | settings))


@pytest.mark.parametrize("method", ["auto", "pan", "duet", "dasss", "ase", "spatial"])
def test_every_method_by_position_splits_a_stem_and_leaves_the_others_alone(method):
    left, right, voice = tones()
    out, sounds, _ = remix_tones(split=(StemSplit("other", method, PANS),))
    assert list(sounds) == ["vocals", "rest-of-other", "other-1", "other-2", "residual"]
    assert min(sdr(left, sounds["other-1"]), sdr(right, sounds["other-2"])) > 10
    assert sdr(voice, sounds["vocals"]) > 80
    assert sdr(left + right, sounds["other-1"] + sounds["other-2"] + sounds["rest-of-other"]) > 80
    assert sdr(left + right + voice, out) > 80


def test_the_sources_of_a_stem_are_found_and_numbered_from_the_left():
    guitar, bass, _, drums = band()
    tracks = [place(image.sum(axis=1), pan) for image, pan in ((guitar, 0.7), (bass, -0.5))]
    _, sounds, _ = render(ready({"Drums": drums, "Other": sum(tracks)}, split=["other"]))
    assert [name for name in sounds if name.startswith("other")] == ["other-1", "other-2"]
    assert min(sdr(tracks[1], sounds["other-1"]), sdr(tracks[0], sounds["other-2"])) > 8


@pytest.mark.parametrize("kind", ["one source", "wide", "silent"])
def test_a_stem_in_which_no_two_sources_stand_apart_is_left_whole(kind):
    guitar, _, _, drums = band()
    wide = np.stack([guitar.sum(axis=1), np.roll(guitar.sum(axis=1), 900)], axis=1)
    other = {"one source": guitar, "wide": wide, "silent": 0 * guitar}[kind]
    _, sounds, notes = render(ready({"drums": drums, "other": other}, split=["other"]))
    assert list(sounds) == ["drums", "other", "residual"]
    assert notes == ["No two sources stand apart in other, so it was left whole."]


@pytest.mark.parametrize(
    ("rules", "gains"),
    [
        ([Rule("other", mute=True)], (1, 0, 0, 0)),
        ([Rule("other", gain_db=HALF_DB), Rule("other-1", gain_db=HALF_DB)], (1, 0.5, 0.25, 0.5)),
        ([Rule("other-2", mute=True)], (1, 1, 1, 0)),
        ([Rule("other", solo=True)], (0, 1, 1, 1)),
        ([Rule("other", gain_db=HALF_DB), Rule("other-2", solo=True)], (0, 0, 0, 0.5)),
        ([Rule("other", solo=True), Rule("other-1", solo=True)], (0, 0, 1, 0)),
        ([Rule("other", mute=True), Rule("other-1", solo=True)], (0, 0, 0, 0)),
    ],
)
@pytest.mark.parametrize("with_effects", [(), ("other",), ("other-1",), ("other", "other-1")])
def test_a_stems_controls_act_on_all_that_is_in_it(rules, gains, with_effects):
    """An effect that does nothing gives a strip a bus, which must change nothing."""
    idle = [Rule(name, effects=(Effect("width", wet=0),)) for name in with_effects]
    out, sounds, _ = remix_tones(*rules, *idle)
    wanted = sum(gain * sound for gain, sound in zip(gains, sounds.values(), strict=False))
    assert db(out - wanted, sum(tones())) < -60


def test_a_source_goes_through_its_own_effects_and_then_its_stems():
    def then(sound, effect):
        return render(ready({"all": sound}, rules=(Rule("all", effects=(effect,)),)))[0]

    own, stems = Effect("delay"), Effect("compressor", {"threshold_db": -45})
    out, sounds, _ = remix_tones(Rule("other-1", effects=(own,)), Rule("other", effects=(stems,)))
    inside = then(sounds["other-1"], own) + sounds["other-2"] + sounds["rest-of-other"]
    assert sdr(sounds["vocals"] + then(inside, stems), out) > 50


def test_a_stems_pan_moves_all_that_is_in_it():
    out, _, _ = remix_tones(Rule("other", pan=1, solo=True))
    assert db(out[:, 0], out[:, 1]) < -80


@pytest.mark.parametrize("split", [(), OTHER])
def test_a_region_of_a_stem_takes_from_that_stem_alone(split):
    left, right, voice = tones()
    region = Region("guitar", (-1, -0.3), stem="other")
    out, sounds, _ = remix_tones(Rule("other", mute=True), regions=(region,), split=split)
    assert sdr(left, sounds["guitar"]) > 10
    assert sdr(voice, sounds["vocals"]) > 80
    assert sdr(left + right + voice, sum(sounds.values())) > 80
    assert sdr(voice, out) > 60
    _, sounds, _ = remix_tones(regions=(replace(region, stem=None),), split=split)
    assert sdr(left + voice, sounds["guitar"]) > 10


@pytest.mark.parametrize("latency", ["live", "playback"])
def test_a_split_adds_no_delay_and_does_not_depend_on_the_blocks(latency):
    mix = band().sum(axis=0)[:RATE]
    settings = Settings("stems", latency, rules=(Rule("other-1", mute=True),), split=OTHER)
    whole, cut = (Processor(RATE, Plan(settings), with_pitch=False) for _ in range(2))
    plain = Processor(RATE, Plan(Settings("stems", latency)), with_pitch=False)
    assert whole.latency_frames == plain.latency_frames
    cuts = np.sort(np.random.default_rng(0).integers(0, RATE, 40))
    out = np.concatenate([cut.process(block) for block in np.split(mix, cuts)])
    np.testing.assert_array_equal(out, whole.process(mix))
    assert sdr(plain.process(mix), out) < 30


@pytest.mark.parametrize("rate", [8000, 96000])
def test_the_sum_holds_at_any_rate_and_after_silence(rate):
    mix = np.pad(band(rate).sum(axis=0)[: rate // 2], ((rate // 4, 0), (0, 0)))
    plan = plan_recording(Settings(latency="playback", split=OTHER), rate, lambda: [mix])
    blocks = Rendering(rate, plan, mix=False, parts=True).run([mix])
    parts = np.concatenate([np.stack(list(parts.values())) for _, _, parts in blocks], axis=1)
    assert sdr(mix, parts.sum(axis=0)) > 80
    assert np.abs(parts).max() < 2 * np.abs(mix).max()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"split": "other"}, "must be a list"),
        ({"split": [3]}, "needs a name"),
        ({"split": ["guitar"]}, "Unknown source 'guitar'"),
        ({"split": ["other:cosine"]}, "Unknown method for splitting a stem"),
        ({"split": ["other", "4"]}, "named twice"),
        ({"split": ["vocals", "drums", "bass", "other"]}, "at most 3"),
        ({"split": ["other"], "method": "pan"}, "makes none"),
        ({"regions": (Region("a", stem="piano"),)}, "Unknown source 'piano'"),
    ],
)
def test_a_split_that_cannot_be_made_is_refused_with_its_cause(settings, message):
    with pytest.raises(RtsepError, match=message):
        Processor(RATE, Plan(Settings(**{"method": "stems", "latency": "live"} | settings)))
