"""Runs a Demucs model over a tape, one segment at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import soxr

from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.methods.whole.tape import Tape

STEMS = ("vocals", "drums", "bass", "other")
_OTHER = STEMS.index("other")
_OVERLAP = 0.25  # Of a segment, as in Demucs itself.
_SHORTEST_SECONDS = 1  # The networks' padding fails on a few frames.


def _level(recording: Tape, tick: Callable[[], None]) -> float:
    """What Demucs divides a song by: the deviation of the mid signal, unless that cancels."""
    sums = np.zeros(3)
    for block in recording.blocks():
        mid = (block[:, 0] + block[:, 1].astype(float)) / 2
        sums += mid.sum(), np.square(mid).sum(), np.square(block, dtype=float).sum() / 2
        tick()
    mean, mid_power, power = sums / max(recording.frames, 1)
    return float(np.sqrt(max(mid_power - mean**2, power / 4, 1e-16)))


def _resampled(audio: Audio, from_rate: int, to_rate: int, frames: int) -> Audio:
    if from_rate != to_rate:
        audio = soxr.resample(np.ascontiguousarray(audio), from_rate, to_rate)
    return np.pad(audio[:frames], ((0, max(0, frames - len(audio))), (0, 0)))


def _stems_of(network: Any, sound: Audio, rate: int, level: float) -> Audio:
    """Return (stem, frame, 2)."""
    import torch
    from demucs.apply import apply_model

    frames = max(len(sound), _SHORTEST_SECONDS * rate) * network.samplerate // rate
    heard = _resampled(sound, rate, network.samplerate, frames)
    mix = torch.from_numpy((heard - heard.mean()).T[None] / level)
    device = "cuda" if torch.cuda.is_available() else "cpu"
    outputs = apply_model(network, mix, shifts=0, overlap=0, device=device)[0].numpy() * level
    stems = np.zeros((len(STEMS), len(sound), 2), np.float32)
    for name, output in zip(network.sources, outputs, strict=True):
        stem = STEMS.index(name) if name in STEMS else _OTHER
        stems[stem] += _resampled(output.T, network.samplerate, rate, len(sound))
    # What lies above the network's band.
    stems[_OTHER] += sound - _resampled(heard, network.samplerate, rate, len(sound))
    return stems


def run(network: Any, recording: Tape, progress: Callable[[float], None]) -> list[Tape]:
    """Return a tape for each of `STEMS`. A model's further sources join `other`."""
    if network.audio_channels != 2 or not set(STEMS) <= set(network.sources):
        raise RtsepError(
            f"The Demucs model gives {', '.join(network.sources)} in {network.audio_channels} "
            f"channels. Choose one that gives {', '.join(STEMS)} in stereo."
        )
    rate, done = recording.sample_rate, 0.0
    level = _level(recording, lambda: progress(0))
    seconds = min(model.segment for model in getattr(network, "models", [network]))
    length = int(seconds * rate)
    overlap = int(_OVERLAP * length)
    rise = ((np.arange(overlap, dtype=np.float32) + 0.5) / overlap)[:, None]
    # A segment takes seconds, so every layer gives a chance to cancel.
    for layer in network.modules():
        layer.register_forward_pre_hook(lambda *_: progress(done))
    tapes = [Tape(rate) for _ in STEMS]
    starts = range(0, max(recording.frames - overlap, 1), length - overlap)
    for start in starts:
        done = start / max(recording.frames, 1)
        progress(done)
        sound = recording.read(start, min(start + length, recording.frames))
        silent = np.zeros((len(STEMS), *sound.shape), np.float32)
        stems = _stems_of(network, sound, rate, level) if sound.any() else silent
        if start != starts[0]:
            stems[:, :overlap] *= rise
        if start != starts[-1]:
            stems[:, -overlap:] *= 1 - rise
        for tape, stem in zip(tapes, stems, strict=True):
            tape.add(start, stem)
    return tapes
