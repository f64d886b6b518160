"""Measure the stem network and its strength control on multitracks.

    python -m tools score_strength SONGS [--latency playback] [--strengths 0 0.7] [--powers 3]

For each strength it prints, in dB, the median and the worst song's: the SDR of the vocals and of
the backing; how far down the voice is, when it goes alone through the mix's masks; and the SDR
with which the same song comes through when nobody sings. For comparison, it can raise the neutral
mask of the backing to a power.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from scipy.fft import irfft, rfft

from rtsep.dsp.samples import Audio
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.settings import Settings
from rtsep.methods.registry import LATENCIES
from tools.training.multitracks import RATE, read_songs

MID_SIDE = np.array([[1, 1], [1, -1]], np.float32) / 2**0.5


def decibels(signal: Audio, rest: Audio) -> float:
    return float(10 * np.log10((np.vdot(signal, signal) + 1e-9) / (np.vdot(rest, rest) + 1e-9)))


class Masks:
    """The backing's masks for a mix, as the engine makes them, raised to a power."""

    def __init__(self, mix: Audio, settings: Settings, power: float) -> None:
        processor = Processor(RATE, Plan(settings), with_pitch=False)
        stage: Any = processor.splitting.state
        self.framing, late = processor.framing, processor.latency_frames
        hop, vocals = self.framing.hop_frames, []
        padded = np.pad(mix, ((0, late + hop - (len(mix) + late) % hop), (0, 0)))
        for block in np.split(padded, len(padded) // hop):
            processor.process(block)
            vocals.append(stage.network.masks[:2].copy())
        masks = 1 - np.array(vocals[stage.network.lookahead_hops :])
        bands = np.pad(stage.band_of_bin, (0, self.framing.bins - len(stage.band_of_bin)), "edge")
        self.gains = (masks if power == 1 else masks.clip(0, 1) ** power)[..., bands]

    def apply(self, sound: Audio) -> Audio:
        framing, hops = self.framing, len(self.gains)
        hop, window, heard = framing.hop_frames, framing.window_frames, framing.synthesis_frames
        analysis, synthesis = (shape.astype(np.float32) for shape in framing.windows())
        given = np.pad(sound @ MID_SIDE, ((window - hop, 2 * window), (0, 0)))
        frames = np.lib.stride_tricks.sliding_window_view(given, window, 0)[::hop][:hops]
        out = np.zeros((2, hops * hop + heard), np.float32)
        for index, frame in enumerate(irfft(rfft(frames * analysis) * self.gains)[..., -heard:]):
            out[:, index * hop :][:, :heard] += frame * synthesis
        return out.T[heard - hop :][: len(sound)] @ MID_SIDE


def measure(stems: Audio, settings: Settings, power: float) -> list[float]:
    voice, backing = stems[0], stems[1:].sum(axis=0)
    masks = Masks(voice + backing, settings, power)
    error = masks.apply(voice + backing) - backing
    return [
        decibels(voice, error),
        decibels(backing, error),
        decibels(voice, masks.apply(voice)),
        decibels(backing, Masks(backing, settings, power).apply(backing) - backing),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("songs", type=Path, help=".stem.mp4 files, or folders of four stems each")
    parser.add_argument("--latency", choices=LATENCIES, default="playback")
    parser.add_argument("--strengths", type=float, nargs="*", default=[0, 0.4, 0.8, 1])
    parser.add_argument("--powers", type=float, nargs="*", default=[], help="of the neutral mask")
    parser.add_argument("--model", type=Path)
    args = parser.parse_args()
    songs = read_songs(args.songs, 0)[0]
    print("| Strength | Vocals | Backing | Voice down | No voice |\n|---|---|---|---|---|")
    for strength, power in [*((s, 1) for s in args.strengths), *((0, p) for p in args.powers)]:
        settings = Settings("stems", args.latency, model=args.model, strength=strength)
        columns = np.transpose([measure(stems, settings, power) for stems in songs])
        cells = " | ".join(f"{np.median(column):.2f} ({column.min():.1f})" for column in columns)
        label = f"{strength:g}" if power == 1 else f"Power {power:g}"
        print(f"| {label} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
