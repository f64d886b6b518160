"""`wavelet`: learns the instruments from a few stretches, then splits each stretch among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy.fft

from rtsep.dsp.state import Floats2
from rtsep.locate.scene import MAX_POSITIONS
from rtsep.methods.whole.request import Part, Request, Split
from rtsep.methods.whole.tape import Tape
from rtsep.methods.whole.wavelet.bank import Bank, Coefficients, centres_hz, step_frames
from rtsep.methods.whole.wavelet.linking import (
    Instruments,
    Note,
    cut_notes,
    learn_instruments,
    link_notes,
)
from rtsep.methods.whole.wavelet.masks import family_masks
from rtsep.methods.whole.wavelet.partials import find_partials
from rtsep.methods.whole.wavelet.picture import Picture
from rtsep.methods.whole.wavelet.pitches import CLEAR, FAINT, count_voices, follow_voices
from rtsep.methods.whole.wavelet.sharing import harmonic_sizes

_LONGEST_STEPS = 560  # About 13 s.
_MARGIN_STEPS = 40
_FADE_STEPS = 4  # On each side of a join.
_SURVEYED = 6  # Stretches.
_MOST_UNASKED = 4
_SURVEY_SHARE = 0.2
_INAUDIBLE = 1e-12  # Anything smaller has a denormal square, which is slow.


@dataclass(frozen=True)
class _Stretch:
    """Some steps of the recording, analysed with a margin before them and at least one after."""

    bank: Bank
    coefficients: Coefficients
    scalogram: Floats2  # In units of `level`.
    level: float  # The size of a loud partial.


class _Analyser:
    def __init__(self, recording: Tape) -> None:
        self._recording, self.step_frames = recording, step_frames(recording.sample_rate)
        self._bank = lru_cache(1)(partial(Bank, recording.sample_rate))
        self.steps = -(-recording.frames // self.step_frames)
        count = -(-self.steps // _LONGEST_STEPS)
        cuts = [self.steps * index // count for index in range(count)]
        self.spans = list(map(range, cuts, [*cuts[1:], self.steps]))

    def energy(self, span: range) -> float:
        sound = self._recording.read(span.start * self.step_frames, span.stop * self.step_frames)
        return float(np.square(sound, dtype=float).sum())

    def analyse(self, span: range) -> _Stretch:
        bank = self._bank(scipy.fft.next_fast_len(len(span) + 2 * _MARGIN_STEPS, True))
        start = (span.start - _MARGIN_STEPS) * self.step_frames
        sound = self._recording.read(start, start + bank.frames).T.copy()
        sound[np.abs(sound) < _INAUDIBLE] = 0
        coefficients = bank.analyse(sound[:1] if np.array_equal(*sound) else sound)
        scalogram = bank.scalogram(coefficients)
        peaks = scalogram[:, 4:].max(axis=1)  # An offset in the lowest bands is no partial.
        level = max(float(np.quantile(peaks, 0.9)), float(peaks.max()) / 10, _INAUDIBLE)
        return _Stretch(bank, coefficients, scalogram / level, level)


def _notes(scalogram: Floats2, count: int) -> list[Note]:
    voices_hz = follow_voices(find_partials(scalogram), count, FAINT)
    return cut_notes(voices_hz, harmonic_sizes(scalogram, voices_hz))


def _loud_spans(analyser: _Analyser, tick: Callable[[], None]) -> list[range]:
    """The loudest span of each part of the recording, unless it is nearly silent."""
    energies = np.zeros(len(analyser.spans))
    for index, span in enumerate(analyser.spans):
        tick()
        energies[index] = analyser.energy(span)
    parts = np.array_split(np.arange(len(energies)), _SURVEYED)
    loudest = [part[energies[part].argmax()] for part in parts if len(part)]
    return [analyser.spans[index] for index in loudest if energies[index] > energies.max() / 1000]


def _survey(analyser: _Analyser, request: Request) -> Instruments | None:
    spans, scalograms, sounding = _loud_spans(analyser, lambda: request.progress(0)), [], []
    most = min(request.sources or _MOST_UNASKED, MAX_POSITIONS)
    for index, span in enumerate(spans):
        request.progress(_SURVEY_SHARE * index / len(spans))
        scalograms.append(analyser.analyse(span).scalogram)
        voices_hz = follow_voices(find_partials(scalograms[-1]), most, CLEAR)
        sounding.append(np.count_nonzero(voices_hz, axis=0))
    count = count_voices(np.concatenate(sounding), request.sources) if spans else 0
    stretches = []
    for scalogram in scalograms if count else ():
        request.progress(_SURVEY_SHARE)
        stretches.append(_notes(scalogram, count))
    return learn_instruments(stretches, count) if any(stretches) else None


def _fade(span: range, analyser: _Analyser) -> tuple[int, Floats2]:
    """Return the first frame that a span gives, and a gain that joins it to its neighbours."""
    ends = np.array([[span.start], [span.stop]]) + np.array([-_FADE_STEPS, _FADE_STEPS])
    knots = ends.ravel() * analyser.step_frames
    gains = [span.start == 0, 1, 1, span.stop == analyser.steps]
    gain = np.interp(np.arange(knots[0], knots[-1]), knots, gains)
    return int(knots[0]), gain.astype(np.float32)[:, None]


def split(recording: Tape, request: Request) -> Split:
    analyser, rate = _Analyser(recording), recording.sample_rate
    instruments = _survey(analyser, request)
    if instruments is None:
        request.progress(1)
        return Split([], ["No pitched notes were found, so all of the sound is in the residual."])
    count, bands_hz = len(instruments.semitones), centres_hz(rate)
    tapes = [Tape(rate) for _ in range(count)]
    picture = Picture(count, analyser.steps, analyser.step_frames / rate, bands_hz)
    skipped = (_MARGIN_STEPS - _FADE_STEPS) * analyser.step_frames

    def report(step: float) -> None:
        request.progress(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * step / analyser.steps)

    for span in analyser.spans:
        stretch = analyser.analyse(span)
        report(span.start)
        scalogram = stretch.scalogram
        pitches_hz = link_notes(_notes(scalogram, count), instruments, len(scalogram))
        masks = family_masks(pitches_hz, harmonic_sizes(scalogram, pitches_hz), bands_hz)
        power = masks * np.square(scalogram * stretch.level)
        picture.add(span.start, power[:, _MARGIN_STEPS : _MARGIN_STEPS + len(span)])
        start, fade = _fade(span, analyser)
        for index, (tape, mask) in enumerate(zip(tapes, masks, strict=True)):
            report(span.start + len(span) * (index + 1) / (count + 1))
            sound = stretch.bank.synthesise(stretch.coefficients, mask)[:, skipped:][:, : len(fade)]
            stereo = np.stack([sound[0], sound[-1]], axis=1) * fade
            tape.add(start, stereo[: recording.frames - start])
    request.progress(1)
    parts = [Part(f"source-{number}", tape) for number, tape in enumerate(tapes, 1)]
    short = request.sources and count < request.sources
    notes = [f"Found only {count} of the {request.sources} sources that were asked for."]
    return Split(parts, notes if short else [], draw=picture.draw)
