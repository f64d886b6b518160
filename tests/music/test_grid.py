import numpy as np
import pytest

from rtsep import RtsepError
from rtsep.music.grid import Grid
from rtsep.music.keys import KEYS, semitones_between, transposed_key


def drifting(seed):
    """A pickup, a wandering tempo and bars of mixed lengths."""
    random = np.random.default_rng(seed)
    beats = 0.3 + np.cumsum(0.5 + np.cumsum(random.normal(0, 0.003, 80)))
    starts = seed % 3 + np.cumsum([0, *random.choice([4, 4, 4, 4, 3, 2], 15)])
    return Grid(tuple(beats.tolist()), tuple(starts.tolist()), "A minor")


def test_a_steady_grid_is_counted_as_a_musician_counts():
    grid = Grid.steady(120, 20, downbeat_seconds=4.75, beats_per_bar=3, key="f#m")
    assert (grid.bpm, grid.beats_per_bar, grid.key, grid.is_steady) == (120, 3, "F# minor", True)
    assert grid.beats[:2] == (0.25, 0.75)
    assert grid.downbeats[:2] == (0.25, 1.75)
    assert [str(grid.bar_and_beat(t)) for t in (0, 0.25, 2.3, 30.25)] == [
        *("0.3", "1.1", "2.2", "21.1")
    ]
    assert (grid.snap_to_bar(1.1), grid.snap_to_beat(1.1)) == (1.75, 1.25)
    assert grid.snap_to_beat(1.1, 4) == 1.125


@pytest.mark.parametrize("seed", range(6))
def test_times_and_counts_convert_both_ways_even_outside_the_song(seed):
    grid = drifting(seed)
    assert not grid.is_steady
    for seconds in np.linspace(-9, 70, 200):
        assert grid.beat_to_seconds(grid.seconds_to_beat(seconds)) == pytest.approx(seconds)
        assert grid.bar_to_seconds(grid.seconds_to_bar(seconds)) == pytest.approx(seconds)
        assert grid.bar_and_beat(grid.snap_to_bar(seconds)).beat == 1
    for bar, seconds in enumerate(grid.downbeats, 1):
        assert grid.bar_and_beat(seconds) == (bar, 1)


@pytest.mark.parametrize("seed", range(6))
def test_halving_undoes_doubling(seed):
    grid = drifting(seed)
    assert grid.doubled().bpm == pytest.approx(2 * grid.bpm)
    assert grid.doubled().halved().beats == pytest.approx(grid.beats)
    assert grid.doubled().halved().bar_starts == grid.bar_starts


@pytest.mark.parametrize("per_bar", [3, 4])
def test_a_halved_grid_stays_exact_and_keeps_its_metre(per_bar):
    grid = Grid.steady(171, 60, downbeat_seconds=0.5, beats_per_bar=per_bar).halved()
    assert (grid.bpm, grid.beats_per_bar, grid.is_steady) == (85.5, per_bar, True)
    assert grid.downbeats[0] == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(6))
def test_the_first_beat_goes_where_it_is_put(seed):
    grid = drifting(seed)
    recounted = grid.with_first_beat(grid.beats[21])
    assert recounted.beats == grid.beats
    assert 21 in recounted.bar_starts
    assert grid.with_first_beat(12.34).snap_to_bar(12.3) == pytest.approx(12.34)


def test_a_song_with_no_beat_snaps_nothing_until_it_is_given_a_tempo():
    grid = Grid(key="C")
    assert (grid.bpm, grid.downbeats, grid.snap_to_bar(1.2), grid.snap_to_beat(1.2)) == (
        *(None, (), 1.2, 1.2),
    )
    with pytest.raises(RtsepError, match="no beat"):
        grid.doubled()
    assert grid.with_bpm(90, 10) == Grid.steady(90, 10, key="C major")


@pytest.mark.parametrize(
    "fields",
    [((1.0,), (0,)), ((2.0, 1.0), (0,)), ((1.0, np.nan), (0,)), ((1.0, 2.0), (2,)), ((), (), "H")],
)
def test_a_grid_that_makes_no_sense_is_refused(fields):
    with pytest.raises(RtsepError):
        Grid(*fields)


def test_a_key_is_reached_by_the_smallest_change():
    for target in KEYS[12:]:
        change = semitones_between("E minor", target)
        assert abs(change) <= 6
        assert transposed_key("E minor", change) == target
    assert semitones_between("A minor", "D major") == 2
