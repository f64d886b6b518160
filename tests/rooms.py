"""Made-up talkers in a simulated room."""

import functools

import numpy as np

from tools.training.rooms import Pair, Room, play

RATE = 16000
STUDY = Room((4.4, 3.6, 2.5), 0.2)
SPACED, CROSSED = Pair(0.16), Pair(0, 55, 0.5)


def voice(hz, seconds, rate, rng):
    """Syllables with gliding pitches and formants of their own, and short rests."""
    track, start = np.zeros(int((seconds + 0.5) * rate), np.float32), 0
    while start < seconds * rate:
        time = np.linspace(0, 1, int(rng.uniform(0.1, 0.28) * rate))
        pitch = hz * 2 ** (rng.uniform(-0.3, 0.3) + rng.uniform(-0.15, 0.15) * time)
        numbers = np.arange(1, int(3800 / pitch.max()))[:, None]
        formants = np.array([rng.uniform(350, 800), rng.uniform(1000, 2600)])
        gains = (1 / (1 + ((numbers * pitch[0] - formants) / 250) ** 2)) @ [1, 0.5]
        partials = np.sin(np.float32(numbers * (2 * np.pi * np.cumsum(pitch) / rate)))
        track[start : start + len(time)] = gains @ partials * np.sqrt(np.sin(np.pi * time).clip(0))
        start += len(time) + int(rng.uniform(0.02, 0.2) * rate)
    return 0.04 * track[: int(seconds * rate)] / track.std()


@functools.cache
def talkers(pair=SPACED, room=STUDY, metres=0.9, seconds=4, rate=RATE, take=0, bearings=(-40, 35)):
    """(source, frame, 2), from left to right. Each `take` has other words, from the same seats."""
    words, seats = np.random.default_rng([take, 1]), np.random.default_rng(0)
    return np.stack(
        [
            play(voice(hz, seconds, rate, words), room.response(pair, at, metres, rate, seats))
            for hz, at in zip((120, 205, 160), bearings, strict=False)
        ]
    )
