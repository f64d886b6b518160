"""Make the examples that the beat network learns from.

    python -m tools make_beat_material OUT --soundfont A.sf2 ... --styles DIR --songs PATH ...

Each example is what `rtsep.music.spectra` measures in the separated stems of a short piece, with
the piece's true beats, downbeats and key. It needs the programs `mma` and `fluidsynth`.
"""

import argparse
import io
import itertools
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter, oaconvolve

from rtsep.music.spectra import RATE, Values
from tools.training import beat_arrangements as arrangements
from tools.training.beat_arrangements import DRUM_CHANNEL, Piece
from tools.training.beat_examples import measure_sound, save_example
from tools.training.sung_notes import find_held_notes, sing

Times = NDArray[np.float64]

TICKS_PER_SECOND = 960
PIECES_PER_RUN = 24
FREE_PIECES = 32  # They have no beat.
VOICES = 200
_ALL_SOUND_OFF, _VOLUME = 120, 7
_KITS = [0, 0, 8, 16, 16, 24, 25, 32]
_CHAMBER_SOUNDS = [[0], [0], [40, 41, 42], [48, 49], [48, 60, 68, 71, 73], [24, 25], [6, 46]]


class Performance(NamedTuple):
    beats: Times
    events: list[tuple[float, bytes]]  # Timed MIDI messages.
    sung: list[tuple[float, float, float]]  # The start, the end and the pitch of each note.


def midi_files(path: Path) -> Iterator[tuple[str, mido.MidiFile]]:
    """Yield the MIDI songs in a folder, or in a game's WAD archive."""
    if path.is_dir():
        found = [(file.stem, file.read_bytes()) for file in sorted(path.rglob("*.mid"))]
    else:
        archive = path.read_bytes()
        count, table = struct.unpack_from("<ii", archive, 4)
        entries = struct.iter_unpack("<ii8s", archive[table : table + 16 * count])
        found = [(n.strip(b"\0").decode(), archive[at : at + size]) for at, size, n in entries]
    for name, content in found:
        if content.startswith(b"MThd"):
            try:
                yield f"{path.stem}_{name}", mido.MidiFile(file=io.BytesIO(content), clip=True)
            except (OSError, ValueError, EOFError, mido.KeySignatureError):
                print(f"Skipped {name}, which cannot be read.")


