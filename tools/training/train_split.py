"""Train the networks that split a stem by position.

    python -m tools train_split SONGS [SONGS ...] [--extra DIR] --work DIR -o rtsep/models

SONGS holds multitracks, as for `train_stems`. Every fifth artist is held out, and the
figures that it prints are theirs. The examples that it makes in --work are used again.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rtsep.dsp.weights import save_weights
from rtsep.locate.pan_votes import COLUMN_RADIANS, COLUMNS, FIRST_RADIANS
from rtsep.methods.streaming.split_features import NARROW_CELLS
from tools.training.muon import Muon
from tools.training.split_examples import Hearing, Steps, steps_of, votes_of
from tools.training.split_material import Material
from tools.training.split_mixes import FRAMINGS
from tools.training.split_networks import FilterNetwork, PositionNetwork, hearing_matrix

_TREBLE_WEIGHT = 3.0  # The treble has little of the energy, but people hear its errors.
_BUMP_COLUMNS = 1.3
_REPORTS = 5
_MOST_EXAGGERATION = 0.5  # Of the stem network's errors, which are small on the songs it knows.


def _votes(hearing: Hearing, _: np.random.Generator) -> tuple[Any, Any]:
    return votes_of(hearing).astype(np.float16), hearing.angles


def fit(
    network: nn.Module,
    loss: Callable[[], Tensor],
    check: Callable[[], str],
    steps: int,
    rate: float,
) -> None:
    matrices = [p for name, p in network.named_parameters() if p.ndim == 2 and "decide" not in name]
    others = [p for p in network.parameters() if not any(p is matrix for matrix in matrices)]
    optimisers = Muon(list(matrices), 0.01), torch.optim.Adam(others)
    for step in range(steps):
        network.zero_grad()
        loss().backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(network.parameters(), 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 50, 1 - step / steps)
            optimiser.step()
        if (step + 1) % (steps // _REPORTS) == 0:
            with torch.no_grad():
                print(f"step {step + 1}, {time.process_time():.0f} s: {check()}", flush=True)


def _position_set(material: Material, part: str) -> tuple[Tensor, Tensor]:
    """The features of every judgement, and a bump at each true position."""
    features, targets = [], []
    for examples in material.examples(part, _votes, _MOST_EXAGGERATION):
        for votes, angles in examples.values():
            columns = (angles[:, None] - FIRST_RADIANS) / COLUMN_RADIANS
            bumps = np.exp(-0.5 * ((np.arange(COLUMNS) - columns) / _BUMP_COLUMNS) ** 4)
            features.append(votes)
            targets.append(np.tile(bumps.max(axis=0, initial=0), (len(votes), 1)))
    return torch.tensor(np.concatenate(features)), torch.tensor(np.concatenate(targets)).float()


def train_positions(material: Material, steps: int) -> PositionNetwork:
    network, cross_entropy = PositionNetwork(), nn.functional.binary_cross_entropy_with_logits
    (features, targets), valid = (_position_set(material, part) for part in ("train", "valid"))

    def loss() -> Tensor:
        rows = torch.randint(len(features), (64,))
        heard, wanted = features[rows].float(), targets[rows]
        heard[::2], wanted[::2] = heard[::2].flip(-1), wanted[::2].flip(-1)
        return 10 * cross_entropy(network(heard + 0.03 * torch.randn_like(heard)), wanted)

    def check() -> str:
        return f"cross-entropy {cross_entropy(network(valid[0][::3].float()), valid[1][::3]):.4f}"

    fit(network, loss, check, steps, 0.01)
    return network


def _filter_sets(material: Material, part: str, latency: str) -> list[Steps]:
    """One for each number of sources."""
    by_count = defaultdict(list)
    for examples in material.examples(part, steps_of):
        if steps := examples[latency]:
            by_count[steps.own.shape[1]].append(steps)
    return [
        Steps(*(torch.from_numpy(np.concatenate(arrays)) for arrays in zip(*group, strict=True)))
        for group in by_count.values()
    ]


def train_filter(material: Material, latency: str, steps: int, network: FilterNetwork) -> None:
    sets, valid = (_filter_sets(material, part, latency) for part in ("train", "valid"))
    sizes, hearing = torch.tensor([float(len(each.own)) for each in sets]), hearing_matrix()

    def error_of(batch: Steps) -> Tensor:
        low, high = (network(batch) - batch.truth).tensor_split([NARROW_CELLS], -1)
        if FRAMINGS[latency].is_asymmetric:
            low = low.reshape(*low.shape[:2], 2, -1) @ hearing
        errors = low.square().sum((2, 3)) + _TREBLE_WEIGHT * high.square().sum((2, 3))
        error: Tensor = (errors * batch.weights).mean()
        return error

    def loss() -> Tensor:
        chosen = sets[int(torch.multinomial(sizes, 1))]
        rows = torch.randint(len(chosen.own), (16,))
        return error_of(Steps(*(array[rows].float() for array in chosen)))

    def check() -> str:
        batches = [
            Steps(*(array[start : start + 96 : 3].float() for array in each))
            for each in valid
            for start in range(0, len(each.own), 96)
        ]
        return f"weighted error {np.mean([float(error_of(batch)) for batch in batches]):.4f}"

    fit(network, loss, check, steps, 0.01)


def save(network: nn.Module, path: Path) -> None:
    save_weights(
        path, "split", {name: p.detach().numpy() for name, p in network.named_parameters()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("songs", type=Path, nargs="+")
    parser.add_argument("--extra", type=Path, help="what make_songs and make_material wrote")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--only", choices=("positions", "filters"))
    parser.add_argument("--mixes", type=int, default=3000)
    parser.add_argument("--lavish", type=float, default=0.6, help="the share of wide, wet mixes")
    parser.add_argument("--steps", type=int, default=10000)
    args = parser.parse_args()
    torch.manual_seed(0)
    material = Material(args.songs, args.extra, args.work, args.mixes, args.lavish)
    if args.only != "filters":
        save(train_positions(material, args.steps), args.output / "split-positions.npz")
    if args.only == "positions":
        return
    network = FilterNetwork()
    for latency in ("playback", "live"):  # The second starts from the first.
        train_filter(material, latency, args.steps, network)
        save(network, args.output / f"split-{latency}.npz")


if __name__ == "__main__":
    main()
