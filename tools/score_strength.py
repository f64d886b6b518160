"""Measure the stem network and its strength control on multitracks.

    python -m tools.score_strength SONGS [--latency playback] [--strengths 0 0.7 1]

For each strength it prints, in dB, the median and the worst song's: the SDR of the vocals and of
the backing; how far down the voice is, when it goes alone through the mix's masks; and the SDR
with which the same song comes through when nobody sings.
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
from rtsep.locate.scene import SLOTS
from rtsep.methods.registry import LATENCIES
from tools.training.multitracks import RATE, read_songs

MID_SIDE = np.array([[1, 1], [1, -1]], np.float32) / 2**0.5


def decibels(signal: Audio, rest: Audio) -> float:
    return float(10 * np.log10((np.vdot(signal, signal) + 1e-9) / (np.vdot(rest, rest) + 1e-9)))


def vocals_of(mix: Audio, passenger: Audio, settings: Settings) -> tuple[Audio, Audio]:
    """Return the mix's vocals, and what the same masks make of `passenger`."""
    processor = Processor(RATE, Plan(settings), with_pitch=False)
    stage: Any = processor.splitting.state
    framing, late = processor.framing, processor.latency_frames
    hop, window, heard = framing.hop_frames, framing.window_frames, framing.synthesis_frames
    padded = np.pad(mix, ((0, late + hop - (len(mix) + late) % hop), (0, 0)))
    taps, vocals, masks = np.empty((SLOTS, hop, 2), np.float32), [], []
    for block in np.split(padded, len(padded) // hop):
        processor.process(block, taps)
        vocals.append(taps[0].copy())
        masks.append(stage.network.masks[:2].copy())
    bands = np.pad(stage.band_of_bin, (0, framing.bins - len(stage.band_of_bin)), "edge")
    gains = np.array(masks[stage.network.lookahead_hops :])[..., bands]
    analysis, synthesis = (shape.astype(np.float32) for shape in framing.windows())
    given = np.pad(passenger @ MID_SIDE, ((window - hop, len(padded)), (0, 0)))
    frames = np.lib.stride_tricks.sliding_window_view(given, window, 0)[::hop][: len(gains)]
    out = np.zeros((2, len(gains) * hop + heard), np.float32)
    for index, frame in enumerate(irfft(rfft(frames * analysis) * gains)[..., -heard:]):
        out[:, index * hop :][:, :heard] += frame * synthesis
    return np.concatenate(vocals)[late:][: len(mix)], out.T[heard - hop :][: len(mix)] @ MID_SIDE


def measure(stems: Audio, settings: Settings) -> list[float]:
    voice, backing = stems[0], stems[1:].sum(axis=0)
    vocals, taken = vocals_of(voice + backing, voice, settings)
    return [
        decibels(voice, vocals - voice),
        decibels(backing, vocals - voice),
        decibels(voice, voice - taken),
        decibels(backing, vocals_of(backing, backing, settings)[0]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("songs", type=Path, help=".stem.mp4 files, or folders of four stems each")
    parser.add_argument("--latency", choices=LATENCIES, default="playback")
    parser.add_argument("--strengths", type=float, nargs="+", default=[0, 0.35, 0.7, 1])
    parser.add_argument("--model", type=Path)
    args = parser.parse_args()
    songs = read_songs(args.songs, 0)[0]
    print("| Strength | Vocals | Backing | Voice down | No voice |\n|---|---|---|---|---|")
    for strength in args.strengths:
        settings = Settings("stems", args.latency, model=args.model, strength=strength)
        columns = np.transpose([measure(stems, settings) for stems in songs])
        cells = " | ".join(f"{np.median(column):.2f} ({column.min():.1f})" for column in columns)
        print(f"| {strength:g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
