"""The real networks, at a tiny size. Their masks are constant, so the right answer is known."""

import importlib.util
import os
import sys

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.errors import RtsepError
from rtsep.methods.registry import STEMS
from rtsep.methods.whole.large import uvr
from rtsep.methods.whole.roformer.config import read_config
from tests.conftest import need
from tests.signals import RATE, db, trio

pytestmark = pytest.mark.usefixtures("in_this_process")
MIX = trio(1.2).sum(axis=0) * np.hanning(int(1.2 * RATE)).astype(np.float32)[:, None] ** 0.25
MEL_BANDS = "num_bands: 8"
SPLIT_BANDS = "freqs_per_bands: !!python/tuple [25, 100, 900]"


@pytest.fixture(autouse=True)
def _studio_extra():
    need(importlib.util.find_spec("pymss_core"), "the studio extra is not installed")


def write_config(path, names="Vocals, Instrumental", target="Vocals", stems=1, **changes):
    settings = {"bands": MEL_BANDS, "stereo": "true"} | changes
    path.write_text(f"""
audio: {{chunk_size: 22050, sample_rate: 44100}}
model:
  dim: 8
  depth: 1
  heads: 1
  dim_head: 8
  time_transformer_depth: 1
  freq_transformer_depth: 1
  mask_estimator_depth: 2
  num_stems: {stems}
  stereo: {settings["stereo"]}
  {settings["bands"]}
  stft_hop_length: 441
  multi_stft_resolutions_window_sizes: !!python/tuple [4096, 2048]
training: {{instruments: [{names}], target_instrument: {target}, lr: 1e-5}}
""")
    return path


