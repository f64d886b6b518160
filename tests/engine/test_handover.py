"""The tests do the scheduler's part by hand, so that each knows what is ready when."""

import shutil

import numpy as np
import pytest

from rtsep.engine.handover import FADE_SECONDS, Handover
from rtsep.engine.stand_in import StandIn, split_stems
from rtsep.library import separate
from rtsep.methods.whole.large.order import Playhead
from rtsep.methods.whole.large.work import Work
from rtsep.methods.whole.tape import record_tape
from tests.signals import db, trio

RATE, BLOCK = 8000, 400
MIX = np.tile(trio(2, RATE).sum(axis=0), (30, 1))


class Listener:
    def __init__(self, model):
        model.allow()
        self.work = Work(record_tape(RATE, [MIX]), model)
        self.work.layout, self.work.playhead = model.load(len(MIX), RATE, False), Playhead()
        self.handover = Handover(self.work)

    def finish(self, *segments):
        for index in segments:
            self.work.keep(index, self.work.model.separate(self.work.excerpt(index), False))

    def play(self, first, last):
        """Return the parts, and the share of studio sound at the end of each block."""
        blocks, shares = [], []
        for start in range(int(first * RATE), int(last * RATE), BLOCK):
            blocks.append([self.handover.read(part, start, start + BLOCK) for part in range(4)])
            shares.append(self.handover.share)
        return np.hstack(blocks), np.array(shares)


@pytest.fixture
def listener(slow_model):
    return Listener(slow_model)


def test_the_stand_in_is_the_stems_method_in_step_with_the_song():
    sound = MIX[: 4 * RATE]
    expected = np.stack([s.audio for s in separate(sound, RATE, "stems", "playback").sources])
    assert db(split_stems(sound, RATE) - expected, expected) < -15
    stand_in = StandIn(RATE, record_tape(RATE, [sound]).read)
    stand_in.read(0, 100)
    pieces = [stand_in.read(start, start + 1000) for start in range(2 * RATE, 3 * RATE, 1000)]
    assert db(np.hstack(pieces) - expected[:, 2 * RATE : 3 * RATE], expected) < -15


def test_a_stretch_fades_in_and_out_and_the_sum_never_moves(listener):
    listener.finish(*range(2, 9))  # Ready from 7 to 27 s.
    parts, shares = listener.play(5, 29)
    at = (5 + np.arange(1, len(shares) + 1) * BLOCK / RATE).round(6)
    assert not shares[(at <= 7) | (at >= 27)].any()
    assert (shares[(at > 8) & (at < 26)] == 1).all()
    assert np.abs(np.diff(shares)).max() <= BLOCK / RATE / FADE_SECONDS + 1e-9
    assert np.array_equal(parts[:, 3 * RATE : 21 * RATE], listener.work.read(8 * RATE, 26 * RATE))
    assert db(parts.sum(axis=0) - MIX[5 * RATE : 29 * RATE], MIX[5 * RATE : 29 * RATE]) < -30
    # A click would be a sharper bend than the music has.
    assert np.abs(np.diff(parts, 2, axis=1)).max() < np.abs(np.diff(MIX[: 2 * RATE], 2, 0)).max()


def test_short_islands_are_passed_over_but_the_last_is_not(listener):
    listener.finish(1, 2, 4, 5, 6, 18, 19)
    assert not listener.play(3, 22)[1].any()
    assert listener.play(55.5, 60)[1].all()


def test_a_model_that_keeps_up_takes_over_at_once_and_is_believed_only_once(listener):
    listener.finish(0, 1)
    listener.work.in_hand, listener.work.cost_seconds = 2, 5.2
    assert not listener.play(0, 3)[1].any()
    listener.work.cost_seconds = 1
    assert listener.play(3, 4)[1][-1] == 1
    assert listener.play(4, 7)[1][-1] == 0  # It has stalled.
    listener.finish(2, 3)
    listener.work.in_hand = 4
    assert not listener.play(7, 9)[1].any()
    listener.finish(*range(4, 9))
    assert listener.play(9, 10)[1][-1] == 1


def test_a_short_loop_is_studio_sound_only_once_it_is_all_ready(listener):
    listener.work.playhead = Playhead(loop=(10, 16))
    listener.finish(4, 5)
    assert not any(listener.play(10, 16)[1].any() for _ in range(2))
    listener.finish(3)
    assert all(listener.play(10, 16)[1].all() for _ in range(2))


def test_the_song_plays_on_if_the_cache_is_emptied(listener, stem_cache):
    listener.finish(*range(8))
    assert listener.play(0, 1)[1].all()
    shutil.rmtree(stem_cache)
    parts, shares = listener.play(1, 2)
    assert not shares.any()
    assert db(parts.sum(axis=0) - MIX[RATE : 2 * RATE], MIX[RATE : 2 * RATE]) < -30
