import threading

import numpy as np
import pytest

from rtsep.engine.planning import Plan
from rtsep.engine.rendering import Rendering
from rtsep.engine.rules import Move, Rule
from rtsep.engine.settings import Settings
from tests.signals import RATE, song


def is_ahead():
    return any("second core" in thread.name for thread in threading.enumerate())


def render(monkeypatch, cores, settings, blocks):
    monkeypatch.setattr("rtsep.engine.rendering.count_cores", lambda: cores)
    rendering = Rendering(RATE, Plan(settings), mix=True, parts=bool(settings.moves))
    sound = [
        (np.hstack([mix, *parts.values()]), is_ahead()) for _, mix, parts in rendering.run(blocks)
    ]
    assert sound[0][1] == (cores > 1)
    return np.concatenate([block for block, _ in sound])


@pytest.mark.parametrize(
    "settings",
    [
        Settings("stems", "offline", rules=(Rule("vocals", mute=True),), strength=0.5),
        Settings("stems", "playback", moves=(Move(1, "drums", "gain_db", -9),)),
    ],
)
def test_two_cores_give_the_samples_of_one(monkeypatch, settings):
    blocks = np.array_split(sum(song())[: 4 * RATE], 40)
    one, two = (render(monkeypatch, cores, settings, blocks) for cores in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_the_second_thread_ends_when_the_reading_fails(monkeypatch):
    def blocks():
        yield from np.zeros((40, 1000, 2), np.float32)
        raise KeyError

    with pytest.raises(KeyError):
        render(monkeypatch, 2, Settings("stems", "playback"), blocks())
    assert not is_ahead()
