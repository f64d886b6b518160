"""Songs in which one stem holds sources at known positions, and the stem network's masks for them.

The networks that split a stem learn from these, so they know what that network leaves behind.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.signal import butter, fftconvolve, sosfilt

from rtsep.dsp.framing import Framing, live_framing, symmetric_framing
from rtsep.dsp.native import as_python
from rtsep.dsp.weights import SHIPPED, Weights
from rtsep.locate.scene import make_scene
from rtsep.methods.registry import STEMS
from rtsep.methods.streaming.stem_features import band_edges
from rtsep.methods.streaming.stems import bands_of_bins, make_stems
from tools.training.bands import spread
from tools.training.disguises import disguise
from tools.training.multitracks import RATE, excerpt, rms

Sound = NDArray[np.float32]

FRAMES = 7 * RATE
STEP_FRAMES = 1024
FRAMINGS = {"live": live_framing(RATE), "playback": symmetric_framing(RATE)}
_VOCALS, _DRUMS, _OTHER = map(STEMS.index, ("vocals", "drums", "other"))
_STRAY_SHARES = {_VOCALS: 0.6, _DRUMS: 0.25}


class Mix(NamedTuple):
    stem: int
    sound: Sound  # (frame, 2)
    true_stem: Sound
    images: Sound  # (source, frame, 2), of the sources that have a position.
    angles: NDArray[np.float64]


def _panned(track: Sound, angle: float) -> Sound:
    return track[:, None] * np.array([np.cos(angle), np.sin(angle)], np.float32)


def _reverb(track: Sound, seconds: float, rng: np.random.Generator) -> Sound:
    """As loud as the track."""
    times = np.arange(int(0.7 * seconds * RATE))[:, None] / RATE
    tail = rng.standard_normal((len(times), 2)) * 10 ** (-3 * times / seconds)
    tail[: int(rng.uniform(0, 0.03) * len(tail))] = 0
    wet = fftconvolve(track[:, None], tail.astype(np.float32), axes=0)[: len(track)]
    return np.asarray(wet * (rms(track) / np.sqrt(2) / (rms(wet) + 1e-9)), np.float32)


def _wide(track: Sound, rng: np.random.Generator) -> Sound:
    """One source with no position: a pad, a delayed copy, or a keyboard that runs left to right."""
    kind = rng.random()
    if kind < 0.5:
        centre = rng.uniform(0, 1) * _panned(track, rng.normal(np.pi / 4, 0.1))
        return np.asarray(_reverb(track, rng.choice([0.01, 0.05, 0.4]), rng) + centre, np.float32)
    if kind < 0.7:
        late = np.roll(track, int(np.exp(rng.uniform(np.log(15), np.log(1200)))))
        return np.stack([track, late], axis=1) * np.float32(0.7)
    spectrum = scipy.fft.rfft(track)
    octaves = np.log2(np.arange(1, len(spectrum) + 1) * RATE / len(track) / 500)
    angles = np.pi / 4 + 0.6 * np.tanh(octaves * rng.uniform(-1, 1))
    sides = [scipy.fft.irfft(spectrum * gain(angles), len(track)) for gain in (np.cos, np.sin)]
    return np.stack(sides, axis=1).astype(np.float32)


def _angles(count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Engineers favour the centre and the two edges."""
    degrees = np.sort(spread(count, 0, 90, 16, rng))
    if count > 1 and rng.random() < 0.6:
        inside = np.sort(spread(count - 2, 30, 60, 16, rng)) if count > 2 else []
        degrees = np.array([rng.uniform(-6, 28), *inside, rng.uniform(62, 96)])
        if np.diff(degrees).min() < 12:
            return _angles(count, rng)
    elif count == 1 and rng.random() < 0.35:
        degrees = rng.normal(45, 1, 1)
    return np.radians(np.clip(degrees, 0, 90))


