"""The real package runs its untrained model, so these test everything but the stems' quality."""

import importlib.util
import json
import os
import socket
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from rtsep.errors import RtsepError
from rtsep.methods.whole.demucs import cache, inference, method, weights
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import record_tape
from tests.conftest import need
from tests.signals import RATE, db, trio

UNTRAINED = Path("demucs_unittest")
MIX = trio(0.5).sum(axis=0)


@pytest.fixture(autouse=True)
def _offline_with_empty_caches(tmp_path, monkeypatch):
    need(importlib.util.find_spec("demucs"), "the demucs extra is not installed")
    monkeypatch.setenv("RTSEP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("used the network"))


def separate(mix=MIX, rate=RATE, model=UNTRAINED, **options):
    split = method.split(record_tape(rate, [mix]), Request(model=model, **options))
    assert [part.name for part in split.parts] == ["vocals", "drums", "bass", "other"]
    assert all(part.tape.frames == len(mix) for part in split.parts)
    return np.stack([part.tape.read(0, len(mix)) for part in split.parts])


def untrained():
    from demucs.pretrained import demucs_unittest

    return demucs_unittest()


def save(network, path):
    import torch
    from safetensors.torch import save_file

    path.parent.mkdir(parents=True, exist_ok=True)
    arguments, keywords = network._init_args_kwargs
    if path.suffix == ".th":
        package = {"klass": type(network), "args": arguments, "kwargs": keywords}
        torch.save(package | {"state": network.state_dict()}, path)
    else:
        header = {"klass": "demucs.hdemucs.HDemucs", "args": "[]", "kwargs": json.dumps(keywords)}
        save_file(network.state_dict(), path, header)


def fader(gains):
    """A model whose right answer is known: each source is the mix at some gain."""
    import torch

    class Fader(torch.nn.Module):
        samplerate, audio_channels, segment, sources = 44100, 2, 1.2, list(gains)

        def forward(self, mix):
            return mix[:, None] * torch.tensor(list(gains.values()))[:, None, None]

    return Fader()


def test_gives_what_demucs_itself_gives(tmp_path):
    import torch
    from demucs.api import Separator

    save(untrained(), tmp_path / "model" / "tiny.th")
    mix = trio(1.2, pans=(-0.2, 0, 0.2)).sum(axis=0)
    separator = Separator("tiny", tmp_path / "model", device="cpu", shifts=0)
    theirs = separator.separate_tensor(torch.from_numpy(mix.T.copy()))[1]
    expected = np.stack([theirs[name].numpy().T for name in inference.STEMS])
    assert db(separate(mix, model=tmp_path / "model") - expected, expected) < -40


@pytest.mark.parametrize("rate", [8000, RATE, 96000])
def test_segments_join_and_the_whole_band_is_kept(rate, monkeypatch):
    gains = {"drums": 0.1, "bass": 0.2, "other": 0.1, "vocals": 0.4, "piano": 0.2}
    monkeypatch.setattr(weights, "load", lambda *_: fader(gains))
    mix = trio(3.3, rate).sum(axis=0)
    hiss = np.random.default_rng(0).normal(0, 0.01, mix.shape).astype(np.float32)
    stems = separate(mix, rate)
    assert db(stems - np.multiply.outer([0.4, 0.1, 0.2, 0.3], mix), mix) < -45
    assert db(separate(hiss, rate).sum(axis=0) - hiss, hiss) < -35


@pytest.mark.parametrize(("frames", "rate"), [(0, RATE), (1, 8000), (1, 192000)])
def test_next_to_nothing_is_no_error(frames, rate):
    assert np.isfinite(separate(np.full((frames, 2), 0.5, np.float32), rate)).all()


def test_silence_gives_silence_and_opposed_channels_stay_in_scale():
    assert not separate(0 * MIX).any()
    assert 0 < np.abs(separate(MIX[:, :1] * np.float32([1, -1]))).max() < 10


def test_the_cache_answers_for_the_same_sound_and_model_only(tmp_path, monkeypatch):
    folder, loads, load = tmp_path / "model", [], weights.load
    monkeypatch.setattr(weights, "load", lambda *given: loads.append(1) or load(*given))
    save(untrained(), folder / "tiny.safetensors")
    first = separate(model=folder)
    assert np.array_equal(separate(model=folder), first)
    assert len(loads) == 1
    (entry,) = (tmp_path / "cache" / "stems").iterdir()
    os.truncate(entry, 100)
    assert np.allclose(separate(model=folder), first, atol=1e-6)
    separate(MIX / 2, model=folder)
    save(untrained(), folder / "tiny.safetensors")
    assert not np.allclose(separate(model=folder), first)
    assert len(loads) == 4


def test_the_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "LIMIT_BYTES", 2 * MIX.nbytes)
    tape, folder = record_tape(RATE, [MIX]), tmp_path / "stems"
    for age, name in enumerate("ab"):
        cache.keep(folder / name, [tape], lambda: None)
        os.utime(folder / name, (age, age))
    assert cache.recall(folder / "a", tape, 1, lambda: None)
    cache.keep(folder / "c", [tape], lambda: None)
    cache.keep(folder / "too large", [tape] * 3, lambda: None)
    assert sorted(path.name for path in folder.iterdir()) == ["a", "c"]


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "cache").write_text("in the way")
    assert separate().any()


