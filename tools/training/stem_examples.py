"""Turns stems into the stem network's input, and measures the error that its masks leave."""

import numba
import numpy as np
import torch

from rtsep.dsp.stft import analyse, invert, make_transform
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
def _analyse_all(transform, samples, hop, spectra):
    for step in range(len(spectra)):
        analyse(transform, samples[2 * step * hop :], spectra[step])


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
def _band_terms(transform, samples, hop, mix, edges, cross):
    """Correlate one stem with the mix at each step, and return its energy in the same units."""
    spectrum, scratch = np.empty_like(mix[0]), np.empty(edges[-1], np.float32)
    energy = 0.0
    for step in range(len(cross)):
        analyse(transform, samples[2 * step * hop :], spectrum)
        _correlate(spectrum, mix[step], edges, scratch, cross[step])
        for row in range(4):
            part = np.float32(0)
            for k in range(edges[-1]):
                part += spectrum[row, k] * spectrum[row, k]
            energy += 2 * part
    return energy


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
        self.mix = np.empty((steps, 4, framing.bins), np.float32)
        _analyse_all(self.transform, self.samples.sum(axis=0), self.hop, self.mix)
        heard = self.mix
        if highest_bin:
            heard = self.mix * (np.arange(framing.bins) < highest_bin)
        self.features = np.empty((steps, FEATURES, BANDS), np.float32)
        _listen_all(make_listener(framing, 1), heard, self.features)
        self.steps = steps - lookahead_steps
        self.measure = self._measure_heard if framing.is_asymmetric else self._measure_bands

    def _measure_bands(self, masks):
        """With a symmetric window, the error in the spectrum stands for that in the sound."""
        cross = np.empty_like(masks)
        energy = np.array(
            [
                _band_terms(self.transform, samples, self.hop, self.mix, self.edges, out)
                for samples, out in zip(self.samples, cross, strict=True)
            ]
        )
        half_slope = masks * cross.sum(axis=0) - cross
        error = energy + (masks * (half_slope - cross)).sum(axis=(1, 2, 3), dtype=float)
        return error.clip(0), 2 * half_slope, energy

    def _measure_heard(self, masks):
        """With the live window only the last two hops are heard, so measure the sound itself."""
        slope = np.empty_like(masks)
        error = [
            _heard_error(self.transform, self.mix, samples, self.hop, self.edges, mask, out)
            for samples, mask, out in zip(self.samples, masks, slope, strict=True)
        ]
        heard, window = self.transform.synthesis, self.transform.analysis
        weight = heard * window[-len(heard) :] * len(window)
        ends = np.lib.stride_tricks.sliding_window_view(self.samples, len(heard), axis=1)
        truth = ends[:, len(window) - len(heard) :: 2 * self.hop][:, : self.steps] * weight
        return np.array(error), slope, np.square(truth).sum(axis=(1, 2), dtype=float)


class StemErrors(torch.autograd.Function):
    """Masks (example, stem, step, mid and side, band) to error and true energy (example, stem)."""

    @staticmethod
    def forward(ctx, masks, examples):
        rows = [e.measure(m) for e, m in zip(examples, masks.contiguous().numpy(), strict=True)]
        error, ctx.slope, energy = (torch.from_numpy(np.stack(c)) for c in zip(*rows, strict=True))
        return error.float(), energy.float()

    @staticmethod
    def backward(ctx, by_error, _):
        return ctx.slope.mul_(by_error[..., None, None, None]), None
