"""Nesbit, Davies, Plumbley and Sandler's Table 1, on the ensembles.

    python -m tools nesbit AUDIO [--each]

The first rows follow the paper: its mixing matrix, known angles, binary masks, 2^18 frames at
22.05 kHz in one tree, and for each source the best of its block sizes or depths. Two more give the
fixed transforms longer blocks than it tried. The last are rtsep's variants, told only the count.
SDR, SIR and SAR come from BSS Eval in mir_eval, which allows filters of 512 taps. That makes
it take several minutes.
"""

import argparse
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.signal import istft, stft

from rtsep.methods.registry import VARIANTS
from rtsep.methods.whole.cosine.basis import Basis, analyse, synthesise, widest_basis
from rtsep.methods.whole.cosine.method import split
from rtsep.methods.whole.cosine.tree import best_borders
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import record_tape

RATE, FRAMES = 22050, 2**18
MIXING = np.array([[0.90, 0.71, 0.50, 0.28], [0.09, 0.29, 0.50, 0.72]])  # Eq. 11.
ANGLES = np.arctan2(MIXING[1], MIXING[0])
WIDTH = 0.17
BLOCKS, LONG_BLOCKS, DEPTHS = (256, 512, 1024), (2048, 4096, 8192), range(6, 11)
PAPERS_SDR = {"STFT": 3.7, "MDCT": 3.3, "CP1": 4.8, "CP2": 5.9}
PAPERS_BAND = ("drums", "acoustic_guitar_1", "vocals", "acoustic_guitar_2")
MARGIN = max(LONG_BLOCKS)


def ensembles(audio):
    """Yield four tracks at one level: the paper's line-up if the folder has it."""
    for folder in sorted((audio / "ensembles").iterdir()):
        paths = [folder / f"{name}.flac" for name in PAPERS_BAND]
        paths = paths if all(map(Path.exists, paths)) else sorted(folder.glob("*.flac"))[:4]
        tracks = [soxr.resample(*soundfile.read(path), RATE)[:FRAMES] for path in paths]
        yield folder.name, np.stack([0.05 * (x - x.mean()) / x.std() for x in tracks])


def masked(mix):
    """Eqs. 3 and 4, for every source."""
    left, right = np.abs(mix) if np.iscomplexobj(mix) else mix * np.sign(mix[0])
    angle = np.arctan2(right, left)
    return np.stack(
        [(abs(angle - a) < WIDTH / 2) * (mix[0] * np.cos(a) + mix[1] * np.sin(a)) for a in ANGLES]
    )


def through(basis, mix):
    return synthesise(masked(analyse(mix, basis)).astype(np.float32), basis)


def even_borders(block):
    return np.arange(MARGIN, MARGIN + FRAMES + 1, block)


def by_stft(mix, block):
    options = {"window": "hamming", "nperseg": block}
    return istft(masked(stft(mix, **options)[2]), **options)[1]


def by_mdct(mix, block):
    return through(widest_basis(even_borders(block)), mix)


def best_bases(mix, deepest, cost):
    """Every border has the one overlap that the shortest block allows, so the search is exact."""

    def basis(borders):
        return Basis(borders, np.full(len(borders), FRAMES >> deepest + 1))

    costs = []
    for depth in range(deepest + 1):
        each = cost(analyse(mix, basis(even_borders(FRAMES >> depth))))[:, MARGIN:-MARGIN]
        costs.append(each.reshape(len(each), 2**depth, -1).sum(axis=2))
    return [basis(best_borders(list(tree), MARGIN, FRAMES)) for tree in zip(*costs, strict=True)]


def by_cp1(mix, deepest):
    (basis,) = best_bases(mix, deepest, lambda x: np.abs(x.mean(axis=0, keepdims=True)))  # Eq. 7.
    return through(basis, mix)


def by_cp2(mix, deepest):
    bases = best_bases(mix, deepest, lambda x: -np.square(masked(x)))  # Eq. 9.
    return np.stack([through(basis, mix)[source] for source, basis in enumerate(bases)])


def best_of(method, settings, sources):
    """For each source, the estimate that correlates with it best."""
    mix = np.pad(MIXING @ sources, ((0, 0), (MARGIN, MARGIN)))
    tries = np.stack([method(mix, setting)[:, MARGIN : MARGIN + FRAMES] for setting in settings])
    fits = (tries * sources).sum(axis=2) / np.linalg.norm(tries, axis=2)
    return tries[fits.argmax(axis=0), np.arange(len(sources))]


def by_rtsep(variant, sources):
    """Each source gets the part that lies nearest to it."""
    recording = record_tape(RATE, [(MIXING @ sources).T.astype(np.float32)])
    parts = split(recording, Request(sources=len(sources), variant=variant)).parts
    nearest = [min(parts, key=lambda part: abs(part.tape.angle - angle)) for angle in ANGLES]
    return np.stack([part.tape.read(0, FRAMES).sum(axis=1) for part in nearest])


def estimates(sources):
    yield "STFT", best_of(by_stft, BLOCKS, sources)
    yield "MDCT", best_of(by_mdct, BLOCKS, sources)
    yield "CP1", best_of(by_cp1, DEPTHS, sources)
    yield "CP2", best_of(by_cp2, DEPTHS, sources)
    yield "STFT, blocks up to 8192", best_of(by_stft, BLOCKS + LONG_BLOCKS, sources)
    yield "MDCT, blocks up to 8192", best_of(by_mdct, BLOCKS + LONG_BLOCKS, sources)
    for variant in reversed(VARIANTS["cosine"]):
        yield f"rtsep {variant}", by_rtsep(variant, sources)


def bss_eval(sources, estimate):
    """Return the mean SDR, SIR and SAR."""
    from mir_eval.separation import bss_eval_sources

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return np.mean(bss_eval_sources(sources, estimate, compute_permutation=False)[:3], axis=1)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("audio", type=Path)
    parser.add_argument("--each", action="store_true", help="print every ensemble's SDRs")
    args = parser.parse_args()
    results = {}
    for name, sources in ensembles(args.audio):
        for label, estimate in estimates(sources):
            results.setdefault(label, []).append(bss_eval(sources, estimate))
        if args.each:
            print(name, ", ".join(f"{label} {rows[-1][0]:.1f}" for label, rows in results.items()))
    means = {label: np.mean(rows, axis=0) for label, rows in results.items()}
    print("| Transform | SDR | SIR | SAR | The paper's SDR |\n|---|---|---|---|---|")
    for label, row in means.items():
        print(
            "| {} | {:.1f} | {:.1f} | {:.1f} | {} |".format(label, *row, PAPERS_SDR.get(label, ""))
        )
    for worse, better in pairwise(sorted(PAPERS_SDR, key=PAPERS_SDR.get)):
        gains = np.array(results[better])[:, 0] - np.array(results[worse])[:, 0]
        print(
            f"{better} over {worse}: {'holds' if gains.mean() > 0 else 'does not hold'}, "
            f"{gains.mean():+.1f} dB, ahead in {np.sum(gains > 0)} of {len(gains)}"
        )


if __name__ == "__main__":
    main()
