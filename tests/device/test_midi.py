import sys

import pytest

import rtsep
from rtsep import Effect
from rtsep.device import midi
from rtsep.engine.rules import Binding


def test_knobs_and_pads_move_their_controls():
    vocals = rtsep.Engine(8000, "centre").sources[0]
    vocals.effects = [Effect("eq"), Effect("compressor")]
    bindings = [
        Binding("vocals", "gain_db", cc=7),
        Binding("vocals", "pan", cc=10, channel=2),
        Binding("vocals", "mute", note=36),
        Binding("vocals", "effect-2.ratio", cc=1),
        Binding("vocals", "effect-1.bypass", note=37),
        Binding("vocals", "effect-3.ratio", cc=1),
    ]
    controller = midi.Controller(bindings, lambda b, share: midi.apply(b, share, [vocals]))
    for message in (
        *([0xB0, 7, 50], [0xB1, 10, 0], [0xB0, 10, 127], [0xB5, 1, 127], [0xF8]),
        *([0x90, 36, 90], [0x90, 36, 0], [0x80, 36, 64], [0x99, 37, 1]),
    ):
        controller.receive(message)
    assert (vocals.gain, vocals.pan, vocals.mute) == (pytest.approx(0.25), -1, True)
    assert vocals.effects == (Effect("eq", bypass=True), Effect("compressor", {"ratio": 20}))
    learnt = []
    controller.learn(lambda *heard: learnt.append(heard))
    controller.receive([0x92, 36, 90])
    assert (learnt, vocals.mute) == ([("note", 36, 3)], True)
    controller.close()


def test_without_the_library_it_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "rtmidi", None)
    controller = midi.Controller([], print)
    controller.poll()
    assert "pip install python-rtmidi" in controller.problem
