"""Records a score as a band would: drums, a bass, and several other instruments placed apart."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rtsep.dsp.state import Floats, Floats2
from tools.training import studio
from tools.training.kits import KIND_OF_NOTE, Kit, play_drums
from tools.training.players import Soundfont, pluck, synthesise
from tools.training.scores import Note, Part, Score

BASS_PROGRAMS, GUITAR_PROGRAMS = range(32, 40), range(24, 32)
VOICE_PROGRAMS = (52, 53, 54, 85, 91)
"""They would teach that voices are backing, so strings play their parts."""
FIRST_EFFECT_PROGRAM, STRINGS = 112, 48
BASSES = [32, 33, 33, 33, 34, 34, 34, 35, 36, 37, 38, 39]
COMMON_PROGRAMS = [0, 0, 1, 4, 5, 16, 17, 18, 24, 25, 25, 25, 26, 27, 27, 48, 50, 81, 89, 90]
MOST_OTHER_PARTS = 3
ROCK_SHARE = 0.4
CRASH, RIDE, OPEN_HAT, KICK = 49, 51, 46, 36


class Gear(NamedTuple):
    kits: list[Kit]
    soundfonts: list[Soundfont]

    def sample(self, program: int, notes: list[Note], frames: int, rng: Generator) -> Floats2:
        return self.soundfonts[rng.integers(len(self.soundfonts))].play(program, notes, frames)


def _is_bass(part: Part) -> bool:
    return part.program in BASS_PROGRAMS or bool(np.median([n.pitch for n in part.notes]) < 43)


def _loosen(notes: list[Note], rng: Generator) -> list[Note]:
    """Another take: no two are timed alike."""
    return [note._replace(start=max(0, note.start + rng.normal(0, 0.006))) for note in notes]


def _subdivide(beats: list[float], parts: int) -> list[float]:
    places = np.arange((len(beats) - 1) * parts + 1) / parts
    return list(np.interp(places, np.arange(len(beats)), beats))


def _bass_line(score: Score, rng: Generator) -> list[Note]:
    """The busiest bass part, one note at a time, in the range of a bass guitar."""
    notes = max((part.notes for part in score.parts if _is_bass(part)), key=len, default=[])
    if not notes:
        return []
    shift = 12 * round((rng.uniform(31, 41) - np.median([note.pitch for note in notes])) / 12)
    ends = [note.start for note in notes[1:]] + [notes[-1].start + notes[-1].length]
    is_legato = rng.random() < 0.6
    return [
        note._replace(
            pitch=max(note.pitch + shift, 23 + (note.pitch + shift - 23) % 12),
            length=min(end - note.start, 2.0 if is_legato else note.length),
        )
        for note, end in zip(notes, ends, strict=True)
        if end - note.start > 0.03
    ]


def _drive(line: list[Note], times: list[float]) -> list[Note]:
    """The line's notes, struck again at each of `times`."""
    starts = [note.start - 0.03 for note in line]
    return [
        line[max(0, int(np.searchsorted(starts, start)) - 1)]._replace(
            start=start, length=end - start
        )
        for start, end in pairwise(times)
    ]


def _hit_harder(score: Score, rng: Generator) -> list[Note]:
    """The drum part as a rock drummer plays a chorus: on the cymbals, perhaps with two pedals."""
    notes = [n for n in score.drums if KIND_OF_NOTE.get(n.pitch) in ("kick", "snare", "tom")]
    cymbal = int(rng.choice([CRASH, RIDE, OPEN_HAT, OPEN_HAT]))
    strokes = _subdivide(score.beats, 1 if cymbal == CRASH else 2)
    notes += [Note(time, 0.1, cymbal, 100) for time in strokes]
    notes += [Note(time, 0.1, 57, 110) for time in score.downbeats if rng.random() < 0.5]
    if rng.random() < 0.15:
        notes = [note for note in notes if KIND_OF_NOTE[note.pitch] != "kick"]
        notes += [Note(time, 0.1, KICK, 100) for time in _subdivide(score.beats, 4)]
    return notes


