"""Compare rtsep's key change with other libraries', on drum stems and on chords.

    python -m tools key_change STEM_FOLDERS

Each folder in STEM_FOLDERS has a file named `drums`. The peers are tried if they are installed:
`pip install bungee-python python-stretch`. Each peer's own delay is found on clicks, and taken off.
"""

import argparse
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import soxr
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, find_peaks, sosfiltfilt

from rtsep.dsp.samples import Audio
from rtsep.files.reading import AudioFile
from rtsep.files.transposing import Transposer

RATE, SECONDS = 44100, 10
Shifter = Callable[[Audio, float], Audio]


def shifters() -> dict[str, Shifter]:
    def ours(audio: Audio, semitones: float, live: bool = False) -> Audio:
        transposer = Transposer(RATE, semitones, live=live)
        blocks = np.array_split(audio, len(audio) // 2048)
        return np.concatenate([*map(transposer.process, blocks), transposer.flush()])

    found: dict[str, Shifter] = {"rtsep": ours, "rtsep, live": lambda a, s: ours(a, s, live=True)}
    with suppress(ImportError):
        from bungee_python.bungee import Bungee

        for name, hop in (("Bungee", 0), ("Bungee, short", -1)):
            found[name] = lambda a, s, hop=hop: Bungee(RATE, 2, 1.0, 2 ** (s / 12), hop).process(a)
    with suppress(ImportError):
        from python_stretch.Signalsmith import Stretch

        def signalsmith(audio: Audio, semitones: float) -> Audio:
            stretch = Stretch(0)
            stretch.preset(2, RATE)
            stretch.setTransposeSemitones(semitones)
            return stretch.process(np.ascontiguousarray(audio.T)).T

        found["Signalsmith"] = signalsmith
    return found


def rises(audio: Audio, semitones: float = 0) -> np.ndarray:
    """For each millisecond, by how much the next 5 ms exceed the loudest of the 15 before."""
    high = butter(2, 150 * 2 ** (semitones / 12), "high", fs=RATE, output="sos")
    power = uniform_filter1d(np.square(sosfiltfilt(high, audio, axis=0)).sum(axis=1), RATE // 200)
    level = np.sqrt(np.abs(power[(np.arange(len(audio) * 1000 // RATE) * RATE) // 1000]))
    return np.pad(level[5:] - maximum_filter1d(level, 15, origin=7)[:-5], (3, 2))


def compare_attacks(before: Audio, after: Audio, semitones: float) -> tuple[np.ndarray, ...]:
    """For each clear attack: how many ms it moved, whether it doubled, and its sharpness."""
    old, new = rises(before), rises(after, semitones)
    moved, doubled, sharpness = [], [], []
    for place in find_peaks(old, 0.15 * old.max(), distance=60)[0]:
        near = slice(place - 50, place + 51)
        if place < 50 or place + 51 > min(len(old), len(new)):
            continue
        if len(find_peaks(old[near], 0.25 * old[place], distance=12)[0]) > 1:
            continue  # A flam or a roll has no one time.
        moved.append(np.argmax(new[near]) - 50)
        doubled.append(len(find_peaks(new[near], 0.5 * new[near].max(), distance=12)[0]) > 1)
        sharpness.append(new[near].max() / old[place])
    return np.array(moved), np.array(doubled), np.array(sharpness)


def chord_dirt_db(shift: Shifter, notes: list[int], semitones: float) -> float:
    """The share of a chord's power that ends up more than 6 Hz from any of its partials."""
    partials = np.outer(440 * 2 ** ((np.array(notes) - 69) / 12), np.arange(1, 7))
    waves = np.sin(2 * np.pi * partials[..., None] * np.arange(3 * RATE) / RATE)
    chord = 0.1 * (waves / np.arange(1, 7)[:, None]).sum(axis=(0, 1))
    out = shift(np.column_stack([chord, chord]).astype(np.float32), semitones)[RATE : 2 * RATE, 0]
    power = np.abs(np.fft.rfft(out * np.blackman(RATE))) ** 2
    away = np.abs(np.arange(len(power))[:, None] - partials.ravel() * 2 ** (semitones / 12))
    return 10 * np.log10(power[away.min(axis=1) > 6].sum() / power.sum())


def _excerpt(path: Path) -> Audio:
    with AudioFile(path) as file:
        audio = np.concatenate(list(file.blocks()))[: SECONDS * file.sample_rate]
        return soxr.resample(audio, file.sample_rate, RATE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    drums = [_excerpt(path) for path in sorted(parser.parse_args().folder.glob("*/drums.*"))]
    if not drums:
        parser.error("no folder in it has a file named drums")
    clicks = np.zeros((4 * RATE, 2), np.float32)
    clicks[RATE // 2 :: 20011] = 1
    print(f"{'':14} attacks  mean  worst  >=10ms  doubled  sharpness  low chord  chord  CPU")
    for name, shift in shifters().items():
        results, seconds = [], 0.0
        for semitones in (-4, 4):
            delay = np.median(compare_attacks(clicks, shift(clicks, semitones), semitones)[0])
            for audio in drums:
                began = time.process_time()
                shifted = shift(audio, semitones)
                seconds += time.process_time() - began
                moved, *rest = compare_attacks(audio, shifted, semitones)
                results.append((np.abs(moved - delay), *rest))
        moved, doubled, sharpness = map(np.concatenate, zip(*results, strict=True))
        low, middle = (
            np.mean([chord_dirt_db(shift, notes, semitones) for semitones in (-4, 4)])
            for notes in ([45, 49, 52], [48, 55, 64, 67])
        )
        print(
            f"{name:14} {len(moved):7} {moved.mean():5.1f} {moved.max():6.0f} "
            f"{(moved >= 10).sum():7} {doubled.sum():8.0f} {np.median(sharpness):10.2f} "
            f"{low:7.1f} dB {middle:6.1f} {seconds * RATE / 2 / sum(map(len, drums)):5.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
