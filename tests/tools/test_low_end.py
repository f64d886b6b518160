"""The low-end network's training against its kernels. These need PyTorch."""

import sys

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.dsp.weights import SHIPPED
from tests.signals import RATE, band, sdr, song
from tests.tools.test_training import SAVED, shaken, torch  # noqa: F401


def stems_of(mix, latency, model):
    sources = rtsep.separate(mix, RATE, method="stems", latency=latency, model=model).sources
    return np.stack([source.audio for source in sources[:4]])


def true_stems(frames):
    return np.stack([song()[0], *band()[[3, 1, 0]]])[:, :frames].copy()


@pytest.mark.parametrize("latency", ["live", "playback", "offline"])
def test_the_kernels_make_the_changes_that_pytorch_makes(torch, tmp_path, latency):  # noqa: F811
    from rtsep.engine.planning import Plan
    from rtsep.engine.processor import Processor
    from rtsep.engine.settings import Settings
    from tools.training.low_end_network import LowEndNetwork
    from tools.training.train_low_end import export

    network = shaken(torch, LowEndNetwork(16, 2)).requires_grad_(False)
    first = SHIPPED / "stems-live.npz" if latency == "live" else SAVED / "model-2.npz"
    export(network, first, tmp_path / "m.npz")
    processor = Processor(RATE, Plan(Settings("stems", latency, model=tmp_path / "m.npz")))
    low, lanes, rows = processor.splitting.state.low_end, processor.framing.lanes, []
    for block in np.split(sum(song())[: 80 * 1024], 80 * lanes):
        processor.process(block)
        rows.append((low.features.copy(), low.views.copy(), low.changes.copy()))
    features, views, changes = map(np.array, zip(*rows[low.lookahead_hops :: lanes], strict=True))
    heard = (torch.from_numpy(np.moveaxis(a, -1, 1).copy()) for a in (features, views))
    wanted = np.moveaxis(network(*heard).numpy(), 1, -1)
    assert sdr(wanted, changes[:, 1:3]) > 70


def test_the_loss_hears_what_the_engine_plays(torch, tmp_path):  # noqa: F811
    """The engine starts with three windows that begin before the sound does."""
    from tools.training.low_end_examples import LowEndJudge
    from tools.training.low_end_network import LowEndNetwork
    from tools.training.train_low_end import FirstStage, export

    network = shaken(torch, LowEndNetwork(16, 1)).requires_grad_(False)
    network.decide.weight *= 4
    export(network, SHIPPED / "stems-playback.npz", tmp_path / "m.npz")
    stems = true_stems(60 * 1024)
    played = stems_of(stems.sum(axis=0), "playback", tmp_path / "m.npz")
    first = FirstStage(SHIPPED / "stems-playback.npz")
    example = first.answer(np.pad(stems, ((0, 0), (3 * 1024, 7 * 1024), (0, 0))), two_way=False)
    judge = LowEndJudge(first.framing)
    changes = network(*judge.describe(example))
    errors = np.square(played - stems).sum(axis=(1, 2))[1:]
    np.testing.assert_allclose(judge.errors(example, changes), errors, rtol=0.02)
    assert not np.allclose(judge.errors(example, 0 * changes), errors, rtol=0.2)


def test_training_lowers_the_error_and_leaves_the_vocals_alone(torch, tmp_path, monkeypatch):  # noqa: F811
    from tools.training import train_low_end

    stems = true_stems(3 * RATE)
    (folder := tmp_path / "songs/A - one").mkdir(parents=True)
    for name, audio in zip(("vocals", "drums", "bass", "other"), stems, strict=True):
        soundfile.write(folder / f"{name}.wav", audio, RATE)
    first, model = SAVED / "model-2.npz", tmp_path / "m.npz"
    command = ["train_low_end", tmp_path / "songs", "--model", first, "-o", model, "--steps", 25]
    command += ["--mixtures", 6, "--channels", 16, "--blocks", 1, "--rate", 0.1]
    monkeypatch.setattr(sys, "argv", list(map(str, command)))
    train_low_end.main()
    torch.set_flush_denormal(False)
    before, after = (stems_of(stems.sum(axis=0), "playback", m) for m in (first, model))
    np.testing.assert_array_equal(after[0], before[0])
    np.testing.assert_allclose(after.sum(axis=0), before.sum(axis=0), atol=1e-5)
    assert sdr(stems[2], after[2]) > sdr(stems[2], before[2]) + 0.5
