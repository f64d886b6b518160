"""Score the installed rtsep on mixtures of real recordings whose parts are known.

    python -m tools.score AUDIO SUITE [--method M] [--latency L] [--seed N] [--each]

SDR is 10 log10(|truth|^2 / |truth - estimate|^2) over a whole clip, both channels, with no
rescaling and no alignment. Estimates are paired one to one with the true sources; a source left
without one scores 0 dB, the same as silence. A suite's figure is the mean over its cases
(karaoke and stems: the median over songs). The last line printed is JSON.
docs/figures.md describes the AUDIO folder.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import combinations, product
from pathlib import Path

import numpy as np
import soundfile
from scipy.optimize import linear_sum_assignment
from scipy.signal import butter, fftconvolve, resample_poly, sosfilt

import rtsep
from rtsep.methods.registry import LATENCIES
from tools.training.bands import place, spread
from tools.training.multitracks import RATE, read_song

CLIP_SECONDS = 10


@dataclass
class Case:
    name: str
    rate: int
    images: np.ndarray  # (source, frame, channel): each source as it sounds in the mix
    options: dict = field(default_factory=dict)  # what rtsep is told
    angles: np.ndarray | None = None  # radians, 0 is left; for baselines only
    delays: np.ndarray | None = None  # frames by which the right channel lags; likewise


def read(path: Path) -> tuple[np.ndarray, int]:
    return soundfile.read(path, dtype="float32")


def sdr(truth: np.ndarray, estimate: np.ndarray) -> float:
    error = np.sum(np.square(truth - estimate, dtype=float))
    return float(10 * np.log10((np.sum(np.square(truth, dtype=float)) + 1e-9) / (error + 1e-9)))


def level(track: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (track - track.mean(axis=0)) * (0.04 * 10 ** (rng.uniform(-3, 3) / 20) / track.std())


def bands(audio: Path) -> Iterator[tuple[str, int, list[np.ndarray]]]:
    """Yield groups of three or more mono tracks that were played together."""
    groups = []
    for folder in sorted((audio / "ensembles").iterdir()):
        files = [read(path) for path in sorted(folder.glob("*.flac"))]
        groups.append((folder.name, files[0][1], [x[: CLIP_SECONDS * rate] for x, rate in files]))
    for path in sorted((audio / "songs" / "check").glob("*.mp4"))[:6]:
        groups.append((path.stem, RATE, list(read_song(path)[[1, 2, 3, 0]].mean(axis=2))))
    for name, rate, tracks in groups:
        loudest = max(track.std() for track in tracks)
        playing = [track for track in tracks if track.std() > loudest / 20]
        if len(playing) >= 3:
            yield name, rate, playing


def pick(tracks: list[np.ndarray], count: int, rng: np.random.Generator) -> list[np.ndarray]:
    return [level(tracks[i], rng) for i in rng.permutation(len(tracks))[:count]]


def panned(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Three or four pan-potted tracks, at least 12 degrees apart. Count and positions unknown."""
    for (name, rate, tracks), count in product(bands(audio), (3, 4)):
        if len(tracks) >= count:
            angles = np.radians(spread(count, 3, 87, 12, rng))
            images = [place(*pair) for pair in zip(pick(tracks, count, rng), angles, strict=True)]
            yield Case(f"{name}/{count}", rate, np.stack(images), {}, angles, np.zeros(count))


