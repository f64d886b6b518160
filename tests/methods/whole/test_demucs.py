"""The real package runs its untrained model, so these test everything but the stems' quality."""

import hashlib
import http.server
import importlib.util
import json
import os
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import rtsep
from rtsep.errors import RtsepError
from rtsep.methods.registry import STEMS
from rtsep.methods.whole.demucs import downloads, method, weights
from rtsep.methods.whole.demucs.model import Network
from rtsep.methods.whole.large import scheduler
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import record_tape
from rtsep.system.child import ChildProcess
from tests.conftest import need
from tests.signals import RATE, db, trio

UNTRAINED = Path("demucs_unittest")
MIX = trio(0.5).sum(axis=0)


@pytest.fixture(autouse=True)
def _offline_with_empty_caches(tmp_path, monkeypatch, in_this_process):
    need(importlib.util.find_spec("demucs"), "the demucs extra is not installed")
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr(weights, "FALLBACK_SERVER", f"{tmp_path.as_uri()}/")
    uncached = "rtsep.methods.whole.demucs.model._network"
    monkeypatch.setattr(uncached, lambda path, gpu: Network(weights.load(path), "cpu"))


@pytest.fixture
def server(monkeypatch):
    """Stands in for the hub and for the fallback. It has its `files`, by the ends of their URLs."""
    files = {}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            content = next((data for end, data in files.items() if self.path.endswith(end)), b"")
            self.send_response(200 if content else 404)
            self.send_header("Content-Length", str(len(content)))
            self.send_header("ETag", f'"{hashlib.sha256(content).hexdigest()}"')
            self.send_header("X-Repo-Commit", "a" * 40)
            self.end_headers()
            return content

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        url = f"http://127.0.0.1:{listener.server_port}"
        monkeypatch.delenv("HF_HUB_OFFLINE")
        monkeypatch.setenv("HF_ENDPOINT", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(weights, "FALLBACK_SERVER", f"{url}/")
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield SimpleNamespace(files=files, url=f"{url}/")
        listener.shutdown()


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


@pytest.mark.parametrize("seconds", [1.2, 4.4])
def test_gives_what_demucs_itself_gives(tmp_path, monkeypatch, seconds):
    import torch
    from demucs.api import Separator
    from demucs.htdemucs import HTDemucs

    torch.manual_seed(0)
    save(HTDemucs(list(STEMS), channels=8, t_layers=1, segment=2), tmp_path / "model" / "tiny.th")
    mix = trio(seconds, pans=(-0.2, 0, 0.2)).sum(axis=0)
    separator = Separator("tiny", tmp_path / "model", device="cpu", shifts=0)
    theirs = separator.separate_tensor(torch.from_numpy(mix.T.copy()))[1]
    expected = np.stack([theirs[name].numpy().T for name in STEMS])
    if seconds > 2:
        monkeypatch.setattr(scheduler, "ChildProcess", ChildProcess)
    assert db(separate(mix, model=tmp_path / "model") - expected, expected) < -50


@pytest.mark.skipif(
    not os.environ.get("RTSEP_DEMUCS"), reason="set RTSEP_DEMUCS to trained weights"
)
def test_trained_weights_take_the_voice_out(recordings, monkeypatch):
    from rtsep.files.reading import AudioFile

    monkeypatch.setattr(scheduler, "ChildProcess", ChildProcess)
    path, truth = sorted((recordings / "songs" / "check").glob("*.mp4"))[0], []
    for track in range(1, 5):
        with AudioFile(path, track=track) as file:
            truth.append(np.concatenate(list(file.blocks())))
    vocals = separate(sum(truth), model=Path(os.environ["RTSEP_DEMUCS"]))[0]
    assert db(vocals - truth[3], truth[3]) < -8


def test_a_gpu_that_fails_gives_way_to_the_processor():
    network = Network(untrained(), "xla")  # No build of PyTorch has it alone.
    assert np.array_equal(
        network.run(np.tile(MIX, (2, 1)), 0), network.run(np.tile(MIX, (2, 1)), 0)
    )
    assert network.device == "cpu"


@pytest.mark.parametrize("rate", [8000, RATE, 96000])
def test_segments_join_and_the_whole_band_is_kept(rate, monkeypatch):
    gains = {"drums": 0.1, "bass": 0.2, "other": 0.1, "vocals": 0.4, "piano": 0.2}
    monkeypatch.setattr(weights, "load", lambda *_: fader(gains))
    mix = trio(3.3, rate).sum(axis=0)
    hiss = np.random.default_rng(0).normal(0, 0.01, mix.shape).astype(np.float32)
    stems = separate(mix, rate)
    assert db(stems - np.multiply.outer([0.4, 0.1, 0.2, 0.3], mix), mix) < -45
    assert db(separate(hiss, rate).sum(axis=0) - hiss, hiss) < -35


@pytest.mark.parametrize("named", [True, False])
def test_a_model_s_further_stems_are_its_own(tmp_path, monkeypatch, named):
    gains = {"drums": 0.1, "bass": 0.2, "other": 0.05, "vocals": 0.4, "guitar": 0.15, "piano": 0.1}
    monkeypatch.setattr(weights, "load", lambda *_: fader(gains))
    monkeypatch.setattr(weights, "missing", lambda _: [])
    (tmp_path / "six.th").write_bytes(b"weights")
    model = "htdemucs_6s" if named else tmp_path / "six.th"
    result = rtsep.separate(MIX, RATE, method="demucs", model=model)
    assert [source.name for source in result.sources] == [*STEMS, "guitar", "piano"]
    for source in result.sources:
        assert db(source.audio - gains[source.name] * MIX, MIX) < -45


@pytest.mark.parametrize(("frames", "rate"), [(0, RATE), (1, 8000), (1, 192000)])
def test_next_to_nothing_is_no_error(frames, rate):
    assert np.isfinite(separate(np.full((frames, 2), 0.5, np.float32), rate)).all()


def test_silence_gives_silence_and_opposed_channels_stay_in_scale():
    assert not separate(0 * MIX).any()
    assert 0 < np.abs(separate(MIX[:, :1] * np.float32([1, -1]))).max() < 10


def test_the_cache_answers_for_the_same_weights_only(tmp_path, monkeypatch):
    save(untrained(), tmp_path / "model" / "tiny.safetensors")
    first = separate(model=tmp_path / "model")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "demucs", None)
        assert np.array_equal(separate(model=tmp_path / "model"), first)
    save(untrained(), tmp_path / "model" / "tiny.safetensors")
    assert not np.allclose(separate(model=tmp_path / "model"), first)


