"""Turns stems into the stem network's input, and finds the error that its masks leave in them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import entry, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Floats4, Ints, f32, floats, zeros
from rtsep.dsp.stft import Spectrum, Transform, analyse, make_transform, overlap_add
from rtsep.methods.streaming.stem_features import (
    BANDS,
    FEATURES,
    HOPS_PER_WINDOW,
    STEMS,
    Listener,
    band_edges,
    listen,
    make_listener,
    sum_bands,
)
from rtsep.methods.streaming.stems import apply_masks, bands_of_bins


@entry
def _analyse_all(transform: Transform, samples: Floats, stride: int, spectra: Floats3) -> None:
    for step in range(len(spectra)):
        analyse(transform, samples[step * stride :], spectra[step])


@entry
def _listen_all(listener: Listener, spectra: Floats3, features: Floats3) -> None:
    for step in range(len(spectra)):
        listen(listener, spectra[step], features[step])


@kernel
def _correlate(a: Spectrum, b: Spectrum, edges: Ints, scratch: Floats, out: Floats2) -> None:
    """Fill out (mid and side, band) with the real part of a times the conjugate of b."""
    for part in range(2):
        sign = f32(1 - 2 * part)
        for k in range(len(scratch)):
            re = (a[0, k] + sign * a[2, k]) * (b[0, k] + sign * b[2, k])
            scratch[k] = re + (a[1, k] + sign * a[3, k]) * (b[1, k] + sign * b[3, k])
        sum_bands(scratch, edges, out[part])


@entry
def _correlate_sounds(
    transform: Transform,
    sounds: Floats2,
    stride: int,
    mix: Floats3,
    edges: Ints,
    spectrum: Spectrum,
    scratch: Floats,
    out: Floats4,
) -> None:
    for step in range(len(out)):
        for index in range(len(sounds)):
            analyse(transform, sounds[index, step * stride :], spectrum)
            _correlate(spectrum, mix[step], edges, scratch, out[step, index])


@entry
def _play(
    transform: Transform,
    mix: Floats3,
    masks: Floats4,
    band_of_bin: Ints,
    stride: int,
    unheard: int,
    gains: Floats2,
    masked: Floats2,
    sounds: Floats2,
) -> None:
    """Add to each of `sounds` what the engine would play through its masks."""
    for step in range(len(masks)):
        for stem in range(len(sounds)):
            apply_masks(masks[step, stem], band_of_bin, mix[step], gains, masked)
            overlap_add(transform, masked, sounds[stem, step * stride + unheard :])


class Example:
    """One mixture of (stem, frames, 2), stepped as the network steps.

    A *sound* is interleaved, and starts where the first window does. The live window is heard for
    only half of each step, and the rest of its sounds is silent.
    """

    def __init__(
        self, stems: Floats3, framing: Framing, lookahead_steps: int, highest_bin: int | None = None
    ) -> None:
        self.transform, self.edges = make_transform(framing), band_edges(framing.bins)
        self.edges[-1] = framing.bins  # The last band's mask serves all above it.
        window, heard = self.transform.analysis, self.transform.synthesis
        self.stride = len(window) // HOPS_PER_WINDOW  # In samples, which are two to a frame.
        samples = stems.reshape(len(STEMS), -1)
        steps = (samples.shape[1] - len(window)) // self.stride + 1
        self.steps, mix = steps - lookahead_steps, samples.sum(axis=0)
        self.mix = np.empty((steps, 4, framing.bins), np.float32)
        _analyse_all(self.transform, mix, self.stride, self.mix)
        self.voice, self.whole = self.correlate(self.transform, np.stack([samples[0], mix])).unbind(
            1
        )

        audible = self.mix * (np.arange(framing.bins) < highest_bin) if highest_bin else self.mix
        self.features = torch.empty(steps, FEATURES, BANDS)
        _listen_all(make_listener(framing, 1), audible, self.features.numpy())

        self.unheard = len(window) - len(heard)
        self.covered = covered = zeros((self.steps - 1) * self.stride + len(window))
        overlap = heard * window[self.unheard :] * len(window)
        for step in range(self.steps):
            covered[step * self.stride + self.unheard :][: len(heard)] += overlap
        self.truth = torch.from_numpy(samples[:, : len(covered)] * covered)
        self.energy = energies(self.truth)

    def correlate(self, transform: Transform, sounds: Floats2) -> Tensor:
        """How much of each sound is in phase with the mix: (step, sound, mid and side, band)."""
        out = torch.empty(self.steps, len(sounds), 2, BANDS)
        scratch = zeros(*self.mix.shape[1:]), zeros(self.edges[-1])
        given = transform, sounds, self.stride, self.mix, self.edges
        _correlate_sounds(*given, *scratch, out.numpy())
        return out

    def move_truth(self, sounds: Tensor) -> None:
        """Add sounds to the true stems. They may end earlier."""
        size = min(sounds.shape[1], len(self.covered))
        self.truth[:, :size].addcmul_(sounds[:, :size], torch.from_numpy(self.covered[:size]))

    def misses(self, masks: Tensor) -> Tensor:
        """The sounds that masks (step, stem, mid and side, band) give, less the true stems.

        There may be masks for only the first stems.
        """
        return _Misses.apply(masks.cpu(), self)


class _Energies(torch.autograd.Function):
    """PyTorch's own sums of squares pass over the sounds several times."""

    @staticmethod
    def forward(ctx: Any, sounds: Tensor) -> Tensor:
        ctx.save_for_backward(sounds)
        return torch.stack([sound @ sound for sound in sounds])

    @staticmethod
    def backward(ctx: Any, *by_energies: Tensor) -> Tensor:
        return ctx.saved_tensors[0] * (2 * by_energies[0][:, None])


energies: Callable[[Tensor], Tensor] = _Energies.apply


class _Misses(torch.autograd.Function):
    """Windows overlap, so one mask can cancel another's error. Only the sound itself shows that."""

    @staticmethod
    def forward(ctx: Any, masks: Tensor, e: Example) -> Tensor:
        ctx.example, misses = e, -e.truth[: masks.shape[1]]
        given = e.transform, e.mix, masks.detach().contiguous().numpy(), bands_of_bins(e.edges)
        scratch = zeros(2, e.mix.shape[2]), zeros(*e.mix.shape[1:])
        _play(*given, e.stride, e.unheard, *scratch, misses.numpy())
        return misses

    @staticmethod
    def backward(ctx: Any, *by_misses: Tensor) -> tuple[Tensor, None]:
        """The slope of a synthesis is an analysis through the synthesis window."""
        e, forward = ctx.example, ctx.example.transform
        window = floats(np.pad(forward.synthesis / 2, (e.unheard, 0)))
        back = Transform(fft=forward.fft, analysis=window, synthesis=window, heard=forward.heard)
        slope = e.correlate(back, by_misses[0].contiguous().numpy())
        slope[..., 0] *= 0.5  # Every other bin has a mirror image.
        return slope, None
