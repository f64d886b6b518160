"""Reads multitracks, and deals endless random mixtures of their stems."""

from pathlib import Path

import av
import numba
import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from rtsep.dsp.state import Floats3
from rtsep.methods.streaming.stem_features import STEMS
from tools.training.disguises import disguise
from tools.training.formants import move_formants

Clip = NDArray[np.int16]

RATE = 44100
STEM_FILE_ORDER = ("drums", "bass", "other", "vocals")
FORMANT_SHARE = 0.4
LAYERED_SHARES = {"vocals": 0.08, "other": 0.25}
RECORDED_TOGETHER, RENDERED_TOGETHER = 0.22, 0.45
"""The shares of mixtures whose stems come mostly from one song."""
LIMITED_SHARE = 0.15
TYPICAL_DB = np.array([0.0, -1.0, -1.5, 0.0])


def read_stereo(path):
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    audio = audio if rate == RATE else soxr.resample(audio, rate, RATE)
    return np.ascontiguousarray(audio[:, [0, -1]])


def read_song(path):
    """Return (stem, frame, 2) from a .stem.mp4, or from a folder with vocals.wav and the rest.

    A piece of a library, which is a .npy file, is left on disk until it is needed.
    """
    if path.suffix == ".npy":
        return np.load(path, mmap_mode="c")
    if path.is_dir():
        files = [next(path.glob(f"{stem}.*"), None) for stem in STEMS]
        if None in files:
            raise SystemExit(f"{path} needs one audio file for each of: {', '.join(STEMS)}.")
        stems = [read_stereo(file) for file in files]
    else:
        with av.open(str(path)) as container:
            streams = dict(zip(STEM_FILE_ORDER, container.streams.audio[-4:], strict=True))
            blocks = {stream.index: [] for stream in streams.values()}
            for packet in container.demux(*streams.values()):
                blocks[packet.stream.index] += [frame.to_ndarray() for frame in packet.decode()]
            stems = [np.concatenate(blocks[streams[stem].index], axis=1).T for stem in STEMS]
            stems = [soxr.resample(stem, streams["bass"].rate, RATE) for stem in stems]
    return np.ascontiguousarray([stem[: min(map(len, stems))] for stem in stems])


def split_by_artist(paths: list[Path], hold_out_every: int) -> tuple[list[Path], list[Path]]:
    """Return songs to train on and to validate on, split by the "Artist - " in their names."""
    artist = {path: path.name.split(" - ")[0] for path in paths}
    held = sorted(set(artist.values()))[1::hold_out_every] if hold_out_every else []
    return [p for p in paths if artist[p] not in held], [p for p in paths if artist[p] in held]


def read_songs(folder, hold_out_every):
    """Return songs to train on and to validate on."""
    paths = sorted(p for p in Path(folder).glob("*") if p.is_dir() or p.suffix in (".mp4", ".npy"))
    if not paths:
        raise SystemExit(f"{folder} holds no .stem.mp4 files and no folders of stems.")
    train, validate = split_by_artist(paths, hold_out_every)
    return list(map(read_song, train)), list(map(read_song, validate))


def read_compactly(path: Path) -> Clip:
    """As 16-bit integers, to spare memory."""
    return (read_stereo(path).clip(-1, 1) * 32767).astype(np.int16)


def read_loose(folder, stem):
    """Return the clips in folder/stem."""
    return [read_compactly(path) for path in sorted(Path(folder, stem).glob("*"))] if folder else []


def read_rendered(folder: Path | None) -> list[dict[str, Clip]]:
    """The stems that play in each of the songs that `make_songs` wrote."""
    songs = sorted(Path(folder, "songs").glob("*")) if folder else []
    stems = [{path.stem: read_compactly(path) for path in song.glob("*.flac")} for song in songs]
    return [{name: clip for name, clip in song.items() if clip.any()} for song in stems]


