"""The mixtures that `score` judges by: real recordings, whose parts are known."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, product
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, fftconvolve, resample_poly, sosfilt

from tools.training.bands import place, spread
from tools.training.multitracks import RATE, read_song

CLIP_SECONDS = 10
LIVING_ROOM_METRES, WALL_GAIN = np.array([5.0, 4.0, 2.7]), 0.75


@dataclass
class Case:
    name: str
    rate: int
    images: np.ndarray  # (source, frame, channel): each source as it sounds in the mix
    options: dict = field(default_factory=dict)  # what rtsep is told
    angles: np.ndarray | None = None  # radians, 0 is left; for baselines only
    delays: np.ndarray | None = None  # frames by which the right channel lags; likewise
    sound_checks: list[np.ndarray] = field(default_factory=list)  # each source, alone
    rest: np.ndarray | float = 0.0  # what else is in the mix, and is not scored


def read(path: Path) -> tuple[np.ndarray, int]:
    return soundfile.read(path, dtype="float32")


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


def seat_in_hall(
    audio: Path, tracks: list[np.ndarray], rate: int, rng: np.random.Generator
) -> np.ndarray:
    images = []
    for track, seat in zip(tracks, rng.permutation([7, 8, 9]), strict=False):
        response, measured_rate = read(audio / "rooms" / f"src{seat}.flac")
        response = without_rumble(response - response.mean(axis=0), measured_rate)
        wet = fftconvolve(track[:, None], resample_poly(response, rate, measured_rate), axes=0)
        images.append(level(wet[: len(track)], rng).astype("float32"))
    return np.stack(images)


def without_rumble(response: np.ndarray, rate: int) -> np.ndarray:
    return sosfilt(butter(2, 40, "highpass", fs=rate, output="sos"), response, axis=0)


def room(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Two instruments in a measured room, microphones 21 cm apart. Told as for `mono`."""
    for name, instruments, tracks in duets(audio, rng):
        told = {"sources": 2, "instruments": instruments}
        yield Case(name, RATE, seat_in_hall(audio, tracks, RATE, rng), told)


def bands_and_talkers(audio: Path) -> Iterator[tuple[str, int, list[np.ndarray]]]:
    yield from bands(audio)
    for folder in sorted((audio / "sisec").glob("*male*_inst")):
        talkers, rates = zip(*map(read, sorted(folder.glob("sim_*.flac"))), strict=True)
        yield folder.name, rates[0], [talker.sum(axis=1) for talker in talkers]


