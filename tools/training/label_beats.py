"""Label real recordings with a first beat model, so that a second can learn from them.

    python -m tools label_beats MODEL.npz MEASURED_FOLDER OUT

The labels are better than the model that makes them. A piece is kept only if one tempo fits all of
it, which mends the model's local mistakes. And most pieces start on a downbeat, which the network
never gets to see, because the first seconds are cut off.
"""

import argparse
from pathlib import Path

import numpy as np

from rtsep.music.evidence import cut, gather_evidence
from rtsep.music.grid import Grid
from rtsep.music.spectra import ATTACKS_PER_STEP, STEPS_PER_SECOND, Measures
from rtsep.music.tracking import Evidence, fit_grid
from tools.training.beat_examples import read_measures, save_example

_SKIPPED_STEPS = 3 * STEPS_PER_SECOND // 4 * 4
_FEWEST_STEPS = 16 * STEPS_PER_SECOND
_SURE_ODDS = 2.0  # By how much the best downbeat must beat the next, if the start says nothing.


def first_sound_seconds(measures: Measures) -> float:
    loud = measures.attacks > 0.1 * np.median(measures.attacks)
    return float(loud.argmax() / STEPS_PER_SECOND / ATTACKS_PER_STEP)


def _downbeat(grid: Grid, evidence: Evidence, start_beat: float) -> int | None:
    """Return the first beat that starts a bar, or None if that is in doubt."""
    steps = np.round(np.array(grid.beats) * STEPS_PER_SECOND).astype(int)
    odds, length = evidence.downbeat_odds.take(steps, mode="clip"), grid.beats_per_bar
    means = np.array([odds[first::length].mean() for first in range(length)])
    second, best = np.argsort(means)[-2:]
    start = round(start_beat) % length
    if abs(start_beat - round(start_beat)) < 0.15 and means[start] > means[best] - _SURE_ODDS:
        return start
    return int(best) if means[best] - means[second] > _SURE_ODDS else None


def label(path: Path, model: Path, out: Path) -> bool:
    whole = read_measures(path)
    measures = cut(whole, _SKIPPED_STEPS, len(whole.bands))
    if len(measures.bands) < _FEWEST_STEPS:
        return False
    evidence = gather_evidence([measures], model)
    if bpm := fit_grid(evidence).bpm:
        grid = fit_grid(evidence, bpm / 1.04, bpm * 1.04)
    if not bpm or not grid.beats:
        return False
    start_beat = grid.seconds_to_beat(
        first_sound_seconds(whole) - _SKIPPED_STEPS / STEPS_PER_SECOND
    )
    starts_on_beat = abs(start_beat - round(start_beat)) < 0.15
    steps = np.round(np.array(grid.beats) * STEPS_PER_SECOND).astype(int)
    is_sure = np.median(evidence.beat_odds.take(steps, mode="clip")) > 0.5
    if not ((grid.is_steady and starts_on_beat) or is_sure):
        return False
    first = _downbeat(grid, evidence, start_beat)
    downbeats = () if first is None else grid.beats[first :: grid.beats_per_bar]
    save_example(out / path.name, measures, grid.beats, downbeats)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("measured", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    kept = [label(path, args.model, args.out) for path in sorted(args.measured.glob("*.npz"))]
    print(f"Labelled {sum(kept)} of {len(kept)} pieces.")


if __name__ == "__main__":
    main()
