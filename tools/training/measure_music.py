"""Measure the start of some real recordings, for `label_beats`.

python -m tools measure_music OUT SONG [SONG ...]

A song is a sound file, or a folder of stems.
"""

import argparse
from pathlib import Path

import numpy as np

from rtsep.files.stemsets import open_input
from tools.training.beat_examples import measure_sound, save_example

SECONDS = 75


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("songs", type=Path, nargs="+")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for song in args.songs:
        with open_input(song) as file:
            blocks, frames = [], 0
            for block in file.blocks():
                blocks.append(block)
                if (frames := frames + len(block)) > SECONDS * file.sample_rate:
                    break
            measures = measure_sound(np.concatenate(blocks), file.sample_rate)
        save_example(args.out / f"{song.parent.name}_{song.stem}-0-0.npz", measures, [], [])


if __name__ == "__main__":
    main()
