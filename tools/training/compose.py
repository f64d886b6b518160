"""Random parts in the manner of popular music, as (start, length, note, velocity) in seconds."""

import numpy as np

SCALE = np.array([0, 2, 4, 5, 7, 9, 11])


def pitch(key, degree):
    return int(key + 12 * (degree // 7) + SCALE[degree % 7])


def grid(rng, seconds, steps_per_beat):
    step = 60 / rng.uniform(70, 175) / steps_per_beat
    return step, range(int(seconds / step))


def line(rng, seconds, low, high, repeat):
    """One note at a time between two MIDI notes; `repeat` is the chance of staying on a note."""
    step, steps = grid(rng, seconds, rng.choice([1, 2, 2, 4]))
    key, degree, legato = rng.integers(low, high - 14), rng.integers(8), rng.uniform(0.6, 1.05)
    busy = rng.uniform(0.3, 1)
    starts = [index for index in steps if index == 0 or rng.random() < busy]
    for start, end in zip(starts, [*starts[1:], len(steps)], strict=True):
        if rng.random() > repeat:
            degree = int(np.clip(degree + rng.integers(-3, 4), 0, 9))
        yield start * step, (end - start) * step * legato, pitch(key, degree), rng.uniform(75, 115)


def chords(rng, seconds, power=False):
    """Strummed, held or broken chords; with `power`, roots and fifths low on a guitar."""
    step, steps = grid(rng, seconds, 2)
    key = rng.integers(36, 46) if power else rng.integers(40, 60)
    shapes = [[0, 4, 7], [0, 4]] if power else [[0, 2, 4], [0, 4, 7, 9, 11], [0, 4, 6, 9, 14]]
    shape = shapes[rng.integers(len(shapes))]
    pattern = (np.arange(8) == 0) | (rng.random(8) < rng.choice([0, 0.4, 0.7, 1]))
    broken, strum = not power and rng.random() < 0.25, rng.uniform(0, 0.015)
    starts = [index for index in steps if broken or pattern[index % 8]]
    roots, bar = rng.integers(0, 7, len(steps)), rng.choice([4, 8])
    for start, end in zip(starts, [*starts[1:], len(steps)], strict=True):
        degrees = [rng.choice(shape)] if broken else shape
        for string, degree in enumerate(degrees):
            length = (end - start) * step * (2.5 if broken else 0.97)
            note = pitch(key, roots[start // bar] + degree)
            yield start * step + string * strum, length, note, rng.uniform(65, 110)
