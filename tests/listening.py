"""Three held notes, and ways to hear which of them a session plays."""

import functools
import math
import os
import time

import numpy as np
import pytest
import soundfile

from tests.signals import amplitude, trio

RATE = 12000  # Enough for the notes, and quick to separate.
NOTES_HZ = (196.3, 283.1, 417.7)
PATIENCE_SECONDS = float(
    os.environ.get("RTSEP_PATIENCE", 300)
)  # It may have to compile, on a busy machine.
_FULL = 0.05 * 0.978  # Of a note's fundamental, less what its vibrato takes.


@functools.cache
def notes():
    """Six seconds of three held notes: left, centre and right."""
    return trio(6.0, RATE)


def levels(audio, semitones=0, rate=RATE):
    """Of the three notes, as shares of what they are in the song."""
    pitches = np.multiply(NOTES_HZ, 2 ** (semitones / 12))
    return [round(math.hypot(*amplitude(audio, hz, rate)) / _FULL, 2) for hz in pitches]


def about(*shares):
    return pytest.approx(shares, abs=0.1)


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def listen(session, folder, seconds=0.15, until=until):
    session.record(folder / "heard.wav", force=True)
    until(lambda: session.status.recorded_seconds > seconds or not session.playing)
    assert session.playing
    return soundfile.read(*session.stop_recording())


def hears(session, folder, *shares, semitones=0, until=until):
    """Listen until it is so: a change takes a moment, and a busy machine leaves gaps."""
    for _ in range(60):
        sound, rate = listen(session, folder, until=until)
        if (heard := levels(sound, semitones, rate)) == about(*shares):
            return
    pytest.fail(f"It plays {heard}, not {shares}. It says: {session.notices}")
