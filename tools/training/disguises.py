"""Treatments that make a voice hard to know for one. They are quick enough to run while training.

Without them, a network takes such a voice for an instrument.
"""

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve, lfilter

from rtsep.dsp.state import Floats2
from tools.training.formants import vocode
from tools.training.studio import RATE, band, unit


def robot(voice: Floats2, rng: Generator) -> Floats2:
    """A vocoder, whose sawtooth waves hold notes or chords dead still."""
    frames = len(voice)
    lengths = (rng.uniform(0.15, 1.2, 1 + frames // 6000) * RATE).astype(int)
    notes = rng.uniform(45, 68) + rng.choice([-5, -3, 0, 0, 2, 4, 7], len(lengths))
    turns = np.cumsum(np.repeat(440 / RATE * 2 ** ((notes - 69) / 12), lengths)[:frames])
    carrier = 0.05 * rng.standard_normal((frames, 2), np.float32)
    for interval in [0, *rng.choice([-12, -5, 3, 4, 7, 12], rng.integers(3), replace=False)]:
        wave = np.float32(turns * 2 ** (interval / 12) % 1 - 0.5)
        carrier += wave[:, None] * np.float32(1 + rng.normal(0, 0.25) * np.array([1, -1]))
    return vocode(voice, carrier) + rng.choice([0, 0, 0.4]) * voice


def growl(voice: Floats2, rng: Generator) -> Floats2:
    """Noise that rattles in the place of a pitch: from a whisper to a growl or a shriek."""
    rattle = unit(lfilter([1], [1, -0.995], rng.normal(size=len(voice))))
    breath = rng.normal(size=len(voice)) * np.exp(rng.uniform(0, 0.8) * rattle)
    carrier = breath[:, None] + rng.uniform(0, 0.4) * rng.normal(size=voice.shape)
    rough = vocode(voice, carrier.astype(np.float32)) + rng.uniform(0, 0.6) * voice
    return np.tanh(unit(rough) * rng.uniform(0.2, 1.5))


def megaphone(voice: Floats2, rng: Generator) -> Floats2:
    driven = np.tanh(unit(band(voice, rng.uniform(150, 700), 5000, 1)) * rng.uniform(1, 6))
    return np.asarray(band(driven, rng.uniform(150, 500), rng.uniform(2500, 8000)))


def wash(voice: Floats2, rng: Generator) -> Floats2:
    """Dull, and mostly reverb, as a distant choir is."""
    frames = int(rng.uniform(0.5, 1.5) * RATE)
    tail = rng.standard_normal((frames, 2), np.float32)
    tail *= np.geomspace(1, 0.01, frames, dtype=np.float32)[:, None]
    wet = unit(fftconvolve(voice, tail, axes=0)[: len(voice)])
    return np.asarray(
        band(wet + rng.uniform(0.2, 1.2) * unit(voice), 120, rng.uniform(2e3, 9e3), 1)
    )


def disguise(voice: Floats2, rng: Generator) -> Floats2:
    """Treat (frames, 2) in one of the ways above, and keep its level."""
    treat = (robot, robot, growl, growl, megaphone, wash)[rng.integers(6)]
    return np.asarray(unit(treat(voice, rng)) * voice.std(), np.float32)
