"""Turns stems into the stem network's input, and measures the error that its masks leave."""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints
from rtsep.dsp.stft import Transform, analyse, invert, make_transform
from rtsep.methods.streaming.stem_features import (
    BANDS,
    FEATURES,
    HOPS_PER_WINDOW,
    STEMS,
    band_edges,
    listen,
    make_listener,
    sum_bands,
)

compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def _listen_all(listener, spectra, features):
    for step in range(len(spectra)):
        listen(listener, spectra[step], features[step])


@compiled
def _correlate(a, b, edges, scratch, out):
    """Fill out (mid and side, band) with the real part of a times the conjugate of b."""
    for part in range(2):
        sign = np.float32(1 - 2 * part)
        for k in range(len(scratch)):
            re = (a[0, k] + sign * a[2, k]) * (b[0, k] + sign * b[2, k])
            scratch[k] = re + (a[1, k] + sign * a[3, k]) * (b[1, k] + sign * b[3, k])
        sum_bands(scratch, edges, out[part])


@compiled
def _analyse_stems(
    transform: Transform,
    stems: Floats2,
    hop: int,
    edges: Ints,
    mix: Floats3,
    cross: Floats4,
    energy: Floats,
) -> None:
    """Find the mix's spectra, each stem's correlation with them, and its energy in those units."""
    spectra = np.empty((len(stems), *mix.shape[1:]), np.float32)
    scratch = np.empty(edges[-1], np.float32)
    for step in range(len(mix)):
        for stem in range(len(stems)):
            analyse(transform, stems[stem, 2 * step * hop :], spectra[stem])
        for row in range(4):
            for k in range(mix.shape[2]):
                pair = spectra[0, row, k] + spectra[1, row, k]
                mix[step, row, k] = pair + spectra[2, row, k] + spectra[3, row, k]
        if step >= len(cross):
            continue
        for stem in range(len(stems)):
            _correlate(spectra[stem], mix[step], edges, scratch, cross[step, stem])
            part = np.float32(0)
            for row in range(4):
                for k in range(edges[-1]):
                    part += spectra[stem, row, k] * spectra[stem, row, k]
            energy[stem] += 2 * part


@compiled
def _heard_error(transform, mix, samples, hop, edges, masks, slope):
    """One stem's squared error over the heard end of each window, and its slope in the masks."""
    window, heard = transform.analysis, len(transform.synthesis)
    masked, scratch = np.zeros_like(mix[0]), np.empty(edges[-1], np.float32)
    gains, back = np.empty((2, edges[-1]), np.float32), np.zeros(len(window), np.float32)
    adjoint, start, error = np.empty_like(masked), len(window) - heard, 0.0
    owner = np.searchsorted(edges, np.arange(edges[-1]), "right") - 1
    unwindow = (np.float32(1) / window[start:]).astype(np.float32)
    for step in range(len(masks)):
        x = mix[step]
        for k in range(edges[-1]):
            mid, side = masks[step, 0, np.uint64(owner[k])], masks[step, 1, np.uint64(owner[k])]
            gains[0, k], gains[1, k] = (
                np.float32(0.5) * (mid + side),
                np.float32(0.5) * (mid - side),
            )
        for row in range(4):
            for k in range(edges[-1]):
                masked[row, k] = gains[0, k] * x[row, k] + gains[1, k] * x[np.uint64(row ^ 2), k]
        invert(transform, masked)
        sound, truth = transform.heard, samples[2 * step * hop + start :]
        synthesis, tail = transform.synthesis, back[start:]
        for i in range(heard):
            weight = synthesis[i] * window[np.uint64(start + i)] * np.float32(len(window))
            miss = sound[i] * synthesis[i] - truth[i] * weight
            error += miss * miss
            tail[i] = miss * synthesis[i] * unwindow[i]
        analyse(transform, back, adjoint)
        _correlate(adjoint, x, edges, scratch, slope[step])
        slope[step, :, 0] *= 0.5  # Every other bin has a mirror image.
    return error


