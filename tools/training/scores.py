"""Music that people wrote, as notes with their beats and bars: MIDI songs, and MMA's styles."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
from numpy.random import Generator

DRUM_CHANNEL = 9
KEYS = ["C", "Db", "D", "Eb", "E", "F", "Gb", "G", "Ab", "A", "Bb", "B"]
CHORDS = [(0, ""), (0, ""), (2, "m"), (4, "m"), (5, ""), (7, ""), (7, "7"), (9, "m"), (10, "")]
"""The chords of a major key that songs use most, as semitones above the tonic and a kind."""
GROOVES_PER_STYLE, BARS_PER_GROOVE = 4, 4


class Note(NamedTuple):
    start: float  # In seconds, as is the length.
    length: float
    pitch: int
    velocity: int


class Part(NamedTuple):
    program: int  # In General MIDI, from 0.
    notes: list[Note]


class Score(NamedTuple):
    name: str
    drums: list[Note]
    parts: list[Part]
    beats: list[float]
    downbeats: list[float]

    def excerpt(self, start: float, seconds: float, speed: float, semitones: int) -> "Score":
        """What is played in `seconds` from `start`, at another speed and in another key."""

        def times(all_times: list[float]) -> list[float]:
            return [t for time in all_times if 0 <= (t := (time - start) / speed) < seconds]

        def notes(all_notes: list[Note], shift: int) -> list[Note]:
            return [
                Note(at, note.length / speed, note.pitch + shift, note.velocity)
                for note in all_notes
                if 0 <= (at := (note.start - start) / speed) < seconds
            ]

        parts = [Part(part.program, notes(part.notes, semitones)) for part in self.parts]
        playing = [part for part in parts if part.notes]
        return Score(
            self.name, notes(self.drums, 0), playing, times(self.beats), times(self.downbeats)
        )


def read_midi(path: Path) -> Score:
    song = mido.MidiFile(path, clip=True)
    programs: dict[int, int] = defaultdict(int)
    held: dict[tuple[int, int], tuple[float, int]] = {}
    notes: dict[tuple[int, int], list[Note]] = defaultdict(list)
    beats: list[float] = []
    downbeats: list[float] = []
    tick, now, tempo = 0, 0.0, 500_000
    next_beat, beat_ticks, beats_in_bar, count = 0, song.ticks_per_beat, 4, 0
    for message in mido.merge_tracks(song.tracks, skip_checks=True):
        seconds_per_tick = tempo / 1e6 / song.ticks_per_beat
        while next_beat < tick + message.time:
            beats.append(now + (next_beat - tick) * seconds_per_tick)
            if count % beats_in_bar == 0:
                downbeats.append(beats[-1])
            next_beat, count = next_beat + beat_ticks, count + 1
        tick, now = tick + message.time, now + message.time * seconds_per_tick
        if message.type == "set_tempo":
            tempo = message.tempo
        elif message.type == "time_signature":
            compound = message.denominator == 8 and message.numerator % 3 == 0
            notes_in_beat = 3 if compound else 1
            beat_ticks = song.ticks_per_beat * 4 * notes_in_beat // message.denominator
            next_beat, beats_in_bar, count = tick, message.numerator // notes_in_beat, 0
        elif message.type == "program_change":
            programs[message.channel] = message.program
        elif message.type in ("note_on", "note_off"):
            if began := held.pop((message.channel, message.note), None):
                note = Note(began[0], now - began[0], message.note, began[1])
                notes[message.channel, programs[message.channel]].append(note)
            if message.type == "note_on" and message.velocity:
                held[message.channel, message.note] = now, message.velocity
    drums = [note for key, part in notes.items() if key[0] == DRUM_CHANNEL for note in part]
    parts = [Part(key[1], sorted(part)) for key, part in notes.items() if key[0] != DRUM_CHANNEL]
    return Score(path.stem, sorted(drums), parts, beats, downbeats)


def accompany(style: Path, program: Path, out: Path, rng: Generator) -> None:
    """Have MMA play random chords in a few of a style's grooves, into a MIDI file in `out`.

    Styles that do not count two, three or four quarter notes to the bar are passed over.
    """
    text = style.read_text(encoding="latin-1")
    metre = re.search(r"(?im)^\s*time\s+([234])(/4)?\s", text)
    grooves = re.findall(r"(?im)^\s*defgroove\s+(\S+)", text)
    grooves = [name for name in grooves if not re.search(r"(?i)intro|end|count|metronome", name)]
    if not metre or not grooves or re.search(r"68|128", style.stem):
        return
    tempo, key = round(np.clip(rng.lognormal(np.log(115), 0.22), 66, 190)), rng.integers(12)
    lines = [f"RndSeed {rng.integers(1 << 30)}", f"Use {style}", f"Tempo {tempo}"]
    for groove in rng.choice(grooves, GROOVES_PER_STYLE):
        lines += [f"Groove {groove}", f"TimeSig {metre[1]} 4"]
        for index in rng.integers(len(CHORDS), size=BARS_PER_GROOVE):
            degree, kind = CHORDS[index]
            lines.append(KEYS[(key + degree) % 12] + kind)
    script = out / f"{style.parent.name}-{style.stem}.mma"
    script.write_text("\n".join(lines) + "\n")
    # A few styles need files or plugins that MMA lacks. They leave no MIDI file.
    home = {"MMA_HOME": str(program.resolve().parents[1] / "share/mma")}
    subprocess.run([sys.executable, program, script], capture_output=True, env=os.environ | home)
    script.unlink()
