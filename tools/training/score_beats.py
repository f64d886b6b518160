"""Score a beat model on the examples that were kept out of its training.

python -m tools score_beats MODEL.npz FOLDER [FOLDER ...]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtsep.music.evidence import gather_evidence
from rtsep.music.keys import KEYS
from rtsep.music.tracking import fit_grid
from tools.training.beat_examples import is_held_out, read_measures


def f_measure(truth: Sequence[float], found: Sequence[float]) -> float:
    """A beat counts if it lies within 70 ms of a true one, which no two beats can."""
    hits = (np.abs(np.subtract.outer(truth, found)) <= 0.07).sum()
    return float(2 * hits / (len(truth) + len(found))) if len(truth) + len(found) else 1.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("folders", type=Path, nargs="+")
    args = parser.parse_args()
    for folder in args.folders:
        scores: dict[str, list[float]] = {"beats": [], "downbeats": [], "key": []}
        for path in filter(is_held_out, sorted(folder.glob("*.npz"))):
            grid = fit_grid(gather_evidence([read_measures(path)], args.model))
            with np.load(path) as truth:
                scores["beats"].append(f_measure(truth["beats"], grid.beats))
                if len(truth["downbeats"]):
                    scores["downbeats"].append(f_measure(truth["downbeats"], grid.downbeats))
                if truth["key"] >= 0:
                    scores["key"].append(grid.key == KEYS[truth["key"]])
        means = (
            f"{name} {np.mean(each):.2f} of {len(each)}" for name, each in scores.items() if each
        )
        print(f"{folder}: {', '.join(means)}")


if __name__ == "__main__":
    main()
