"""The optimiser loop that both networks share: a time budget, averaging, checkpoints, resuming."""

import copy
import os
import time
from pathlib import Path

import numpy as np
import torch

REPORT_SECONDS = 120


def add_arguments(parser):
    parser.add_argument("songs", type=Path, help=".stem.mp4 files, or folders of four stems each")
    parser.add_argument("-o", "--out", type=Path, required=True, help="the model to write (.npz)")
    parser.add_argument("--extra", type=Path, help="loose stems, as make_material writes them")
    parser.add_argument("--minutes", type=float, default=60, help="of processor time, in all")
    parser.add_argument("--rate", type=float, default=0.006, help="the peak learning rate")
    parser.add_argument(
        "--hold-out", type=int, default=5, help="validate on every Nth artist; 0: none"
    )
    parser.add_argument("--start-from", type=Path, help="a model or a checkpoint to go on from")
    parser.add_argument("--compile", action="store_true", help="faster, but needs a C++ compiler")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--bfloat16", action="store_true", help="faster where the CPU has it")


def prepare(args):
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def make_optimisers(network):
    """Muon for the hidden matrices, where it learns faster per step, and AdamW for the rest."""
    hidden = {
        name: p
        for name, p in network.named_parameters()
        if p.ndim == 2 and min(p.shape) >= 16 and "bias" not in name
    }
    rest = [p for name, p in network.named_parameters() if name not in hidden]
    return [
        torch.optim.Muon(hidden.values(), weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0.01),
    ]


def starting_weights(path, names):
    if path.suffix != ".npz":
        return torch.load(path)["parts"][1]
    with np.load(path) as model:
        return {name: torch.from_numpy(model[name]) for name in names}


def train(network, loss_of_batch, validate, export, args):
    """Train until the budget is spent. Running the same command again resumes."""
    checkpoint = args.out.with_suffix(".checkpoint")
    if args.out.exists() and not checkpoint.exists():
        raise SystemExit(f"{args.out} exists and has no checkpoint to resume. Choose another name.")
    if args.start_from:
        network.load_state_dict(starting_weights(args.start_from, network.state_dict()))
    average, optimisers = copy.deepcopy(network), make_optimisers(network)
    parts, steps, spent = [network, average, *optimisers], 0, 0.0
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        for part, state in zip(parts, saved["parts"], strict=True):
            part.load_state_dict(state)
        steps, spent = saved["steps"], saved["spent"]
        print(f"Resuming from step {steps}.")
    rng, losses, reported = np.random.default_rng([args.seed, steps]), [], spent
    budget = args.minutes * 60
    while spent < budget:
        started = time.process_time()
        rate = args.rate * min((steps + 1) / 60, 1, 1.5 * (1 - spent / budget) + 0.01)
        loss = loss_of_batch(rng)
        loss.backward()
        finite = torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0).isfinite()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            if finite:
                optimiser.step()
            optimiser.zero_grad()
        steps += 1
        with torch.no_grad():
            for mean, now in zip(average.parameters(), network.parameters(), strict=True):
                mean.lerp_(now, max(0.002, min(1, 12 / steps)))
        losses.append(loss.item())
        if steps > 1:  # The first step compiles.
            spent += time.process_time() - started
        if spent - reported > REPORT_SECONDS or spent >= budget:
            state = {"parts": [part.state_dict() for part in parts], "steps": steps, "spent": spent}
            torch.save(state, checkpoint.with_suffix(".part"))
            os.replace(checkpoint.with_suffix(".part"), checkpoint)
            with torch.no_grad():
                export(average)
                scores = validate(average)
            print(
                f"{spent / 60:.1f} min, step {steps}, loss {np.mean(losses):.3f} {scores}",
                flush=True,
            )
            losses, reported = [], spent