def peaking_filters(rng, depth_db):
    """Three random peaking biquads, low, middle and high, as rows of b0 b1 b2 a1 a2."""
    angle = 2 * np.pi * np.exp(rng.uniform(*np.log([[50, 300, 2000], [300, 2000, 12000]]))) / RATE
    gain = 10 ** (rng.uniform(-depth_db, depth_db, 3) / 40)
    alpha, cosine = np.sin(angle) / (2 * rng.uniform(0.3, 1.2, 3)), -2 * np.cos(angle)
    rows = [1 + alpha * gain, cosine, 1 - alpha * gain, cosine, 1 - alpha / gain]
    return tuple(map(tuple, (rows / (1 + alpha / gain)).T.astype(np.float32)))


@numba.njit(fastmath=True, inline="always")
def _cubic(clip, at, channel, t):
    p0, p1 = np.float32(clip[at, channel]), np.float32(clip[at + np.uint64(1), channel])
    p2, p3 = (
        np.float32(clip[at + np.uint64(2), channel]),
        np.float32(clip[at + np.uint64(3), channel]),
    )
    slope1, slope2, rise = np.float32(0.5) * (p2 - p0), np.float32(0.5) * (p3 - p1), p2 - p1
    cube = slope1 + slope2 - rise - rise
    return p1 + t * (slope1 + t * (rise - slope1 - cube + t * cube))


@numba.njit(fastmath=True, inline="always")
def _biquad(x, memory, b):
    y = b[0] * x + memory[0]
    return y, (b[1] * (x - y) + memory[1], b[2] * x - b[4] * y)


@numba.njit(fastmath=True, error_model="numpy")
def replay(clip, position, speed, filters, out):
    """Play `clip` from `position` at `speed` through `filters`, looping if it is too short."""
    low, middle, high = filters
    l1 = l2 = l3 = r1 = r2 = r3 = (np.float32(0), np.float32(0))
    for frame in range(len(out)):
        if position >= len(clip) - 3:
            position = 0.0
        at = np.int64(position)
        t = np.float32(position - at)
        position += speed
        left, l1 = _biquad(_cubic(clip, np.uint64(at), 0, t), l1, low)
        right, r1 = _biquad(_cubic(clip, np.uint64(at), 1, t), r1, low)
        left, l2 = _biquad(left, l2, middle)
        right, r2 = _biquad(right, r2, middle)
        out[frame, 0], l3 = _biquad(left, l3, high)
        out[frame, 1], r3 = _biquad(right, r3, high)


def excerpt(clip, frames, rng, semitones, where=None):
    """A transposed, equalised excerpt. `where` (0 to 1) places it; by default, at random."""
    out, speed = np.empty((frames, 2), np.float32), 2 ** (semitones / 12)
    start = (rng.random() if where is None else where) * max(0, len(clip) - 4 - frames * speed)
    replay(clip, start, speed, peaking_filters(rng, 8), out)
    return out


def rms(audio):
    return float(np.sqrt(np.vdot(audio, audio) / audio.size))


