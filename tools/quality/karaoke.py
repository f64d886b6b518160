"""Measure word timing, the melody guide and the score against UltraStar files.

    python -m tools karaoke SONG_FOLDERS CACHE_FOLDER [--transcribe MODEL]

Each folder in SONG_FOLDERS has an UltraStar `song.txt` and the sound that it names. The separated
voices and what the letter model heard are kept in CACHE_FOLDER: empty it when either model changes.
"""

import argparse
import pickle
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from rtsep.files.lyrics import Lyrics, Note, read_lyrics
from rtsep.files.transposing import Transposer
from rtsep.karaoke.alignment import align
from rtsep.karaoke.melody import find_melody, in_octave_of, note_name, range_of
from rtsep.karaoke.scoring import Singer
from rtsep.karaoke.speech import hear_letters, write_down
from rtsep.karaoke.voice import VOICE_RATE, Mono, separate_voice

Kept = TypeVar("Kept")


def kept(path: Path, make: Callable[[], Kept]) -> Kept:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def word_errors(truth: Lyrics, found: Lyrics) -> np.ndarray:
    true, got = ([w.seconds for line in each.lines for w in line.words] for each in (truth, found))
    return np.array(got) - true


def guide_share(truth: Sequence[Note], guide: Sequence[Note]) -> float:
    """Of the file's notes, in time. Where the guide shows no note, it is wrong."""
    true, got = np.full((2, round(100 * max(n.end for n in (*truth, *guide))) + 1), np.nan)
    for pitches, notes in ((true, truth), (got, guide)):
        for note in notes:
            pitches[round(100 * note.seconds) : round(100 * note.end)] = round(note.pitch)
    return float(np.mean((np.abs((got - true + 6) % 12 - 6) <= 1)[~np.isnan(true)]))


def score_of(melody: Sequence[Note], voice: Mono) -> int:
    """Fed as a microphone is: a little at a time."""
    singer = Singer(melody, VOICE_RATE)
    for stop in range(8000, len(voice), 4000):
        singer.hear(voice[stop - 8000 : stop], stop / VOICE_RATE)
    return singer.score or 0


def shifted(voice: Mono, semitones: int) -> Mono:
    transposer = Transposer(VOICE_RATE, semitones)
    blocks = np.array_split(np.column_stack([voice, voice]), len(voice) // VOICE_RATE)
    return np.concatenate([*map(transposer.process, blocks), transposer.flush()])[:, 0]


def word_error_rate(truth: Sequence[str], heard: Sequence[str]) -> float:
    true, got = (re.findall(r"\w+", " ".join(r).lower().replace("'", "")) for r in (truth, heard))
    costs = list(range(len(got) + 1))
    for word in true:
        above, costs = costs, [costs[0] + 1]
        for index, other in enumerate(got):
            costs.append(min(above[index] + (word != other), above[index + 1] + 1, costs[-1] + 1))
    return costs[-1] / len(true)


def measure(folder: Path, cache: Path, word_model: str | None) -> list[float]:
    truth = read_lyrics(folder / "song.txt")
    voice = kept(cache / f"{folder.name}.voice", lambda: separate_voice(*folder.glob("audio.*")))
    letters = kept(cache / f"{folder.name}.letters", lambda: hear_letters(voice))
    errors, guide = word_errors(truth, align(truth.rows, letters)), find_melody(voice)
    figures = [100 * np.mean(np.abs(errors) <= 0.3), 100 * guide_share(truth.melody, guide)]
    voices = [voice, shifted(voice, -2), shifted(voice, 2)]
    scores = [[score_of(melody, each) for each in voices] for melody in (truth.melody, guide)]
    ranges = [
        "-".join(map(note_name, range_of(in_octave_of(melody, guide)) or ()))
        for melody in (truth.melody, guide)
    ]
    print(
        f"{folder.name}: words {figures[0]:.1f} % (median {1000 * np.median(errors):+.0f} ms), "
        f"guide {figures[1]:.1f} %, scores at 0, -2 and +2 against the file {scores[0]} and the "
        f"guide {scores[1]}, range {ranges[0]} in the file and {ranges[1]} in the guide",
        flush=True,
    )
    if word_model:
        name = f"{folder.name}.{Path(word_model).name}"
        rows = kept(cache / name, lambda: write_down(voice, word_model))
        print(f"  word error rate {word_error_rate(truth.rows, rows):.0%}", flush=True)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--transcribe", metavar="MODEL")
    given = parser.parse_args()
    folders = sorted(path.parent for path in given.songs.glob("*/song.txt"))
    words, guide = np.mean([measure(f, given.cache, given.transcribe) for f in folders], axis=0)
    print(f"Mean: words {words:.1f} %, guide {guide:.1f} %")


if __name__ == "__main__":
    main()
