"""Small songs, discs and videos, made on the spot."""

import numpy as np

from rtsep.files.lyrics import Note
from rtsep.karaoke.speech import Letters

TUNE = tuple(
    Note(0.5 + 0.5 * index, 0.95 + 0.5 * index, pitch)
    for index, pitch in enumerate([57, 60, 64, 62, 55, 59, 65, 57])
)
ALPHABET = np.array(list("_ 'abcdefghijklmnopqrstuvwxyz"))


def sung(melody, rate, semitones=0, seconds=5):
    """With vibrato, and a formant that is louder than the fundamental."""
    time, voice = np.arange(seconds * rate) / rate, np.zeros(seconds * rate, np.float32)
    for note in melody:
        during = (note.seconds <= time) & (time < note.end)
        hz = 440 * 2 ** ((note.pitch + semitones - 69 + 0.3 * np.sin(35 * time[during])) / 12)
        phase = 2 * np.pi * np.cumsum(hz) / rate
        voice[during] = sum(
            size * np.sin((n + 1) * phase) for n, size in enumerate([0.04, 0.06, 0.1, 0.03, 0.02])
        )
    return voice


def heard(words, seconds):
    """What a model hears of words that start at these times, two steps to a letter."""
    odds, levels = (
        np.full((50 * seconds, len(ALPHABET)), -9, np.float32),
        np.full(50 * seconds, -60.0),
    )
    odds[:, 0] = 0
    for start, word in words:
        first = round(50 * start)
        levels[first : first + 2 * len(word) + 10] = 0
        for index, letter in enumerate(f"{word} "):
            odds[first + 2 * index] = np.where(letter == ALPHABET, 0, -9)
    return Letters(odds, ALPHABET, levels)


def disc(*timed):
    """CD+G from (seconds, instruction, data)."""
    packets = np.zeros((round(300 * timed[-1][0]) + 300, 24), np.uint8)
    for seconds, instruction, data in timed:
        packets[round(300 * seconds), : 4 + len(data)] = [9, instruction, 0, 0, *data]
    return packets.tobytes()


COLOURS = (30, [0, 0, 0x3C, 0, 0, 0x0F])  # Black, red and blue.
