"""Train the `stems` network on your own multitracks.

    python -m tools.train_stems SONGS -o my-model.npz [--latency live] [--minutes 60]
    rtsep karaoke song.mp3 --model my-model.npz

Stop it at any time: the same command resumes from the checkpoint beside the model.
"""

import argparse

import numpy as np
import torch

from rtsep.dsp.framing import live_framing, symmetric_framing
from rtsep.dsp.weights import save_weights
from rtsep.methods.streaming.stem_features import HOPS_PER_WINDOW, STEMS
from tools.training import loop
from tools.training.multitracks import RATE, Dealer, read_songs
from tools.training.stem_examples import Example, StemErrors
from tools.training.stem_network import StemNetwork

LOOKAHEAD_STEPS = {"live": 0, "playback": 4}
STEM_WEIGHTS = torch.tensor([0.46, 0.18, 0.18, 0.18])
CLIPS, STEPS = 5, 100


def export(network, path):
    arrays = {name: value.numpy() for name, value in network.state_dict().items()}
    sizes = {"channels": network.group_bias.shape[1], "blocks": len(network.blocks)}
    timing = {"lookahead_steps": network.lookahead_steps}
    save_weights(path, "stems", arrays | sizes | timing)


def errors(network, examples, memory):
    masks, memory = network(torch.from_numpy(np.stack([e.features for e in examples])), memory)
    return *StemErrors.apply(masks, examples), memory


def validate(network, examples):
    """Mean SDR of each stem, over the songs in which it plays."""
    if not examples:
        return ""
    rows = [errors(network, [example], network.rest(1))[:2] for example in examples]
    error, energy = (torch.cat(column) for column in zip(*rows, strict=True))
    sdr = 10 * torch.log10(energy / error)
    sdr[energy < energy.sum(1, keepdim=True) / 100] = torch.nan
    return ", ".join(f"{stem} {db:.2f}" for stem, db in zip(STEMS, sdr.nanmean(0), strict=True))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    loop.add_arguments(parser)
    parser.add_argument("--latency", choices=LOOKAHEAD_STEPS, default="playback")
    parser.add_argument("--extra-share", type=float, default=0.35, help="of stems from --extra")
    parser.add_argument("--channels", type=int, default=64, choices=range(16, 129, 16))
    parser.add_argument("--blocks", type=int, default=3, choices=range(1, 9))
    args = parser.parse_args()
    loop.prepare(args)

    framing = live_framing(RATE) if args.latency == "live" else symmetric_framing(RATE)
    lookahead = LOOKAHEAD_STEPS[args.latency]
    songs, held_out = read_songs(args.songs, args.hold_out)
    dealer = Dealer(songs, args.extra, args.extra_share)
    checks = [Example(song[:, : 30 * RATE].copy(), framing, lookahead) for song in held_out]
    network = StemNetwork(lookahead, args.channels, args.blocks)
    fast = torch.compile(network) if args.compile else network
    frames = framing.window_frames * (STEPS + HOPS_PER_WINDOW - 1) // HOPS_PER_WINDOW
    memory = network.rest(CLIPS)

    def loss_of_batch(rng):
        nonlocal memory
        examples = []
        for _ in range(CLIPS):
            highest_bin = rng.integers(370, 1400) if rng.random() < 0.06 else None  # Low rates.
            examples.append(Example(dealer.deal(frames, rng), framing, lookahead, highest_bin))
        # Half the clips start with the last one's memory, as in the middle of a long stream.
        memory = memory * torch.from_numpy(rng.random(CLIPS) < 0.5)[:, None]
        with torch.autocast("cpu", torch.bfloat16, enabled=args.bfloat16):
            error, energy, memory = errors(fast, examples, memory)
        mix = energy.sum(1, keepdim=True) + 1e-9
        return (10 * torch.log10(error / mix + 0.01) @ STEM_WEIGHTS).mean()

    loop.train(
        network,
        loss_of_batch,
        lambda average: validate(average, checks),
        lambda average: export(average, args.out),
        args,
    )


if __name__ == "__main__":
    main()