def test_cancelling_stops_within_a_segment_and_caches_nothing(tmp_path):
    calls = []

    def cancel_soon(share):
        calls.append(share)
        if len(calls) == 30:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        separate(progress=cancel_soon)
    assert not list(tmp_path.glob("cache/stems/*"))


def test_a_download_is_announced_first_and_its_failure_is_one_line(monkeypatch):
    events = []

    def fail(name):
        events.append(name)
        raise OSError("no route to host\nand more")

    monkeypatch.setattr("demucs.pretrained.get_model", fail)
    with pytest.raises(RtsepError, match=r"^Cannot download .*no route to host\. .*--model.*\Z"):
        separate(model=None, announce=events.append)
    assert events[0].startswith("Downloading the Demucs model htdemucs")
    assert events[1:] == ["htdemucs"]


def test_a_download_can_be_cancelled(monkeypatch):
    begun, released = threading.Event(), threading.Event()
    monkeypatch.setattr("demucs.pretrained.get_model", lambda _: begun.set() or released.wait())
    with pytest.raises(ZeroDivisionError):
        separate(model=None, progress=lambda _: 1 / (not begun.is_set()))
    released.set()


@pytest.mark.parametrize(
    "place",
    [
        "torch/hub/checkpoints/955717e8-8726e21a.th",
        "hub/models--adefossez--HTDemucs/snapshots/abc/955717e8.safetensors",
    ],
)
def test_a_model_that_was_downloaded_before_is_used_quietly(tmp_path, place):
    save(untrained(), tmp_path / place)
    reference = tmp_path / "hub/models--adefossez--HTDemucs/refs/main"
    reference.parent.mkdir(parents=True, exist_ok=True)
    reference.write_text("abc")
    assert separate(model=None, announce=pytest.fail).any()


def test_a_folder_may_hold_a_bag_of_models(tmp_path):
    (tmp_path / "bag.yaml").write_text("models: [one, two]")
    save(untrained(), tmp_path / "one.th")
    with pytest.raises(RtsepError, match="not in its folder"):
        separate(model=tmp_path)
    save(untrained(), tmp_path / "two.safetensors")
    assert separate(model=tmp_path).any()


def test_a_missing_extra_names_its_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "demucs.pretrained", None)
    with pytest.raises(RtsepError, match=r'^.*pip install "rtsep\[demucs\]"\Z'):
        separate()


def test_a_wrong_model_gets_one_line(tmp_path, monkeypatch):
    def refusal(model):
        with pytest.raises(RtsepError, match=r"^.*\Z") as caught:
            separate(model=model, announce=pytest.fail)
        return str(caught.value)

    assert "Did you mean 'htdemucs'" in refusal(Path("htdemuks"))
    assert "does not exist" in refusal(tmp_path / "absent")
    assert "holds no Demucs model" in refusal(tmp_path)
    (tmp_path / "a.th").write_text("not weights")
    assert "Cannot load" in refusal(tmp_path)
    (tmp_path / "b.th").write_text("nor this")
    assert "a.th, b.th" in refusal(tmp_path)
    monkeypatch.setattr(weights, "load", lambda *_: fader({"speech": 1.0}))
    assert "gives speech" in refusal(UNTRAINED)
