"""These need PyTorch, which only the `train` extra installs."""

import importlib.util
import sys

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.dsp.framing import live_framing, symmetric_framing
from rtsep.dsp.weights import SHIPPED
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.settings import Settings
from tests.conftest import need
from tests.signals import RATE, band, song

latencies = pytest.mark.parametrize("latency", ["live", "playback"])


@pytest.fixture(autouse=True)
def torch():
    need(importlib.util.find_spec("torch"), "PyTorch is not installed: pip install '.[train]'")
    return importlib.import_module("torch")


def shipped(torch, network, name):
    file = np.load(SHIPPED / name)
    network.load_state_dict({key: torch.from_numpy(file[key]) for key in network.state_dict()})
    return network.requires_grad_(False)


def example(latency, lookahead):
    from tools.training.stem_examples import Example

    framing = (live_framing if latency == "live" else symmetric_framing)(RATE)
    stems = np.stack([song()[0], *band()[[3, 1, 0]]])[:, :RATE].copy()
    return Example(stems, framing, lookahead)


@latencies
def test_the_stem_kernels_match_pytorch(torch, latency):
    from tools.train_stems import LOOKAHEAD_STEPS
    from tools.training.stem_network import StemNetwork

    name, ahead = f"stems-{latency}.npz", LOOKAHEAD_STEPS[latency]
    network = shipped(torch, StemNetwork(ahead), name)
    processor = Processor(RATE, Plan(Settings("stems", latency)))
    kernels, hop, steps = processor.splitting.state.network, processor.framing.hop_frames, []
    for block in np.split(sum(song())[: 120 * hop], 120):
        processor.process(block)
        steps.append((kernels.features.copy(), kernels.masks.reshape(4, 2, -1).copy()))
    features, masks = map(np.array, zip(*steps[:: processor.framing.lanes], strict=True))
    wanted = network(torch.from_numpy(features)[None], network.rest(1))[0][0].transpose(0, 1)
    np.testing.assert_allclose(masks[ahead:], wanted, rtol=0, atol=1e-4)


def test_the_spatial_kernels_match_pytorch(torch):
    from rtsep.methods.streaming.spatial import VARIANCE_FLOOR
    from tools.train_spatial import SETTINGS
    from tools.training.spatial_network import SpatialNetwork

    mix = band().sum(axis=0)[: 2 * RATE]
    _, ahead, *size = SETTINGS["playback"]
    network = shipped(torch, SpatialNetwork(ahead, *size), "spatial-playback.npz")
    processor = Processor(RATE, Plan(Settings("spatial", "playback", sources=4)))
    state, rows = processor.splitting.state, []
    processor.process(mix)
    state.memory[0] = 0
    for hop, block in enumerate(np.split(mix[: 40 * 1024], 40)):
        if hop == ahead:  # The later blocks of the network start when its first hop falls due.
            state.memory[1:] = 0
        processor.process(block)
        arrays = state.evidence.features, state.evidence.variances, state.variances
        rows.append([array[:4, ..., :384].copy() for array in arrays])
    features, fitted, final = map(np.array, zip(*rows, strict=True))
    correction = network(torch.from_numpy(features).transpose(2, 3)[None], torch.ones(1, 4))[0]
    wanted = (fitted[:-ahead] + VARIANCE_FLOOR) * np.exp(correction.numpy())
    np.testing.assert_allclose(final[ahead:], wanted / wanted.sum(axis=1, keepdims=True), atol=1e-3)


@latencies
def test_the_loss_has_the_slope_that_it_claims(latency):
    case, rng = example(latency, 0), np.random.default_rng(0)
    masks = rng.random((4, case.steps, 2, 384), np.float32)
    nudge = rng.normal(0, 0.01, masks.shape).astype(np.float32)
    change = (case.measure(masks + nudge)[0] - case.measure(masks - nudge)[0]) / 2
    assert (case.measure(masks)[1] * nudge).sum(axis=(1, 2, 3)) == pytest.approx(change, rel=0.05)


def test_training_resumes_and_its_model_loads(torch, tmp_path, monkeypatch, capsys):
    from tools import train_stems

    parts = dict(zip(("other", "bass", "vocals", "drums"), band()[:, : 3 * RATE], strict=True))
    for folder in (tmp_path / "songs/A - one", tmp_path / "songs/B - two"):
        folder.mkdir(parents=True)
        for stem, audio in parts.items():
            soundfile.write(folder / f"{stem}.wav", audio, RATE)
    model = tmp_path / "mine.npz"
    command = ["train_stems", tmp_path / "songs", "-o", model, "--channels", 16, "--blocks", 1]
    for minutes, words in ((0.00001, "vocals"), (0.03, "Resuming from step")):
        monkeypatch.setattr(sys, "argv", list(map(str, [*command, "--minutes", minutes])))
        train_stems.main()
        assert words in capsys.readouterr().out
    torch.set_flush_denormal(False)
    mix = sum(parts.values())
    assert not np.allclose(
        rtsep.remove_vocals(mix, RATE, model=model), rtsep.remove_vocals(mix, RATE)
    )
