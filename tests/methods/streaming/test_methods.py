import numpy as np
import pytest
import soxr

import rtsep
from tests.signals import LATENCIES, RATE, amplitude, band, db, place, sdr, song, tone, trio


def mean_sdr(images, method, latency="offline"):
    sources = rtsep.separate(images.sum(axis=0), RATE, method, latency, sources=len(images)).sources
    return np.mean([max(sdr(image, source.audio) for source in sources) for image in images])


def test_each_method_by_position_improves_on_the_last():
    duet, ase, spatial = (mean_sdr(band(), method) for method in ("duet", "ase", "spatial"))
    assert 7 < duet < ase < spatial
    assert spatial > duet + 4
    assert mean_sdr(band(), "pan") > 7


@pytest.mark.parametrize("latency", ["live", "offline"])
def test_ase_splits_the_partials_of_an_octave(latency):
    notes = {(220, -0.5, 10), (441.3, 0.5, 8), (317, 0, 8)}
    images = np.stack([place(tone(hz, 2, partials=count), pan) for hz, pan, count in sorted(notes)])
    assert mean_sdr(images, "ase", latency) > mean_sdr(images, "duet", latency) + 3


def test_ase_does_no_harm_to_sources_without_pitch():
    rng, bursts = np.random.default_rng(1), np.arange(3 * RATE) // 3000
    tracks = [rng.normal(0, 0.1, len(bursts)) * rng.random(50)[bursts] ** 4 for _ in range(3)]
    images = np.stack(
        [place(track, pan) for track, pan in zip(tracks, (-0.7, 0, 0.7), strict=True)]
    )
    assert mean_sdr(images, "ase") > mean_sdr(images, "duet") - 0.05 > 3


def test_dasss_leaves_a_shared_partial_in_the_residual():
    shared = tone(3000, 2, partials=1)
    mix = (
        trio(pans=(-0.7, 0, 0.7))[[0, 2]].sum(axis=0)
        + place(shared, -0.7)
        + place(np.roll(shared, 4), 0.7)
    )
    result = rtsep.separate(mix, RATE, "dasss", sources=2)
    assert amplitude(result.residual, 3000) == pytest.approx(amplitude(mix, 3000), rel=0.05)
    assert amplitude(result.residual, 196.3).max() < 1e-3


@pytest.mark.parametrize("latency", LATENCIES)
def test_the_voice_is_removed_from_the_centre(latency):
    voice, backing = song()
    assert (
        sdr(backing, rtsep.remove_vocals(voice + backing, RATE, latency))
        > sdr(backing, voice + backing) + 5
    )
    assert sdr(backing, rtsep.remove_vocals(backing, RATE, latency)) > 15


def test_keep_is_the_share_of_the_voice_that_stays():
    mix = sum(song())[: 2 * RATE]
    none, guide, full = (rtsep.remove_vocals(mix, RATE, keep=keep) for keep in (0, 0.25, 1))
    assert db(full - mix, mix) < -100
    assert db(guide - (none + 0.25 * (mix - none)), mix) < -100


def test_stems_do_not_depend_on_level():
    mix = sum(song())[: 3 * RATE]
    assert sdr(rtsep.remove_vocals(mix, RATE), 1000 * rtsep.remove_vocals(mix / 1000, RATE)) > 50


@pytest.mark.parametrize(
    ("rate", "mono"), [(16000, False), (48000, False), (96000, False), (RATE, True)]
)
def test_stems_work_at_any_rate_and_in_mono(rate, mono):
    voice, backing = (
        soxr.resample(x[: 5 * RATE].mean(axis=1) if mono else x[: 5 * RATE], RATE, rate)
        for x in song()
    )
    result = rtsep.separate(voice + backing, rate, "stems", "playback")
    assert [source.name for source in result.sources] == ["vocals", "drums", "bass", "other"]
    assert sdr(voice, result.sources[0].audio) > 5


@pytest.mark.parametrize("pan", [0, 0.3])
def test_removal_by_position_keeps_the_bass_the_cymbals_and_the_sides(pan):
    kept = (
        place(tone(60, 3, partials=1), 0)
        + place(tone(13000, 3, partials=1), 0)
        + place(tone(523, 3), -0.9)
    )
    voice = place(tone(330, 3), pan)
    out = rtsep.remove_vocals(kept + voice, RATE, method="centre")[RATE:]
    assert np.hypot(*amplitude(out, 660)) < 0.3 * np.hypot(*amplitude(voice, 660))
    for hz in (60, 523, 13000):
        assert amplitude(out, hz) == pytest.approx(amplitude(kept[RATE:], hz), rel=0.1)


def test_auto_chooses_and_says_why():
    for mix, method in (
        (band().sum(axis=0), "spatial"),
        (sum(song()), "stems"),
        (song()[0][:, 0], "stems"),
    ):
        result = rtsep.separate(mix, RATE, latency="playback")
        assert result.method == method
        assert result.notes[0].startswith(f"Chose {method}, because ")
