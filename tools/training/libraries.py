"""Turns large collections of multitracks into short pieces that training reads from disk."""

import json
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from rtsep.dsp.state import Floats3
from rtsep.methods.streaming.stem_features import STEMS
from tools.training.multitracks import RATE, read_song, read_stereo

PIECE_FRAMES = 12 * RATE
MOISES_STEMS = {"vocals": "vocals", "drums": "drums", "percussion": "drums", "bass": "bass"}
"""MoisesDB's other stems, such as guitar and piano, all go to `other`."""


def _read_moises_song(folder: Path) -> Floats3:
    tracks = [
        (STEMS.index(MOISES_STEMS.get(path.parent.name, "other")), read_stereo(path))
        for path in sorted(folder.glob("*/*.wav"))
    ]
    stems = np.zeros((len(STEMS), max(len(audio) for _, audio in tracks), 2), np.float32)
    for stem, audio in tracks:
        stems[stem, : len(audio)] += audio
    return stems


def _find_songs(folder: Path) -> Iterator[tuple[str, Path]]:
    """Each song's name, as "Artist - Title", and where it is. MUSDB18's test songs are left out."""
    for index in sorted(folder.rglob("data.json")):
        about = json.loads(index.read_text(encoding="utf-8"))
        yield f"{about.get('artist', '')} - {index.parent.name}".replace("/", " "), index.parent
    songs = [*folder.rglob("*.stem.mp4"), *(path.parent for path in folder.rglob("vocals.*"))]
    for song in sorted(songs):
        if song.parent.name != "test":
            yield song.name.removesuffix(".stem.mp4"), song


def add_library(folder: Path, out: Path, spared_artists: Collection[str]) -> int:
    """Write the songs of MUSDB18, MUSDB18-HQ or MoisesDB to `out`, and return how many."""
    songs = [song for song in _find_songs(folder) if song[0].split(" - ")[0] not in spared_artists]
    for name, path in songs:
        if (out / f"{name} 0.npy").exists():
            continue
        stems = _read_moises_song(path) if (path / "data.json").exists() else read_song(path)
        pieces = np.array_split(stems, max(1, stems.shape[1] // PIECE_FRAMES), axis=1)
        # The first piece is written last, and so shows that the song is whole.
        for number, piece in reversed(list(enumerate(pieces))):
            with (partial := out / "piece.part").open("wb") as file:
                np.save(file, piece)
            partial.replace(out / f"{name} {number}.npy")
    return len(songs)
