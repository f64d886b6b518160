"""The optimiser loop that both networks share: a budget, averaging, checkpoints, resuming."""

import copy
import os
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tools.training.cores import LossOfBatch, gradient_finder
from tools.training.muon import Muon

REPORT_SECONDS = 240


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("songs", type=Path, help=".stem.mp4 files, or folders of four stems each")
    add("-o", "--out", type=Path, required=True, help="the model to write (.npz)")
    add("--extra", type=Path, help="loose stems, as make_material and make_songs write them")
    add("--minutes", type=float, default=60, help="of processor time, in all")
    add("--steps", type=int, help="a budget in place of --minutes, so that the run can be repeated")
    add("--rate", type=float, default=0.006, help="the peak learning rate")
    add("--decay", type=float, default=2 / 3, help="the last share of the run, when the rate falls")
    add("--hold-out", type=int, default=5, help="validate on every Nth artist; 0: none")
    add("--start-from", type=Path, help="a model or a checkpoint to go on from")
    add("--compile", action="store_true", help="for spatial: faster, but needs a C++ compiler")
    add("--cores", type=int, default=1, help="each adds a batch to every step")
    add("--seed", type=int, default=0)
    add("--bfloat16", action="store_true", help="for spatial: faster where the CPU has it")


def prepare(args: Namespace) -> None:
    if not 1 <= args.cores <= (os.cpu_count() or 1):
        raise SystemExit(f"--cores must be from 1 to {os.cpu_count() or 1} on this machine.")
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def make_optimisers(network: nn.Module) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, where it learns faster per step, and AdamW for the rest."""
    hidden = {
        name: p
        for name, p in network.named_parameters()
        if p.ndim == 2 and min(p.shape) >= 16 and "bias" not in name
    }
    rest = [p for name, p in network.named_parameters() if name not in hidden]
    return [
        Muon(hidden.values(), weight_decay=0.03),
        torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0.01, fused=True),
    ]


def read_weights(path: Path) -> dict[str, Tensor]:
    """The weights in a model, or the averaged ones in a checkpoint."""
    if path.suffix != ".npz":
        return dict(torch.load(path, map_location="cpu")["parts"][1])
    with np.load(path) as model:
        arrays = {name: model[name] for name in model.files}
    return {name: torch.from_numpy(a) for name, a in arrays.items() if a.dtype == np.float32}


def train(
    network: nn.Module,
    loss_of_batch: LossOfBatch,
    validate: Callable[[Any], str],
    export: Callable[[Any], None],
    args: Namespace,
) -> None:
    """Train until the budget is spent. Running the same command again resumes."""
    checkpoint = args.out.with_suffix(".checkpoint")
    if args.out.exists() and not checkpoint.exists():
        raise SystemExit(f"{args.out} exists and has no checkpoint to resume. Choose another name.")
    if args.start_from:
        getattr(network, "grow_from", network.load_state_dict)(read_weights(args.start_from))
    average, optimisers = copy.deepcopy(network), make_optimisers(network)
    parts: list[Any] = [network, average, *optimisers]
    steps, spent = 0, 0.0
    if checkpoint.exists():
        saved = torch.load(checkpoint, map_location="cpu")
        for part, state in zip(parts, saved["parts"], strict=True):
            part.load_state_dict(state)
        steps, spent = saved["steps"], saved["spent"]
        print(f"Resuming from step {steps}.")
    losses, reported, first_step = [], spent, steps

    def left() -> float:
        return float(1 - (steps / args.steps if args.steps else spent / (args.minutes * 60)))

    def save(path: Path) -> None:
        state = {"parts": [part.state_dict() for part in parts], "steps": steps, "spent": spent}
        torch.save(state, path.with_suffix(".part"))
        os.replace(path.with_suffix(".part"), path)

    def move(rate: float) -> None:
        finite = nn.utils.clip_grad_norm_(network.parameters(), 2.0).isfinite()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            if finite:
                optimiser.step()
            optimiser.zero_grad()
        with torch.no_grad():
            for mean, now in zip(average.parameters(), network.parameters(), strict=True):
                mean.lerp_(now, max(0.002, min(1, 12 / (steps + 1))))

    with gradient_finder(network, loss_of_batch, args.cores) as find_gradient:
        while left() > 0:
            was_flat = left() >= args.decay
            started = time.process_time()
            # Each step has its own seed, so that a run is the same however often it was resumed.
            loss, seconds_elsewhere = find_gradient(args.seed, steps)
            move(args.rate * min((steps + 1) / 60, 1, left() / max(args.decay, 1e-9) + 0.01))
            steps += 1
            losses.append(loss)
            if steps > first_step + 1:  # The first step compiles.
                spent += time.process_time() - started + seconds_elsewhere
            if was_flat and left() < args.decay:  # A longer run can go on from here.
                save(args.out.with_suffix(".flat-checkpoint"))
            if spent - reported > REPORT_SECONDS or left() <= 0:
                save(checkpoint)
                with torch.no_grad():
                    export(average)
                    scores = validate(average)
                progress = f"{spent / 60:.1f} min, step {steps}, loss {np.mean(losses):.3f}"
                print(progress, scores, flush=True)
                losses, reported = [], spent
