"""Make extra training stems: random parts played by soundfonts, produced voices, and excerpts.

    python -m tools make_material OUT --soundfont A.sf2 [B.sf2 ...] [--voices DIR]

Writes OUT/<vocals|other|backing|lines>/*.flac. `backing` holds whole bands with no voice. `lines`
holds single melodic instruments. Soundfonts need FluidSynth. `make_songs` makes drums and bass.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from tools.training import compose, studio, voices
from tools.training.players import open_soundfont
from tools.training.scores import Note
from tools.training.studio import RATE
from tools.training.voices import Curve

Clip = tuple[str, Curve]

CLIP_SECONDS = 6
# General MIDI programs. Choirs are left out: they would teach that voices are backing.
CLEAN_GUITARS = [26, 27, 27, 28, 29, 30]
HARMONY = [0, 0, 1, 2, 4, 5, 7, 16, 17, 18, 21, 24, 25, 25, 25, 26, 27, 27, 48, 49, 50, 61, 89, 90]
MELODY = [0, 11, 22, 25, 26, 27, 29, 30, 40, 41, 42, 56, 57, 60, 64, 65, 66, 68, 70, 71, 73, 80, 81]
SUNG = {
    None: 30,
    voices.another_singer: 27,
    voices.choir: 18,
    voices.hard_tuned: 10,
    voices.new_tune: 8,
    voices.scream: 7,
}
SPOKEN = {None: 35, voices.new_tune: 40, voices.scream: 15, voices.choir: 10}


def place(track, pan):
    angle = (pan + 1) * np.pi / 4
    return studio.unit(track.mean(axis=1, keepdims=True)) * [np.cos(angle), np.sin(angle)]


def instruments(soundfont, count, rng):
    """Yield (stem, audio) for `count` clips each of `lines` and `other`."""

    def play(programs, write, *options):
        for _ in range(count):
            notes = [Note(*note) for note in write(rng, CLIP_SECONDS, *options)]
            yield soundfont.play(rng.choice(programs), notes, CLIP_SECONDS * RATE)

    layers = zip(
        play(CLEAN_GUITARS, compose.chords, True),
        play(HARMONY, compose.chords),
        play(MELODY, compose.line, 48, 88, 0.1),
        strict=True,
    )
    for riff, harmony, melody in layers:
        yield "lines", melody
        takes = np.stack([studio.wander(riff[:, 0], rng, 0.008) for _ in range(2)], axis=1)
        wall = np.hstack([studio.unit(studio.amplify(take[:, None], rng)) for take in takes.T])
        if rng.random() < 0.3:
            wall = place(wall[:, :1], rng.uniform(-0.8, 0.8))
        if rng.random() < 0.25:
            harmony = studio.amplify(harmony, rng)
        if rng.random() < 0.6:
            harmony = place(harmony, rng.uniform(-0.9, 0.9))
        if rng.random() < 0.35:
            melody = studio.amplify(melody, rng)
        parts = [wall, harmony, place(melody, rng.uniform(-0.6, 0.6))]
        playing = rng.random(3) < [0.45, 0.7, 0.4]
        playing[1] |= not playing.any()
        chosen = [part for part, plays in zip(parts, playing, strict=True) if plays]
        produced = [studio.unit(studio.produce(part, "other", rng)) for part in chosen]
        yield "other", sum(part * rng.uniform(0.4, 1) for part in produced)


def play_soundfont(path: Path, count: int, rng: Generator) -> Iterator[Clip]:
    with open_soundfont(path) as soundfont:
        yield from instruments(soundfont, count, rng)


def excerpt(path: Path, rng: Generator) -> Curve:
    """Up to a clip's length from anywhere in a file."""
    with soundfile.SoundFile(path) as file:
        frames = CLIP_SECONDS * file.samplerate
        file.seek(rng.integers(max(1, file.frames - frames)))
        return soxr.resample(file.read(frames, always_2d=True), file.samplerate, RATE)[:, [0, -1]]


def perform(voice: Curve, changes: dict[Any, int], rng: Generator) -> Clip:
    """Produce a mono recording, after one of `changes` to the voice, drawn by their weights."""
    change = rng.choice(list(changes), p=np.array(list(changes.values())) / sum(changes.values()))
    voice = np.resize(voice, CLIP_SECONDS * RATE)
    sung = np.atleast_2d(change(voices.Singer(voice), rng) if change else voice)
    audio = place(sung[0][:, None], 0)
    backing_level, width = rng.uniform(0.3, 1), rng.uniform(0.2, 1)
    for other in sung[1:]:
        audio += place(other[:, None], rng.uniform(-width, width)) * backing_level
    if rng.random() < 0.05:
        audio = studio.amplify(audio, rng)
    return "vocals", studio.produce(audio, "vocals", rng)


def singers(folder: Path, count: int, rng: Generator) -> Iterator[Clip]:
    """Yield produced excerpts, drawing on each subfolder by the square root of its file count."""
    sets = [sorted(path.iterdir()) for path in sorted(folder.iterdir()) if path.is_dir()]
    weights = np.sqrt([len(files) for files in sets])
    for _ in range(count):
        files = sets[rng.choice(len(sets), p=weights / weights.sum())]
        yield perform(excerpt(files[rng.integers(len(files))], rng).mean(axis=1), SUNG, rng)


def speakers(files: list[Path], count: int, rng: Generator) -> Iterator[Clip]:
    """Yield produced speech, strung together from files that follow one another."""
    for _ in range(count):
        first, speech = rng.integers(len(files)), np.zeros(0)
        for path in files[first:] + files[:first]:
            line = excerpt(path, rng).mean(axis=1)
            speech = np.append(speech, np.trim_zeros(line * (np.abs(line) > 1e-4)))
            if len(speech) >= CLIP_SECONDS * RATE:
                break
        yield perform(speech, SPOKEN, rng)


def recordings(files: list[Path], stem: str, count: int, rng: Generator) -> Iterator[Clip]:
    """Yield excerpts as they are, from each file in turn."""
    for number in range(count):
        yield stem, excerpt(files[number % len(files)], rng)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("out", type=Path)
    parser.add_argument("--soundfont", type=Path, nargs="*", default=[])
    parser.add_argument("--voices", type=Path, help="a folder of folders of solo singing")
    parser.add_argument("--speech", type=Path, nargs="*", help="files of speech")
    parser.add_argument("--music", type=Path, nargs="*", help="files of music with no voice")
    parser.add_argument("--other", type=Path, nargs="*", help="files of guitars, keys and the like")
    parser.add_argument("--clips", type=int, default=200, help="for each stem and soundfont")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    batches = {font.stem: play_soundfont(font, args.clips, rng) for font in args.soundfont}
    if args.voices:
        batches["voice"] = singers(args.voices, 5 * args.clips, rng)
    if args.speech:
        batches["speech"] = speakers(args.speech, args.clips, rng)
    if args.music:
        batches["music"] = recordings(args.music, "backing", 3 * args.clips, rng)
    if args.other:
        batches["recorded"] = recordings(args.other, "other", args.clips, rng)
    for name, clips in batches.items():
        for number, (stem, audio) in enumerate(clips):
            if audio.std() > 1e-5:
                path = args.out / stem / f"{name}-{args.seed}-{number}.flac"
                path.parent.mkdir(parents=True, exist_ok=True)
                soundfile.write(path, audio * (0.9 / np.abs(audio).max()), RATE)


if __name__ == "__main__":
    main()
