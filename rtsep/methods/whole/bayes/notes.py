"""The notes that were heard, as runs of hops, as a MIDI file and as a piano roll."""

import io
from dataclasses import dataclass, replace
from typing import Any

import mido
import numpy as np

from rtsep.methods.whole.bayes.spectra import Array

_TICKS_PER_SECOND = 960  # At MIDI's default tempo, with its usual 480 ticks to a beat.
_PROGRAMS = {  # General MIDI, from 0.
    "bassoon": 70,
    "cello": 42,
    "clarinet": 71,
    "flute": 73,
    "french-horn": 60,
    "guitar": 24,
    "oboe": 68,
    "saxophone": 65,
    "violin": 40,
}


@dataclass(frozen=True, slots=True)
class Run:
    """One row that sounds from `first_hop` up to `stop_hop`."""

    row: int
    first_hop: int
    stop_hop: int
    peak_power: float


@dataclass(frozen=True, slots=True)
class Note:
    part: int
    pitch: int
    start_seconds: float
    end_seconds: float
    power: float


def find_runs(note_powers: Array) -> list[Run]:
    """`note_powers` is (hop, row)."""
    edges = np.diff(np.pad(note_powers.T > 0, ((0, 0), (1, 1))).astype(np.int8))
    (rows, firsts), stops = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    return [
        Run(int(row), int(first), int(stop), float(note_powers[first:stop, row].max()))
        for row, first, stop in zip(rows, firsts, stops, strict=True)
    ]


def join_runs(runs: list[Run]) -> list[Run]:
    """Mend the notes that were cut where one passage ended and the next began."""
    joined: list[Run] = []
    for run in sorted(runs, key=lambda run: (run.row, run.first_hop)):
        if joined and (joined[-1].row, joined[-1].stop_hop) == (run.row, run.first_hop):
            peak = max(joined[-1].peak_power, run.peak_power)
            joined[-1] = replace(joined[-1], stop_hop=run.stop_hop, peak_power=peak)
        else:
            joined.append(run)
    return joined


def notes_to_midi(notes: list[Note], names: list[str], instruments: list[str]) -> bytes:
    """One track and channel for each part, timed as the recording is."""
    file = mido.MidiFile(ticks_per_beat=_TICKS_PER_SECOND // 2, charset="utf-8")
    loudest = max((note.power for note in notes), default=1)
    for part, (name, instrument) in enumerate(zip(names, instruments, strict=True)):
        track, events, now = file.add_track(name.encode(errors="replace").decode()), [], 0
        program = _PROGRAMS.get(instrument, 0)
        track.append(mido.Message("program_change", channel=part, program=program))
        for note in notes:
            if note.part == part:
                # General MIDI makes power follow the fourth power of velocity.
                velocity = max(1, round(110 * (note.power / loudest) ** 0.25))
                start = round(note.start_seconds * _TICKS_PER_SECOND)
                end = max(start + 1, round(note.end_seconds * _TICKS_PER_SECOND))
                events += [(start, velocity, note.pitch), (end, 0, note.pitch)]
        for tick, velocity, pitch in sorted(events):
            kind = "note_on" if velocity else "note_off"
            message = mido.Message(kind, channel=part, note=pitch, velocity=velocity)
            track.append(message.copy(time=tick - now))
            now = tick
    data = io.BytesIO()
    file.save(file=data)
    return data.getvalue()


def draw_roll(notes: list[Note], seconds: float, axes: Any, colours: list[str]) -> None:
    for part, colour in enumerate(colours):
        own = [note for note in notes if note.part == part]
        starts, ends = [note.start_seconds for note in own], [note.end_seconds for note in own]
        width = 7 - 6 * part / len(colours)  # Ever thinner, so that a unison shows both.
        axes.hlines([note.pitch for note in own], starts, ends, colour, linewidth=width)
    pitches = [note.pitch for note in notes] or [60]
    octaves = range(min(pitches) // 12, max(pitches) // 12 + 2)
    axes.set_yticks([12 * octave for octave in octaves], [f"C{octave - 1}" for octave in octaves])
    axes.set(xlim=(0, max(seconds, 0.1)), xlabel="Time, s", ylabel="Pitch", title="Notes heard")
    axes.grid(axis="y", alpha=0.2)
