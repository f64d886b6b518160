"""Give a stem model a low-end network, which shares out drums, bass and other anew below 350 Hz.

    python -m tools train_low_end SONGS --model stems.npz -o better.npz [--minutes 60 | --steps N]

The stem network is left as it is, and so are the vocals. Its answers to the mixtures are kept in a
folder beside the new model. Stop it at any time: the same command resumes.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from rtsep.dsp.framing import Framing, live_framing, symmetric_framing
from rtsep.dsp.state import Floats3
from rtsep.dsp.weights import Weights, save_weights
from rtsep.methods.streaming.stem_features import HOPS_PER_WINDOW, STEMS
from tools.training import loop
from tools.training.low_end_examples import LowEndJudge, LowExample, make_low_example
from tools.training.low_end_network import LowEndNetwork
from tools.training.multitracks import RATE, Dealer, read_songs
from tools.training.stem_examples import Example
from tools.training.stem_network import StemNetwork
from tools.training.train_stems import ERROR_FLOOR, ONE_WAY_PERCENT, cut_up

STEM_WEIGHTS = torch.tensor([0.3, 0.35, 0.35])
CLIPS, STEPS = 4, 125
MIXTURES_PER_FILE = 100
TWO_WAY_SHARE = 0.5
TRUST = 0.8
"""The share of its changes that is made. It is too sure of itself on music that it has not met."""


class FirstStage:
    """A model's stem network, which only answers."""

    def __init__(self, path: Path) -> None:
        model = Weights(path, "stems")
        if model.version < 2:
            raise SystemExit(f"{path} is of version 1. Train it further with train_stems first.")
        self.lookahead_steps = model.count("lookahead_steps", 0, 4)
        self.framing: Framing = (symmetric_framing if self.lookahead_steps else live_framing)(RATE)
        sizes = self.lookahead_steps, model.count("channels", 16, 256), model.count("blocks", 1, 99)
        backward = model.count("backward_blocks", 1, 8) if "backward_blocks" in model else 0
        self.one_way, self.two_way = StemNetwork(*sizes), StemNetwork(*sizes, backward)
        for network in (self.one_way, self.two_way):
            network.requires_grad_(False).grow_from(loop.read_weights(path))

    def answer(self, stems: Floats3, *, two_way: bool) -> LowExample:
        example = Example(stems, self.framing, self.lookahead_steps)
        network = self.two_way if two_way else self.one_way
        masks = network(example.features, network.rest()).masks
        return make_low_example(example, masks[-1].lerp(masks[0], ONE_WAY_PERCENT / 100))


def answers(
    first: FirstStage, make_dealer: Callable[[], Dealer], folder: Path, count: int, seed: int
) -> Iterator[LowExample]:
    """`count` examples: those that `folder` has, and then new ones, which it keeps."""
    folder.mkdir(parents=True, exist_ok=True)
    steps, dealer = STEPS + first.lookahead_steps + HOPS_PER_WINDOW - 1, None
    frames = first.framing.window_frames * steps // HOPS_PER_WINDOW
    for start in range(0, count, MIXTURES_PER_FILE):
        size = min(MIXTURES_PER_FILE, count - start)
        if not (path := folder / f"{seed}-{start}-{size}.npz").exists():
            dealer, rng = dealer or make_dealer(), np.random.default_rng([seed, start])
            made = [
                first.answer(dealer.deal(frames, rng), two_way=rng.random() < TWO_WAY_SHARE)
                for _ in range(size)
            ]
            with (partial := path.with_suffix(".part")).open("wb") as file:
                np.savez(file, *map(np.stack, zip(*made, strict=True)))
            partial.replace(path)
        with np.load(path) as arrays:
            yield from map(LowExample, *arrays.values())


def export(network: LowEndNetwork, first_stage: Path, path: Path, trust: float = 1) -> None:
    """Write the first stage's model, with this network in place of any that it had."""
    with np.load(first_stage) as model:
        kept = {k: v for k, v in model.items() if not k.startswith(("low_", "kind", "version"))}
    arrays = {f"low_end.{name}": value.numpy() for name, value in network.state_dict().items()}
    for name in ("low_end.decide.weight", "low_end.decide.bias"):
        arrays[name] = arrays[name] * np.float32(trust)
    sizes = {"low_channels": network.bin_bias.shape[1], "low_blocks": len(network.blocks)}
    save_weights(path, "stems", kept | arrays | sizes)


def gains_db(network: LowEndNetwork, judge: LowEndJudge, examples: list[LowExample]) -> Tensor:
    """How far it raises the SDR: (example, drums, bass and other). NaN where a stem is silent."""
    rows = []
    for example in examples:
        changes, energy = network(*judge.describe(example)), torch.from_numpy(example.energy)
        before, after = (judge.errors(example, share * changes) for share in (0, TRUST))
        gain = 10 * torch.log10(before / after)
        rows.append(gain.where(energy[1:] > energy.sum() / 100, torch.nan))
    return torch.stack(rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    loop.add_arguments(parser)
    add = parser.add_argument
    add("--model", type=Path, required=True, help="a stem model")
    add("--extra-share", type=float, nargs=len(STEMS), default=[0.4, 0.7, 0.7, 0.6])
    add("--mixtures", type=int, default=10000, help="to learn from, at 170 kB each")
    add("--channels", type=int, default=32, choices=range(16, 129, 16))
    add("--blocks", type=int, default=4, choices=range(1, 13))
    add("--validate", type=Path, help="more songs to validate on")
    args = parser.parse_args()
    loop.prepare(args)
    first = FirstStage(args.model)
    songs, held_out = read_songs(args.songs, args.hold_out)
    if args.validate:
        held_out += read_songs(args.validate, 0)[0]
    checks = [first.answer(clip, two_way=True) for song in held_out for clip in cut_up(song)]
    given = args.out.with_suffix(".answers"), args.mixtures, args.seed
    examples = list(answers(first, lambda: Dealer(songs, args.extra, args.extra_share), *given))
    network, judge = LowEndNetwork(args.channels, args.blocks), LowEndJudge(first.framing)

    def loss_of_batch(rng: np.random.Generator) -> Tensor:
        total = torch.zeros(())
        for index in rng.integers(len(examples), size=CLIPS):
            example = examples[index]
            errors = judge.errors(example, network(*judge.describe_loosely(example, rng)))
            shares = errors / (float(example.energy.sum()) + 1e-9) + ERROR_FLOOR
            loss = 10 * torch.log10(shares) @ STEM_WEIGHTS / CLIPS
            torch.autograd.backward(loss)
            total += loss.detach()
        return total

    def validate(average: LowEndNetwork) -> str:
        gains = gains_db(average, judge, checks).nanmean(0) if checks else []
        return ", ".join(f"{stem} {db:+.2f}" for stem, db in zip(STEMS[1:], gains, strict=False))

    def write(average: LowEndNetwork) -> None:
        export(average, args.model, args.out, TRUST)

    loop.train(network, loss_of_batch, validate, write, args)


if __name__ == "__main__":
    main()