def perform(piece: Piece, rng: Generator) -> Performance:
    """Play a piece as people might."""
    programs, looseness = dict(piece.programs), rng.choice([0, 0.5, 1, 1.5])
    notes, tune = (
        (piece.notes, piece.melody) if rng.random() < 0.7 else (piece.notes + piece.melody, [])
    )
    pitched = [note for note in notes if note.channel != DRUM_CHANNEL]
    drift = 0.004 * looseness
    if len(pitched) > 60 and rng.random() < 0.25:
        notes = pitched
        if rng.random() < 0.6:  # Chamber music, with rubato.
            sounds = _CHAMBER_SOUNDS[rng.integers(len(_CHAMBER_SOUNDS))]
            programs = {channel: int(rng.choice(sounds)) for channel in programs}
            drift, looseness = rng.uniform(0.005, 0.03), 1.5
    if programs.get(DRUM_CHANNEL, 0) == 0:
        programs[DRUM_CHANNEL] = int(rng.choice(_KITS))
    pace = lfilter([1], [1, -0.9], rng.normal(0, drift, piece.beats + 1))
    times = 0.1 + np.cumsum([0, *(60 / piece.bpm * np.exp(pace))])
    tuning = np.clip(rng.normal(0, 0.12), -0.4, 0.4)
    bend, events = 8192 + int(tuning * 4096), []
    for channel in range(16):
        events.append((0.0, bytes([0xC0 + channel, programs.get(channel, 0)])))
        events.append((0.0, bytes([0xB0 + channel, _VOLUME, int(rng.integers(65, 120))])))
        events.append((0.0, bytes([0xE0 + channel, bend % 128, bend // 128])))
        events.append((times[-1], bytes([0xB0 + channel, _ALL_SOUND_OFF, 0])))
    lag, drum_gains = rng.normal(0, 0.006 * looseness, 16), rng.uniform(0.7, 1.2, 128)
    for note in notes:
        start, end = np.interp([note.beat, note.beat + note.beats], np.arange(len(times)), times)
        late = lag[note.channel] + rng.normal(0, 0.006 * looseness)
        gain = drum_gains[note.pitch] if note.channel == DRUM_CHANNEL else 1
        velocity = min(max(int(gain * note.velocity + rng.normal(0, 6)), 1), 127)
        status = 0x90 + note.channel
        if start + late < times[-1] - 0.05:  # fluidsynth would wait for ever for a later one's end.
            events.append((start + late, bytes([status, note.pitch, velocity])))
            events.append((max(end - 0.03, start + late + 0.03), bytes([status, note.pitch, 0])))
    spans = (np.interp([n.beat, n.beat + n.beats], np.arange(len(times)), times) for n in tune)
    sung = [(start, end, n.pitch + tuning) for (start, end), n in zip(spans, tune, strict=True)]
    return Performance(times[: piece.beats], events, [n for n in sung if n[1] > n[0] + 0.03])


def synthesise(events: list[tuple[float, bytes]], soundfont: Path) -> Values:
    track, now = mido.MidiTrack(), 0
    for seconds, content in sorted(events, key=lambda event: event[0]):
        tick = round(seconds * TICKS_PER_SECOND)
        track.append(mido.Message.from_bytes(content, time=tick - now))
        now = tick
    with tempfile.TemporaryDirectory() as folder:
        midi, wave = Path(folder, "pieces.mid"), Path(folder, "pieces.wav")
        mido.MidiFile(tracks=[track], ticks_per_beat=TICKS_PER_SECOND // 2).save(midi)
        flags = ["-niq", "-R0", "-C0", "-O", "float", "-r", str(RATE), "-o", "synth.polyphony=48"]
        subprocess.run(
            ["fluidsynth", *flags, "-F", wave, soundfont, midi], capture_output=True, timeout=600
        )
        return soundfile.read(wave, dtype="float32")[0].mean(axis=1)


def _unit(sound: Values) -> Values:
    return sound / (sound.std() + 1e-9)


def read_voice(path: Path) -> Values:
    sound, rate = soundfile.read(path, 600_000, dtype="float32", always_2d=True)
    return _unit(soxr.resample(sound.mean(axis=1), rate, RATE))


def free_singing(frames: int, voices: list[Values], rng: Generator) -> Values:
    """Real voices, which keep no time with anything."""
    phrases: list[Values] = []
    while sum(map(len, phrases)) < frames:
        phrases += [voices[rng.integers(len(voices))], np.zeros(rng.integers(RATE), np.float32)]
    return np.concatenate(phrases)[:frames]


def drone(frames: int, rng: Generator) -> Values:
    """Noise and held tones, which swell slowly or not at all."""
    time, knots = np.arange(frames) / RATE, np.cumsum(rng.uniform(0.5, 5, 40)) - 5
    layers = [lfilter([1], [1, -rng.uniform(0, 0.98)], rng.normal(size=frames))]
    layers += [
        np.sin(2 * np.pi * hz * time) for hz in 55 * 2 ** rng.uniform(0, 4, rng.choice([0, 6]))
    ]
    depth_db = rng.choice([0, 8])
    levels = (np.interp(time, knots, rng.normal(rng.normal(0, 15), depth_db, 40)) for _ in layers)
    return sum(_unit(layer) * 10 ** (db / 20) for layer, db in zip(layers, levels, strict=True))


def produce(sound: Values, rng: Generator) -> Values:
    """Add a room, noise, compression and saturation."""
    seconds = np.exp(rng.uniform(np.log(0.3), np.log(2.5)))
    decay = 1e-3 ** np.linspace(0, 1, int(seconds * RATE))
    response = lfilter([1], [1, -0.6], rng.normal(size=len(decay)) * decay).astype(np.float32)
    wet = _unit(oaconvolve(sound, response)[: len(sound)])
    sound = _unit(sound) + wet * 10 ** (rng.uniform(-22, -2) / 20)
    sound += rng.standard_normal(len(sound), np.float32) * 10 ** (rng.uniform(-60, -28) / 20)
    keep = np.exp(-1 / (RATE * rng.uniform(0.02, 0.2)))
    envelope = np.sqrt(lfilter([1 - keep], [1, -keep], sound**2)) + 0.2
    sound = _unit(sound * envelope ** -rng.uniform(0, 0.7))
    return (0.12 * _unit(np.tanh(sound * rng.uniform(0.1, 0.9)))).astype(np.float32)


def pieces(styles: Path, songs: list[Path], rng: Generator) -> list[Piece]:
    made = [arrangements.programmed(rng) for _ in range(120)]
    for style in sorted(styles.rglob("*.mma")):
        made += arrangements.in_style(style, 3 if style.parent.name == "zoom" else 2, rng)
    for name, midi in itertools.chain.from_iterable(map(midi_files, songs)):
        made += arrangements.from_song(f"song_{name}", midi, 2, rng)
    return [made[index] for index in rng.permutation(len(made))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--soundfont", type=Path, nargs="+", required=True)
    parser.add_argument("--styles", type=Path, default=Path("/usr/share/mma/lib"))
    parser.add_argument("--songs", type=Path, nargs="*", default=[], help="MIDI folders or WADs")
    parser.add_argument("--voices", type=Path, required=True, help="a folder of solo singing")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(args.seed)
    paths = sorted(p for p in args.voices.rglob("*") if p.suffix in (".opus", ".flac", ".wav"))
    voices = [read_voice(path) for path in rng.permutation(np.array(paths))[:VOICES]]
    held = [note for voice in voices for note in find_held_notes(voice)]
    print(f"Found {len(held)} held notes.", flush=True)
    for number in range(FREE_PIECES):
        frames = 16 * RATE
        sound = free_singing(frames, voices, rng) if number % 2 else drone(frames, rng)
        measures = measure_sound(produce(sound, rng), RATE)
        save_example(args.out / f"free{number}-{args.seed}-0.npz", measures, [], [])
    made = pieces(args.styles, args.songs, rng)
    print(f"Playing {len(made)} pieces.", flush=True)
    for first in range(0, len(made), PIECES_PER_RUN):
        batch, events, starts = made[first : first + PIECES_PER_RUN], [], [0.0]
        performances = [perform(piece, rng) for piece in batch]
        for _, own, _ in performances:
            events += [(starts[-1] + seconds, content) for seconds, content in own]
            starts.append(starts[-1] + max(seconds for seconds, _ in own) + 0.1)
        played = synthesise(events, args.soundfont[rng.integers(len(args.soundfont))])
        for index, (piece, (beats, _, sung)) in enumerate(zip(batch, performances, strict=True)):
            skipped = rng.uniform(0.2, 2.2)  # So that the start says nothing of the bar.
            span = starts[index] + np.array([skipped, beats[-1] + 0.2])
            sound = _unit(played[slice(*(span * RATE).astype(int))])
            if sung:
                melody = [(a - skipped, b - skipped, pitch) for a, b, pitch in sung if a > skipped]
                sound += _unit(sing(melody, held, len(sound), rng)) * rng.uniform(0.4, 1)
            elif rng.random() < (0.4 if piece.key < 0 else 0.2):
                sound += free_singing(len(sound), voices, rng) * rng.uniform(0.4, 1)
            save_example(
                args.out / f"{piece.name}-{args.seed}-{first + index}.npz",
                measure_sound(produce(sound, rng), RATE),
                beats=beats - skipped,
                downbeats=beats[:: piece.beats_per_bar] - skipped,
                key=piece.key,
            )


if __name__ == "__main__":
    main()
