"""Drives a rack as the engine does, and measures what comes out."""

import time

import numpy as np

from rtsep.dsp.native import as_python
from rtsep.plugins.rack import Rack

RATE = 48000


def play(rack, main, buses=None, block=256):
    """`buses` maps a bus to its source, which joins the main path while that bus is unused."""
    state, out = rack.state, np.array(main, np.float32)
    for start in range(0, len(out), block):
        samples = out[start : start + block]
        state.inputs[:] = 0
        for bus, source in (buses or {}).items():
            if state.used[bus]:
                state.inputs[bus, : samples.size] = source[start : start + block].ravel()
            else:
                samples += source[start : start + block]
        if state.function:
            as_python(state.function, 3)(state.address, samples.ctypes.data, len(samples))
        else:
            state.started = 1
    return out


def rack_with(*effects, rate=RATE, max_frames=256, live=False):
    rack = Rack(rate, 0, max_frames, live=live)
    rack.set_effects(0, effects)
    return rack


def through(audio, *effects, rate=RATE, block=256):
    rack = rack_with(*effects, rate=rate, max_frames=block)
    out = play(rack, audio, block=block)
    assert not any(rack.faults(0))
    return out


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def noise(seconds, rate=RATE, seed=0):
    shape = round(seconds * rate), 2
    return np.random.default_rng(seed).uniform(-0.25, 0.25, shape).astype(np.float32)


def tone(hz, seconds, level=0.5, rate=RATE):
    wave = level * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)
    return np.stack([wave, wave], axis=1).astype(np.float32)


def impulse(seconds, rate=RATE):
    audio = np.zeros((round(seconds * rate), 2), np.float32)
    audio[0] = 1
    return audio


def delayed(audio, frames):
    return np.concatenate([np.zeros((frames, 2), np.float32), audio])[: len(audio)]


def level_db(audio):
    return 10 * np.log10(np.mean(np.square(audio, dtype=float)) + 1e-30)


def error_db(audio, wanted):
    return level_db(audio - wanted) - level_db(wanted)


def roughness(audio):
    """The largest second difference. A step shows at its full height, and a low tone hardly."""
    return np.abs(np.diff(audio, 2, axis=0)).max()