def write_model(path, gains=(0.25,), hidden_layers=None, **config):
    import torch
    from pymss_core import get_model_from_config

    described = write_config(path.with_suffix(".yaml"), stems=len(gains), **config)
    overrides = {"mlp_hidden_layers": hidden_layers} if hidden_layers else {}
    network, _ = get_model_from_config("auto", described, overrides)
    for gain, estimator in zip(gains, network.mask_estimators, strict=True):
        for band in estimator.to_freqs:
            last = band[0][-1]
            last.weight.data[:] = last.bias.data[:] = 0
            last.bias.data[: len(last.bias) // 2 : 2] = 2 * gain  # Its gate halves it.
    torch.save(network.state_dict(), path)
    return path


def separate(model, mix=MIX, rate=RATE):
    return {source.name: source.audio for source in rtsep.separate(mix, rate, model=model).sources}


@pytest.mark.parametrize(
    ("config", "share"),
    [
        ({}, 0.25),
        ({"hidden_layers": 2}, 0.25),
        ({"bands": SPLIT_BANDS}, 0.25),
        ({"stereo": "false"}, 0.25),
        ({"names": "other, vocals", "target": "other"}, 0.75),
        ({"target": "Instrumental"}, 0.75),
        ({"gains": (0.25, 0.6), "target": "null"}, 0.25),
    ],
)
def test_the_model_gives_the_voice_and_the_usual_faders_share_the_rest(tmp_path, config, share):
    parts = separate(write_model(tmp_path / "a.ckpt", **config))
    assert tuple(parts) == STEMS
    assert db(parts.pop("vocals") - share * MIX, MIX) < -45
    assert db(sum(parts.values()) - (1 - share) * MIX, MIX) < -25


@pytest.mark.parametrize("rate", [16000, 96000])
def test_six_stems_have_six_faders_at_any_rate(tmp_path, rate):
    names = "bass", "drums", "other", "vocals", "guitar", "piano"
    gains = dict(zip(names, (0.05, 0.1, 0.15, 0.2, 0.22, 0.28), strict=True))
    model = write_model(tmp_path / "a.ckpt", gains.values(), names=", ".join(names), target="null")
    mix = trio(0.8, rate).sum(axis=0) * np.hanning(int(0.8 * rate)).astype(np.float32)[:, None]
    parts = separate(model, mix, rate)
    assert tuple(parts) == (*STEMS, "guitar", "piano")
    for name, gain in gains.items():
        assert db(parts[name] - gain * mix, mix) < -45


def test_the_command_mutes_a_stem_that_only_the_model_has(tmp_path, rtsep_command):
    write_model(tmp_path / "a.ckpt", names="Guitar, other", target="Guitar")
    soundfile.write(tmp_path / "song.wav", MIX, RATE, "FLOAT")
    options = "--model", "a.ckpt", "--mute", "guitar", "-o", "out.wav"
    assert rtsep_command("remix", "song.wav", *options)[0] == 0
    assert db(soundfile.read(tmp_path / "out.wav")[0] - 0.75 * MIX, MIX) < -40


def test_a_karaoke_model_is_known_by_its_stem_its_name_or_its_settings(tmp_path):
    def is_karaoke(name, more="", **config):
        (model := tmp_path / name).touch()
        with write_config(model.with_suffix(".yaml"), **config).open("a") as file:
            file.write(more)
        return read_config(model).karaoke

    assert not is_karaoke("a.ckpt")
    assert is_karaoke("a.ckpt", names="karaoke, other", target="karaoke")
    assert is_karaoke("a.ckpt", "is_karaoke: true")
    assert is_karaoke("Karaoke_v2.ckpt")
    assert not is_karaoke("Karaoke_v2.ckpt", "is_karaoke: false")
    assert list(separate(write_model(tmp_path / "karaoke.ckpt")))[4:] == ["backing-vocals"]


def test_the_settings_are_found_by_name_in_uvr_s_folder_or_alone_beside_it(tmp_path):
    (model := tmp_path / "a.ckpt").touch()
    with pytest.raises(RtsepError, match=r"Put that beside it, as a\.yaml"):
        read_config(model)
    assert write_config(tmp_path / "config.yaml") == read_config(model).path
    (tmp_path / "config.ckpt").touch()  # Then it is that model's.
    with pytest.raises(RtsepError, match=r"needs the \.yaml file"):
        read_config(model)
    (folder := tmp_path / "model_data" / "mdx_c_configs").mkdir(parents=True)
    (folder.parent / f"{uvr.hash_of(model)}.json").write_text('{"config_yaml": "uvr.yaml"}')
    assert write_config(folder / "uvr.yaml") == read_config(model).path
    assert write_config(tmp_path / "a.yaml") == read_config(model).path


def test_neither_file_can_run_code(tmp_path):
    import torch

    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    model = write_model(tmp_path / "a.ckpt")
    torch.save({"state_dict": Trap()}, model)
    with pytest.raises(RtsepError, match="holds more than weights"):
        separate(model)
    trap = f"window: !!python/object/apply:os.mkdir ['{tmp_path / 'sprung'}']"
    write_config(tmp_path / "a.yaml", bands=f"{MEL_BANDS}\n  {trap}")
    with pytest.raises(RtsepError, match="Cannot read the settings"):
        separate(model)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("config", "complaint"),
    [
        ({"bands": "num_bands: 9"}, r"do not fit the network in a\.yaml"),
        ({"bands": "num_subbands: 4"}, "neither a Mel-Band RoFormer"),
        ({"bands": "num_bands: ["}, "Cannot read the settings"),
        ({"names": "noreverb, reverb", "target": "noreverb"}, "'noreverb', which has no place"),
        ({"names": "", "target": "null"}, "names no stem"),
        ({"target": "null"}, "num_stems is another number"),
    ],
)
def test_what_does_not_fit_is_refused_in_a_line(tmp_path, config, complaint):
    model = write_model(tmp_path / "a.ckpt")
    write_config(tmp_path / "a.yaml", **config)
    with pytest.raises(RtsepError, match=rf"^.*{complaint}.*\Z"):
        separate(model)


def test_a_missing_or_cut_file_and_a_missing_package_are_named(tmp_path, monkeypatch):
    with pytest.raises(RtsepError, match="no such file"):
        separate(tmp_path / "a.ckpt")
    os.truncate(model := write_model(tmp_path / "a.ckpt"), 5000)
    with pytest.raises(RtsepError, match=r"^Cannot load the model .*\Z"):
        separate(model)
    monkeypatch.setitem(sys.modules, "pymss_core", None)
    with pytest.raises(RtsepError, match=r"run.py install studio\Z"):
        separate(model)
