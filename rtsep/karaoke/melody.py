"""The notes of a melody, from a voice."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy  # It loads its parts on first use, which most commands never come to.
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtsep.files.lyrics import Note
from rtsep.karaoke.voice import VOICE_RATE, Mono

Numbers = NDArray[np.float64]

LOWEST, HIGHEST = 38, 86  # D2 to D6.
HOP_SECONDS, WINDOW_SECONDS = 0.02, 0.064
_STEPS = 5  # Of the pitches that are tried, in a semitone.
PITCHES = np.arange(LOWEST * _STEPS, HIGHEST * _STEPS + 1) / _STEPS
_TOP_HZ = 3500
_OCTAVE_COST = 0.04  # Half a pitch always fits as well as the pitch itself.
_GLIDE_COST, _LEAP_COST = 0.06, 0.7  # For each semitone, and at most.
_CLEAR, _SUNG_DB = 0.3, -22
_NEW_NOTE_COST, _FURTHEST_MISS = 2.5, 1.5  # In hops that are a semitone off, and in semitones.
_SHORTEST_NOTE_HOPS = 4
_NEIGHBOURS, _WIDEST_LEAP = 20, 9.5  # Notes on each side, and semitones from their median.
_NAMES = ("C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B")


def _to_hz(pitch: Numbers) -> Numbers:
    return 440 * 2 ** ((pitch - 69) / 12)


class PitchMeter:
    """How well each of `PITCHES` fits a window of sound, from 0 to 1.

    It is an autocorrelation, of a spectrum that is flattened a little so that no formant rules.
    """

    def __init__(self, sample_rate: int) -> None:
        self.window_frames = round(WINDOW_SECONDS * sample_rate)
        self._window = np.hanning(self.window_frames).astype(np.float32)
        self._size = scipy.fft.next_fast_len(2 * self.window_frames)
        hz = scipy.fft.rfftfreq(self._size, 1 / sample_rate)
        hz = hz[hz < _TOP_HZ]
        self._weights = (np.clip(hz / 40 - 1, 0, 1) * (1 - hz / _TOP_HZ)).astype(np.float32)
        waves = np.cos(2 * np.pi * hz[:, None] / _to_hz(PITCHES))
        lobe = np.abs(scipy.fft.rfft(self._window, self._size))[:12] * np.r_[1, [2] * 11]
        self._waves = (waves / (lobe @ waves[:12] / lobe.sum()).clip(0.6)).astype(np.float32)

    def fits(self, windows: Mono) -> NDArray[np.float32]:
        whole = scipy.fft.rfft(windows * self._window, self._size)
        spectra = np.abs(whole[..., : len(self._weights)])
        spectra *= self._weights
        return spectra @ self._waves / (spectra.sum(axis=-1, keepdims=True) + np.float32(1e-12))


def favouring_high(fits: NDArray[np.float32]) -> Numbers:
    return fits + _OCTAVE_COST * (PITCHES - PITCHES.mean()) / 12


def _trace(came_from: NDArray[np.int16], last: int) -> NDArray[np.intp]:
    path = np.empty(len(came_from), np.intp)
    for hop in reversed(range(len(path))):
        path[hop], last = last, came_from[hop, last]
    return path


def _smoothest(gains: Numbers, costs: Numbers) -> NDArray[np.intp]:
    """The path that gains most, where `costs[to, from]` is paid at each hop."""
    came_from, best = np.empty(gains.shape, np.int16), np.zeros(len(costs), np.float32)
    every, paid = np.arange(len(costs)), costs.astype(np.float32)
    for hop, gain in enumerate(gains.astype(np.float32)):
        offers = best - paid
        came_from[hop] = offers.argmax(axis=1)
        best = offers[every, came_from[hop]] + gain
    return _trace(came_from, int(best.argmax()))


def track_pitch(voice: Mono) -> Numbers:
    """For each hop, as a MIDI number, or NaN where nothing is sung."""
    meter, hop = PitchMeter(VOICE_RATE), round(HOP_SECONDS * VOICE_RATE)
    padded = np.pad(voice, meter.window_frames // 2)
    windows = sliding_window_view(padded, meter.window_frames)[::hop]
    pieces = np.array_split(windows, len(windows) // 1000 + 1)
    fits = np.concatenate([meter.fits(piece) for piece in pieces])
    levels = 10 * np.log10(np.concatenate([piece.var(axis=1) for piece in pieces]) + 1e-12)
    loud = levels > max(np.percentile(levels, 95), -50) + _SUNG_DB
    costs = np.minimum(_GLIDE_COST * np.abs(PITCHES[:, None] - PITCHES), _LEAP_COST)
    path = _smoothest(favouring_high(fits) * loud[:, None], costs)
    clear = scipy.ndimage.median_filter(fits[np.arange(len(path)), path], 3) > _CLEAR
    return np.where(loud & clear, PITCHES[path], np.nan)


def find_melody(voice: Mono) -> tuple[Note, ...]:
    """The fewest notes, in the song's own tuning, that stay close to what is sung."""
    pitches = track_pitch(voice)
    if not (sung := ~np.isnan(pitches)).any():
        return ()
    tuning = float(np.angle(np.exp(2j * np.pi * pitches[sung]).sum()) / (2 * np.pi))
    scale = np.arange(LOWEST, HIGHEST + 1) + tuning
    misses = np.nan_to_num(np.minimum(np.abs(pitches[:, None] - scale), _FURTHEST_MISS))
    path = _smoothest(-misses, _NEW_NOTE_COST * (1 - np.eye(len(scale))))
    path[~(sung | scipy.ndimage.binary_closing(sung, np.ones(3)))] = -1
    edges = [0, *(np.flatnonzero(np.diff(path)) + 1).tolist(), len(path)]
    return _without_leaps(
        [
            Note(
                round(max(0, start - 0.5) * HOP_SECONDS, 3),
                round((stop - 0.5) * HOP_SECONDS, 3),
                round(float(scale[path[start]]), 2),
            )
            for start, stop in pairwise(edges)
            if path[start] >= 0 and stop - start >= _SHORTEST_NOTE_HOPS
        ]
    )


