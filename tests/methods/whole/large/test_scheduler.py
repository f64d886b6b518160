import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from rtsep.errors import RtsepError
from rtsep.methods.whole.large import cache
from rtsep.methods.whole.large.method import split_with
from rtsep.methods.whole.large.order import Playhead
from rtsep.methods.whole.large.scheduler import SCHEDULER
from rtsep.methods.whole.large.work import Work
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import record_tape
from tests.signals import db
from tests.slow_model import GAINS, SlowModel, until

RATE = 8000


def noise(seconds, seed=0):
    sound = np.random.default_rng(seed).normal(0, 0.1, (seconds * RATE, 2)).astype(np.float32)
    return record_tape(RATE, [sound])


def export(model, recording, **options):
    parts = split_with(model, recording, Request(**options)).parts
    stems = np.stack([part.tape.read(0, recording.frames) for part in parts])
    expected = np.multiply.outer(GAINS, recording.read(0, recording.frames))
    assert db(stems - expected, expected) < -80


@contextmanager
def listening(model, recording, seconds=0):
    work = Work(recording, model)
    work.playhead = Playhead(seconds, paused=True)
    SCHEDULER.add(work)
    try:
        yield work
    finally:
        SCHEDULER.remove(work)
        work.entry.close()


def finish(model, work, count):
    """Let it get to `count` segments, and wait until it has taken the next in hand."""
    model.allow(count)
    until(lambda: len(work.done) == count and work.in_hand not in (None, *work.done))


def test_it_works_from_the_playhead_follows_a_seek_and_then_fills_in(slow_model):
    with listening(slow_model, noise(31), 13.5) as work:
        finish(slow_model, work, 2)
        assert work.stretches() == [(13 * RATE, 18 * RATE)]
        assert work.read(12 * RATE, 14 * RATE) is None
        work.playhead = Playhead(26, paused=True)
        finish(slow_model, work, 6)
        assert work.done == {4, 5, 6, 8, 9, 0}
        slow_model.allow()
        until(lambda: work.share == 1)
        until(lambda: not SCHEDULER.child)  # Its memory is back while the song still plays.
    assert len(slow_model.runs()) == 10


def test_an_export_goes_on_from_what_was_cached_and_only_a_listener_lowers_priority(slow_model):
    with listening(slow_model, noise(16), 7) as work:
        finish(slow_model, work, 2)
    until(lambda: not SCHEDULER.child)
    slow_model.allow()
    export(slow_model, noise(16))
    export(slow_model, noise(16))
    assert len(slow_model.runs()) == 5
    if hasattr(os, "nice"):
        assert [int(run[1]) - os.nice(0) for run in slow_model.runs()] == [1, 1, 0, 0, 0]
    export(slow_model, noise(16, seed=1))
    assert len(slow_model.runs()) == 10


def test_an_export_beside_a_listener_shares_the_work(slow_model):
    with listening(slow_model, noise(16), 7), ThreadPoolExecutor() as pool:
        exported = pool.submit(export, slow_model, noise(16))
        slow_model.allow()
        exported.result()
    assert len(slow_model.runs()) == 5


def test_the_queue_comes_last_skips_a_bad_song_and_stops_at_half_the_cache(slow_model, monkeypatch):
    def unreadable(_):
        raise RtsepError("Cannot read it.")

    monkeypatch.setattr(cache, "LIMIT_BYTES", 4 * 7 * RATE * 16 * 4 / 3 - 1)
    with listening(slow_model, noise(4)) as work:
        work.queue = {0: unreadable} | {n: lambda _, n=n: noise(7, n) for n in (1, 2, 3)}
        slow_model.allow(1)
        until(lambda: work.share == 1)
        slow_model.allow()
        until(lambda: len(slow_model.runs()) >= 5 and not SCHEDULER.child)
    assert [Work(noise(7, n), slow_model).share for n in (1, 2, 3)] == [1, 1, 0]


def test_a_killed_child_is_tried_again_off_the_gpu_but_not_for_ever(slow_model):
    def kill():
        child = until(lambda: work.in_hand is not None and SCHEDULER.child)
        os.kill(child.pid, 9)
        until(lambda: SCHEDULER.child is not child and (work.error or work.in_hand is not None))

    with listening(slow_model, noise(16)) as work:
        finish(slow_model, work, 1)
        kill()
        finish(slow_model, work, 2)
        assert [run[2] for run in slow_model.runs()] == ["True", "False"]
        kill()
        kill()
        assert "stopped unexpectedly" in str(until(lambda: work.error))
        assert work.read(0, RATE).any()


def test_cancelling_ends_the_child_in_mid_segment(slow_model):
    with pytest.raises(ZeroDivisionError):
        export(slow_model, noise(4), progress=lambda _: 1 / (not SCHEDULER.child))
    until(lambda: not SCHEDULER.child)
    assert not slow_model.runs()


@pytest.mark.usefixtures("in_this_process")
class TestTheCache:
    def test_what_is_damaged_or_gone_is_made_again(self, slow_model, stem_cache):
        slow_model.allow()
        export(slow_model, noise(10))
        (entry,) = stem_cache.iterdir()
        os.truncate(entry / "1.segment", 100)
        (entry / "2.segment").write_bytes(bytes((entry / "2.segment").stat().st_size))
        (entry / "layout").write_text("[]")
        export(slow_model, noise(10))
        assert len(slow_model.runs()) == 5
        with listening(slow_model, noise(10)) as work:
            assert work.read(0, RATE).any()
            with (entry / "0.segment").open("r+b") as file:
                file.seek(1000)
                file.write(bytes(100))
            os.utime(entry / "0.segment", (0, 0))  # The file system's clock may be coarse.
            assert work.read(0, RATE) is None
            until(lambda: work.read(0, RATE) is not None)
        with listening(slow_model, noise(10)) as work:
            shutil.rmtree(stem_cache)
            assert work.read(0, RATE) is None
            until(lambda: work.read(0, 10 * RATE) is not None)

    def test_the_song_used_longest_ago_goes_first(self, slow_model, stem_cache, monkeypatch):
        monkeypatch.setattr(cache, "LIMIT_BYTES", 2.5 * 4 * RATE * 16)
        slow_model.allow()
        for seed in (0, 1, 0, 2):
            for entry in stem_cache.glob("*"):
                os.utime(entry, (entry.stat().st_mtime - 10,) * 2)
            export(slow_model, noise(4, seed))
        assert [Work(noise(4, seed), slow_model).share for seed in range(3)] == [1, 0, 1]
        export(slow_model, noise(20))  # Larger than the whole cache.
        assert Work(noise(20), slow_model).share == 0

    def test_one_that_cannot_be_written_is_no_error(self, slow_model, stem_cache):
        stem_cache.parent.write_text("in the way")
        slow_model.allow()
        export(slow_model, noise(5))


@pytest.mark.usefixtures("in_this_process")
def test_sound_that_is_not_finite_is_refused(slow_model, monkeypatch):
    monkeypatch.setattr(SlowModel, "separate", lambda *_: np.full((4, RATE, 2), np.nan))
    with pytest.raises(RtsepError, match="no usable sound"):
        export(slow_model, noise(1))
