"""Train the `stems` network on your own multitracks.

    python -m tools train_stems SONGS -o my-model.npz [--latency live] [--minutes 60 | --steps N]
    rtsep karaoke song.mp3 --model my-model.npz

Stop it at any time: the same command resumes from the checkpoint beside the model.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from rtsep.dsp.framing import live_framing, symmetric_framing
from rtsep.dsp.state import Floats3
from rtsep.dsp.weights import Weights, save_weights
from rtsep.methods.streaming.stem_blocks import MOST_BLOCKS
from rtsep.methods.streaming.stem_features import HOPS_PER_WINDOW, STEMS
from tools.training import loop
from tools.training.multitracks import RATE, Dealer, read_songs
from tools.training.stem_examples import Example, energies
from tools.training.stem_network import StemNetwork

LOOKAHEAD_STEPS = {"live": 0, "playback": 4}
BLOCKS = {"live": 5, "playback": 10}
STEM_WEIGHTS = torch.tensor([0.45, 0.15, 0.1, 0.3])
VOCALS_ALONE = torch.tensor([0.7])
VOCALS_AND_TAUGHT = torch.tensor([0.61, 0.05, 0.05, 0.05])
BACKING_SHARE = 0.33
CLIPS, STEPS = 4, 112
TAUGHT_SHARE = 0.3
TAUGHT = torch.tensor([0.5, 0.5, 0.5, 0.5])
TAUGHT_OVER_BACKING = torch.tensor([0.5, 1, 1, 1])
"""How far `--teacher` moves each stem's target. In a whole band, only it knows the parts."""
PITCH_WEIGHT = 0.1
ERROR_FLOOR = 0.01
ONE_WAY_PERCENT = 30
"""The two heads err differently, so a blend of their masks is better than either."""


def export(network: StemNetwork, path: Path) -> None:
    arrays = {name: value.cpu().numpy() for name, value in network.state_dict().items()}
    sizes = {"channels": network.group_bias.shape[1], "blocks": len(network.blocks)}
    if network.backward_blocks:
        sizes["backward_blocks"] = len(network.backward_blocks)
        sizes["one_way_percent"] = ONE_WAY_PERCENT
    timing = {"lookahead_steps": network.lookahead_steps}
    save_weights(path, "stems", arrays | sizes | timing)


def separation_loss(
    errors: Tensor, energy: Tensor, weights: Tensor, voiceless_floor: float
) -> Tensor:
    """Errors far under the floor do not count. The vocals have their own where nobody sings."""
    whole = energy.sum() + 1e-9
    floors = torch.full_like(weights, ERROR_FLOOR)
    floors[0] = (energy[0] / whole + voiceless_floor).clamp(max=ERROR_FLOOR)
    return 10 * torch.log10(errors / whole + floors) @ weights


def pitch_loss(network: StemNetwork, pitches: Tensor, example: Example) -> Tensor:
    """The true pitch is the one that the combs find in the voice alone, while it can be heard."""
    voice = example.voice[:, 0].relu().to(pitches.device)
    mix = example.whole[:, 0].sum(-1).to(pitches.device)
    salience = (voice / (voice.amax(-1, keepdim=True) + 1e-20)) ** 0.25
    truth = (3 * network.match(salience)).softmax(-1)
    audible = (10 * voice.sum(-1) / (mix + mix.mean() / 10 + 1e-20)).clamp(max=1)
    return -(audible * (truth * pitches).sum(-1)).mean().cpu()


def loss_of_clip(
    network: StemNetwork,
    example: Example,
    weights: Tensor,
    memory: Tensor,
    voiceless_floor: float = ERROR_FLOOR,
) -> tuple[Tensor, Tensor]:
    """Return the loss, and the network's memory at the end of the clip."""
    masks, pitches, memory = network(example.features, memory)
    misses = [example.misses(head[:, : len(weights)]) for head in masks]
    errors = [energies(misses[-1])]
    if len(masks) > 1:
        # The two-way head teaches the other. Its answer leaves out what no network could know
        # from the mix, so a blend of it and the truth is a steadier target than the truth.
        unlike = energies(misses[0].sub(misses[1].detach(), alpha=TAUGHT_SHARE))
        errors.append(unlike + TAUGHT_SHARE * (2 - TAUGHT_SHARE) * errors[0].detach())
    loss = separation_loss(torch.stack(errors), example.energy, weights, voiceless_floor).mean()
    return loss + PITCH_WEIGHT * pitch_loss(network, pitches, example), memory


def load_teacher(path: Path) -> StemNetwork:
    model = Weights(path, "stems")
    if "backward_blocks" not in model:
        raise SystemExit(f"{path} cannot teach. Give a model that was trained for playback.")
    sizes = ("lookahead_steps", "channels", "blocks", "backward_blocks")
    teacher = StemNetwork(*(model.count(name, 0, 256) for name in sizes))
    teacher.grow_from(loop.read_weights(path))
    return teacher.requires_grad_(False)


def teach(example: Example, stems: Floats3, teacher: StemNetwork, shares: Tensor) -> None:
    """Move the truth by a share of the way to the answer of a teacher that hears both ways."""
    heard = Example(stems, symmetric_framing(RATE), teacher.lookahead_steps)
    one_way, two_way = teacher(heard.features, teacher.rest()).masks
    example.move_truth(shares[:, None] * heard.misses(two_way.lerp(one_way, ONE_WAY_PERCENT / 100)))