def _quantile(melody: Sequence[Note], share: float) -> float:
    pitches, lengths = np.array([(note.pitch, note.end - note.seconds) for note in melody]).T
    return float(np.quantile(pitches, share, weights=lengths, method="inverted_cdf"))


def _without_leaps(notes: list[Note]) -> tuple[Note, ...]:
    """A note far from all its neighbours was heard in the wrong octave, or is a second voice."""
    folded = []
    for index, note in enumerate(notes):
        away = note.pitch - _quantile(notes[max(0, index - _NEIGHBOURS) : index + _NEIGHBOURS], 0.5)
        octaves = round(away / 12) if abs(away) > _WIDEST_LEAP else 0
        folded.append(note._replace(pitch=round(note.pitch - 12 * octaves, 2)))
    return tuple(folded)


def in_octave_of(melody: Sequence[Note], heard: Sequence[Note]) -> tuple[Note, ...]:
    """UltraStar scores any octave alike, so its authors write in whichever they please."""
    octaves = round((_quantile(heard, 0.5) - _quantile(melody, 0.5)) / 12) if heard else 0
    return tuple(note._replace(pitch=note.pitch + 12 * octaves) for note in melody)


def range_of(melody: Sequence[Note]) -> tuple[int, int] | None:
    """The lowest and highest notes, but for the 3 % of the time at each end: slips and shouts."""
    return (round(_quantile(melody, 0.03)), round(_quantile(melody, 0.97))) if melody else None


def note_name(pitch: float) -> str:
    octave, step = divmod(round(pitch), 12)
    return f"{_NAMES[step]}{octave - 1}"
