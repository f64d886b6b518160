import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsep.errors import RtsepError
from rtsep.karaoke.night import (
    Habit,
    HouseRules,
    Performance,
    Turn,
    habit_key,
    parse_night,
    read_night,
    standings,
    tonight,
)
from rtsep.karaoke.rotation import with_turns

SAVED = Path(__file__).parents[1] / "saved"
BOATS = Path("songs/boats.mp3")


def turns(singers):
    return tuple(Turn(BOATS, singer) for singer in singers)


def order(queue):
    return "".join(turn.singer for turn in queue)


def test_version_1_opens_whole_and_gets_the_same_ids_each_time():
    night = read_night(SAVED / "karaoke-1.json")
    assert night.queue == (Turn(BOATS, "Åsa", "Paper Boats", id=night.queue[0].id),)
    assert night.songs == {"songs/boats.mp3": Habit(-2, 0.9, 0.3, "cp1251")}
    assert (night.folders, night.rules) == ((Path("songs"),), HouseRules())
    assert parse_night(night.to_bytes()) == night == read_night(SAVED / "karaoke-1.json")
    with pytest.raises(RtsepError, match="newer"):
        parse_night(json.dumps({"version": 3}).encode())


def test_version_2_opens_whole():
    night = read_night(SAVED / "karaoke-2.json")
    assert night.queue == (Turn(BOATS, "Åsa", "Paper Boats", -2, 0.9, "a1"),)
    assert night.singers == {habit_key("BO", BOATS): Habit(3)}
    assert night.history == (Performance(Turn(BOATS, "Bo", id="b2"), 1.8e9, (81, None), True),)
    assert [(b.turn.id, b.seconds) for b in night.bookmarks] == [("c3", 42.5)]
    assert night.rules == HouseRules(-6, False, False, None, Path("lounge"), True)
    assert parse_night(night.to_bytes()) == night


@pytest.mark.parametrize(
    ("sung", "queue", "new", "expected"),
    [
        ("", "AAA", "B", "ABAA"),
        ("", "ABAA", "bb", "ABAbAb"),
        ("A", "AA", "B", "BAA"),
        ("A", "BCABC", "D", "BCDABC"),
        ("A", "BCBC", "A", "BCABC"),
        ("AB", "CBC", "A", "CABC"),
    ],
)
def test_a_song_joins_the_first_round_that_its_singer_is_not_in(sung, queue, new, expected):
    assert order(with_turns(turns(queue), turns(new), turns(sung))) == expected


@settings(max_examples=200)
@given(st.lists(st.just("") | st.sampled_from(["A", "AAA", "B", "BB", "C", "D"]), max_size=30))
def test_nobody_sings_twice_while_another_waits(steps):
    queue, sung, passed_by = (), (), {}
    for step in [*steps, *[""] * 90]:
        if step:
            queue = with_turns(queue, turns(step), sung)
        elif queue:
            sung, queue, singer = (*sung, queue[0]), queue[1:], queue[0].singer
            passed_by.pop(singer, None)
            for waiting in set(order(queue)) - {singer}:
                assert singer not in passed_by.setdefault(waiting, set())
                passed_by[waiting].add(singer)
    assert sorted(order(sung)) == sorted("".join(steps))


def test_a_night_ends_with_a_long_pause_and_has_its_own_scores():
    sung = [("Old", 0, 99), ("Bo", 30, 60), ("Åsa", 31, 80), ("BO", 32, None), ("Cy", 33, None)]
    history = [Performance(Turn(BOATS, name), 3600 * hour, (score,)) for name, hour, score in sung]
    assert standings(tonight(history, 3600 * 34)) == [
        ("Åsa", 1, 80),
        ("Bo", 2, 60),
        ("Cy", 1, None),
    ]
    assert tonight(history, 3600 * 50) == ()
