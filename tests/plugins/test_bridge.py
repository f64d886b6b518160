import threading
import time

import numpy as np
import pytest

from rtsep.plugins.formats.bridge import BLOCK_FRAMES, BridgedPlugin
from rtsep.plugins.ports import Setup
from rtsep.plugins.specs import Effect
from tests.plugins.playing import RATE, delayed, error_db, noise, play, rack_with, tone


def bridge_to(stream, *, live):
    stream.latency_frames = 0
    return BridgedPlugin(lambda: stream, Setup(RATE, 256, live), [])


def wait_for(bridge):
    """Give its thread the time that a real stream would."""
    deadline, crossing = time.monotonic() + 30, bridge.memory
    while time.monotonic() < deadline and (
        crossing.outward.count() >= 2 * BLOCK_FRAMES
        or crossing.back.count() < crossing.owed_samples + 4 * BLOCK_FRAMES
    ):
        time.sleep(0.001)


def run(bridge, audio, paced):
    outs = []
    for block in np.split(audio, len(audio) // 256):
        bridge.ports.inputs[:] = block.T
        bridge.process(256)
        outs.append(bridge.ports.outputs.T.copy())
        if paced:
            wait_for(bridge)
    return np.concatenate(outs)


@pytest.mark.usefixtures("_pedalboard")
@pytest.mark.parametrize("block", [100, 4096])
def test_an_export_matches_pedalboard_itself(block):
    import pedalboard

    rack = rack_with(Effect("pedalboard:Distortion", {"drive_db": 12}), max_frames=block)
    wanted = pedalboard.Distortion(12)(noise(0.3), RATE)
    assert (
        error_db(play(rack, noise(0.3), block=block), delayed(wanted, rack.latency_frames)) < -120
    )


@pytest.mark.usefixtures("_pedalboard")
def test_an_effect_that_holds_sound_back_reports_its_delay():
    import pedalboard

    effect, audio = pedalboard.Resample(8000), tone(200, 0.64)
    audio *= np.hanning(len(audio))[:, None]
    bridge = bridge_to(lambda block, _: effect.process(block, RATE, reset=False), live=False)
    out = run(bridge, audio, paced=False)
    assert bridge.ports.latency_frames > 1000
    assert error_db(out, delayed(audio, bridge.ports.latency_frames)) < -25
    assert bridge.warning() is None


def test_a_stalled_effect_drops_out_and_comes_back_in_phase():
    flowing, threads = threading.Event(), set()

    def stream(block, _):
        threads.add(threading.current_thread())
        flowing.wait(30)
        return block

    flowing.set()
    bridge, audio = bridge_to(stream, live=True), noise(0.64)
    flowing.clear()
    threads.clear()
    stalled = run(bridge, audio[:15360], paced=False)
    flowing.set()
    recovered = run(bridge, audio[15360:], paced=True)
    assert not stalled.any()
    assert np.array_equal(recovered[512:], delayed(audio, bridge.ports.latency_frames)[15872:])
    assert bridge.warning() == "fell behind, and dropped out 1 time"
    assert threading.current_thread() not in threads


def test_an_effect_that_raises_is_stopped_and_quoted():
    def stream(block, _):
        if block.any():
            raise ValueError("too loud")
        return block

    bridge = bridge_to(stream, live=False)
    run(bridge, noise(0.032), paced=False)
    assert (bridge.ports.failed, bridge.failure) == (1, "raised an error (too loud)")