class Example:
    """One mixture of (stem, frames, 2), stepped as the network steps."""

    def __init__(self, stems, framing, lookahead_steps, highest_bin=None):
        self.transform, self.edges = make_transform(framing), band_edges(framing.bins)
        self.hop = framing.window_frames // HOPS_PER_WINDOW
        self.samples = stems.reshape(len(STEMS), -1)
        steps = (stems.shape[1] - framing.window_frames) // self.hop + 1
        self.steps, self.is_live = steps - lookahead_steps, framing.is_asymmetric
        self.mix = np.empty((steps, 4, framing.bins), np.float32)
        cross = np.empty((self.steps, len(STEMS), 2, BANDS), np.float32)
        energy = np.zeros(len(STEMS), np.float32)
        _analyse_stems(self.transform, self.samples, self.hop, self.edges, self.mix, cross, energy)
        heard = self.mix
        if highest_bin:
            heard = self.mix * (np.arange(framing.bins) < highest_bin)
        features = np.empty((steps, FEATURES, BANDS), np.float32)
        _listen_all(make_listener(framing, 1), heard, features)
        self.features, self.cross = torch.from_numpy(features), torch.from_numpy(cross)
        self.energy = torch.from_numpy(self._heard_energy() if self.is_live else energy)
        self.power = self.cross.sum(1, True).clamp(min=1e-14)
        self.ideal = self.cross / self.power
        self.least_errors = (self.energy - (self.ideal * self.cross).sum((0, 2, 3))).relu()

    def _heard_energy(self) -> Floats:
        heard, window = self.transform.synthesis, self.transform.analysis
        weight = heard * window[-len(heard) :] * len(window)
        ends = np.lib.stride_tricks.sliding_window_view(self.samples, len(heard), axis=1)
        truth = ends[:, len(window) - len(heard) :: 2 * self.hop][:, : self.steps] * weight
        return np.square(truth).sum(axis=(1, 2))

    def errors(self, masks: Tensor) -> Tensor:
        """The squared error that masks (step, stem, mid and side, band) leave in each stem."""
        if self.is_live:
            return _HeardErrors.apply(masks, self)
        # With a symmetric window, the error in the spectrum stands for that in the sound.
        return self.differences(masks, self.ideal) + self.least_errors

    def differences(self, masks: Tensor, others: Tensor) -> Tensor:
        """The energy of what two sets of masks give differently, for each stem."""
        return _Differences.apply(masks, others, self.power)


@compiled
def _differ(
    masks: Floats4, others: Floats4, power: Floats4, slope: Floats4, totals: Floats
) -> None:
    for step in range(len(masks)):
        for stem in range(len(totals)):
            total = np.float32(0)
            for part in range(2):
                for band in range(BANDS):
                    miss = masks[step, stem, part, band] - others[step, stem, part, band]
                    slope[step, stem, part, band] = miss * power[step, 0, part, band]
                    total += miss * miss * power[step, 0, part, band]
            totals[stem] += total


class _Differences(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, masks: Tensor, others: Tensor, power: Tensor) -> Tensor:
        ctx.slope, totals = torch.empty(masks.shape), torch.zeros(len(STEMS))
        _differ(*(x.detach().numpy() for x in (masks, others, power, ctx.slope, totals)))
        return totals

    @staticmethod
    def backward(ctx: Any, by_totals: Tensor) -> tuple[Tensor | None, ...]:
        return ctx.slope.mul_(2 * by_totals[:, None, None]), None, None


class _HeardErrors(torch.autograd.Function):
    """With the live window only the last two hops are heard, so measure the sound itself."""

    @staticmethod
    def forward(ctx: Any, masks: Tensor, e: Example) -> Tensor:
        masks = masks.transpose(0, 1).contiguous().numpy()
        ctx.slope = np.empty_like(masks)
        rows = zip(e.samples, masks, ctx.slope, strict=True)
        errors = [_heard_error(e.transform, e.mix, x, e.hop, e.edges, m, out) for x, m, out in rows]
        return torch.tensor(errors, dtype=torch.float32)

    @staticmethod
    def backward(ctx: Any, by_error: Tensor) -> tuple[Tensor | None, ...]:
        return torch.from_numpy(ctx.slope).transpose(0, 1) * by_error[:, None, None], None
