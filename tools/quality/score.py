"""Score the installed rtsep on mixtures of real recordings whose parts are known.

    python -m tools score AUDIO SUITE [--method M] [--latency L] [--seed N] [--each]

SDR is 10 log10(|truth|^2 / |truth - estimate|^2) over a whole clip, both channels, with no
rescaling and no alignment. Estimates are paired one to one with the true sources; a source left
without one scores 0 dB, the same as silence. A suite's figure is the mean over its cases
(karaoke and stems: the median over songs). The last line printed is JSON.
docs/figures.md describes the AUDIO folder.
"""

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import rtsep
from rtsep.methods.registry import LATENCIES
from tools.quality.suites import SUITES, Case

DEFAULT_METHODS = {
    "mono": "bayes",
    "room": "bayes",
    "stems": "stems",
    "band": "stems",
    "lone": "stems",
}
PARTS = {"karaoke": ("vocals", "backing"), "stems": ("vocals", "drums", "bass", "other")}


def sdr(truth: np.ndarray, estimate: np.ndarray) -> float:
    error = np.sum(np.square(truth - estimate, dtype=float))
    return float(10 * np.log10((np.sum(np.square(truth, dtype=float)) + 1e-9) / (error + 1e-9)))


def paired_sdr(images: np.ndarray, estimates: list[np.ndarray]) -> float:
    silence = [np.zeros_like(images[0])] * (len(images) - len(estimates))
    table = np.array([[sdr(image, e) for e in [*estimates, *silence]] for image in images])
    return float(table[linear_sum_assignment(table, maximize=True)].mean())


def run_rtsep(
    case: Case, suite: str, method: str | None, latency: str, model: Path | None = None
) -> list[np.ndarray]:
    mix = case.images.sum(axis=0) + case.rest
    if suite == "karaoke":
        backing = rtsep.remove_vocals(mix, case.rate, latency, method=method or "stems")
        return [mix - backing, backing]
    method = method or DEFAULT_METHODS.get(suite, "spatial")
    options = {k: v for k, v in case.options.items() if k != "instruments" or method == "bayes"}
    if case.sound_checks:
        checks = zip(case.sound_checks, "ABC", strict=False)
        options["learnt"] = [rtsep.learn_source(alone, case.rate, name) for alone, name in checks]
    result = rtsep.separate(mix, case.rate, method=method, latency=latency, model=model, **options)
    if "split" in options:
        return [source.audio for source in result.sources if source.name.startswith("other")]
    if suite == "stems":
        by_name = {source.name: source.audio for source in result.sources}
        return [by_name[name] for name in PARTS[suite]]
    return [source.audio for source in result.sources]


def score(suite: str, audio: Path, seed: int, run: Callable[[Case], list], each: bool) -> dict:
    rows, seconds, spent = [], 0.0, 0.0
    for case in SUITES[suite](audio, np.random.default_rng(seed)):
        start = time.process_time()
        estimates = run(case)
        spent += time.process_time() - start
        seconds += case.images.shape[1] / case.rate
        if any(estimate.shape != case.images[0].shape for estimate in estimates):
            raise SystemExit(f"{case.name}: an estimate is not shaped like the mix")
        if suite in PARTS:
            row = dict(zip(PARTS[suite], map(sdr, case.images, estimates), strict=True))
        else:
            row = {
                "sdr": paired_sdr(case.images, estimates),
                "count_right": len(estimates) == len(case.images),
            }
        rows.append(row)
        if each:
            print(case.name, len(estimates), {key: round(value, 2) for key, value in row.items()})
    middle = np.median if suite in PARTS else np.mean
    figures = {key: round(float(middle([row[key] for row in rows])), 2) for key in rows[0]}
    return {
        "suite": suite,
        "cases": len(rows),
        **figures,
        "worst": {
            key: round(min(row[key] for row in rows), 2) for key in PARTS.get(suite, ["sdr"])
        },
        "x_real_time": round(seconds / (spent + 1e-9), 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("audio", type=Path)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--method")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--latency", default="offline", choices=LATENCIES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="print a line for every case")
    args = parser.parse_args()

    def run(case: Case) -> list[np.ndarray]:
        return run_rtsep(case, args.suite, args.method, args.latency, args.model)

    print(json.dumps(score(args.suite, args.audio, args.seed, run, args.each)))


if __name__ == "__main__":
    main()
