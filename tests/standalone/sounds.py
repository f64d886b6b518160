"""What the exported plugins are given, and what the library makes of the same."""

import functools

import numpy as np
import soxr

from rtsep import Engine
from tests import signals

RATES = (44100, 48000, 96000)


@functools.cache
def song(rate, seconds=1.0):
    mix = sum(signals.song())[signals.RATE : round((1 + seconds) * signals.RATE)]
    return soxr.resample(mix, signals.RATE, rate).astype(np.float32)


def stems_engine(rate, latency="live", strength=None, **controls):
    """A control is named as the plugin's parameter is, such as `vocals_mute`."""
    engine = Engine(rate, "stems", latency, strength=strength)
    sources = {source.name: source for source in engine.sources}
    for symbol, value in controls.items():
        name, control = symbol.rsplit("_", 1)
        setattr(sources[name], "gain_db" if control == "gain" else control, value)
    return engine


def aligned(engine, audio):
    """The engine's sound with its delay taken out."""
    late = engine.latency_frames
    return engine.process(np.concatenate([audio, np.zeros_like(audio[:late])]))[late:]


def delayed(audio, frames):
    return np.concatenate([np.zeros_like(audio[: int(frames)]), audio])[: len(audio)]
