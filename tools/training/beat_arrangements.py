"""Short pieces of music as notes, whose beats, bars and key are known.

Accompaniments come from the styles of MMA (Musical MIDI Accompaniment), played over random chord
progressions, and from MIDI songs. Styles that have only drums get riffs from here.
"""

import itertools
import re
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
from numpy.random import Generator

DRUM_CHANNEL = 9
SECONDS = 18
_NOTE_NAMES = ("C", "Db", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
_QUALITIES = {"": (0, 4, 7), "m": (0, 3, 7), "7": (0, 4, 7, 10), "m7": (0, 3, 7, 10)}
_QUALITIES |= {"M7": (0, 4, 7, 11), "m7b5": (0, 3, 6, 10)}
_DEGREES = {"I": 0, "II": 2, "III": 4, "IV": 5, "V": 7, "VI": 9, "VII": 11}
_MAJOR_PROGRESSIONS = (
    *("I V vi IV", "I vi IV V", "I IV V IV", "I IV I V", "I I IV V", "I IV", "I V IV I", "I ii"),
    *("I bVII IV I", "I vi ii V7", "ii V7 I I", "I iii IV V", "IV I V vi", "I I V7 V7 V7 V7 I I"),
    *("I I IV I I I V7 I", "I I7 IV IV I V7 I I", "I V vi iii IV I IV V", "I II7 V7 I", "IV V I I"),
    *("I7 I7 I7 I7 IV7 IV7 I7 I7 V7 IV7 I7 V7", "I III7 vi IV", "I VI7 ii V7", "I I I I", "I V"),
)
_MINOR_PROGRESSIONS = (
    *("i bVI bIII bVII", "i bVII bVI bVII", "i iv", "i iv v i", "i bVII bVI V7", "i i iv V7"),
    *("i i bVI bVII", "i bIII bVII iv", "i IV", "i bVII", "i i i i", "i i i i", "i bVI", "i v"),
    *("iiø V7 i i", "i i i i iv iv i i V7 iv i V7", "i bIII IV i", "i bII", "bVI bVII i i"),
    *("i iv bVII bIII bVI iiø V7 V7", "i i bIII iv", "i V7"),
)
# How often a melody has each note, from the tonic up.
_MAJOR_DEGREES = (24, 0, 15, 0, 19, 9, 0, 19, 0, 10, 0, 4)
_MINOR_DEGREES = (30, 0, 9, 17, 0, 13, 0, 18, 3, 0, 10, 0)
_TEMPI = {  # The first pattern that matches a style's name gives its range in BPM.
    "bebop|fast(swing|big)|quickstep|charleston|gypsy|jive|vienese|fast.*waltz": (150, 220),
    "slow|ballad|bald|lullaby|hymn|serenade|ambient|trip|128|bolero|nite|desert": (58, 92),
    "hip|rnb|^rb|modernrb|mellowrb|r\\+b": (78, 108),
    "house|techno|trance|rave|dance|disco|boney": (108, 142),
    "metal|mtl|thr|punk|hrk|twist|ska|reggae": (105, 185),
    "swing|jazz|band|dixie|boog|bogg|strut|salsa|mambo|western|50s|zydeco": (105, 190),
    "funk|fus|16|soul|afro|samba": (84, 122),
    "": (84, 156),
}
_UNUSED_STYLES = re.compile("metronome|none|count|intro|ending|68|54|dnb|^jazz04|^mide$")


class Note(NamedTuple):
    beat: float
    beats: float
    channel: int
    pitch: int
    velocity: int


class Chord(NamedTuple):
    root: int  # Semitones above C.
    quality: str


@dataclass
class Piece:
    name: str
    bpm: float
    beats_per_bar: int
    beats: int
    notes: list[Note] = field(default_factory=list)
    melody: list[Note] = field(default_factory=list)  # It may be sung, or played on channel 0.
    programs: dict[int, int] = field(default_factory=dict)
    key: int = -1  # The tonic, plus 12 if it is minor. Below zero, it is not known.


def _chord(numeral: str, tonic: int, sevenths: bool) -> Chord:
    flat, degree, mark = re.findall("(b?)([IViv]+)(.*)", numeral)[0]
    quality = {"7": "7", "ø": "m7b5"}.get(mark, "m" if degree.islower() else "")
    if sevenths and not mark:
        quality = "m7" if quality else "7" if degree in ("V", "VII") else "M7"
    return Chord((tonic + _DEGREES[degree.upper()] - len(flat)) % 12, quality)


def _progression(piece: Piece, rng: Generator) -> list[Chord]:
    """Choose a key for the piece, and return a chord for each of its beats."""
    tonic, minor = int(rng.integers(12)), rng.random() < 0.45
    piece.key, sevenths = tonic + 12 * minor, rng.random() < 0.25
    bars = rng.choice([0.5, 1, 1, 1, 2] if piece.beats_per_bar == 4 else [1, 1, 2])
    chords: list[Chord] = []
    while len(chords) < 2 * piece.beats:
        numerals = str(rng.choice(_MINOR_PROGRESSIONS if minor else _MAJOR_PROGRESSIONS)).split()
        for numeral in numerals * int(rng.choice([1, 2, 4])):
            chords += [_chord(numeral, tonic, sevenths)] * int(bars * piece.beats_per_bar)
    skipped = piece.beats_per_bar * int(rng.integers(4))
    return chords[skipped : skipped + piece.beats]


def _add_melody(piece: Piece, chords: list[Chord], swing: float, rng: Generator) -> None:
    """Phrases of two bars with one rhythm. They move by small steps, and rest on chord tones."""
    pitches = np.arange(53, 72) + rng.integers(-3, 5)
    degrees = np.array(_MINOR_DEGREES if piece.key >= 12 else _MAJOR_DEGREES, float)
    if piece.key < 12 and rng.random() < 0.15:  # Blue notes.
        degrees[[3, 10]] = 6
    in_key = (degrees ** rng.uniform(0.5, 1.2))[(pitches - piece.key) % 12]
    span, pitch = 2 * piece.beats_per_bar, int(pitches.mean())
    lengths = [0.5, 0.5, 0.5, 1, 1, 1.5, 2] + [0.25, 0.25] * int(rng.integers(3) * (not swing))
    starts = rng.choice([-1, -0.5, 0, 0, 0, 0.5, 1]) + np.cumsum([0, *rng.choice(lengths, 32)])
    starts = starts[starts < starts[0] + span - rng.choice([2, 3])]
    rhythm = np.column_stack([starts, np.diff(starts, append=starts[-1] + 2)])
    for first, (start, length) in itertools.product(range(0, piece.beats, span), rhythm):
        if not 0 <= (beat := first + start) < piece.beats or rng.random() < 0.1:
            continue
        chord = chords[min(int(beat + 0.5), len(chords) - 1)]
        in_chord = np.isin((pitches - chord.root) % 12, _QUALITIES[chord.quality])
        chances = np.where(in_chord, (in_key + 1) * (1 + 3 * length), in_key)
        chances *= np.exp(-np.abs(pitches - pitch) / 3)
        pitch = int(rng.choice(pitches, p=chances / chances.sum()))
        late = swing if beat % 1 == 0.5 else 0
        velocity = int(rng.integers(65, 105))
        piece.melody.append(Note(beat + late, 0.95 * length - late, 0, pitch, velocity))
    piece.programs[0] = int(rng.choice([0, 22, 26, 29, 40, 53, 56, 65, 66, 71, 73, 81]))


def _riff_rhythm(piece: Piece, part: str, rng: Generator) -> list[float]:
    """Return the beats on which a part plays in two bars."""
    span = 2 * piece.beats_per_bar
    eighths, sixteenths = np.arange(0, span, 0.5), np.arange(0, span, 0.25)
    kicks = {n.beat for n in piece.notes if n.pitch in (35, 36) and n.channel == DRUM_CHANNEL}
    likely = np.where(sixteenths % 0.5 == 0, 0.45, rng.choice([0, 0.25]))
    syncopated = [0, *sixteenths[rng.random(len(sixteenths)) < likely]]
    rhythms = [
        [0, span / 2],
        eighths,
        syncopated,
        syncopated,
        [b for b in kicks if b < span] or [0],
    ]
    if part == "chords":
        rhythms += [[0, span / 2], eighths[1::2], eighths[2::4], [0, 1.5, 3, 4, 5.5]]
        if re.search("reggae|ska", piece.name):
            rhythms = [eighths[2::4] if "reggae" in piece.name else eighths[1::2]]
        if piece.name == "skank":
            rhythms = [eighths[1::2], sorted([*sixteenths[2::4], *sixteenths[3::4]])]
    return sorted({float(beat) for beat in rhythms[rng.integers(len(rhythms))] if beat < span})


def _add_riffs(piece: Piece, chords: list[Chord], rng: Generator) -> None:
    heavy = re.search("mtl|thr|punk|hrk|rock", piece.name) and rng.random() < 0.8
    piece.programs[1] = int(rng.choice([32, 33, 33, 34, 35, 36, 38, 39]))
    for channel in (2, 3):
        sounds = [29, 30] if heavy else [0, 4, 7, 16, 17, 25, 27, 27, 28, 48, 61, 62, 81, 89]
        piece.programs[channel] = int(rng.choice(sounds))
    span = 2 * piece.beats_per_bar
    for channel, part in ((1, "bass"), (2, "chords"), (3, "chords"))[: rng.integers(2, 4)]:
        rhythm, held = _riff_rhythm(piece, part, rng), rng.uniform(0.5, 1)
        longest = 0.3 if part == "chords" and rhythm[0] > 0 else span
        third = 3 if piece.key >= 12 else 9
        tune = rng.choice([0, 0, 0, 0, 12, 7, -5, third, -2 if third == 3 else 2], len(rhythm))
        tune *= (rng.random() < 0.6) & (np.array(rhythm) > 0)
        pushed = rng.choice([0, 0.5])  # The next chord may come an eighth early.
        for start in range(0, piece.beats, span):
            for beat, end, step in zip(rhythm, [*rhythm[1:], span + rhythm[0]], tune, strict=True):
                chord = chords[min(int(start + beat + pushed), len(chords) - 1)]
                if part == "bass":
                    pitches = [28 + (chord.root - 28) % 12 + step]
                elif heavy:
                    pitches = [40 + (chord.root + step - 40) % 12 + tone for tone in (0, 7, 12)]
                else:
                    pitches = [55 + (chord.root + t - 55) % 12 for t in _QUALITIES[chord.quality]]
                length, velocity = min(held * (end - beat), longest), int(rng.integers(75, 105))
                piece.notes += [Note(start + beat, length, channel, p, velocity) for p in pitches]


def _read_midi(midi: mido.MidiFile) -> tuple[list[Note], list[tuple[float, mido.Message]]]:
    """Return the notes, and the messages that set programs, tempi and metres, by their beats."""
    notes, settings = [], []
    for track in midi.tracks:
        tick, sounding = 0, dict[tuple[int, int], tuple[float, int]]()
        for message in track:
            tick += message.time
            beat = tick / midi.ticks_per_beat
            if message.type in ("note_on", "note_off"):
                voice = message.channel, message.note
                if began := sounding.pop(voice, None):
                    notes.append(Note(began[0], beat - began[0], *voice, began[1]))
                if message.type == "note_on" and message.velocity:
                    sounding[voice] = beat, message.velocity
            elif message.type in ("program_change", "set_tempo", "time_signature"):
                settings.append((beat, message))
    return notes, sorted(settings, key=lambda setting: setting[0])


def _cut(
    piece: Piece, first: float, notes: list[Note], settings: list[tuple[float, mido.Message]]
) -> None:
    inside = (note for note in notes if first - 0.1 <= note.beat < first + piece.beats - 0.1)
    piece.notes = [note._replace(beat=note.beat - first) for note in inside]
    for beat, message in settings:
        is_program = message.type == "program_change"
        if is_program and (beat <= first + 1 or message.channel not in piece.programs):
            piece.programs[message.channel] = message.program


def _empty_piece(name: str, bpm: float, per_bar: int) -> Piece:
    return Piece(name, bpm, per_bar, per_bar * round(SECONDS * bpm / 60 / per_bar + 0.4))


def _add_backbeat(piece: Piece, rng: Generator) -> None:
    """Programmed drums: a snare on 2 and 4, over a kick that is even or syncopated."""
    place = np.arange(32)
    kick = place % rng.choice([4, 8, 16, 16]) == 0
    if not kick[4]:
        kick |= np.tile(rng.random(16) < np.where(place[:16] % 2, 0.1, 0.3), 2) & (place % 8 != 4)
    voices = [
        (kick, rng.choice([35, 36]), 115),
        ((place % 8 == 4) | (rng.random(32) < 0.03), rng.choice([38, 40, 39, 37]), 110),
        (place % rng.choice([1, 2, 2, 4]) == 0, rng.choice([42, 42, 51, 54, 70]), 70),
        (place % 4 == 2, 46, rng.choice([0, 0, 80])),
    ]
    swing = rng.choice([0, 0, 0.04, 0.08])
    for step in range(4 * piece.beats):
        for pattern, pitch, velocity in voices:
            if pattern[step % 32] and velocity:
                beat = step / 4 + swing * (step % 2)
                piece.notes.append(Note(beat, 0.2, DRUM_CHANNEL, int(pitch), int(velocity)))


def programmed(rng: Generator) -> Piece:
    """Hip-hop, dance, reggae or hard rock, with no style file behind it."""
    name, low, high = [("loop", 78, 110), ("loop", 100, 135), ("skank", 66, 104), ("hrk", 85, 170)][
        rng.integers(4)
    ]
    piece = _empty_piece(name, rng.uniform(low, high), 4)
    chords = _progression(piece, rng)
    _add_backbeat(piece, rng)
    _add_riffs(piece, chords, rng)
    if rng.random() < 0.6:
        _add_melody(piece, chords, 0, rng)
    return piece


def in_style(style: Path, count: int, rng: Generator) -> Iterator[Piece]:
    """Have the program `mma` play some pieces in the grooves of one of its style files."""
    text, name = style.read_text("latin-1"), style.stem.lower()
    metres = set(re.findall(r"(?im)^\s*time\s+(\d)", text))
    named = re.findall(r"(?im)^\s*defgroove\s+(\S+)", text)
    grooves = [groove for groove in named if not re.search("(?i)intro|end|fill", groove)]
    if _UNUSED_STYLES.search(name.replace("country", "")) or metres not in ({"3"}, {"4"}):
        return
    tempi = next(span for pattern, span in _TEMPI.items() if re.search(pattern, name))
    per_bar, lines, plans = int(metres.pop()), [f"RndSeed {rng.integers(9999)}", f"Use {style}"], []
    for _ in range(count if grooves else 0):
        piece = _empty_piece(name, rng.uniform(*tempi), per_bar)
        chords = _progression(piece, rng)
        plans.append((piece, chords))
        lines.append(f"Groove {rng.choice(grooves)}")
        for start in range(0, piece.beats, per_bar):
            bar = chords[start : start + per_bar]
            lines.append(" ".join(_NOTE_NAMES[chord.root] + chord.quality for chord in bar))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.mma").write_text("\n".join(lines) + "\n")
        subprocess.run(["mma", "a.mma"], cwd=folder, capture_output=True)
        if not Path(folder, "a.mid").exists():
            return
        notes, settings = _read_midi(mido.MidiFile(Path(folder, "a.mid")))
    first = 0
    for piece, chords in plans:
        _cut(piece, first, notes, settings)
        first += piece.beats
        swung = sum(0.6 < note.beat % 1 < 0.72 for note in piece.notes) > 0.08 * len(piece.notes)
        if all(note.channel == DRUM_CHANNEL for note in piece.notes):
            _add_riffs(piece, chords, rng)
        if rng.random() < 0.8:
            _add_melody(piece, chords, 1 / 6 if swung else 0, rng)
        yield piece


def from_song(name: str, midi: mido.MidiFile, count: int, rng: Generator) -> Iterator[Piece]:
    """Cut excerpts from a song, if it has one plain metre and was written on its file's grid."""
    notes, settings = _read_midi(midi)
    metres = {(m.numerator, m.denominator) for _, m in settings if m.type == "time_signature"}
    if len(notes) < 200 or (metres or {(4, 4)}) not in ({(3, 4)}, {(4, 4)}):
        return
    per_bar = metres.pop()[0] if metres else 4
    starts = np.array([note.beat for note in notes])
    on_beats = [np.sum(abs((starts - b + 0.5) % per_bar - 0.5) < 0.06) for b in range(per_bar)]
    if sum(on_beats) < 0.3 * len(notes) or on_beats[0] < 0.9 * max(on_beats):
        return
    for _ in range(count):
        first = per_bar * int(rng.uniform(0.05, 0.75) * starts.max() / per_bar)
        tempi = [m.tempo for beat, m in settings if m.type == "set_tempo" and beat <= first]
        piece = _empty_piece(name, mido.tempo2bpm(tempi[-1] if tempi else 500_000), per_bar)
        _cut(piece, first, notes, settings)
        if 60 <= piece.bpm <= 190 and len(piece.notes) > 60:
            yield piece