class Producer:
    """Puts mono tracks of one stem, panned and with reverb, under the other stems of a song.

    The songs at hand are dry and narrow beside most records, so a share of the mixes is `lavish`.
    """

    def __init__(self, songs: list[Sound], rng: np.random.Generator, lavish: float = 0.5) -> None:
        self._songs, self._rng, self._lavish = songs, rng, lavish
        levels = np.array([[rms(stem) for stem in song] for song in songs])
        self._playing = levels > levels.max(axis=1, keepdims=True) / 10

    def _any_song(self, stem: int) -> int:
        return int(self._rng.choice(np.flatnonzero(self._playing[:, stem])))

    def _take(self, song: int, stem: int, semitones: float, where: float | None) -> Sound:
        """A stretch at about unit level. One that is nearly silent stays so."""
        clip = self._songs[song][stem]
        sound = excerpt(clip, FRAMES, self._rng, semitones, where)  # type: ignore[no-untyped-call]
        return np.asarray(sound / max(rms(sound), rms(clip[::37]) / 3, 1e-3), np.float32)

    def _gain(self, spread_db: float) -> np.float32:
        return np.float32(10 ** (self._rng.normal(0, spread_db) / 20))

    def _track(self, stem: int, own: tuple[int, float, float] | None) -> Sound:
        rng = self._rng
        song, semitones, where = own or (self._any_song(stem), rng.uniform(-4, 4), rng.random())
        track = self._take(song, stem, semitones, where).mean(axis=1)
        return np.asarray(track / max(rms(track), 0.3) * self._gain(2.5), np.float32)

    def _widened(self, sound: Sound) -> Sound:
        """With more side, and then reverb, a double at one side, or a place off the centre."""
        rng, mid = self._rng, sound.mean(axis=1)
        sound = mid[:, None] + (sound - mid[:, None]) * np.float32(rng.uniform(1, 2.2))
        kind, level = rng.random(), np.float32(10 ** (rng.uniform(-12, 0) / 20))
        if kind < 0.55:
            sound += level * _reverb(mid, rng.choice([0.03, 0.3, 1.0]), rng)
        elif kind < 0.7:
            late = np.roll(mid, rng.integers(200, 15000))
            sound += level * _panned(late, rng.uniform(0, np.pi / 2))
        elif kind < 0.8:
            sound *= _panned(np.full(1, np.sqrt(2), np.float32), rng.normal(np.pi / 4, 0.1))
        return sound

    def _stray(self, stem: int, own: tuple[int, float, float]) -> Sound:
        """A second voice or some percussion, off the centre. It is no source of Other's."""
        rng, (song, semitones, where) = self._rng, own
        in_harmony = stem == _VOCALS and self._playing[song, stem] and rng.random() < 0.5
        harmony = song, semitones + rng.choice([-5, -4, -3, 0.2, 3, 4, 7]), where
        track = self._track(stem, harmony if in_harmony else None)
        if stem == _VOCALS and rng.random() < 0.2:
            track = disguise(_panned(track, np.pi / 4), rng).mean(axis=1) * np.float32(np.sqrt(2))
        angle = np.pi / 4 + rng.choice([-1, 1]) * rng.uniform(0.15, np.pi / 4)
        return _panned(track, angle) * np.float32(10 ** (rng.uniform(-9, 3) / 20))

    def _dulled(self, track: Sound) -> Sound:
        """As a pad or a muted guitar is, with its level kept."""
        low_pass = butter(2, self._rng.uniform(300, 1500), fs=RATE, output="sos")
        dull = sosfilt(low_pass, track).astype(np.float32)
        return np.asarray(dull * np.float32(rms(track) / (rms(dull) + 1e-9)), np.float32)

    def produce(self) -> Mix:
        rng = self._rng
        stem = _VOCALS if rng.random() < 0.15 else _OTHER
        own = self._any_song(stem), rng.uniform(-4, 4), rng.random()
        rest, is_lavish = np.zeros((FRAMES, 2), np.float32), rng.random() < self._lavish
        for each in set(range(len(STEMS))) - {stem}:
            if rng.random() < 0.92:
                song = own[0] if self._playing[own[0], each] else self._any_song(each)
                sound = self._take(song, each, *own[1:])[:, :: rng.choice([-1, 1])]
                if is_lavish and STEMS[each] != "bass":
                    sound = self._widened(sound)
                rest += sound * self._gain(3)
        for each in (_VOCALS, _DRUMS) if is_lavish and stem == _OTHER else ():
            if rng.random() < _STRAY_SHARES[each]:
                rest += self._stray(each, own)
        if rng.random() < 0.08:
            rest[:] = rest.mean(axis=1, keepdims=True)
        count = rng.choice(5, p=[0.08, 0.22, 0.33, 0.3, 0.07])
        angles = _angles(count, rng) if count else np.zeros(0)
        tracks = [self._track(stem, None if index else own) for index in rng.permutation(count)]
        tracks = [self._dulled(t) if is_lavish and rng.random() < 0.3 else t for t in tracks]
        if stem == _VOCALS and count:  # A lead in the centre, with quieter voices that follow it.
            sides = [rng.uniform(-5, 25), rng.uniform(65, 95)][:: rng.choice([-1, 1])]
            angles = np.radians(np.clip([rng.normal(45, 0.7), *sides][:count], 0, 90))
            shifts = rng.choice([-5, -4, -3, -0.15, 0.15, 3, 4], len(angles) - 1)
            backing = [self._track(stem, (own[0], own[1] + shift, own[2])) for shift in shifts]
            tracks = [self._track(stem, own), *(track * np.float32(0.5) for track in backing)]
        images = np.zeros((len(angles), FRAMES, 2), np.float32)
        wet, seconds = np.float32(10 ** (rng.uniform(-26, -7) / 20)), rng.uniform(0.3, 2)
        for image, track, angle in zip(images, tracks, angles, strict=True):
            image[:] = _panned(track, angle) + wet * _reverb(track, seconds, rng)
        true_stem = images.sum(axis=0)
        if rng.random() < (0.15 if count else 0.7):
            true_stem += _wide(self._track(stem, None if count else own), rng)
        gain = np.float32(1.15) * self._gain(3)
        mix = rest + gain * true_stem
        scale = np.float32(0.1 / (rms(mix) + 1e-6))
        return Mix(stem, scale * mix, scale * gain * true_stem, scale * gain * images, angles)