def sisec(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """The SiSEC campaign's own instantaneous mixtures. Count known, as in the campaign."""
    for folder in sorted((audio / "sisec").glob("*_inst")):
        files = [read(path) for path in sorted(folder.glob("sim_*.flac"))]
        images = np.stack([x for x, _ in files])
        angles = np.arctan2(images[..., 1].std(axis=1), images[..., 0].std(axis=1))
        yield Case(folder.name, files[0][1], images, {"sources": len(images)}, angles, 0 * angles)


def spaced(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Three tracks at two microphones 10 cm apart, no room. Count known."""
    for name, rate, tracks in bands(audio):
        angles = np.radians(rng.uniform(38, 52, 3))
        delays = spread(3, -0.29e-3, 0.29e-3, 0.1e-3, rng) * rate
        images = [place(*spot) for spot in zip(pick(tracks, 3, rng), angles, delays, strict=True)]
        yield Case(name, rate, np.stack(images), {"sources": 3}, angles, delays)


def moving(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """One track travels 36 degrees between two that stand still. Count and positions unknown."""
    for name, rate, tracks in bands(audio):
        left, traveller, right = pick(tracks, 3, rng)
        path = np.radians(np.linspace(*rng.permutation([27, 63]), len(traveller)))
        images = [place(left, np.radians(8)), place(traveller, path), place(right, np.radians(82))]
        yield Case(name, rate, np.stack(images), {}, np.radians([8, 45, 82]), np.zeros(3))


def chords(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Woodruff and Pardo's 169 three-note chords, unisons and octaves included. Count known."""
    angles, delays, root = np.radians([33, 45, 57]), np.array([-0.8, 0.0, 0.8]), 61
    for steps in product([0], range(13), range(13)):
        names = zip(("saxophone", "french-horn", "oboe"), steps, strict=True)
        notes = [read(audio / "notes" / name / f"{root + step}.flac")[0] for name, step in names]
        notes = [level(np.pad(note, (0, RATE))[:RATE], rng) for note in notes]
        images = [place(*spot) for spot in zip(notes, angles, delays, strict=True)]
        yield Case(f"{steps[1]}-{steps[2]}", RATE, np.stack(images), {"sources": 3}, angles, delays)


def duets(audio: Path, rng: np.random.Generator) -> Iterator[tuple[str, list[str], list]]:
    pairs = list(combinations(("violin", "clarinet", "bassoon"), 2))
    for index, folder in enumerate(sorted((audio / "ensembles").glob("bach10-*"))):
        names = list(pairs[index % len(pairs)])
        tracks = [read(folder / f"{name}.flac")[0][: CLIP_SECONDS * RATE] for name in names]
        yield f"{folder.name}/{'+'.join(names)}", names, [level(track, rng) for track in tracks]


def mono(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Two instruments in one channel. Count known; `bayes` is told their names."""
    for name, instruments, tracks in duets(audio, rng):
        yield Case(
            name, RATE, np.stack(tracks)[..., None], {"sources": 2, "instruments": instruments}
        )


def room(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Two instruments in a measured room, microphones 21 cm apart. Told as for `mono`."""
    for name, instruments, tracks in duets(audio, rng):
        images = []
        for track, seat in zip(tracks, rng.permutation([7, 8, 9]), strict=False):
            response, rate = read(audio / "rooms" / f"src{seat}.flac")
            rumble_cut = butter(2, 40, "highpass", fs=rate, output="sos")
            response = sosfilt(rumble_cut, response - response.mean(axis=0), axis=0)
            wet = fftconvolve(track[:, None], resample_poly(response, RATE, rate), axes=0)
            images.append(level(wet[: len(track)], rng).astype("float32"))
        yield Case(name, RATE, np.stack(images), {"sources": 2, "instruments": instruments})


def karaoke(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Produced songs as their engineers mixed them: the vocals, and all the rest."""
    for path in sorted((audio / "songs" / "check").glob("*.mp4")):
        stems = read_song(path)
        yield Case(path.stem, RATE, np.stack([stems[0], stems[1:].sum(axis=0)]))


def stems(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """The same songs in four parts. Sources are matched by name."""
    for path in sorted((audio / "songs" / "check").glob("*.mp4")):
        yield Case(path.stem, RATE, read_song(path))


SUITES = {
    s.__name__: s for s in (panned, sisec, spaced, moving, chords, mono, room, karaoke, stems)
}
DEFAULT_METHODS = {"mono": "bayes", "room": "bayes", "stems": "stems"}
PARTS = {"karaoke": ("vocals", "backing"), "stems": ("vocals", "drums", "bass", "other")}


def paired_sdr(images: np.ndarray, estimates: list[np.ndarray]) -> float:
    silence = [np.zeros_like(images[0])] * (len(images) - len(estimates))
    table = np.array([[sdr(image, e) for e in [*estimates, *silence]] for image in images])
    return float(table[linear_sum_assignment(table, maximize=True)].mean())


def run_rtsep(case: Case, suite: str, method: str | None, latency: str) -> list[np.ndarray]:
    mix = case.images.sum(axis=0)
    if suite == "karaoke":
        backing = rtsep.remove_vocals(mix, case.rate, latency, method=method or "stems")
        return [mix - backing, backing]
    method = method or DEFAULT_METHODS.get(suite, "spatial")
    options = {k: v for k, v in case.options.items() if k != "instruments" or method == "bayes"}
    result = rtsep.separate(mix, case.rate, method=method, latency=latency, **options)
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
        "x_real_time": round(seconds / (spent + 1e-9), 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("audio", type=Path)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--method")
    parser.add_argument("--latency", default="offline", choices=LATENCIES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="print a line for every case")
    args = parser.parse_args()

    def run(case: Case) -> list[np.ndarray]:
        return run_rtsep(case, args.suite, args.method, args.latency)

    print(json.dumps(score(args.suite, args.audio, args.seed, run, args.each)))


if __name__ == "__main__":
    main()
