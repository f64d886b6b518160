"""Takes a recording of any length: rehearses on excerpts, then works passage by passage."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtsep.methods.whole.bayes.ensemble import Ensemble
from rtsep.methods.whole.bayes.filtering import filter_by_place, filter_by_power
from rtsep.methods.whole.bayes.listening import Listener, Recipe, find_tuning
from rtsep.methods.whole.bayes.model import Instrument
from rtsep.methods.whole.bayes.notes import Note, Run, find_runs, join_runs
from rtsep.methods.whole.bayes.observing import observe
from rtsep.methods.whole.bayes.refining import refine_sources
from rtsep.methods.whole.bayes.spectra import Array, Transform, make_bands, power_of, stokes_of
from rtsep.methods.whole.tape import Tape

_PASSAGE_SECONDS, _CONTEXT_SECONDS = 12.0, 1.5
_EXCERPT_SECONDS, _EXCERPTS = 4.0, 6
_HIGHEST_HZ = 12000  # Higher bins are shared out as those just below are.
_SILENT_POWER = 1e-24
_ONE_DIRECTION = 0.9995


class Performance:
    def __init__(
        self,
        recording: Tape,
        instruments: list[Instrument],
        recipe: Recipe,
        progress: Callable[[float], None],
    ) -> None:
        self._recording, self._instruments, self._recipe = recording, instruments, recipe
        self._transform = Transform(recording.sample_rate)
        self._bands = make_bands(self._transform)
        self._bins = int(np.searchsorted(self._transform.hz, _HIGHEST_HZ))
        # Every hop whose window touches the recording.
        self._first_hop, self._stop_hop = -1, recording.frames // self._transform.hop_frames + 3
        self._progress, self._done, self._goal = progress, 0.0, 0.0
        self._gain = np.float32(1)  # Brings the loudest hop to a power of 1.
        self.tapes = [Tape(recording.sample_rate) for _ in instruments]
        self.delays_seconds = np.zeros(len(instruments))

    def separate(self) -> list[Note]:
        """Fill the tapes, and return the notes."""
        passages = self._spans(_PASSAGE_SECONDS)
        self._aim(0.04)
        excerpts = self._choose_excerpts()
        if not excerpts:
            for tape in self.tapes:
                tape.write(self._recording.frames - 1, np.zeros((1, 2), np.float32))
            return []
        rehearsed = 0.04 + 0.96 * min(0.5, 2 / (2 + len(passages)))
        self._aim(rehearsed)
        ensemble = self._rehearse(excerpts)
        runs = self._work_through(ensemble, passages, rehearsed)
        return self._to_notes(ensemble, join_runs(runs))

    def _spans(self, seconds: float) -> list[tuple[int, int]]:
        """Cut the recording into equal spans of hops, none longer than `seconds`."""
        hops = self._stop_hop - self._first_hop
        count = int(np.ceil(hops * self._transform.hop_seconds / seconds))
        return list(pairwise(self._first_hop + hops * i // count for i in range(count + 1)))

    def _aim(self, goal: float) -> None:
        self._done, self._goal = max(self._done, self._goal), goal

    def _pause(self) -> None:
        """Report progress, which lets the caller cancel. It creeps towards the stage's end."""
        self._done += 0.03 * (self._goal - self._done)
        self._progress(self._done)

    def _analyse(self, first: int, stop: int) -> Array:
        self._pause()
        return self._transform.analyse(self._recording, first, stop) * self._gain

    def _choose_excerpts(self) -> list[tuple[int, int]]:
        """The loudest span of each stretch of the recording; none if all is silent."""
        spans = self._spans(_EXCERPT_SECONDS)
        levels = [power_of(self._analyse(*span)).sum(axis=(0, 2)) for span in spans]
        loudest = max(float(level.max()) for level in levels)
        if loudest < _SILENT_POWER:
            return []
        self._gain = np.float32(loudest**-0.5)
        stretches = np.array_split(np.arange(len(spans)), min(_EXCERPTS, len(spans)))
        return [spans[max(each, key=lambda span: levels[span].sum())] for each in stretches]

    def _rehearse(self, excerpts: list[tuple[int, int]]) -> Ensemble:
        spectra = np.concatenate([self._analyse(*s)[..., : self._bins].copy() for s in excerpts], 1)
        power = power_of(spectra).sum(axis=0)
        # Equal channels, or a silent one, leave nothing for the stereo model to go by.
        if np.linalg.norm(stokes_of(spectra).sum(axis=(1, 2))) > _ONE_DIRECTION * power.sum():
            self._recipe = replace(self._recipe, stereo=False)
        tuning = find_tuning(power, self._transform.hz[: self._bins])
        ensemble = Ensemble(self._instruments, self._bands, tuning)
        listener = Listener(observe(spectra, self._bands), self._recipe, self._pause)
        self.delays_seconds = listener.rehearse(ensemble)
        return ensemble

    def _work_through(
        self, ensemble: Ensemble, passages: list[tuple[int, int]], done: float
    ) -> list[Run]:
        context = round(_CONTEXT_SECONDS / self._transform.hop_seconds)
        runs: list[Run] = []
        opening = None
        for index, (first, stop) in enumerate(passages):
            self._aim(done + (1 - done) * (index + 1) / len(passages))
            start = max(first - context, self._first_hop)
            spectra = self._analyse(start, min(stop + context, self._stop_hop))
            listener = Listener(observe(spectra, self._bands), self._recipe, self._pause)
            note_powers = listener.hear(ensemble, opening)
            opening = listener.rows[max(0, stop - context - 1 - start)]
            own = slice(first - start, stop - start)
            parts = self._extract(ensemble, listener, spectra, note_powers, own)
            for tape, part in zip(self.tapes, parts, strict=True):
                self._transform.add_to(tape, first, part / self._gain, self._recording.frames)
                self._pause()
            runs += [
                replace(run, first_hop=run.first_hop + first, stop_hop=run.stop_hop + first)
                for run in find_runs((note_powers * listener.observation.level)[own])
            ]
        return runs

    def _extract(
        self, ensemble: Ensemble, listener: Listener, spectra: Array, note_powers: Array, own: slice
    ) -> Iterator[Array]:
        """Yield each instrument's spectra for the hops that are the passage's `own`."""
        low, hz = spectra[..., : self._bins], self._transform.hz[: self._bins]
        if self._recipe.refine:
            heard = note_powers * listener.observation.level
            power = power_of(low).sum(axis=0)
            powers = refine_sources(power, self._transform, ensemble, heard, self._pause)
        else:
            powers = self._bands.spread(ensemble.source_powers(note_powers), hz)
        if self._recipe.refine and ensemble.directions is not None:
            directions = self._bands.spread(ensemble.directions, hz)
            parts = filter_by_place(low, powers, directions, self._pause)
        else:
            parts = filter_by_power(low, powers)
        top = powers[:, own, -self._bins // 6 :].sum(axis=2, keepdims=True)
        highs = filter_by_power(spectra[:, own, self._bins :], top)
        for part, high in zip(parts, highs, strict=True):
            yield np.concatenate([part[:, own], high], axis=2)

    def _to_notes(self, ensemble: Ensemble, runs: list[Run]) -> list[Note]:
        seconds = self._recording.frames / self._recording.sample_rate
        notes = []
        for run in runs:
            edges = (np.array([run.first_hop, run.stop_hop]) - 0.5) * self._transform.hop_seconds
            start, end = np.clip(edges, 0, seconds).tolist()
            if start < end:
                part, pitch = int(ensemble.owner[run.row]), int(ensemble.pitch[run.row])
                notes.append(Note(part, pitch, start, end, run.peak_power))
        return notes