def cut_up(song: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    """Up to six excerpts of 6 s, evenly spaced."""
    frames = min(song.shape[1], 6 * RATE)
    starts = np.linspace(0, song.shape[1] - frames, min(6, song.shape[1] // frames), dtype=int)
    return [song[:, start : start + frames].copy() for start in starts]


def validate(network: StemNetwork, examples: list[Example]) -> str:
    """Mean SDR of each stem, over the songs in which it plays, for each head."""
    if not examples:
        return ""
    energy = torch.stack([example.energy for example in examples])[:, None]
    errors = [
        [energies(e.misses(masks)) for masks in network(e.features, network.rest()).masks]
        for e in examples
    ]
    sdr = 10 * torch.log10(energy / torch.stack([torch.stack(row) for row in errors]))
    sdr = sdr.where(energy > energy.sum(-1, keepdim=True) / 100, torch.nan).nanmean(0)
    scores = (" / ".join(f"{db:.2f}" for db in heads) for heads in sdr.T)
    return ", ".join(f"{stem} {text}" for stem, text in zip(STEMS, scores, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    loop.add_arguments(parser)
    parser.add_argument("--latency", choices=LOOKAHEAD_STEPS, default="playback")
    parser.add_argument(
        "--extra-share",
        type=float,
        nargs="+",
        default=[0.35],
        help="from --extra, for each stem; or one number, which vocals exceed by half",
    )
    parser.add_argument("--channels", type=int, default=64, choices=range(16, 129, 16))
    parser.add_argument("--blocks", type=int, choices=range(1, MOST_BLOCKS + 1))
    parser.add_argument("--backward-blocks", type=int, default=4, choices=range(9))
    parser.add_argument(
        "--disguised",
        type=float,
        default=0.15,
        help="the share of voices vocoded, growled and so on",
    )
    parser.add_argument(
        "--voiceless-floor",
        type=float,
        default=ERROR_FLOOR,
        help="lower spares instrumentals, and leaves more of an unusual voice in",
    )
    parser.add_argument("--teacher", type=Path, help="a playback model to learn from")
    parser.add_argument("--device", default="cpu", help="cuda, to run the network on a GPU")
    parser.add_argument("--validate", type=Path, help="more songs to validate on")
    args = parser.parse_args()
    shares = args.extra_share
    if len(shares) == 1:
        shares = [min(0.9, 1.5 * shares[0]), *shares * 3]
    if len(shares) != len(STEMS):
        parser.error(f"--extra-share takes one number, or one for each of: {', '.join(STEMS)}")
    if args.device != "cpu" and args.cores > 1:
        parser.error("a GPU serves one process, so leave out --cores")
    try:
        torch.zeros(1, device=args.device)
    except (AssertionError, RuntimeError) as error:
        parser.error(f"PyTorch cannot use the device {args.device}: {str(error).splitlines()[0]}")
    loop.prepare(args)

    live = args.latency == "live"
    framing = live_framing(RATE) if live else symmetric_framing(RATE)
    lookahead = LOOKAHEAD_STEPS[args.latency]
    teacher = load_teacher(args.teacher).to(args.device) if args.teacher else None
    songs, held_out = read_songs(args.songs, args.hold_out)
    if args.validate:
        held_out += read_songs(args.validate, 0)[0]
    dealer = Dealer(songs, args.extra, shares, args.disguised)
    checks = [Example(clip, framing, lookahead) for song in held_out for clip in cut_up(song)]
    backward_blocks = 0 if live else args.backward_blocks
    blocks = args.blocks or BLOCKS[args.latency]
    network = StemNetwork(lookahead, args.channels, blocks, backward_blocks).to(args.device)
    frames = framing.window_frames * (STEPS + HOPS_PER_WINDOW - 1) // HOPS_PER_WINDOW

    def loss_of_batch(rng: np.random.Generator) -> Tensor:
        """One clip at a time, so that its activations stay in the processor's cache."""
        total, memory = torch.zeros(()), network.rest()
        for clip in range(CLIPS):
            highest_bin = rng.integers(370, 1400) if rng.random() < 0.06 else None  # Low rates.
            if dealer.backings and rng.random() < BACKING_SHARE:
                stems, taught = dealer.deal_over_backing(frames, rng), TAUGHT_OVER_BACKING
                weights = VOCALS_AND_TAUGHT if teacher else VOCALS_ALONE
            else:
                stems, taught, weights = dealer.deal(frames, rng), TAUGHT, STEM_WEIGHTS
            example = Example(stems, framing, lookahead, highest_bin)
            if teacher:
                teach(example, stems, teacher, taught)
            # Every other clip starts with the last one's memory, as in the middle of a stream.
            memory = memory if clip % 2 else network.rest()
            loss, memory = loss_of_clip(network, example, weights, memory, args.voiceless_floor)
            torch.autograd.backward(loss / CLIPS)
            total += loss.detach() / CLIPS
        return total

    loop.train(
        network,
        loss_of_batch,
        lambda average: validate(average, checks),
        lambda average: export(average, args.out),
        args,
    )


if __name__ == "__main__":
    main()
