import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rtsep.plugins.catalogue import describe
from rtsep.plugins.formats.bridge import BLOCK_FRAMES, Bridge
from rtsep.plugins.ports import Setup
from rtsep.plugins.rack import Rack
from rtsep.plugins.specs import Effect
from tests.plugins.playing import RATE, delayed, error_db, noise, play, rack_with, tone


def bridge_to(stream, *, live):
    stream.latency_frames = 0
    return Bridge(lambda: stream, Setup(RATE, 256, live), [])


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


@pytest.mark.usefixtures("_vst3")
def test_vst3_parameters_are_read():
    gain, invert, shape = describe("vst3:Trim").parameters
    assert (gain.name, gain.low, gain.high, gain.default, gain.unit) == (
        "gain_db",
        -24,
        24,
        0,
        "dB",
    )
    assert (invert.kind, shape.choices) == ("switch", (("Clean", 0), ("Folded", 1)))


@pytest.mark.usefixtures("_vst3")
@pytest.mark.parametrize(("name", "live"), [("Trim", False), ("MonoTrim", False), ("Trim", True)])
def test_a_vst3_plugin_on_a_bus_stays_in_phase(name, live):
    rack, main, source = Rack(RATE, 1, 256, live=live), noise(0.32), noise(0.32, seed=1)
    rack.set_effects(
        0, [Effect(f"vst3:{name}", {"gain_db": -12, "invert": True, "shape": "Folded"})]
    )
    assert rack.faults(0) == (None,)
    outs = []
    for start in range(0, len(main), 256):
        outs.append(play(rack, main[start : start + 256], {0: source[start : start + 256]}))
        if live:
            wait_for(rack._entries[0][0].insert.instance)
    wanted = delayed(main - np.abs(source) * 10 ** (-12 / 20), rack.latency_frames)
    assert error_db(np.concatenate(outs), wanted) < -90


@pytest.mark.usefixtures("_vst3")
def test_any_thread_may_load_a_vst3_plugin():
    with ThreadPoolExecutor(1) as other:
        racks = [
            rack_with(Effect("vst3:Trim")),
            other.submit(rack_with, Effect("vst3:Trim")).result(),
        ]
    assert [rack.faults(0) for rack in racks] == [(None,), (None,)]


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
