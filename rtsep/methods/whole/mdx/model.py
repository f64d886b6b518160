"""Runs an MDX-Net model on one segment, through ONNX Runtime.

The network maps a complex spectrogram to that of one stem. The built-in network then splits what
is left, so that the mixer has its usual faders. Segments, tapers and levels are those of Ultimate
Vocal Remover's defaults.
"""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.errors import RtsepError
from rtsep.methods.whole.large.model import Excerpt, Layout, Segment, Sound, require, resample
from rtsep.methods.whole.large.parts import StemSplitter, complete, parts_for
from rtsep.methods.whole.mdx.settings import MdxSettings
from rtsep.system.child import first_line, thread_limit

RATE, HOP_FRAMES = 44100, 1024
_OVERLAP = 0.25
_HIGHEST_PEAK = 0.9  # A louder song is turned down to this for the network.
_UNHEARD_BINS = 3  # The lowest, which the models are never given.
_PROCESSOR = "CPUExecutionProvider"
_GPUS = ("CUDAExecutionProvider", "CoreMLExecutionProvider", "DmlExecutionProvider")


def _hann(frames: int) -> Sound:
    return np.hanning(frames + 1)[:-1].astype(np.float32)


def analyse(sound: Sound, window_frames: int, bins: int) -> Sound:
    """Return (1, 4, bin, hop): the left's real and imaginary parts, and then the right's."""
    padded = np.pad(sound.T, ((0, 0), (window_frames // 2,) * 2), "reflect")
    windows = sliding_window_view(padded, window_frames, axis=1)[:, ::HOP_FRAMES]
    spectra = np.fft.rfft(windows * _hann(window_frames))[..., :bins].transpose(0, 2, 1)
    return np.stack([spectra.real, spectra.imag], axis=1).reshape(1, 4, bins, -1).astype(np.float32)


def synthesise(spectra: Sound, window_frames: int) -> Sound:
    window, hops = _hann(window_frames), spectra.shape[-1]
    pieces = np.fft.irfft((spectra[0, ::2] + 1j * spectra[0, 1::2]).T, window_frames, axis=1)
    sound = np.zeros(((hops - 1) * HOP_FRAMES + window_frames, 2), np.float32)
    power = np.zeros((len(sound), 1), np.float32)
    for hop, piece in enumerate(pieces):
        place = slice(hop * HOP_FRAMES, hop * HOP_FRAMES + window_frames)
        sound[place] += piece * window[:, None]
        power[place] += window[:, None] ** 2
    heard = slice(window_frames // 2, -window_frames // 2)
    return np.divide(sound[heard], power[heard], dtype=np.float32)


class Network:
    """It starts on a GPU if there is one, and moves to the processor for good if that fails."""

    def __init__(self, path: Path, settings: MdxSettings, gpu: bool) -> None:
        import onnxruntime

        self._path = path
        offered = onnxruntime.get_available_providers() if gpu else []
        self._gpus = [provider for provider in _GPUS if provider in offered]
        self._session = self._open()
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        shape = inputs[0].shape if len(inputs) == len(outputs) == 1 else []
        if len(shape) != 4 or shape[1] != 4 or inputs[0].type != "tensor(float)":
            raise self._refusal("it does not take one spectrogram of (batch, 4, bins, hops) floats")
        bins, hops = (
            size if isinstance(size, int) else given
            for size, given in zip(shape[2:], (settings.bins, settings.hops), strict=True)
        )
        if not bins or not hops:
            raise self._refusal("its shape is open, and mdx_dim_f_set or mdx_dim_t_set is missing")
        self.bins, self.segment_frames = bins, HOP_FRAMES * (hops - 1)
        if bins > settings.window_frames // 2 + 1 or self.segment_frames <= settings.window_frames:
            raise self._refusal(
                f"its {bins} bins and {hops} hops do not suit an mdx_n_fft_scale_set of "
                f"{settings.window_frames}"
            )

    def _refusal(self, reason: str) -> RtsepError:
        return RtsepError(
            f"Cannot run {self._path} as an MDX-Net model: {reason}. "
            "Check its settings, or choose another model."
        )

    def _open(self) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = thread_limit() or 0
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            return onnxruntime.InferenceSession(self._path, options, [*self._gpus, _PROCESSOR])
        except Exception as error:  # Its errors have no common base.
            if not self._gpus:
                raise self._refusal("it is damaged, or is not an ONNX file") from error
        self._gpus = []
        return self._open()

    def run(self, spectra: Sound) -> Sound:
        try:
            (result,) = self._session.run(None, {self._session.get_inputs()[0].name: spectra})
            if result.shape != spectra.shape or not np.isfinite(result).all():
                raise ValueError("it does not give a spectrogram like the one that it takes")
            return result
        except Exception as error:
            if not self._gpus:
                raise self._refusal(first_line(error)) from None
        self._gpus = []
        self._session = self._open()
        return self.run(spectra)


_network = functools.cache(Network)


@dataclass(frozen=True)
class Mdx:
    """A `LargeModel`."""

    path: Path
    settings: MdxSettings
    identity: str
    split_stems: StemSplitter

    @property
    def parts(self) -> tuple[str, ...]:
        return parts_for([], karaoke=self.settings.karaoke)

    def check(self) -> None:
        require("onnxruntime", "An ONNX model", "onnx")

    def fetch(self) -> None:
        """It is a file of the person's own."""

    def load(self, frames: int, sample_rate: int, gpu: bool) -> Layout:
        length = _network(self.path, self.settings, gpu).segment_frames
        edge, own_frames = self.settings.window_frames // 2, -(-frames * RATE // sample_rate)
        inner = length - 2 * edge
        end = (own_frames // inner + 1) * inner + edge  # The last tapers close here.
        segments = (
            Segment(start * sample_rate // RATE, min(start + length, end) * sample_rate // RATE)
            for start in range(-edge, own_frames, int((1 - _OVERLAP) * length))
        )
        return Layout(tuple(each for each in segments if each.start < frames), "hann")

    def _stem(self, excerpt: Excerpt, gpu: bool) -> Sound:
        network, settings = _network(self.path, self.settings, gpu), self.settings
        sound, _, rate, levels = excerpt
        heard = resample(sound, rate, RATE, network.segment_frames)
        level = np.float32(max(1, levels.peak / _HIGHEST_PEAK))
        spectra = analyse(heard / level, settings.window_frames, network.bins)
        spectra[:, :, :_UNHEARD_BINS] = 0
        given = network.run(spectra) * np.float32(settings.gain)
        # An Instrumental model is taken from its own band alone. What lies above is mostly cymbals.
        stem = synthesise(spectra - given if settings.inverted else given, settings.window_frames)
        return resample(stem * level, RATE, rate, len(sound))

    def separate(self, excerpt: Excerpt, gpu: bool) -> Sound:
        given = {self.settings.stem: self._stem(excerpt, gpu)}
        return complete(given, excerpt, self.parts, self.split_stems)
