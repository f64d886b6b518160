"""Mixes whose parts are known, and ways to measure what came out."""

import functools

import numpy as np
import soxr

from rtsep.session import demo_music

RATE = demo_music.RATE
METHODS = ("pan", "duet", "dasss", "ase", "spatial", "stems", "centre")
LATENCIES = ("live", "playback", "offline")


def db(part, whole):
    return 10 * np.log10(
        (np.sum(np.square(part, dtype=float)) + 1e-30) / np.sum(np.square(whole, dtype=float))
    )


def sdr(truth, estimate):
    return -db(truth - estimate, truth)


def place(track, pan, delay_frames=0.0):
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(len(track)) * delay_frames)
    late, angle = np.fft.irfft(np.fft.rfft(track) * turn, len(track)), (pan + 1) * np.pi / 4
    return np.stack([track * np.cos(angle), late * np.sin(angle)], axis=1).astype(np.float32)


def tone(hz, seconds, rate=RATE, partials=8, level=0.05, vibrato=0.3):
    time = np.arange(int(seconds * rate)) / rate
    phase = 2 * np.pi * hz * time + vibrato * np.sin(2 * np.pi * (4 + hz % 2) * time)
    return level * sum(
        np.sin(n * (phase + n)) / n for n in range(1, partials + 1) if n * hz < rate / 2
    )


def trio(seconds=2.0, rate=RATE, pans=(-0.7, 0.0, 0.6), delays=(0, 0, 0)):
    """Three held notes that share no partial, as (source, frame, 2)."""
    spots = zip((196.3, 283.1, 417.7), pans, delays, strict=True)
    return np.stack([place(tone(hz, seconds, rate), pan, delay) for hz, pan, delay in spots])


@functools.cache
def band(rate=RATE):
    """The demo's guitar, bass, moving flute and drums, from left to right."""
    return np.stack([soxr.resample(image, RATE, rate) for image in demo_music.band().values()])


song = functools.cache(demo_music.song)


def nearest(sources, pan):
    return min(sources, key=lambda source: abs(source.pan - pan))


def amplitude(audio, hz, rate=RATE):
    """The size of one sinusoid in each channel."""
    window = np.hanning(len(audio))
    return (
        np.abs(window * np.exp(-2j * np.pi * hz * np.arange(len(audio)) / rate) @ audio)
        * 2
        / window.sum()
    )
