"""The front end: short-time spectra of a tape, and their pooling into bands on the ERB scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads `fft` on first use, so the app does not wait for it to start.
from numpy.typing import NDArray

from rtsep.methods.whole.tape import Tape

Array = NDArray[Any]

HOP_SECONDS = 1024 / 44100
WINDOW_HOPS = 4
LOBE_BINS = 0.6
"""The power of a sinusoid under a Hann window is nearly a Gaussian of this deviation."""


def hz_to_erb(hz: Any) -> Any:
    return 9.26 * np.log1p(0.00437 * hz)


def erb_to_hz(erb: Any) -> Any:
    return np.expm1(erb / 9.26) / 0.00437


def pitch_to_hz(pitch: Any) -> Any:
    return 440 * 2 ** ((pitch - 69) / 12)


def hz_to_pitch(hz: Any) -> Any:
    return 69 + 12 * np.log2(hz / 440)


class Transform:
    """A Hann STFT. Hop `t` is centred on frame `t * hop_frames`, whatever the window's length."""

    def __init__(self, sample_rate: int, window_hops: int = WINDOW_HOPS) -> None:
        self.sample_rate = sample_rate
        self.hop_frames = 2 * scipy.fft.next_fast_len(round(HOP_SECONDS * sample_rate / 2))
        self.hop_seconds = self.hop_frames / sample_rate
        self.window_hops, self.size = window_hops, window_hops * self.hop_frames
        self.bin_hz = sample_rate / self.size
        self.hz = np.arange(self.size // 2 + 1) * self.bin_hz
        hann = np.hanning(self.size + 1)[:-1]
        self._analysis = (hann / hann.sum()).astype(np.float32)
        self._synthesis = (hann * hann.sum() / (0.375 * window_hops)).astype(np.float32)

    def analyse(self, tape: Tape, first_hop: int, stop_hop: int) -> Array:
        """Return (channel, hop, bin)."""
        start = first_hop * self.hop_frames - self.size // 2
        audio = tape.read(start, start + (stop_hop - first_hop - 1) * self.hop_frames + self.size)
        windows = np.lib.stride_tricks.sliding_window_view(audio.T, self.size, axis=1)
        return scipy.fft.rfft(windows[:, :: self.hop_frames] * self._analysis)

    def add_to(self, tape: Tape, first_hop: int, spectra: Array, end_frame: int) -> None:
        """Overlap-add (channel, hop, bin) to a tape, up to `end_frame`."""
        hops = spectra.shape[1]
        pieces = scipy.fft.irfft(spectra, self.size) * self._synthesis
        pieces = pieces.reshape(2, hops, self.window_hops, self.hop_frames)
        audio = np.zeros((2, hops + self.window_hops - 1, self.hop_frames), np.float32)
        for offset in range(self.window_hops):
            audio[:, offset : offset + hops] += pieces[:, :, offset]
        start = first_hop * self.hop_frames - self.size // 2
        tape.add(start, audio.reshape(2, -1).T[: max(0, end_frame - start)])


def power_of(spectra: Array) -> Array:
    return np.square(spectra.real) + np.square(spectra.imag)


def stokes_of(spectra: Array) -> Array:
    """Return |L|² - |R|², 2 Re L R* and 2 Im L R*. Over the power, they are a direction.

    It lies on the unit sphere for one source, and inside it for several or for reverberation. Its
    last two terms hold the paper's phase difference and coherence (eq. 2 and 3).
    """
    cross = 2 * spectra[0] * spectra[1].conj()
    return np.stack([power_of(spectra[0]) - power_of(spectra[1]), cross.real, cross.imag])


@dataclass(frozen=True)
class Bands:
    hz: Array
    width_hz: Array  # The deviation of each band's Gaussian power response.
    pooling: Array  # (bin, band), for the bins that any band reaches.
    bin_hz: float

    def pool(self, bins: Array) -> Array:
        return np.ascontiguousarray(bins[..., : len(self.pooling)]) @ self.pooling

    def spread(self, bands: Array, hz: Array) -> Array:
        """Interpolate values by band at each of `hz`."""
        return interpolate(bands, self.hz, hz).astype(np.float32)


def interpolate(values: Array, known: Array, wanted: Array) -> Array:
    """`np.interp` along the last axis."""
    place = np.interp(wanted, known, np.arange(len(known)))
    below = np.minimum(place.astype(int), len(known) - 2)
    step = (place - below).astype(values.dtype)
    return values[..., below] * (1 - step) + values[..., below + 1] * step


def make_bands(transform: Transform) -> Bands:
    """The paper's 200 bands from 30 Hz to 11 kHz, less those that the rate cannot hold."""
    hz = erb_to_hz(np.linspace(hz_to_erb(30), hz_to_erb(11000), 200))
    width_hz = np.maximum(LOBE_BINS * np.gradient(hz), 0.5 * transform.bin_hz)
    held = hz < 0.45 * transform.sample_rate
    hz, width_hz = hz[held], width_hz[held]
    bins_hz = transform.hz[transform.hz < hz[-1] + 4 * width_hz[-1]]
    pooling = bell((bins_hz[:, None] - hz) / width_hz)
    return Bands(hz, width_hz, pooling.astype(np.float32), transform.bin_hz)


def bell(deviations: Array) -> Array:
    """A Gaussian of height 1, cut off before it reaches the slow, denormal numbers."""
    squares = np.square(deviations)
    return np.where(squares < 40, np.exp(-0.5 * np.minimum(squares, 40)), 0)