def test_a_download_is_announced_with_its_size_and_terms_and_made_once(server, tmp_path):
    save(untrained(), tmp_path / "served.safetensors")
    address, said = "/adefossez/HTDemucs/resolve/main/955717e8.safetensors", []
    server.files[address] = (tmp_path / "served.safetensors").read_bytes()
    assert separate(model=None, announce=said.append).any()
    assert separate(MIX / 2, model=None, announce=said.append).any()
    (sentence,) = said
    assert sentence.startswith("Downloading the Demucs model htdemucs, about 84 MB")
    assert "research only" in sentence


def test_the_fallback_server_is_checked_and_shows_progress(server, tmp_path, monkeypatch):
    content, shares = bytes(10**6), []
    name = f"abc-{hashlib.sha256(content).hexdigest()[:8]}.th"
    (tmp_path / "files.txt").write_text(f"root: old/\nroot: new/\n{name}\nroot: newer/\n")
    monkeypatch.setattr(downloads, "catalogue", lambda: tmp_path)
    monkeypatch.setattr(downloads, "report", shares.append)
    monkeypatch.setattr("huggingface_hub.hf_hub_download", lambda *_, **__: 1 / 0)
    server.files[f"/new/{name}"] = content[1:]
    with pytest.raises(RtsepError, match="damaged"):
        downloads.fetch("htdemucs", ["abc"], server.url)
    assert not list(downloads.checkpoints().iterdir())
    server.files[f"/new/{name}"] = content
    downloads.fetch("htdemucs", ["abc"], server.url)
    assert downloads.find("htdemucs", "abc").read_bytes() == content
    assert 0 < shares[-2] < shares[-1] == 1


def test_a_download_that_fails_is_one_sentence_and_one_can_be_cancelled():
    with pytest.raises(RtsepError, match=r"^Cannot download [^.]*check the connection[^.]*\.\Z"):
        separate(model=None)
    said = []
    with pytest.raises(ZeroDivisionError):
        separate(model=None, announce=said.append, progress=lambda _: 1 / (not said))


def test_downloads_go_where_demucs_looks_for_them():
    import torch
    from demucs.hf import DEFAULT_NAMESPACE, hf_repo_name

    assert downloads.checkpoints() == Path(torch.hub.get_dir(), "checkpoints")
    for name in (path.stem for path in downloads.catalogue().glob("*.yaml")):
        assert downloads.repository_of(name) == f"{DEFAULT_NAMESPACE}/{hf_repo_name(name)}"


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
    monkeypatch.setitem(sys.modules, "demucs", None)
    with pytest.raises(RtsepError, match=r"^.*python tools/run.py install studio\Z"):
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
