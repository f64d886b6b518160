import json
import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr

import rtsep
from rtsep.files import beat_cache, grids
from rtsep.music import tapping
from rtsep.music.evidence import gather_evidence
from rtsep.music.grid import Grid
from rtsep.music.spectra import ATTACKS_PER_STEP, STEPS_PER_SECOND, join, measure
from rtsep.music.tracking import Evidence, fit_grid
from tests.music.songs import MAJOR_CHORDS, RATE, band, even_beats


def errors(found, truth):
    return np.abs(np.subtract.outer(found, truth)).min(axis=1)


def evidence_of(beats, downbeats=(), seconds=None, sureness=6):
    """What a good network would make of a song with these beats."""
    steps = np.arange(round((seconds or beats[-1] + 0.2) * STEPS_PER_SECOND))
    beat, bar = (
        np.exp(-0.5 * (errors(steps / STEPS_PER_SECOND, [-9, *times]) / 0.022) ** 2)
        for times in (beats, downbeats)
    )
    attacks = np.full(len(steps) * ATTACKS_PER_STEP, 0.01, np.float32)
    for at in np.round(np.array(beats) * STEPS_PER_SECOND * ATTACKS_PER_STEP).astype(int):
        attacks[at : at + 9] = 0.2
    return Evidence(sureness * beat - 4, 6 * bar - 3, attacks, "C major")


def test_music_made_to_a_click_gets_one_exact_grid():
    beats = even_beats(117.3, 50)  # Long enough for two of the network's windows.
    grid = rtsep.analyse(soxr.resample(band(beats), RATE, 48000), 48000)
    assert (grid.is_steady, grid.beats_per_bar, grid.key) == (True, 4, "A minor")
    assert grid.bpm == pytest.approx(117.3, abs=0.05)
    assert grid.downbeats[9] - grid.downbeats[1] == pytest.approx(32 * 60 / 117.3, abs=0.001)
    assert errors(beats, grid.beats).max() < 0.004
    assert errors(beats[::4], grid.downbeats).max() < 0.004


def test_a_waltz_by_a_drummer_who_speeds_up_is_followed():
    beats = 0.4 + np.cumsum(60 / np.linspace(120, 136, 42))
    grid = rtsep.analyse(band(beats, 3, 3, MAJOR_CHORDS), RATE)
    assert (grid.is_steady, grid.beats_per_bar, grid.key) == (False, 3, "Eb major")
    assert errors(beats, grid.beats).max() < 0.015
    assert errors(beats[::3], grid.downbeats).max() < 0.015


@pytest.mark.parametrize("kind", ["silence", "noise", "one frame", "not a number"])
def test_sound_with_no_beat_or_key_is_said_to_have_none(kind):
    audio = {
        "silence": np.zeros((5 * RATE, 2)),
        "noise": np.random.default_rng(0).normal(0, 0.1, (12 * RATE, 2)),
        "one frame": np.ones(1),
        "not a number": np.full(RATE, np.nan),
    }[kind]
    assert rtsep.analyse(audio, RATE) == Grid()


@pytest.mark.parametrize(("third", "key"), [(66, "D major"), (65, "D minor")])
def test_a_held_chord_has_a_key_and_no_beat(third, key):
    time = np.arange(10 * RATE) / RATE
    pitches_hz = 440 * 2 ** ((np.array([38, 62, third, 69, 74]) - 69) / 12)
    chord = sum(np.sin(2 * np.pi * n * hz * time) / n**2 for hz in pitches_hz for n in (1, 2, 3, 4))
    assert rtsep.analyse(0.1 * chord, RATE) == Grid(key=key)


def test_the_measures_do_not_depend_on_the_blocks():
    stems = np.random.default_rng(0).normal(size=(4, 5 * RATE)).astype(np.float32)
    whole, cut = (join(measure(np.array_split(stems, count, axis=1))) for count in (1, 37))
    assert all(map(np.array_equal, whole, cut))


