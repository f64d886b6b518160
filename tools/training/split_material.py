"""Examples for the networks that split a stem, made in batches and kept in a folder."""

import functools
import math
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from rtsep.methods.registry import STEMS
from tools.training.multitracks import RATE, read_song, read_stereo, rms, split_by_artist
from tools.training.split_examples import Hearing, hear
from tools.training.split_mixes import Producer, Sound, synthetic_mix

_LONGEST_SONG_FRAMES = 40 * RATE
_MIXES_PER_BATCH, _RENDERED_PER_BATCH = 50, 16
_VALID_EVERY = 8
_SYNTHETIC_SHARE, _RENDERED_SHARE = 0.08, 0.4

Describe = Callable[[Hearing, Generator], Any]


def _start_of(song: Path) -> Sound:
    return np.array(read_song(song)[:, :_LONGEST_SONG_FRAMES])  # type: ignore[no-untyped-call]


def _with_a_voice(song: Path, voice: Path) -> Sound:
    """Ten seconds of a rendered song, as (stem, frame, 2)."""
    stems = np.zeros((len(STEMS), 10 * RATE, 2), np.float32)
    for stem, name in zip(stems, STEMS, strict=True):
        if (path := voice if name == "vocals" else song / f"{name}.flac").exists():
            sound = read_stereo(path)  # type: ignore[no-untyped-call]
            level = rms(sound) + 1e-6  # type: ignore[no-untyped-call]
            stem[:] = np.resize(sound, stem.shape) * (0.05 / level)
    return stems


@dataclass
class Material:
    """Its parts are "train" and "valid", which share no artist and no rendered song."""

    folders: list[Path]
    extra: Path | None
    work: Path
    mixes: int
    lavish: float

    @functools.cached_property
    def _recorded(self) -> dict[str, list[Sound]]:
        found = (path for folder in self.folders for path in folder.iterdir())
        paths = sorted(path for path in found if path.is_dir() or path.suffix == ".mp4")
        train, valid = split_by_artist(paths, 5)
        return {"train": list(map(_start_of, train)), "valid": list(map(_start_of, valid))}

    def _rendered(self, part: str, rng: Generator) -> list[Sound]:
        if not self.extra:
            return []
        songs, voices = (sorted(self.extra.glob(f"{kind}/*")) for kind in ("songs", "vocals"))
        if len(songs) < _VALID_EVERY or not voices:
            raise SystemExit(f"{self.extra} needs songs from make_songs, and voices to sing them.")
        songs = [s for n, s in enumerate(songs) if (n % _VALID_EVERY == 0) == (part == "valid")]
        pairs = rng.integers([len(songs), len(voices)], size=(_RENDERED_PER_BATCH, 2))
        return [_with_a_voice(songs[song], voices[voice]) for song, voice in pairs]

    def _batch(
        self, part: str, number: int, describe: Describe, exaggeration: float
    ) -> Iterator[dict[str, Any]]:
        rng, recorded = np.random.default_rng([number, part == "valid"]), self._recorded[part]
        real = Producer(recorded, rng, self.lavish)
        mostly_rendered = Producer(self._rendered(part, rng) + recorded[::6], rng, self.lavish)
        for _ in range(_MIXES_PER_BATCH):
            producer = mostly_rendered if self.extra and rng.random() < _RENDERED_SHARE else real
            mix = synthetic_mix(rng) if rng.random() < _SYNTHETIC_SHARE else producer.produce()
            # Only files have better stems than the small network's, so `live` has none.
            worse, better = -rng.uniform(0, exaggeration), float(rng.choice([0.4, 0.6, 1.0]))
            fidelities = {"live": worse, "playback": worse if rng.random() < 0.6 else better}
            yield {name: describe(hear(mix, name, f), rng) for name, f in fidelities.items()}

    def examples(
        self, part: str, describe: Describe, exaggeration: float = 0
    ) -> Iterator[dict[str, Any]]:
        """What `describe` makes of each mix, by latency."""
        self.work.mkdir(parents=True, exist_ok=True)
        mixes = self.mixes / _VALID_EVERY if part == "valid" else self.mixes
        for number in range(math.ceil(mixes / _MIXES_PER_BATCH)):
            if not (path := self.work / f"{part}-{number}.{describe.__name__}").exists():
                batch = list(self._batch(part, number, describe, exaggeration))
                (partial := path.with_suffix(".part")).write_bytes(pickle.dumps(batch))
                partial.replace(path)
            yield from pickle.loads(path.read_bytes())
