"""Plays drum parts on sampled and synthesised drums, tuned and mixed anew for every song."""

import functools
import re
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from rtsep.dsp.state import Floats2
from tools.training import studio
from tools.training.multitracks import RATE, read_stereo
from tools.training.scores import Note

Drum = list[Path]
"""One drum's recordings, from the softest hit to the hardest."""
Kit = dict[str, list[Drum]]

NAMES = {
    "kick": r"kick|bass ?drum|^bd_|drum_bass",
    "stick": r"stick|rim click|^rim|clav|snap",
    "clap": r"clap",
    "snare": r"snare(?! roll)|^sn_",
    "tom": r"tom",
    "open hat": r"(hat|hh|cymbal).*(op|free|swish)|open hh",
    "hat": r"hat|hh|cymbal_(closed|pedal)",
    "ride": r"^(paiste )?ride|- ride",
    "crash": r"crash|china|splash|cymbal",
    "shaker": r"shaker|tambourine|maraca",
    "hand drum": r"conga|bongo|djembe|cajon|tabla_|cowbell|agogo|wood",
}
"""What each kind of drum is called in kits. The first that matches counts."""
GENERAL_MIDI = {
    "kick": (35, 36),
    "stick": (31, 37, 75),
    "clap": (39,),
    "snare": (38, 40),
    "tom": (41, 43, 45, 47, 48, 50),
    "open hat": (46,),
    "hat": (42, 44),
    "ride": (51, 53, 59),
    "crash": (49, 52, 55, 57),
    "shaker": (54, 69, 70, 82),
    "hand drum": (56, *range(60, 69), 76, 77),
}
KIND_OF_NOTE = {note: kind for kind, notes in GENERAL_MIDI.items() for note in notes}
LEVEL_DB = {"kick": 0, "snare": -2, "tom": -3, "clap": -7, "stick": -11, "hand drum": -11}
LEVEL_DB |= {"crash": -12, "open hat": -15, "ride": -17, "hat": -19, "shaker": -20}
"""The usual level of a hard hit's first tenth of a second."""
LONGEST_HIT_FRAMES = 3 * RATE


def _is_readable(path: Path) -> bool:
    """Some kits name files that they lack, and LMMS has a kick that no decoder reads."""
    try:
        return bool(soundfile.info(path).frames)
    except soundfile.SoundFileError:
        return False


def read_kit(folder: Path) -> Kit:
    """A Hydrogen kit, or any folder of single hits that are named for what they are."""
    if (index := folder / "drumkit.xml").exists():
        drums = {
            drum.findtext("{*}name", ""): [
                folder / file.text for file in drum.findall(".//{*}filename") if file.text
            ]
            for drum in ElementTree.parse(index).findall(".//{*}instrument")
        }
    else:
        drums = {path.stem: [path] for path in sorted(folder.iterdir())}
    kit = defaultdict(list)
    for name, files in drums.items():
        kind = next((k for k, names in NAMES.items() if re.search(names, name.lower())), None)
        if kind and files and all(map(_is_readable, files)):
            kit[kind].append(files)
    return dict(kit)


@functools.cache
def _read_hit(path: Path) -> Floats2:
    hit = read_stereo(path)
    level = np.abs(hit).max(axis=1)
    start = max(0, int(np.argmax(level > level.max() / 50)) - 20)
    return hit[start : start + LONGEST_HIT_FRAMES].copy()


def _synthesise(kind: str, rng: Generator) -> Floats2:
    """A falling sine and a burst of noise, as in a drum machine."""
    is_kick = kind == "kick"
    time = np.arange(int(0.7 * RATE)) / RATE
    hz = rng.uniform(42, 75) if is_kick else rng.uniform(150, 260)
    sweep = 1 + rng.uniform(0.3, 5 if is_kick else 1) * np.exp(-time / rng.uniform(0.006, 0.04))
    body = np.sin(2 * np.pi * np.cumsum(hz * sweep) / RATE)
    body *= np.exp(-((time / (rng.uniform(2.5, 11) / hz)) ** rng.uniform(1, 2)))
    noise = studio.band(rng.normal(size=len(time)), rng.uniform(200, 2000), 9000, 1)
    noise *= np.exp(-time / (rng.uniform(0.002, 0.012) if is_kick else rng.uniform(0.03, 0.12)))
    hit = np.tanh(rng.uniform(0.5, 3) * (body + noise * rng.uniform(0.1, 0.8)))
    return np.repeat(hit[:, None], 2, axis=1).astype(np.float32)


