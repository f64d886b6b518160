"""Train the network that corrects the variances of `spatial`.

    python -m tools.train_spatial SONGS -o model.npz --extra DIR --notes DIR --instruments A B ...

It learns from mono tracks that it places at random, so it needs no stereo recordings.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from rtsep.dsp.framing import live_framing, symmetric_framing
from rtsep.dsp.stft import analyse, make_transform
from rtsep.dsp.weights import save_weights
from rtsep.locate.scene import make_scene
from rtsep.methods.streaming.directions import steer
from rtsep.methods.streaming.spatial import VARIANCE_FLOOR, WIENER_NOISE
from rtsep.methods.streaming.spatial_features import FEATURES, make_evidence, weigh_evidence
from tools.training import loop
from tools.training.bands import Bands, place, read_instruments, spread
from tools.training.multitracks import RATE, read_songs
from tools.training.spatial_network import SpatialNetwork
from tools.training.stem_examples import compiled

SOURCES, STEPS, CROP_BINS, CROPS, POOL = 4, 40, 96, 6, 600
SETTINGS = {  # Framing, look-ahead in steps, channels, blocks.
    "live": (live_framing(RATE), 0, 16, 1),
    "playback": (symmetric_framing(RATE), 4, 24, 3),
}


@compiled
def _describe(transform, scene, evidence, mix, tracks, hop, stride, features, variances, spectra):
    """`stride` hops make a step, so that running means move as they do in the engine."""
    scratch = np.empty_like(scene.spectra[0])
    steer(evidence.directions, scene)
    for index in range(len(features) * stride):
        step, start = index // stride, 2 * hop * index
        analyse(transform, mix[start:], scene.spectra[0])
        weigh_evidence(evidence, scene)
        scene.hops += 1
        if index % stride == stride - 1:
            features[step] = evidence.features[:SOURCES]
            variances[step] = evidence.variances[:SOURCES, : features.shape[3]]
            spectra[step, 0] = scene.spectra[0, :, : features.shape[3]]
            for pair in range(len(tracks)):
                analyse(transform, tracks[pair, start:], scratch)
                spectra[step, 1 + pair] = scratch[:, : features.shape[3]]


def random_places(count, rng):
    """Angles and delays in frames: pan pots, or microphones near together or apart."""
    if rng.random() < 0.6:
        return np.radians(spread(count, 0, 90, rng.uniform(7, 16), rng)), np.zeros(count)
    if rng.random() < 0.4:
        return np.radians(spread(count, 22, 68, 8, rng)), rng.uniform(-2, 2, count)
    widest = rng.choice([8, 14, 14, 40])
    return np.radians(rng.uniform(35, 55, count)), spread(count, -widest, widest, widest / 4, rng)


def make_example(bands, framing, rng):
    """Return a dict of arrays whose last axis is the bin, and which sources are present."""
    step_frames = framing.window_frames // 4
    tracks = bands.deal(rng.choice([2, 3, 4], p=[0.04, 0.5, 0.46]), (STEPS + 4) * step_frames, rng)
    count = len(tracks)
    if rng.random() < 0.25:  # A rest, as the tracker keeps a silent source for a while.
        tracks[0] *= np.clip(
            np.linspace(*rng.permutation([-30, rng.uniform(0, 60)]), tracks.shape[1]), 0, 1
        )
    angles, delays = random_places(count, rng)
    mix = sum(place(*spot) for spot in zip(tracks, angles, delays, strict=True))
    if rng.random() < 0.3:
        mix += rng.standard_normal(mix.shape, np.float32) * 10 ** rng.uniform(-4.5, -2.7)
    scene, evidence = make_scene(framing, 0), make_evidence(framing)
    scene.awake[:count] = 1
    scene.angle[:count] = angles + rng.normal(0, 0.007 * rng.random(), count)
    scene.delay_seconds[:count] = delays * rng.normal(1, 0.005, count) / RATE
    pairs = (
        np.pad(tracks, ((0, SOURCES - count), (0, 0)))
        .reshape(2, 2, -1)
        .transpose(0, 2, 1)
        .reshape(2, -1)
    )
    bins = evidence.features.shape[2]
    features = np.empty((STEPS, SOURCES, FEATURES, bins), np.float32)
    variances, spectra = (
        np.empty((STEPS, SOURCES, bins), np.float32),
        np.empty((STEPS, 3, 4, bins), np.float32),
    )
    timing = framing.hop_frames, step_frames // framing.hop_frames
    _describe(
        make_transform(framing),
        scene,
        evidence,
        mix.ravel(),
        pairs,
        *timing,
        features,
        variances,
        spectra,
    )
    left, right = np.cos(scene.angle[:SOURCES, None]), np.sin(scene.angle[:SOURCES, None])
    phasors = scene.phasors[:SOURCES, :, :bins].transpose(1, 0, 2)
    arrays = {
        "features": features,
        "variances": variances,
        "mix": spectra[:, 0],
        "truth": spectra[:, 1:].reshape(STEPS, SOURCES, 2, bins),
        "steering": np.stack([left + 0 * phasors[0], *(right * phasors)]),
        "present": np.repeat(np.float32(np.arange(SOURCES) < count)[:, None], bins, 1),
    }
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def misses(correction, batch):
    """Truth minus the Wiener estimate: (example, step, source, real and imaginary, bin)."""
    steps = correction.shape[1]
    v = (batch["variances"][:, :steps] + VARIANCE_FLOOR) * correction.clamp(-15, 15).exp()
    v = v * batch["present"][:, None]
    v = v / v.sum(2, keepdim=True)
    left, cosine, sine = batch["steering"][:, :, None].unbind(1)
    ll, rr = (
        (v * x).sum(2, keepdim=True) + WIENER_NOISE / 2 for x in (left * left, 1 - left * left)
    )
    re, im = ((v * left * x).sum(2, keepdim=True) for x in (cosine, sine))
    a, b, c, d = batch["mix"][:, :steps, None].unbind(3)
    z = [
        rr * a - re * c + im * d,
        rr * b - re * d - im * c,
        ll * c - re * a - im * b,
        ll * d - re * b + im * a,
    ]
    gain = v / (ll * rr - re * re - im * im)
    parts = [left * z[0] + cosine * z[2] - sine * z[3], left * z[1] + cosine * z[3] + sine * z[2]]
    return batch["truth"][:, :steps] - torch.stack(parts, 3) * gain[:, :, :, None]


def make_hearing(framing, bins):
    """For the live window, a matrix from a run of bins to the few samples that are heard."""
    if not framing.is_asymmetric:
        return None
    times = np.arange(8, framing.synthesis_frames, framing.window_frames // bins // 2)
    turns = np.outer(np.arange(bins), times - framing.synthesis_frames) / framing.window_frames
    basis = np.exp(2j * np.pi * turns) * framing.windows()[1][times]
    return (
        torch.tensor(np.block([[basis.real, basis.imag], [-basis.imag, basis.real]])).float()
        / len(times) ** 0.5
    )


def energy(spectra, hearing):
    """Sum (example, step, source, 2, bin) to (example, source)."""
    flat = spectra.flatten(3)
    return (flat if hearing is None else flat @ hearing).square().sum((1, 3))


def correct(network, batch):
    return network(batch["features"].transpose(3, 4), batch["present"][..., 0])


def crops_of(example, framing, rng):
    """Cut runs of bins, mostly where the fitted variances fail, weighted to stand for the whole."""
    batch = {name: value[None] for name, value in example.items()}
    miss, bins = misses(torch.zeros_like(batch["variances"]), batch), example["mix"].shape[-1]
    hearing = make_hearing(framing, bins)
    truth = energy(batch["truth"], hearing)[0]
    scale = example["present"][:, 0] / (
        energy(miss, hearing)[0] + 0.003 * truth + 3e-4 * truth.sum()
    )
    by_bin = (miss[0].square().sum((0, 2)) * scale[:, None]).sum(0).double().numpy()
    starts = np.arange(0, bins - CROP_BINS + 1, CROP_BINS // 2)
    chances = (
        np.array([by_bin[start : start + CROP_BINS].sum() + 1e-12 for start in starts]) ** 0.75
    )
    chances /= chances.sum()
    for index in rng.choice(len(starts), 2, p=chances):
        crop = {
            name: x[..., starts[index] : starts[index] + CROP_BINS].clone()
            for name, x in example.items()
        }
        yield crop | {"weight": scale / float(chances[index]) ** 0.7}


def validate(network, examples, framing):
    """Mean SDR below 4 kHz with the network, and with the fitted variances alone."""
    scores = []
    for example in examples:
        batch = {name: value[None] for name, value in example.items()}
        correction, hearing = (
            correct(network, batch),
            make_hearing(framing, example["mix"].shape[-1]),
        )
        truth = energy(batch["truth"][:, : correction.shape[1]], hearing)
        errors = torch.cat(
            [energy(misses(c, batch), hearing) for c in (correction, 0 * correction)]
        )
        scores.append(
            10 * torch.log10(truth / errors)[:, truth[0] > truth.sum() / 100].mean(1).clamp(max=30)
        )
    return "SDR {:.2f}, fitted {:.2f}".format(*torch.stack(scores).mean(0)) if scores else ""


def export(network, path):
    arrays = {name: value.numpy() for name, value in network.state_dict().items()}
    sizes = {"channels": network.hear.out_features, "blocks": len(network.blocks)}
    save_weights(path, "spatial", arrays | sizes | {"lookahead_steps": network.lookahead_steps})


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    loop.add_arguments(parser)
    parser.add_argument("--latency", choices=SETTINGS, default="playback")
    parser.add_argument(
        "--notes", type=Path, help="a folder for each instrument, of files named by MIDI number"
    )
    parser.add_argument(
        "--instruments", nargs="*", default=[], help="which of those folders to use"
    )
    args = parser.parse_args()
    loop.prepare(args)

    framing, *shape = SETTINGS[args.latency]
    songs, held_out = read_songs(args.songs, args.hold_out)
    bands = Bands(songs, args.extra, read_instruments(args.notes, args.instruments))
    rng = np.random.default_rng(0)
    checks = [
        make_example(Bands(held_out, None, []), framing, rng) for _ in range(4 * len(held_out))
    ]
    network, hearing, pool = SpatialNetwork(*shape), make_hearing(framing, CROP_BINS), []

    def loss_of(batch):
        with torch.autocast("cpu", torch.bfloat16, enabled=args.bfloat16):
            correction = correct(network, batch)
        return (energy(misses(correction, batch), hearing) * batch["weight"]).sum(1).mean()

    fast = torch.compile(loss_of) if args.compile else loss_of

    def loss_of_batch(rng):
        pool.extend(crops_of(make_example(bands, framing, rng), framing, rng))
        del pool[:-POOL]
        crops = [pool[index] for index in rng.integers(len(pool), size=CROPS)]
        return fast({name: torch.stack([crop[name] for crop in crops]) for name in crops[0]})

    loop.train(
        network,
        loss_of_batch,
        lambda average: validate(average, checks, framing),
        lambda average: export(average, args.out),
        args,
    )


if __name__ == "__main__":
    main()
