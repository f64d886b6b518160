"""Train the beat network on the examples of `make_beat_material`.

    python -m tools train_beats OUT.npz FOLDER [FOLDER ...] [--steps 2500] [--start MODEL.npz]

One name in eight, of a style or a song, is kept out of training, for `score_beats`.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from rtsep.dsp.weights import save_weights
from rtsep.music.cues import CUES, find_cues
from rtsep.music.network import DILATIONS, TAPS, WIDTH
from rtsep.music.spectra import STEPS_PER_SECOND, Values
from rtsep.music.tonality import from_each_tonic, profile_weights, tally_notes
from tools.training.beat_examples import is_held_out, read_measures

BATCH, CROP_STEPS = 12, 640
_BEAT_SPREAD_STEPS = 1.1
_KEY_DECAY = 0.002

Example = tuple[Values, Values, Values]  # The cues, and the steps of the beats and downbeats.


def read_example(path: Path) -> Example:
    with np.load(path) as file:
        beats, downbeats = (STEPS_PER_SECOND * file[name] for name in ("beats", "downbeats"))
    return find_cues(read_measures(path)), beats, downbeats


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.last = nn.Conv1d(CUES, WIDTH, 3, padding=1), nn.Conv1d(WIDTH, 2, 1)
        self.wide = nn.ModuleList(
            nn.Conv1d(WIDTH, WIDTH, TAPS, padding=TAPS // 2 * d, dilation=d) for d in DILATIONS
        )
        self.mix = nn.ModuleList(nn.Conv1d(WIDTH, WIDTH, 1) for _ in DILATIONS)

    def forward(self, cues: Tensor) -> Tensor:
        state = self.first(cues)
        for wide, mix in zip(self.wide, self.mix, strict=True):
            state = state + mix(functional.dropout1d(wide(state).relu(), 0.08, self.training))
        return self.last(state.relu())


def _bumps(steps: Values) -> Values:
    if not len(steps):
        return np.zeros(CROP_STEPS, np.float32)
    distance = np.abs(np.arange(CROP_STEPS)[:, None] - steps).min(axis=1)
    return np.exp(-0.5 * (distance / _BEAT_SPREAD_STEPS) ** 2)


def draw(example: Example, rng: Generator) -> tuple[Values, Values]:
    """Cut a piece at a new tempo, and disturb its cues. Return them, and what should be found."""
    cues, beats, downbeats = example
    speed = min(np.exp(rng.normal(0, 0.07)), (len(cues) - 2) / CROP_STEPS)
    start = rng.uniform(0, len(cues) - 1 - speed * CROP_STEPS)
    places = start + speed * np.arange(CROP_STEPS)
    below, share = places.astype(int), (places % 1).astype(np.float32)[:, None]
    crop = cues[below] * (1 - share) + cues[below + 1] * share
    gains = np.exp(rng.normal(0, 0.2, CUES)) * (rng.random(CUES) > 0.05)
    beat, downbeat = (_bumps((steps - start) / speed) for steps in (beats, downbeats))
    has_bars = float(len(downbeats) > 0)
    return (crop * gains).T, np.stack([beat, downbeat > 0.01, beat * has_bars])


def train(network: Network, examples: list[Example], steps: int, rate: float) -> None:
    rng, losses = np.random.default_rng(steps), []
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.08)
    for step in range(1, steps + 1):
        drawn = [draw(examples[index], rng) for index in rng.integers(len(examples), size=BATCH)]
        cues, truth = (
            torch.tensor(np.array(each, np.float32)) for each in zip(*drawn, strict=True)
        )
        odds = network(cues)
        beat_loss = functional.binary_cross_entropy_with_logits(odds[:, 0], truth[:, 0])
        bar_loss = functional.binary_cross_entropy_with_logits(odds[:, 1], truth[:, 1], truth[:, 2])
        optimiser.zero_grad()
        (beat_loss + 1.5 * bar_loss).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimiser.step()
        schedule.step()
        losses.append((beat_loss.item(), bar_loss.item()))
        if step % 200 == 0:
            print(
                step, np.mean(losses[-200:], 0).round(4), f"{time.process_time():.0f} s", flush=True
            )


def learn_keys(paths: list[Path]) -> Values:
    """Fit a linear score for each key, by logistic regression. It is the same in every key."""
    known = [(path, key) for path in paths if (key := int(np.load(path)["key"])) >= 0]
    turned = [from_each_tonic(tally_notes(read_measures(path))) for path, _ in known]
    rows, keys = torch.tensor(np.array(turned)), [key for _, key in known]
    profiles = torch.tensor(profile_weights())
    weights = profiles.clone().requires_grad_()
    optimiser = torch.optim.Adam([weights], 0.1)
    for _ in range(300):
        scores = torch.einsum("mrs,ntrs->nmt", weights, rows).flatten(1)
        loss = functional.cross_entropy(scores, torch.tensor(keys), label_smoothing=0.05)
        optimiser.zero_grad()
        (loss + _KEY_DECAY * (weights - profiles).square().sum()).backward()
        optimiser.step()
    return weights.detach().numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("folders", type=Path, nargs="+", help="name one twice to weigh it double")
    parser.add_argument("--steps", type=int, default=2500)
    parser.add_argument("--rate", type=float, default=4e-3)
    parser.add_argument("--start", type=Path, help="a model to go on from")
    args = parser.parse_args()
    torch.manual_seed(0)
    paths = [p for f in args.folders for p in sorted(f.glob("*.npz")) if not is_held_out(p)]
    examples = {path: read_example(path) for path in dict.fromkeys(paths)}
    network = Network()
    if args.start:
        with np.load(args.start) as file:
            network.load_state_dict({n: torch.tensor(file[n]) for n in network.state_dict()})
    train(network, [examples[path] for path in paths], args.steps, args.rate)
    arrays = {name: value.numpy() for name, value in network.state_dict().items()}
    save_weights(args.out, "beats", arrays | {"key": learn_keys(sorted(examples))})


if __name__ == "__main__":
    main()