def _level(hit: Floats2) -> float:
    return float(np.sqrt(np.square(hit[: RATE // 10]).sum() / (RATE // 10))) + 1e-9


def _choose(kind: str, kit: Kit, kits: list[Kit], rng: Generator) -> list[Floats2]:
    """Up to three hits on one drum, each at a level of 1. None, if no kit has such a drum."""
    if kind in ("kick", "snare") and rng.random() < (0.15 if kind == "kick" else 0.06):
        hits = [_synthesise(kind, rng)]
    else:
        if not (others := [other for other in kits if kind in other]):
            return []
        if kind not in kit or rng.random() < 0.4:
            kit = others[rng.integers(len(others))]
        hits = [_read_hit(path) for path in kit[kind][rng.integers(len(kit[kind]))][-3:]]
    return [hit / _level(hit) for hit in hits]


def _prepare(kind: str, pitch: int, hits: list[Floats2], rng: Generator) -> list[Floats2]:
    """Tune, damp, equalise and place a drum, as a drummer and an engineer would."""
    semitones = rng.normal(0, 1.8) + (0.6 * (pitch - 45) if kind == "tom" else 0)
    is_central = kind in ("kick", "snare", "clap", "stick")
    damping = rng.uniform(0.04, 0.25) if is_central and rng.random() < 0.35 else 10.0
    bells = [(studio.between(200, 9000, rng), rng.normal(0, 4), 0.8)]
    if kind == "kick":
        bells += [(rng.uniform(48, 110), rng.uniform(-3, 9), 1.2), (380, rng.uniform(-12, 3), 0.7)]
        bells += [(rng.uniform(2500, 6000), rng.uniform(-5, 14), 0.7)]
    elif kind in ("snare", "tom"):
        bells += [(rng.uniform(120, 260), rng.uniform(-3, 8), 1.2), (5000, rng.uniform(-3, 8), 0.5)]
    drive = rng.uniform(0.1, 0.7) if is_central and rng.random() < 0.4 else 0.01
    pan = rng.normal(0, 0.03 if is_central else 0.35)
    gain = 10 ** ((LEVEL_DB[kind] + rng.normal(0, 2.5 if is_central else 4)) / 20)
    prepared = []
    for hit in hits:
        sound = soxr.resample(hit, RATE * 2 ** (semitones / 12), RATE, "QQ")
        time = np.arange(len(sound), dtype=np.float32)[:, None] / RATE
        sound = sound * np.exp(-time / damping) * np.minimum(1, time[::-1] / 0.01)
        sound = studio.equalise(sound, bells)
        sound = np.tanh(sound * (drive / _level(sound)))
        if kind == "kick":
            sound = 0.3 * sound + 0.7 * sound.mean(axis=1, keepdims=True)
        prepared.append((sound * studio.pan_gains(pan) * (gain / _level(sound))).astype(np.float32))
    return prepared


def play_drums(notes: list[Note], kits: list[Kit], frames: int, rng: Generator) -> Floats2:
    """A produced drum stem. Notes that are no drum of a usual kit are left out."""
    kit = kits[rng.integers(len(kits))]
    close, room = np.zeros((2, frames, 2), np.float32)
    looseness, unevenness = rng.choice([0, 0.003, 0.007]), rng.uniform(0.02, 0.2)
    for pitch in sorted({note.pitch for note in notes} & KIND_OF_NOTE.keys()):
        kind, played = KIND_OF_NOTE[pitch], [note for note in notes if note.pitch == pitch]
        hits = _choose(kind, kit, kits, rng)
        if kind in ("kick", "snare") and rng.random() < 0.3:
            for layer in _choose(kind, {}, kits, rng)[-1:]:
                hits = [studio.add(hit, layer * 0.6) for hit in hits]
        if not (hits := _prepare(kind, pitch, hits, rng)):
            continue
        track, hardest = np.zeros_like(close), max(note.velocity for note in played)
        for note in played:
            force = note.velocity / hardest * rng.lognormal(0, unevenness)
            hit = hits[int(np.clip(force * len(hits) - rng.random(), 0, len(hits) - 1))]
            start = max(0, int((note.start + rng.normal(0, looseness)) * RATE))
            span = track[start : start + len(hit)]
            span += hit[: len(span)] * np.float32(force**1.5)
        close += track
        room += track * (0.3 if kind == "kick" else 1)
    if close.any() and rng.random() < 0.8:
        close += studio.room(room, rng, 0.15, 1.6) * 10 ** (rng.uniform(-20, -4) / 20)
    for effect, chance in ((studio.compress, 0.6), (studio.saturate, 0.2)):
        if rng.random() < chance:
            close = effect(close, rng)
    return close
