"""How often `spatial` counts right, on mixes of the training material.

    python -m tools counting SONGS [--extra DIR] [--mixes 60] [--latency offline live]

The thresholds of counting are set on these mixes, so that the scored suites stay unseen. A mix has
two to four tracks: panned, panned with a stereo reverb, or with one track left in stereo. Or it has
one to three, around a random pair of microphones in a random room, or around a dummy head.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

import rtsep
from rtsep.methods.registry import LATENCIES
from tools.training.bands import Bands, place, spread
from tools.training.multitracks import RATE, read_songs
from tools.training.rooms import Sound, play, random_head, random_pair, random_room, studio_response

KINDS = "dry", "reverb", "stereo", "room", "head"
FRAMES = 6 * RATE
LOOKS_PER_SECOND = 4


def widened(track: Sound, angle: float, rng: np.random.Generator) -> Sound:
    """As a stereo pair or a doubler gives it: each channel has early echoes of its own."""
    echoes = rng.normal(size=(RATE // 80, 2)) * (rng.random((RATE // 80, 2)) < 0.02)
    echoes *= 10 ** (rng.uniform(-18, -9) / 20) / (np.linalg.norm(echoes, axis=0) + 1e-9)
    echoes[0] = 1
    return fftconvolve(place(track, angle), echoes, axes=0)[: len(track)].astype(np.float32)


def in_a_room(bands: Bands, kind: str, rng: np.random.Generator) -> list[Sound]:
    tracks = bands.deal(rng.choice([1, 2, 2, 3]), FRAMES, rng)
    room, pair = random_room(rng), random_head(rng) if kind == "head" else random_pair(rng)
    seats = zip(tracks, spread(len(tracks), -65, 65, 40, rng), strict=True)
    return [play(x, room.response(pair, at, rng.uniform(0.6, 1.4), RATE, rng)) for x, at in seats]


def panned(bands: Bands, kind: str, rng: np.random.Generator) -> list[Sound]:
    tracks = bands.deal(rng.choice([2, 3, 3, 4]), FRAMES, rng)
    angles = np.radians(spread(len(tracks), 3, 87, 12 if kind == "dry" else 20, rng))
    seats = list(zip(tracks, angles, strict=True))
    if kind == "reverb":
        wet_db = rng.uniform(-18, -9)
        return [play(x, studio_response(angle, wet_db, RATE, rng)) for x, angle in seats]
    images = [place(*seat) for seat in seats]
    if kind == "stereo":
        images[0] = widened(*seats[0], rng)
    return images


def mixes(bands: Bands, kind: str, number: int, seed: int) -> Iterator[tuple[Sound, int]]:
    """Yield each mix, and how many sources it has."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    for _ in range(number):
        images = (in_a_room if kind in ("room", "head") else panned)(bands, kind, rng)
        yield np.sum(images, axis=0), len(images)


def follow_newcomer(images: list[Sound]) -> tuple[float, float]:
    """The last source joins after 12 s, for 12 s.

    Return the seconds until one more is shown, and the share of all the time with too many.
    """
    engine, counts = rtsep.Engine(RATE, "spatial", "playback"), []
    for playing in (images[:-1], images):
        for block in np.split(np.tile(np.sum(playing, axis=0), (2, 1)), 12 * LOOKS_PER_SECOND):
            engine.process(block)
            counts.append(len(engine.sources))
    before, after = np.reshape(counts, (2, -1))
    found = np.flatnonzero(after > before[-1])
    seconds = (found[0] + 1) / LOOKS_PER_SECOND if len(found) else np.inf
    return seconds, float(np.mean([before >= len(images), after > len(images)]))


def time_newcomers(bands: Bands, number: int, seed: int) -> None:
    print("Mixes    Median, s  Within 4 s  Within 12 s  Time with too many")
    for kind in ("room", "head"):
        rng, rows = np.random.default_rng([seed, KINDS.index(kind)]), []
        while len(rows) < number:
            if len(images := in_a_room(bands, kind, rng)) > 1:
                rows.append(follow_newcomer(images))
        seconds, too_many = np.transpose(rows)
        print(
            f"{kind:9}{np.median(seconds):9.1f}{np.mean(seconds <= 4):12.0%}"
            f"{np.mean(seconds <= 12):13.0%}{too_many.mean():20.0%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("songs", type=Path, help=".stem.mp4 files, or folders of four stems each")
    parser.add_argument("--extra", type=Path, help="loose stems, as make_material writes them")
    parser.add_argument("--mixes", type=int, default=60, help="of each kind")
    parser.add_argument("--latency", nargs="+", choices=LATENCIES, default=["offline", "live"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--newcomers", action="store_true", help="time those who join in late")
    args = parser.parse_args()
    bands = Bands(read_songs(args.songs, 0)[0], args.extra, [])
    if args.newcomers:
        time_newcomers(bands, args.mixes, args.seed)
        return
    print("Mixes    Latency    Right  Too few  Too many")
    for kind in args.kinds:
        cases = list(mixes(bands, kind, args.mixes, args.seed))
        for latency in args.latency:
            misses = [
                len(rtsep.separate(mix, RATE, "spatial", latency).sources) - count
                for mix, count in cases
            ]
            shares = [np.mean(np.sign(misses) == side) for side in (0, -1, 1)]
            print(f"{kind:9}{latency:8}" + "".join(f"{share:8.0%}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
