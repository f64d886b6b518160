"""Train the network that corrects the variances of `spatial`, for dry sound or for rooms.

    python -m tools train_spatial SONGS -o model.npz --extra DIR --notes DIR --instruments A B ...

It learns from mono tracks that it places at random, so it needs no stereo recordings.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from rtsep.dsp.framing import Framing, live_framing, symmetric_framing
from rtsep.dsp.weights import save_weights
from rtsep.methods.streaming.spatial import SHARPNESS_BIAS, VARIANCE_FLOOR, WIENER_NOISE
from tools.training import loop
from tools.training.bands import Bands, read_instruments
from tools.training.multitracks import RATE, read_songs
from tools.training.spatial_examples import Example, dry_examples, room_examples
from tools.training.spatial_network import SpatialNetwork

CROP_BINS, CROPS, CROPS_PER_EXAMPLE = 64, 6, 3
POOL, REUSE = 700, 2.2  # Crops for each number of sources, and how often each is learnt from.
SETTINGS = {  # Framing, look-ahead in steps, channels, blocks.
    "live": (live_framing(RATE), 0, 16, 1),
    "playback": (symmetric_framing(RATE), 4, 24, 3),
}

Crop = tuple[Example, Tensor]
"""Some of an example's bins, and the weight of each source's error in them."""


def batch_of(examples: list[Example]) -> Example:
    return Example(*(torch.from_numpy(np.stack(arrays)) for arrays in zip(*examples, strict=True)))


def misses(scores: Tensor | None, batch: Example) -> Tensor:
    """Truth minus the Wiener estimate, as (example, step, source, 4, bin).

    `scores` are the network's outputs. With None, the fitted variances stand.
    """
    steps = batch.truth.shape[1] if scores is None else scores.shape[1]
    v, u, truth = (x[:, :steps] for x in (batch.variances + VARIANCE_FLOOR, *batch[2:]))
    if scores is not None:
        v = v * scores[..., 0].clamp(-15, 15).exp()
        if scores.shape[-1] > 1:
            u = u * (scores[..., None, :, 1] + SHARPNESS_BIAS).sigmoid()
    v = v / v.sum(2, keepdim=True)

    def times(t: Tensor | float, vector: Tensor, spectrum: list[Tensor]) -> list[Tensor]:
        (x, y, z), (a, b, c, d) = vector.unbind(3), spectrum
        left = [(t + x) * a + y * c - z * d, (t + x) * b + y * d + z * c]
        return [*left, (t - x) * c + y * a + z * b, (t - x) * d + y * b - z * a]

    own, whole = v[:, :, :, None] * u, 1 + WIENER_NOISE
    model = own.sum(2, keepdim=True)
    size = (whole**2 - model.square().sum(3)).clamp(min=1e-7)
    white = [x / size for x in times(whole, -model, list(truth.sum(2, keepdim=True).unbind(3)))]
    return truth - torch.stack(times(v, own, white), 3)  # type: ignore[no-any-return]


def make_hearing(framing: Framing, bins: int) -> Tensor | None:
    """For the live window, a matrix from a run of bins to the few samples that are heard."""
    if not framing.is_asymmetric:
        return None
    times = np.arange(8, framing.synthesis_frames, framing.window_frames // bins // 2)
    turns = np.outer(np.arange(bins), times - framing.synthesis_frames) / framing.window_frames
    basis = np.exp(2j * np.pi * turns) * framing.windows()[1][times] / len(times) ** 0.5
    return torch.tensor(np.block([[basis.real, basis.imag], [-basis.imag, basis.real]])).float()


def energy(spectra: Tensor, hearing: Tensor | None) -> Tensor:
    """Sum (example, step, source, 4, bin) to (example, source)."""
    channels = spectra.reshape(*spectra.shape[:3], 2, -1)
    return (channels if hearing is None else channels @ hearing).square().sum((1, 3, 4))


def scores_of(network: SpatialNetwork, batch: Example) -> Tensor:
    return network.forward(batch.features.transpose(3, 4))


def crops_of(example: Example, hearing: Tensor | None, rng: np.random.Generator) -> Iterator[Crop]:
    """Cut runs of bins, mostly where the fitted variances fail, weighted to stand for the whole."""
    batch = batch_of([example])
    miss, truth = misses(None, batch), energy(batch.truth, hearing)[0]
    scale = 1 / (energy(miss, hearing)[0] + 0.01 * truth + 0.01 * truth.mean() + 1e-12)
    by_bin = (miss[0].square().sum((0, 2)) * scale[:, None]).sum(0).double().numpy()
    starts = np.arange(0, len(by_bin) - CROP_BINS + 1, CROP_BINS // 2)
    chances = (
        np.array([by_bin[start : start + CROP_BINS].sum() + 1e-12 for start in starts]) ** 0.75
    )
    chances /= chances.sum()
    for index in rng.choice(len(starts), CROPS_PER_EXAMPLE, replace=False, p=chances):
        cut = slice(starts[index], starts[index] + CROP_BINS)
        weight = scale / min(1, CROPS_PER_EXAMPLE * float(chances[index])) ** 0.7
        yield Example(*(array[..., cut].copy() for array in example)), weight


def validate(network: SpatialNetwork, examples: list[Example], hearing: Tensor | None) -> str:
    """Mean SDR below 4 kHz with the network, and with the fitted variances alone."""
    rows = []
    for example in examples:
        batch = batch_of([example])
        corrected = misses(scores_of(network, batch), batch)
        steps = corrected.shape[1]
        truth = energy(batch.truth[:, :steps], hearing)
        errors = torch.cat(
            [energy(x[:, :steps], hearing) for x in (corrected, misses(None, batch))]
        )
        sdr = 10 * torch.log10(truth / errors)[:, truth[0] > truth.sum() / 100]
        rows.append(sdr.mean(1).clamp(max=30))
    return "SDR {:.2f}, fitted {:.2f}".format(*torch.stack(rows).mean(0)) if rows else ""


def export(network: SpatialNetwork, path: Path) -> None:
    arrays = {name: value.numpy() for name, value in network.state_dict().items()}
    sizes = {"channels": network.hear.out_features, "blocks": len(network.blocks)}
    save_weights(path, "spatial", arrays | sizes | {"lookahead_steps": network.lookahead_steps})


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    loop.add_arguments(parser)
    add = parser.add_argument
    add("--latency", choices=SETTINGS, default="playback")
    add("--room", action="store_true", help="for simulated rooms and reverbs, not for dry sound")
    add("--notes", type=Path, help="a folder for each instrument, of files named by MIDI number")
    add("--instruments", nargs="*", default=[], help="which of those folders to use")
    return parser.parse_args()


def main() -> None:
    args = parse()
    loop.prepare(args)
    framing, *shape = SETTINGS[args.latency]
    network = SpatialNetwork(*shape, room=args.room)
    make, rows = room_examples if args.room else dry_examples, network.hear.in_features
    songs, held_out = read_songs(args.songs, args.hold_out)
    bands = Bands(songs, args.extra, read_instruments(args.notes, args.instruments))
    checks, rng = list[Example](), np.random.default_rng(0)
    while len(checks) < 8 * len(held_out):
        checks += make(Bands(held_out, None, []), framing, rows, rng)[:3]
    hearing, whole_hearing = make_hearing(framing, CROP_BINS), make_hearing(framing, 384)
    pools: dict[int, list[Crop]] = defaultdict(list)
    uses_left = -400.0  # Start with a varied pool.

    def loss_of(batch: Example, weights: Tensor) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=args.bfloat16):
            scores = scores_of(network, batch)
        return (energy(misses(scores, batch), hearing) * weights).mean()

    fast = torch.compile(loss_of) if args.compile else loss_of

    def loss_of_batch(rng: np.random.Generator) -> Tensor:
        nonlocal uses_left
        while uses_left < CROPS:
            for example in make(bands, framing, rows, rng):
                pool = pools[example.truth.shape[1]]
                pool.extend(crops_of(example, whole_hearing, rng))
                del pool[:-POOL]
                uses_left += REUSE * CROPS_PER_EXAMPLE
        uses_left -= CROPS
        counts = [count for count, pool in pools.items() if len(pool) > 8 * CROPS] or list(pools)
        chances = np.array([len(pools[count]) * (1 if args.room else count) for count in counts])
        pool = pools[rng.choice(counts, p=chances / chances.sum())]
        crops, weights = zip(*(pool[i] for i in rng.integers(len(pool), size=CROPS)), strict=True)
        return fast(batch_of(list(crops)), torch.stack(weights))

    loop.train(
        network,
        loss_of_batch,
        lambda average: validate(average, checks, whole_hearing),
        lambda average: export(average, args.out),
        args,
    )


if __name__ == "__main__":
    main()