def play_bass(line: list[Note], gear: Gear, frames: int, rng: Generator) -> Floats2:
    choice, line = rng.random(), _loosen(line, rng)
    if choice < 0.5:
        track = gear.sample(rng.choice(BASSES), line, frames, rng).mean(axis=1)
    elif choice < 0.82:
        track = pluck(line, frames, rng, studio.between(0.25, 3, rng))
    else:
        track = synthesise(line, frames, rng)
    audio = studio.unit(track[:, None])
    if rng.random() < 0.3:
        audio += studio.unit(studio.amplify(audio, rng)) * rng.uniform(0.1, 0.6)
    bells = [(rng.uniform(50, 130), rng.uniform(-2, 9), 0.8)]
    bells += [(studio.between(200, 2500, rng), rng.normal(0, 5), 0.8)]
    audio = studio.equalise(studio.band(audio, 30, studio.between(500, 9000, rng)), bells)
    return np.repeat(studio.produce(audio, "bass", rng), 2, axis=1)


def _wall_of_guitars(line: list[Note], gear: Gear, frames: int, rng: Generator) -> Floats2:
    """Power chords on the bass's notes, played twice through amplifiers, and placed wide."""
    shape = [(0, 7), (0, 7, 12), (0, 7, 12), (0,)][rng.integers(4)]
    lowest = rng.integers(35, 43)
    chords = [
        note._replace(pitch=int(lowest + (note.pitch - lowest) % 12 + step))
        for note in line
        for step in shape
    ]
    sustain, width = studio.between(0.1, 3, rng), rng.uniform(0.5, 1)

    def take() -> Floats:
        if rng.random() < 0.5:
            return pluck(_loosen(chords, rng), frames, rng, sustain)
        return gear.sample(rng.integers(26, 31), _loosen(chords, rng), frames, rng)[:, 0]

    pans = [-width, width] if rng.random() < 0.8 else [rng.uniform(-0.7, 0.7)]
    takes = [studio.stack(take()[:, None], rng) * studio.pan_gains(pan) for pan in pans]
    return np.sum(takes, axis=0, dtype=np.float32)


def _play_part(part: Part, pan: float, gear: Gear, frames: int, rng: Generator) -> Floats2:
    program = STRINGS if part.program in VOICE_PROGRAMS else part.program
    if rng.random() < 0.4:
        program = int(rng.choice(COMMON_PROGRAMS))
    if rng.random() < 0.1:
        audio = synthesise(part.notes, frames, rng)[:, None]
    else:
        audio = gear.sample(program, _loosen(part.notes, rng), frames, rng)
    if program in GUITAR_PROGRAMS and rng.random() < 0.35:
        audio = studio.amplify(audio.mean(axis=1, keepdims=True), rng)
    elif rng.random() < 0.6:
        audio = audio.mean(axis=1, keepdims=True)
    return studio.unit(audio * studio.pan_gains(pan))


def record(score: Score, gear: Gear, frames: int, rng: Generator) -> dict[str, Floats2]:
    """The drums, bass and other of a score. A stem that has no part in it is silent."""
    line, drums = _bass_line(score, rng), score.drums
    parts = [p for p in score.parts if not _is_bass(p) and p.program < FIRST_EFFECT_PROGRAM]
    other, count = np.zeros((frames, 2), np.float32), MOST_OTHER_PARTS
    if line and drums and len(score.beats) > 1 and rng.random() < ROCK_SHARE:
        if rng.random() < 0.5:
            line = _drive(line, _subdivide(score.beats, 2))
        if rng.random() < 0.6:
            drums = _hit_harder(score, rng)
        other += 1.5 * studio.unit(_wall_of_guitars(line, gear, frames, rng))
        count = int(rng.integers(2))
    pans = rng.permutation([-0.7, 0, 0.7]) + rng.uniform(-0.3, 0.3, 3)
    for index, pan in zip(rng.permutation(len(parts))[:count], pans, strict=False):
        other += _play_part(parts[index], pan, gear, frames, rng) * rng.uniform(0.4, 1)
    return {
        "drums": play_drums(drums, gear.kits, frames, rng),
        "bass": play_bass(line, gear, frames, rng) if line else np.zeros_like(other),
        "other": studio.produce(other, "other", rng),
    }


def draw_excerpt(scores: list[Score], seconds: float, rng: Generator) -> Score:
    score, speed = scores[rng.integers(len(scores))], rng.uniform(0.88, 1.15)
    start = rng.uniform(0, max(0, score.beats[-1] - seconds * speed))
    return score.excerpt(start, seconds, speed, int(rng.integers(-3, 4)))