def _synthesiser(rng: np.random.Generator) -> Sound:
    """A line of plain notes at unit level, or one held note."""
    notes, lowest = int(rng.choice([1, 4, 14, 28])), rng.uniform(36, 72)
    times, partials = np.arange(FRAMES // notes) / RATE, np.arange(1, rng.integers(3, 24))
    cycle = np.sin(np.outer(np.linspace(0, 2 * np.pi, 4096), partials))
    wave = cycle @ partials ** -rng.uniform(0.7, 2)
    vibrato = rng.choice([0, 0.05, 0.3]) * np.sin(2 * np.pi * rng.uniform(4, 6) * times)
    envelope = np.minimum(times * 200, 1) * np.exp(-times * rng.choice([0, 0.3]) * notes)
    hz = 440 * 2 ** ((lowest + rng.integers(0, 12, (notes, 1)) - 69) / 12)
    track = (envelope * wave[((hz * times + vibrato) % 1 * 4095).astype(int)]).ravel()
    return np.asarray(track / rms(track) * 10 ** rng.normal(0, 0.15), np.float32)


def synthetic_mix(rng: np.random.Generator) -> Mix:
    """Dry and sparse, as electronic music can be. Its votes are far sharper than a band's."""
    angles = _angles(rng.choice([1, 2, 3, 4], p=[0.3, 0.35, 0.25, 0.1]), rng)
    images = np.stack([_panned(_synthesiser(rng), angle) for angle in angles])
    stem = images.sum(axis=0)
    mix = stem + _panned(_synthesiser(rng), np.pi / 4) if rng.random() < 0.7 else stem
    scale = np.float32(0.1 / rms(mix))
    return Mix(_OTHER, scale * mix, scale * stem, scale * images, angles)


def spectra_of(sound: Sound, framing: Framing, steps: Any = slice(None)) -> Sound:
    """Return (step, 4, bin), as the engine lays out and scales a spectrum."""
    window, size = framing.windows()[0], framing.window_frames
    padded = np.pad(sound.astype(np.float32).T, ((0, 0), (size - STEP_FRAMES, 0)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, size, axis=1)[:, ::STEP_FRAMES]
    spectra = scipy.fft.rfft(frames[:, steps] * (2 * window / window.sum()).astype(np.float32))
    rows = spectra[0].real, spectra[0].imag, spectra[1].real, spectra[1].imag
    return np.stack(rows, axis=1)


def find_masks(sound: Sound, stem: int, latency: str) -> NDArray[np.float16]:
    """Return a stem's masks as (step, mid and side, band), from the shipped network."""
    weights = Weights(SHIPPED / f"stems-{latency}.npz", "stems")
    ahead = weights.count("lookahead_steps", 0, 4)
    stage = make_stems(weights, FRAMINGS["playback"])  # One hop for each step.
    scene, step = make_scene(FRAMINGS["playback"], ahead), as_python(stage.compile(), 2)
    scene.spared[:] = 1
    spectra = spectra_of(np.pad(sound, ((0, ahead * STEP_FRAMES), (0, 0))), FRAMINGS[latency])
    state: Any = stage.state
    masks = []
    for scene.hops, spectrum in enumerate(spectra):
        scene.spectra[scene.hops % len(scene.spectra)] = spectrum
        for scene.piece in range(stage.pieces):
            step(scene.address, stage.state.address)
        masks.append(state.network.masks[2 * stem : 2 * stem + 2].astype(np.float16))
    return np.array(masks[ahead:])


def masked(spectra: Sound, masks: NDArray[np.float16]) -> Sound:
    """The stem, as `apply_masks` makes it."""
    bands = bands_of_bins(band_edges(spectra.shape[2]))
    bands = np.pad(bands, (0, spectra.shape[2] - len(bands)), "edge")
    mid, side = (masks[:, row, None].astype(np.float32) for row in range(2))
    own, other = ((mid + side) / 2)[..., bands], ((mid - side) / 2)[..., bands]
    return np.asarray(own * spectra + other * spectra[:, [2, 3, 0, 1]], np.float32)
