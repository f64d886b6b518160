"""Turns notes into a mono track: by a soundfont, a plucked string or an analogue synthesiser."""

import ctypes
import ctypes.util
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from numpy.random import Generator

from rtsep.dsp.state import Floats, Floats2
from tools.training import studio
from tools.training.scores import Note
from tools.training.studio import RATE

RELEASE_FRAMES = RATE // 40


class Soundfont(NamedTuple):
    """A soundfont that is loaded into FluidSynth's library."""

    library: ctypes.CDLL
    synth: ctypes.c_void_p

    def _render(self, out: Floats2) -> None:
        address = ctypes.c_void_p(out.ctypes.data)
        self.library.fluid_synth_write_float(self.synth, len(out), address, 0, 2, address, 1, 2)

    def play(self, program: int, notes: list[Note], frames: int) -> Floats2:
        fluid, out = self.library, np.zeros((frames, 2), np.float32)
        fluid.fluid_synth_all_sounds_off(self.synth, 0)
        self._render(np.empty((RELEASE_FRAMES, 2), np.float32))  # It still holds the last part.
        fluid.fluid_synth_program_change(self.synth, 0, int(program))
        events = [(note.start, note.velocity, note.pitch) for note in notes]
        events += [(note.start + max(0.02, note.length - 0.002), 0, note.pitch) for note in notes]
        done = 0
        for seconds, velocity, pitch in [*sorted(events), (frames / RATE + 1, 0, 0)]:
            if (end := min(frames, int(seconds * RATE))) > done:
                self._render(out[done:end])
                done = end
            fluid.fluid_synth_noteon(self.synth, 0, int(pitch), min(127, int(velocity)))
        return out


@contextmanager
def open_soundfont(path: Path) -> Iterator[Soundfont]:
    if not (name := ctypes.util.find_library("fluidsynth")):
        raise SystemExit("Soundfonts need FluidSynth. Please install it.")
    fluid = ctypes.CDLL(name)
    fluid.new_fluid_settings.restype = fluid.new_fluid_synth.restype = ctypes.c_void_p
    settings = ctypes.c_void_p(fluid.new_fluid_settings())
    fluid.fluid_settings_setnum(settings, b"synth.sample-rate", ctypes.c_double(RATE))
    for effect in (b"synth.reverb.active", b"synth.chorus.active"):
        fluid.fluid_settings_setint(settings, effect, 0)
    synth = ctypes.c_void_p(fluid.new_fluid_synth(settings))
    try:
        if fluid.fluid_synth_sfload(synth, bytes(path), 1) < 0:
            raise SystemExit(f"FluidSynth cannot play {path}. Is it a whole soundfont?")
        yield Soundfont(fluid, synth)
    finally:
        fluid.delete_fluid_synth(synth)
        fluid.delete_fluid_settings(settings)


def _hz(pitch: float) -> float:
    return float(440 * 2 ** ((pitch - 69) / 12))


def _add_note(track: Floats, sound: Floats, note: Note) -> None:
    sound[-RELEASE_FRAMES:] *= np.linspace(1, 0, RELEASE_FRAMES)
    span = track[int(note.start * RATE) :][: len(sound)]
    span += sound[: len(span)] * (note.velocity / 100)


@numba.njit(fastmath=True)
def _ring(sound: Floats, period: float, keep: float, dullness: float) -> None:
    """Feed `sound` back through a delay and a low-pass filter (Karplus and Strong, 1983)."""
    delay = period - dullness / (1 - dullness)
    whole, fraction, low = int(delay), delay % 1, 0.0
    for i in range(whole + 1, len(sound)):
        echo = sound[i - whole] + fraction * (sound[i - whole - 1] - sound[i - whole])
        low = echo + dullness * (low - echo)
        sound[i] += keep * low


def pluck(notes: list[Note], frames: int, rng: Generator, sustain_seconds: float) -> Floats:
    """An electric guitar or bass, with its own pickup, plucking place and age of strings."""
    track = np.zeros(frames, np.float32)
    place, pickup, dullness = rng.uniform(0.08, 0.3), rng.uniform(0.06, 0.25), rng.uniform(0.2, 0.8)
    slope, scrape = rng.uniform(0.7, 1.5), rng.uniform(0, 0.25)
    for note in notes:
        period = RATE / _hz(note.pitch + rng.normal(0, 0.05))
        partials = np.arange(1, int(period) // 2 + 1)
        levels = np.sin(np.pi * partials * place * rng.uniform(0.9, 1.1)) / partials**slope
        levels *= np.sin(np.pi * partials * pickup) / partials**0.5
        shape = np.fft.irfft(np.append(0, levels) * 1j, int(period))
        shape = shape / shape.std() + scrape * rng.normal(size=len(shape))
        sound = np.zeros(int(note.length * RATE) + RELEASE_FRAMES + len(shape), np.float32)
        sound[: len(shape)] = shape - shape.mean()
        _ring(sound, period, float(np.exp(-period / RATE / sustain_seconds)), dullness)
        _add_note(track, sound, note)
    return track


@numba.njit(fastmath=True)
def _oscillate(sound: Floats, pace: float, patch: tuple[float, ...]) -> None:
    """Two detuned saws or squares through a resonant filter that closes, over a sine."""
    detune, square, sine, cutoff, opening, closing, damping, decay = patch
    low = band = first = 0.0
    second, level = 0.3, 1.0
    for i in range(len(sound)):
        first += pace
        second += pace * detune
        first, second = first - int(first), second - int(second)
        wave = first + second - 1 + square * ((0.5 if first < 0.5 else -0.5) + first - 0.5)
        step = min(0.7, 6.28 * pace * (cutoff + opening))
        low += step * band
        band += step * (wave - low - damping * band)
        opening, level = opening * closing + 1e-9, level * decay
        sound[i] = (low - sine * np.sin(6.2832 * first)) * level * min(1.0, i / 150)


def synthesise(notes: list[Note], frames: int, rng: Generator) -> Floats:
    track = np.zeros(frames, np.float32)
    patch = (
        1 + rng.choice([0, 0.003, 0.012]),
        rng.choice([0.0, -2.0]),
        rng.choice([0, 0.5, 2]),
        studio.between(1.5, 20, rng),
        rng.choice([0, 1]) * studio.between(3, 40, rng),
        np.exp(-1 / RATE / studio.between(0.03, 0.4, rng)),
        rng.uniform(0.3, 1.4),
        np.exp(-1 / RATE / studio.between(0.25, 10, rng)),
    )
    for note in notes:
        sound = np.empty(int(note.length * RATE) + RELEASE_FRAMES, np.float32)
        _oscillate(sound, _hz(note.pitch) / RATE, tuple(map(float, patch)))
        _add_note(track, sound, note)
    return track
