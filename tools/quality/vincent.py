"""Vincent's Table I, on the duets of the `room` suite.

    python -m tools vincent AUDIO [--each]

The first rows follow the paper: fixed note spectra, and a Wiener filter on the bands' powers. Only
spatial masking is told the true delays. The last two are rtsep's variants. Each source is scored
against the instrument whose name it bears, by plain SDR: the median over 200 ms frames, as in the
paper, and over the whole clip.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtsep.methods.whole.bayes.filtering import filter_by_power
from rtsep.methods.whole.bayes.listening import Recipe
from rtsep.methods.whole.bayes.method import split_by_recipe
from rtsep.methods.whole.bayes.spectra import Transform, make_bands, stokes_of
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import Tape, record_tape
from tools.quality.score import sdr
from tools.quality.suites import room

FRAME_SECONDS = 0.2
PLAIN = {"adapt": False, "refine": False}
RECIPES = {
    "Mono factorial": Recipe(stereo=False, segmental=False, **PLAIN),
    "Mono segmental": Recipe(stereo=False, **PLAIN),
    "Stereo factorial": Recipe(segmental=False, **PLAIN),
    "Stereo segmental": Recipe(**PLAIN),
    "rtsep factorial": Recipe(segmental=False),
    "rtsep segmental": Recipe(),
}
PAPERS_SDR = {  # Clarinet and violin, then cello and violin.
    "Spatial masking": (4, 1, 4, 5),
    "Mono factorial": (14, 9, -17, 1),
    "Stereo factorial": (15, 11, 7, 7),
    "Stereo segmental": (16, 13, 13, 16),
}


def delay_seconds(image, rate):
    """By how much the right channel lags, from the peak of the whitened cross-correlation."""
    left, right = np.fft.rfft(image.T)
    cross, fineness = right * left.conj(), 8
    correlation = np.fft.irfft(cross / (np.abs(cross) + 1e-12), fineness * len(image))
    lags = np.arange(-fineness * rate // 500, fineness * rate // 500)
    return lags[correlation[lags].argmax()] / (fineness * rate)


def by_masking(recording, delays):
    """In each band, the two powers that best explain the phase difference (eq. 9)."""
    transform, tapes = (
        Transform(recording.sample_rate),
        [Tape(recording.sample_rate) for _ in delays],
    )
    bands = make_bands(transform)
    spectra = transform.analyse(recording, -1, recording.frames // transform.hop_frames + 3)
    _, real, imaginary = bands.pool(stokes_of(spectra))
    shares = np.linspace([0, 1], [1, 0], 33)
    phases = np.angle(shares @ np.exp(2j * np.pi * np.outer(delays, bands.hz)))
    best = np.cos(np.arctan2(imaginary, real)[:, None] - phases).argmax(axis=1)
    powers = bands.spread(np.moveaxis(shares[best], 2, 0), transform.hz)
    for tape, part in zip(tapes, filter_by_power(spectra, powers), strict=True):
        transform.add_to(tape, -1, part, recording.frames)
    return tapes


def estimates(case):
    recording = record_tape(case.rate, [case.images.sum(axis=0)])
    delays = [delay_seconds(image, case.rate) for image in case.images]
    yield "Spatial masking", by_masking(recording, delays)
    request = Request(instruments=tuple(case.options["instruments"]))
    for label, recipe in RECIPES.items():
        yield label, [part.tape for part in split_by_recipe(recording, request, recipe).parts]


def both_sdrs(image, tape):
    estimate, size = tape.read(0, len(image)), round(FRAME_SECONDS * tape.sample_rate)
    frames = [slice(start, start + size) for start in range(0, len(image) - size + 1, size)]
    return np.median([sdr(image[each], estimate[each]) for each in frames]), sdr(image, estimate)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("audio", type=Path)
    parser.add_argument("--each", action="store_true", help="print every duet's median SDRs")
    args = parser.parse_args()
    results = {}
    for case in room(args.audio, np.random.default_rng(0)):
        for label, tapes in estimates(case):
            scores = np.mean(list(map(both_sdrs, case.images, tapes)), axis=0)
            results.setdefault(label, []).append(scores)
        if args.each:
            print(case.name, ", ".join(f"{name} {r[-1][0]:.1f}" for name, r in results.items()))
    print(
        "| Model | SDR, median of frames | SDR, whole clip | The paper's SDR |\n|---|---|---|---|"
    )
    for label, rows in results.items():
        paper = f"{np.mean(PAPERS_SDR[label]):.1f}" if label in PAPERS_SDR else ""
        print("| {} | {:.1f} | {:.1f} | {} |".format(label, *np.mean(rows, axis=0), paper))
    for worse, better in pairwise(sorted(PAPERS_SDR, key=lambda label: sum(PAPERS_SDR[label]))):
        gains = np.array(results[better])[:, 0] - np.array(results[worse])[:, 0]
        print(
            f"{better} over {worse.lower()}: {'holds' if gains.mean() > 0 else 'does not hold'}, "
            f"{gains.mean():+.1f} dB, ahead in {np.sum(gains > 0)} of {len(gains)}"
        )


if __name__ == "__main__":
    main()
