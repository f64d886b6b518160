"""These need PyTorch, which only the `train` extra installs."""

import importlib.util
import os
import sys
from pathlib import Path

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
from tests.signals import RATE, band, sdr, song

SAVED = Path(__file__).parents[1] / "saved"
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


def shaken(torch, network):
    """The network with every weight in play, as after training."""
    torch.manual_seed(0)
    for parameter in network.parameters():
        parameter.data += 0.05 * torch.randn(parameter.shape)
    return network


def run_kernels(torch, model, latency, steps):
    """The features that one lane heard at each step, and the masks that belong to them."""
    processor = Processor(RATE, Plan(Settings("stems", latency, model=model)))
    kernels, lanes, rows = processor.splitting.state.network, processor.framing.lanes, []
    for block in np.split(sum(song())[: steps * 1024], steps * lanes):
        processor.process(block)
        rows.append((kernels.features.copy(), kernels.masks.reshape(4, 2, -1).copy()))
    features, masks = map(np.array, zip(*rows[::lanes], strict=True))
    return torch.from_numpy(features), masks[kernels.lookahead_hops // lanes :]


@latencies
@pytest.mark.parametrize("version", [1, 2])
def test_the_stem_kernels_match_pytorch(torch, tmp_path, latency, version):
    from tools.training.loop import read_weights
    from tools.training.stem_network import StemNetwork
    from tools.training.train_stems import LOOKAHEAD_STEPS, export

    model, ahead = tmp_path / "m.npz", LOOKAHEAD_STEPS[latency]
    network = StemNetwork(ahead, 32, 4)
    if version == 1:  # Grown to twice its depth, it must give what it gave.
        old = dict(np.load(SAVED / "model-1.npz")) | {"lookahead_steps": ahead}
        np.savez(model, **old)
        network = StemNetwork(ahead, int(old["channels"]), 2 * int(old["blocks"]))
        network.grow_from(read_weights(model))
    else:
        export(shaken(torch, network), model)
    features, masks = run_kernels(torch, model, latency, 30)
    wanted = network(features, network.rest()).masks[0].detach()
    np.testing.assert_allclose(masks, wanted, rtol=0, atol=1e-4)


def test_each_backward_sweep_matches_pytorch_on_what_it_has_heard(torch, tmp_path):
    from rtsep.methods.streaming.stem_network import SWEEP_PACE, SWEEP_STEPS
    from tools.training.stem_network import StemNetwork
    from tools.training.train_stems import ONE_WAY_PERCENT, export

    network = shaken(torch, StemNetwork(4, 32, 2, 2)).requires_grad_(False)
    export(network, tmp_path / "m.npz")
    features, masks = run_kernels(torch, tmp_path / "m.npz", "offline", 100)
    for start in (1, 1 + SWEEP_STEPS, 1 + 2 * SWEEP_STEPS):
        heard, kept = (
            features[: start + SWEEP_PACE * SWEEP_STEPS + 4],
            slice(start, start + SWEEP_STEPS),
        )
        one_way, two_way = network(heard, network.rest()).masks
        wanted = two_way.lerp(one_way, ONE_WAY_PERCENT / 100)
        np.testing.assert_allclose(masks[kept], wanted[kept], rtol=0, atol=1e-4)


def test_the_fused_gradients_are_those_of_the_plain_equations(torch, monkeypatch):
    from tools.training.stem_network import Block, Head, StemNetwork
    from tools.training.train_stems import STEM_WEIGHTS, loss_of_clip

    network, case = shaken(torch, StemNetwork(4, 16, 2, 1)), example("playback", 4)

    def gradients():
        loss, _ = loss_of_clip(network, case, STEM_WEIGHTS, network.rest() + 0.5)
        return torch.autograd.grad(loss, list(network.parameters()))

    fused = gradients()
    monkeypatch.setattr(Block, "forward", Block.plain)
    monkeypatch.setattr(Head, "forward", Head.plain)
    for ours, plain in zip(fused, gradients(), strict=True):
        assert (ours - plain).norm() < 1e-3 * plain.norm()


def test_the_network_keeps_all_its_work_on_another_device(torch):
    """PyTorch's `meta` device has no numbers, but refuses tensors from the CPU as a GPU does."""
    from tools.training.stem_network import StemNetwork

    network = StemNetwork(4, 16, 2, 1).to("meta")
    heard = network(torch.zeros(12, 10, 384), network.rest())
    assert [masks.shape for masks in heard.masks] == [(8, 4, 2, 384)] * 2
    assert all(part.is_meta for part in (*heard.masks, heard.pitches, heard.memory))


@pytest.mark.parametrize("room", [False, True])
def test_the_spatial_kernels_match_pytorch(torch, room):
    from rtsep.methods.streaming.spatial import VARIANCE_FLOOR
    from tests.rooms import talkers
    from tools.training.spatial_network import SpatialNetwork
    from tools.training.train_spatial import SETTINGS

    mix, count = (talkers(rate=RATE).sum(axis=0), 2) if room else (band().sum(axis=0), 4)
    _, ahead, *size = SETTINGS["playback"]
    name = f"spatial-playback{'-room' * room}.npz"
    network = shipped(torch, SpatialNetwork(ahead, *size, room=room), name)
    processor = Processor(RATE, Plan(Settings("spatial", "playback", sources=count)))
    state, rows = processor.splitting.state, []
    processor.process(mix[: 86 * 1024])
    state.memory[0] = 0
    for hop, block in enumerate(np.split(mix[86 * 1024 : 126 * 1024], 40)):
        if hop == ahead:  # The later blocks of the network start when its first hop falls due.
            state.memory[1:] = 0
        processor.process(block)
        arrays = state.evidence.features, state.evidence.variances, state.variances
        rows.append([array[:count, ..., :384].copy() for array in arrays])
    assert state.acoustics.diffuse == room
    features, fitted, final = map(np.array, zip(*rows, strict=True))
    heard = torch.from_numpy(features[:, :, : network.hear.in_features]).transpose(2, 3)
    wanted = (fitted[:-ahead] + VARIANCE_FLOOR) * np.exp(network(heard[None])[0, ..., 0].numpy())
    np.testing.assert_allclose(final[ahead:], wanted / wanted.sum(axis=1, keepdims=True), atol=1e-3)


@latencies
def test_the_loss_has_the_slope_that_it_claims(torch, latency):
    case = example(latency, 0)
    torch.manual_seed(0)
    masks = torch.rand(case.steps, 4, 2, 384, requires_grad=True)
    nudge = 0.01 * torch.randn(masks.shape)
    up, down, errors = (case.misses(masks + n).square().sum(1) for n in (nudge, -nudge, 0))
    change = (up - down).detach() / 2
    errors.sum().backward()
    np.testing.assert_allclose((masks.grad * nudge).sum((0, 2, 3)), change, rtol=0.05)


def test_a_voice_is_sung_again_at_another_pitch_with_the_same_formant():
    from tools.training.voices import Singer

    time, partials = np.arange(RATE) / RATE, 150 * np.arange(1, 30)[:, None]
    vowel = (np.exp(-(((partials - 1500) / 400) ** 2)) * np.cos(2 * np.pi * partials * time)).sum(0)
    singer = Singer(vowel)
    for formant in (1, 1.2):
        sung = singer.sing(singer.notes + 7, formant)
        power = np.abs(np.fft.rfft(sung)) ** 2
        assert np.median(Singer(sung).hz) == pytest.approx(150 * 2 ** (7 / 12), rel=0.01)
        assert power @ np.arange(len(power)) / power.sum() == pytest.approx(
            1500 * formant, rel=0.03
        )


def test_a_teacher_shares_a_band_among_the_stems_and_leaves_the_mix_alone(torch):
    from tools.training.stem_examples import Example
    from tools.training.train_stems import load_teacher, teach

    other, bass, voice, drums = band()[:, : 3 * RATE]
    stems = np.stack([0 * voice, 0 * drums, 0 * bass, other + bass + drums])
    taught, true = (
        Example(x, live_framing(RATE), 0)
        for x in (stems, np.stack([0 * voice, drums, bass, other]))
    )
    teach(taught, stems, load_teacher(SHIPPED / "stems-playback.npz"), torch.ones(4))
    np.testing.assert_allclose(taught.truth.sum(0), true.truth.sum(0), atol=1e-5)
    assert min(sdr(true.truth[stem].numpy(), taught.truth[stem].numpy()) for stem in (1, 2)) > 2
    with pytest.raises(SystemExit, match="cannot teach"):
        load_teacher(SHIPPED / "stems-live.npz")


def test_formants_move_and_the_pitch_stays():
    from tools.training.formants import move_formants

    time, partials = np.arange(RATE) / RATE, 150 * np.arange(1, 30)[:, None]
    vowel = (np.exp(-(((partials - 1500) / 700) ** 2)) * np.cos(2 * np.pi * partials * time)).sum(0)
    voice = np.float32(vowel[:, None] * [1, 0.5])
    assert sdr(voice, move_formants(voice, 0)) > 60
    for semitones in (-3, 3):
        power = np.abs(np.fft.rfft(move_formants(voice, semitones)[:, 0])) ** 2
        assert power[::150].sum() > 0.95 * power.sum()
        centre_hz = power @ np.arange(len(power)) / power.sum()
        assert 0.5 < 12 * np.log2(centre_hz / 1500) / semitones < 1


def test_a_vocoder_has_the_carriers_pitch_and_the_voices_formant_and_timing():
    from tools.training.formants import vocode

    time, partials = np.arange(RATE) / RATE, 150 * np.arange(1, 30)[:, None]
    vowel = (np.exp(-(((partials - 1500) / 400) ** 2)) * np.cos(2 * np.pi * partials * time)).sum(0)
    voice, saw = (
        np.float32(x[:, None] * [1, 1]) for x in (vowel * (time < 0.5), time * 220 % 1 - 0.5)
    )
    robot = vocode(voice, saw)[:, 0]
    power = np.abs(np.fft.rfft(robot[: RATE // 2])) ** 2
    assert power[::110].sum() > 0.9 * power.sum()
    assert 2 * power @ np.arange(len(power)) / power.sum() == pytest.approx(1500, rel=0.05)
    assert robot[RATE * 6 // 10 :].std() < 1e-3 * robot.std()


@pytest.mark.parametrize("seed", range(12))
def test_a_disguise_changes_a_voice_but_not_its_level_and_leaves_silence_silent(seed):
    from tools.training.disguises import disguise

    voice = song()[0][:RATE]
    changed = disguise(voice, np.random.default_rng(seed))
    assert changed.shape == voice.shape
    assert changed.std() == pytest.approx(voice.std(), rel=1e-3)
    assert sdr(voice, changed) < 15
    assert not disguise(0 * voice, np.random.default_rng(seed)).any()


@latencies
def test_the_loss_hears_what_the_engine_plays(torch, latency):
    """Masks that give all to one stem give it the mix, and the others silence."""
    case = example(latency, 0)
    masks = torch.zeros(case.steps, 4, 2, 384)
    masks[:, 1] = 1
    sounds = (case.misses(masks) + case.truth).numpy()
    assert sdr(case.truth.sum(0).numpy(), sounds[1]) > 80
    assert not sounds[[0, 2, 3]].any()


def test_training_resumes_and_its_model_loads(torch, tmp_path, monkeypatch, capsys):
    from tools.training import train_stems

    parts = dict(zip(("other", "bass", "vocals", "drums"), band()[:, : 3 * RATE], strict=True))
    for folder in (tmp_path / "songs/A - one", tmp_path / "songs/B - two"):
        folder.mkdir(parents=True)
        for stem, audio in parts.items():
            soundfile.write(folder / f"{stem}.wav", audio, RATE)
    model = tmp_path / "mine.npz"
    command = ["train_stems", tmp_path / "songs", "-o", model, "--channels", 16, "--blocks", 1]
    command += ["--backward-blocks", 1]
    straight = tmp_path / "straight.npz"
    for options, words in (
        (["--steps", 1], "vocals"),
        (["--steps", 2], "Resuming from step 1"),
        (["--steps", 2, "-o", straight], "step 2"),
    ):
        monkeypatch.setattr(sys, "argv", list(map(str, [*command, "--decay", 0, *options])))
        train_stems.main()
        assert words in capsys.readouterr().out
    torch.set_flush_denormal(False)
    np.testing.assert_array_equal(np.load(model)["down.weight"], np.load(straight)["down.weight"])
    mix = sum(parts.values())
    assert not np.allclose(
        rtsep.remove_vocals(mix, RATE, model=model), rtsep.remove_vocals(mix, RATE)
    )


@pytest.mark.skipif(sys.platform != "linux", reason="The other cores run forks.")
def test_several_cores_find_the_mean_gradient_at_the_newest_weights(torch):
    from tools.training.cores import gradient_finder

    network = torch.nn.Linear(3, 1)

    def loss_of_batch(rng):
        return network(torch.tensor(rng.normal(size=3), dtype=torch.float32)).square().sum()

    with gradient_finder(network, loss_of_batch, 3) as find_gradient:
        for step in range(3):
            loss, _ = find_gradient(7, step)
            batches = [np.random.default_rng([7, step, core]) for core in range(3)]
            wanted = sum(map(loss_of_batch, batches)) / 3
            assert loss == pytest.approx(wanted.item())
            (slope,) = torch.autograd.grad(wanted, network.weight)
            torch.testing.assert_close(network.weight.grad, slope)
            network.weight.data -= 0.1 * slope
            network.zero_grad()


@pytest.mark.skipif(sys.platform != "linux", reason="The other cores run forks.")
def test_a_core_that_dies_stops_the_training_in_plain_words(torch):
    from tools.training.cores import gradient_finder

    network, parent = torch.nn.Linear(3, 1), os.getpid()

    def loss_of_batch(rng):
        return network.bias.sum() if os.getpid() == parent else os._exit(1)

    with (
        gradient_finder(network, loss_of_batch, 2) as find_gradient,
        pytest.raises(SystemExit, match="same command resumes"),
    ):
        find_gradient(0, 0)