class Dealer:
    """Mixes stems from different songs, with random pitch, tone, level, width and pan."""

    def __init__(self, songs, extra, extra_shares, disguised_share=0.0):
        self.songs = songs
        self.levels = [[rms(stem) for stem in song] for song in songs]
        self.playing = [
            [
                song[s]
                for song, level in zip(songs, self.levels, strict=True)
                if level[s] > max(level) / 20
            ]
            for s in range(len(STEMS))
        ]
        self.rendered = read_rendered(extra)
        self.extra = [
            read_loose(extra, stem) + [song[stem] for song in self.rendered if stem in song]
            for stem in STEMS
        ]
        self.extra_shares, self.disguised_share = extra_shares, disguised_share
        self.backings = read_loose(extra, "backing")

    def deal_over_backing(self, frames: int, rng: np.random.Generator) -> Floats3:
        """Return (stem, frames, 2), with a whole band in `other` and no drums or bass beside it."""
        stems = self.deal(frames, rng, STEMS[:1])
        clip = self.backings[rng.integers(len(self.backings))]
        audio = excerpt(clip, frames, rng, rng.uniform(-3, 3))
        usual = rms(clip[::37].astype(np.float32))
        gain = 0.075 * 10 ** (rng.normal(0, 2) / 20) / max(rms(audio), usual / 2)
        stems[-1] = audio @ (gain * _image("backing", False, rng)).astype(np.float32)
        return stems

    def _played_together(self, rng: np.random.Generator) -> dict[str, NDArray[np.generic]]:
        """Parts that were played together overlap in time and pitch far more than strangers do."""
        choice = rng.random()
        if choice < RECORDED_TOGETHER:
            index = rng.integers(len(self.songs))
            levels = self.levels[index]
            stems = zip(STEMS, self.songs[index], levels, strict=True)
            return {name: clip for name, clip, level in stems if level > max(levels) / 20}
        if self.rendered and choice < RECORDED_TOGETHER + RENDERED_TOGETHER:
            return dict(self.rendered[rng.integers(len(self.rendered))])
        return {}

    def deal(self, frames, rng, names=STEMS):
        """Return (stem, frames, 2)."""
        stems = np.zeros((len(STEMS), frames, 2), np.float32)
        song, semitones, where = self._played_together(rng), rng.uniform(-4, 4), rng.random()
        mono = rng.random() < 0.06
        for s, name in enumerate(names):
            share = self.extra_shares[s]
            clips = self.extra[s] if self.extra[s] and rng.random() < share else self.playing[s]
            if not clips or rng.random() < (0.1 if name == "vocals" else 0.05):
                continue
            if name in song and rng.random() < 0.85:
                clip, shift, place = song[name], semitones, where
            else:
                clip, shift, place = clips[rng.integers(len(clips))], rng.uniform(-4, 4), None
            if name == "vocals" and rng.random() < FORMANT_SHARE:
                # From one singer to another, the formants move far less than the pitch does.
                shift *= 1.4 if place is None else 1
                audio = excerpt(clip, frames, rng, shift, place)
                audio = move_formants(audio, rng.normal(-0.7 * shift, 1.2))
            else:
                audio = excerpt(clip, frames, rng, shift, place)
            if name == "vocals" and self.disguised_share and rng.random() < self.disguised_share:
                audio = disguise(audio, rng)
            usual = rms(clip[::37].astype(np.float32))
            if name in LAYERED_SHARES and rng.random() < LAYERED_SHARES[name]:
                layer = clips[rng.integers(len(clips))]
                blend = rng.uniform(0.4, 1) * usual / rms(layer[::37].astype(np.float32))
                audio += excerpt(layer, frames, rng, rng.uniform(-5, 5))[:, ::-1] * np.float32(
                    blend
                )
            gain = (
                0.05 * 10 ** ((TYPICAL_DB[s] + rng.normal(0, 3)) / 20) / max(rms(audio), usual / 2)
            )
            stems[s] = audio @ (gain * _image(name, mono, rng)).astype(np.float32)
        if rng.random() < LIMITED_SHARE:
            limit(stems, rng)
        return stems


def limit(stems: Floats3, rng: np.random.Generator) -> None:
    """Turn all the stems down together where their sum peaks, as a mastering limiter does."""
    mix, block = stems.sum(axis=0), 64
    starts = np.arange(0, len(mix), block)
    peaks = np.maximum.reduceat(np.abs(mix).ravel(), 2 * starts)
    over = np.log(np.maximum(peaks / (rms(mix) * rng.uniform(1.5, 3) + 1e-9), 1))
    release = starts / (RATE * rng.uniform(0.03, 0.3))
    held = np.maximum.accumulate(over + release) - release
    gain = np.interp(np.arange(len(mix)), starts, np.exp(-held)).astype(np.float32)
    stems *= np.repeat(gain, 2).reshape(mix.shape)


def _image(stem, mono, rng):
    """A matrix that changes width and pan, and may swap the channels."""
    if mono:
        return np.full((2, 2), 0.5)
    width = rng.choice([-1, 1]) * np.exp(rng.normal(0, 0.35))
    off_centre = rng.random() < (0.5 if stem == "other" else 0.12)
    angle = np.pi / 4 * (1 + np.clip(rng.normal(0, 0.35 if off_centre else 0.02), -1, 1))
    return (
        (0.5 + 0.5 * width * np.array([[1, -1], [-1, 1]])) * [np.cos(angle), np.sin(angle)] * 2**0.5
    )