def hall(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Any two tracks in that same room, which rings for over a second. Count known."""
    for name, rate, tracks in bands_and_talkers(audio):
        yield Case(name, rate, seat_in_hall(audio, pick(tracks, 2, rng), rate, rng), {"sources": 2})


def ahead(degrees: float) -> np.ndarray:
    return np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees)), 0])


def living_room(source: np.ndarray, spot: np.ndarray, axis: np.ndarray, rate: int) -> np.ndarray:
    """One microphone's response, by Allen and Berkley's images. With no `axis` it is an omni.

    Training has a simulator of its own, so that this room is new to the networks.
    """
    mirrors = np.mgrid[-22:23, -22:23, -22:23].reshape(3, -1).T
    flipped = np.where(mirrors % 2, LIVING_ROOM_METRES - source, source)
    paths = mirrors * LIVING_ROOM_METRES + flipped - spot
    lengths = np.linalg.norm(paths, axis=1)
    heard = WALL_GAIN ** np.abs(mirrors).sum(axis=1) * (1 + paths @ axis / lengths) / lengths
    arrivals = np.rint(lengths / 343 * rate * 16).astype(int)
    return without_rumble(resample_poly(np.bincount(arrivals, heard), 1, 16), rate)[: rate // 3]


def microphones(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Two or three tracks about a metre from a spaced or crossed pair. Count known."""
    for (name, rate, tracks), count in product(bands_and_talkers(audio), (2, 3)):
        middle = rng.uniform(-0.3, 0.3, 3) + np.array([2.4, 1.5, 1.3])
        if crossed := rng.random() < 0.5:
            pair = [(middle, ahead(-55)), (middle, ahead(55))]
        else:
            reach = rng.uniform(0.025, 0.15) * ahead(90)
            pair = [(middle - reach, np.zeros(3)), (middle + reach, np.zeros(3))]
        images, players = [], pick(tracks, count, rng)
        for track, degrees in zip(players, spread(count, -65, 65, 40, rng), strict=True):
            seat = middle + rng.uniform(0.8, 1.3) * ahead(degrees)
            responses = np.stack([living_room(seat, *each, rate) for each in pair], axis=1)
            wet = fftconvolve(track[:, None], responses, axes=0)[: len(track)]
            images.append(level(wet, rng).astype("float32"))
        kind = "crossed" if crossed else "spaced"
        yield Case(f"{name}/{count}/{kind}", rate, np.stack(images), {"sources": count})


def office(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Two or three tracks 1.5 m from a dummy head in a measured office. Count unknown."""
    for (name, rate, tracks), count in product(bands_and_talkers(audio), (2, 3)):
        images, players = [], pick(tracks, count, rng)
        for track, degrees in zip(players, spread(count, -65, 65, 40, rng), strict=True):
            response, its_rate = read(audio / "office" / f"{5 * round(degrees / 5)}.flac")
            wet = fftconvolve(track[:, None], resample_poly(response, rate, its_rate), axes=0)
            images.append(level(wet[: len(track)], rng).astype("float32"))
        yield Case(f"{name}/{count}", rate, np.stack(images))


def learnt(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """`microphones`, with each source learnt from its last three seconds, which are not scored."""
    for case in microphones(audio, rng):
        played, checks = np.split(case.images, [-3 * case.rate], axis=1)
        yield Case(case.name, case.rate, played, case.options, sound_checks=list(checks))


def make_reverb(rate: int, rng: np.random.Generator) -> np.ndarray:
    seconds = np.arange(int(1.5 * rate))[:, None] / rate
    return rng.standard_normal((len(seconds), 2)) * 1e-3 ** (seconds / 1.4) * (seconds > 0.02)


def in_studio(tracks: list[np.ndarray], angles: np.ndarray, reverb: np.ndarray) -> np.ndarray:
    """Each track panned, and 12 dB above its stereo reverb."""
    images = []
    for track, angle in zip(tracks, angles, strict=True):
        image, wet = place(track, angle), fftconvolve(track[:, None], reverb, axes=0)[: len(track)]
        images.append(np.float32(image + 0.25 * image.std() / wet.std() * wet))
    return np.stack(images)


def studio(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Three panned tracks with reverb. Count and positions unknown."""
    for name, rate, tracks in bands(audio):
        angles, reverb = np.radians(spread(3, 3, 87, 20, rng)), make_reverb(rate, rng)
        images = in_studio(pick(tracks, 3, rng), angles, reverb)
        yield Case(name, rate, images, {}, angles, np.zeros(3))


def rhythm_sections(
    audio: Path, rng: np.random.Generator
) -> Iterator[tuple[str, int, np.ndarray, list[np.ndarray]]]:
    """Yield a song's voice, bass and drums as one stereo mix, and mono instruments to add to it."""
    paths = sorted((audio / "songs" / "check").glob("*.mp4"))
    songs = [(path.stem, read_song(path)) for path in paths]
    songs = [(n, s) for n, s in songs if min(stem.std() for stem in s) > s.sum(axis=0).std() / 8]
    for index, (name, parts) in enumerate(songs[:16]):
        others = [songs[(index + 5 * step) % len(songs)][1][3].mean(axis=1) for step in range(3)]
        yield name, RATE, parts[:3].sum(axis=0), others
    for path in sorted(audio.glob("ensembles/*/drums.flac")):
        tracks = {file.stem: read(file)[0] for file in sorted(path.parent.glob("*.flac"))}
        centred = [name for name in tracks if name.startswith(("drums", "bass", "vocals"))]
        rest = np.sum([place(level(tracks.pop(name), rng), np.pi / 4) for name in centred], axis=0)
        loudest = max(track.std() for track in tracks.values())
        playing = [track for track in tracks.values() if track.std() > loudest / 10]
        yield path.parent.name, read(path)[1], rest, playing


def band(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Two or three panned instruments with reverb, under a voice, bass and drums."""
    for index, (name, rate, rest, tracks) in enumerate(rhythm_sections(audio, rng)):
        count, reverb = min(2 + index % 2, len(tracks)), make_reverb(rate, rng)
        angles = np.radians([rng.uniform(3, 25), rng.uniform(65, 87), rng.uniform(38, 52)][:count])
        images = in_studio(pick(tracks, count, rng), angles, reverb)
        images *= 0.45 * rest.std() / np.mean([image.std() for image in images])
        yield Case(f"{name}/{count}", rate, images, {"split": ["other"]}, angles, rest=rest)


def lone(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """As `band`, with one instrument anywhere. The count is right if Other is left whole."""
    for name, rate, rest, tracks in rhythm_sections(audio, rng):
        angles = np.radians(rng.uniform(3, 87, 1))
        images = in_studio(pick(tracks, 1, rng), angles, make_reverb(rate, rng))
        images *= 0.6 * rest.std() / images.std()
        yield Case(name, rate, images, {"split": ["other"]}, angles, rest=rest)


def karaoke(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Produced songs as their engineers mixed them: the vocals, and all the rest."""
    for path in sorted((audio / "songs" / "check").glob("*.mp4")):
        stems = read_song(path)
        yield Case(path.stem, RATE, np.stack([stems[0], stems[1:].sum(axis=0)]))


def stems(audio: Path, rng: np.random.Generator) -> Iterator[Case]:
    """The same songs in four parts. Sources are matched by name."""
    for path in sorted((audio / "songs" / "check").glob("*.mp4")):
        yield Case(path.stem, RATE, read_song(path))


DRY, WET = (panned, sisec, spaced, moving, chords), (microphones, learnt, office, hall, studio)
SUITES = {suite.__name__: suite for suite in (*DRY, *WET, mono, room, karaoke, stems, band, lone)}
