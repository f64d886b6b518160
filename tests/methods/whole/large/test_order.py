import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep.methods.whole.large.order import Playhead, next_segment

SPANS = [(6 * n, 6 * n + 8) for n in range(40)]


def listen(cost, start=0.0):
    """Return, for each second of the song, whether it was ready when the playhead got there."""
    finished, now = {}, start
    while (index := next_segment(SPANS, finished, Playhead(now), cost)) is not None:
        now = finished[index] = now + cost
    return [
        all(finished[i] <= second for i, (a, b) in enumerate(SPANS) if a <= second < b)
        for second in range(int(start), 240)
    ]


@pytest.mark.parametrize("start", [0, 100])
def test_a_fast_machine_works_from_the_playhead(start):
    assert all(listen(2, start)[8:])


@pytest.mark.parametrize("cost", [5.5, 6, 8, 12, 24])
def test_a_slow_machine_gives_one_stretch_of_nearly_all_that_it_could(cost):
    ready = listen(cost)
    assert all(ready[ready.index(True) :])
    assert sum(ready) / len(ready) >= 0.9 * min(1, 6 / cost) - 0.06


def test_a_pause_and_a_loop_keep_the_work_where_the_person_is():
    assert next_segment(SPANS, (), Playhead(100, paused=True), 60) == 16
    done = set()
    for _ in range(5):
        done.add(next_segment(SPANS, done, Playhead(110, loop=(100, 119)), 30))
    assert done == {0, 16, 17, 18, 19}


@given(
    st.sets(st.integers(0, 39)),
    st.floats(0, 300),
    st.floats(0.01, 500),
    st.none() | st.tuples(st.floats(0, 100), st.floats(101, 250)),
)
def test_it_always_picks_a_segment_that_is_wanted(done, seconds, cost, loop):
    index = next_segment(SPANS, done, Playhead(seconds, loop=loop), cost)
    assert index in (set(range(40)) - done or {None})