def test_a_song_four_times_as_long_needs_hardly_more_memory():
    stretch = join(measure([np.tile(band(even_beats(120, 4.2)), (4, 1))]))
    peaks = []
    for count in (20, 80):
        tracemalloc.start()
        fit_grid(gather_evidence(stretch for _ in range(count)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_one_grid_runs_through_a_break_with_no_beat():
    beats = even_beats(93.7, 120)
    played = beats[(beats < 50) | (beats > 66)]
    grid = fit_grid(evidence_of(played, beats[1::4]))
    assert grid.is_steady
    assert grid.beats == pytest.approx(beats, abs=0.003)
    assert grid.downbeats == pytest.approx(beats[1::4], abs=0.003)


def test_a_change_of_tempo_and_a_short_bar_are_followed():
    beats = np.concatenate([np.arange(0.5, 24.6, 0.5), np.arange(25.1, 50, 0.6)])
    downbeats = np.concatenate([beats[:25:4], beats[26::4]])
    grid = fit_grid(evidence_of(beats, downbeats))
    assert grid.beats == pytest.approx(beats, abs=0.025)
    assert grid.downbeats == pytest.approx(downbeats, abs=0.025)


@pytest.mark.parametrize(("bpm", "first"), [(100, 0.5), (100, 0.8), (200, 0.5), (50, 0.5)])
def test_rough_taps_choose_among_the_songs_own_beats(bpm, first):
    evidence = evidence_of(np.arange(0.5, 100, 0.6))
    meant = np.arange(first, 99, 60 / bpm)
    taps = meant[10:16] + np.random.default_rng(1).normal(0, 0.02, 6)
    grid = tapping.tapped_grid(taps, evidence, fit_grid(evidence))
    assert grid.bpm == pytest.approx(bpm, abs=0.05)
    assert errors(meant, grid.beats).max() < 0.005


def test_taps_give_a_grid_to_a_song_with_no_beat():
    evidence = evidence_of([], seconds=20)
    grid = tapping.tapped_grid([3.1, 3.6, 4.1, 4.6], evidence, Grid(key="C"))
    assert (grid.bpm, grid.key, grid.snap_to_bar(3)) == (120, "C major", pytest.approx(3.1))


def test_a_pause_or_a_jump_starts_a_new_run_of_taps():
    assert tapping.with_tap((1, 1.5), 2.02) == (1, 1.5, 2.02)
    assert [tapping.with_tap((1, 1.5), at) for at in (0.2, 2.6, 9)] == [(0.2,), (2.6,), (9,)]


@pytest.mark.parametrize(
    "grid",
    [
        Grid(),
        Grid(key="F# minor"),
        Grid.steady(97.5, 30, downbeat_seconds=1.25, beats_per_bar=3),
        Grid((0.1, 0.6, 1.2, 1.7, 2.25, 2.7), (0, 2, 5), "Bb major"),
    ],
)
def test_a_grid_is_written_and_read_back(grid):
    back = grids.table_to_grid(grids.grid_to_table(grid))
    assert back.beats == pytest.approx(grid.beats, abs=1e-5)
    assert (back.bar_starts, back.key, back.bpm) == (grid.bar_starts, grid.key, grid.bpm)


@pytest.mark.parametrize(
    "table",
    [3, {"bmp": 1}, {"bpm": 0}, {"bpm": 90}, {"beats": 1}, {"beats": [2, 1]}, {"key": 4}],
    ids=str,
)
def test_a_grid_that_is_written_wrongly_is_refused(table):
    with pytest.raises(rtsep.RtsepError):
        grids.table_to_grid(table)


def test_the_command_prints_the_grid_and_hears_each_song_once(rtsep_command, tmp_path, monkeypatch):
    monkeypatch.setattr(beat_cache, "cache_folder", lambda: tmp_path)
    song = band(even_beats(100, 12))
    soundfile.write("song.wav", song, RATE, "FLOAT")
    printed, grid = (
        json.loads(rtsep_command("analyse", "song.wav", "--json")[1]),
        rtsep.analyse(song, RATE),
    )
    assert (printed["bpm"], printed["key"]) == (grid.bpm, grid.key) == (100, "A minor")
    assert printed["beats"] == pytest.approx(grid.beats, abs=1e-4)
    assert printed["downbeats"] == pytest.approx(grid.downbeats, abs=1e-4)
    with monkeypatch.context() as deaf:
        deaf.setattr(beat_cache, "hear_beat", None)
        assert "100 BPM, steady" in rtsep_command("analyse", "song.wav")[1]
    soundfile.write("song.wav", 0 * song, RATE, "FLOAT")
    assert "no beat" in rtsep_command("analyse", "song.wav")[1]
    next((tmp_path / "beats").iterdir()).write_bytes(b"damaged")
    assert "no beat" in rtsep_command("analyse", "song.wav")[1]
    assert rtsep_command("analyse", "missing.wav")[0] == 1
