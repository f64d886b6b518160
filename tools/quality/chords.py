"""Woodruff and Pardo's experiment: DUET, DASSS and ASE on all 169 three-note chords.

    python -m tools chords AUDIO -o chords.png

Prints SDR and the paper's own error (eq. 25), by how many notes are in unison or octaves.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

from tools.quality.score import run_rtsep, sdr
from tools.quality.suites import chords

METHODS = ("duet", "dasss", "ase", "spatial")
LARGEST_ERROR_DB = 40  # For a source that was not found at all.


def measure(case, method):
    """Return the mean SDR, and the mean of |20 log(<estimate, truth> / <truth, truth>)|."""
    estimates = run_rtsep(case, "chords", method, "offline")
    estimates += [np.zeros_like(case.images[0])] * (len(case.images) - len(estimates))
    table = np.array([[sdr(image, estimate) for estimate in estimates] for image in case.images])
    rows, columns = linear_sum_assignment(table, maximize=True)
    pairs = [
        (case.images[row], estimates[column]) for row, column in zip(rows, columns, strict=True)
    ]
    kept = [np.vdot(estimate, truth) / np.vdot(truth, truth) for truth, estimate in pairs]
    errors = np.abs(20 * np.log10(np.maximum(kept, 10 ** (-LARGEST_ERROR_DB / 20))))
    return table[rows, columns].mean(), errors.mean()


def draw(results, path):
    figure = Figure(figsize=(11, 5.4), dpi=90, layout="constrained")
    grid = figure.subplots(2, len(METHODS), sharex=True, sharey=True)
    scales = ("SDR, dB", "viridis", 0, 35), ("The paper's error, dB", "viridis_r", 0, 6)
    for row, (label, colours, low, high) in enumerate(scales):
        for axes, method in zip(grid[row], METHODS, strict=True):
            values = results[method][:, row].reshape(13, 13)
            image = axes.imshow(values, colours, vmin=low, vmax=high, origin="lower")
            axes.set(title=method if row == 0 else "", xticks=[0, 4, 7, 12], yticks=[0, 4, 7, 12])
        figure.colorbar(image, ax=grid[row], label=label)
    figure.supxlabel("Oboe above saxophone, semitones (lighter is better)")
    figure.supylabel("Horn above saxophone, semitones")
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("audio", type=Path)
    parser.add_argument("-o", "--out", type=Path, help="where to draw the plot")
    args = parser.parse_args()
    cases = list(chords(args.audio, np.random.default_rng(0)))
    classes = np.array(
        [len({0, *(int(step) % 12 for step in case.name.split("-"))}) for case in cases]
    )
    results = {method: np.array([measure(case, method) for case in cases]) for method in METHODS}
    print(f"| Notes in unison or octaves | Chords | {' | '.join(METHODS)} |")
    print("|---" * (2 + len(METHODS)) + "|")
    for label, chosen in (
        ("none", classes == 3),
        ("two", classes == 2),
        ("three", classes == 1),
        ("any", classes > 0),
    ):
        cells = (
            "{:.1f} ({:.2f})".format(*results[method][chosen].mean(axis=0)) for method in METHODS
        )
        print(f"| {label} | {chosen.sum()} | {' | '.join(cells)} |")
    if args.out:
        draw(results, args.out)


if __name__ == "__main__":
    main()
