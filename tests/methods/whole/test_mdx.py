"""The models here are ONNX files whose right answer is known."""

import json
import pickle
import sys

import numpy as np
import pytest

from rtsep.engine.stand_in import split_stems
from rtsep.errors import RtsepError
from rtsep.methods.whole.mdx import method, settings
from rtsep.methods.whole.mdx.model import Network
from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import record_tape
from tests.onnx_models import VOCALS, write_onnx
from tests.signals import RATE, db, place, tone

pytestmark = pytest.mark.usefixtures("in_this_process")


def low_and_high(rate=RATE, seconds=1.7):
    fade = np.hanning(int(seconds * rate)) ** 0.25
    return [
        place(fade * tone(hz, seconds, rate, 1, 0.7), pan) for hz, pan in ((300, -0.4), (2000, 0))
    ]


def separate(model, mix, rate=RATE):
    request = Request(model=model, split_stems=split_stems)
    pickle.dumps(method.open_model(request))
    parts = method.split(record_tape(rate, [mix]), request).parts
    return {part.name: part.tape.read(0, len(mix)) for part in parts}


@pytest.mark.parametrize("rate", [8000, RATE, 48000])
def test_the_model_gives_its_stem_and_the_usual_faders_share_the_rest(tmp_path, rate):
    low, high = low_and_high(rate)
    parts = separate(write_onnx(tmp_path / "a.onnx"), low + high, rate)
    assert list(parts) == ["vocals", "drums", "bass", "other"]
    assert db(parts.pop("vocals") - low, low) < -45
    assert db(sum(parts.values()) - high, high) < -30


@pytest.mark.parametrize(
    ("gives", "part", "which"), [("Instrumental", "vocals", 1), ("Bass", "bass", 0)]
)
def test_a_model_may_give_another_stem_or_all_but_one(tmp_path, gives, part, which):
    tones, model = (
        low_and_high(),
        write_onnx(tmp_path / "a.onnx", VOCALS | {"primary_stem": gives}),
    )
    assert db(separate(model, sum(tones))[part] - tones[which], tones[which]) < -45


def test_what_lies_above_an_instrumental_model_s_band_is_backing(tmp_path):
    (low, high), table = low_and_high(), VOCALS | {"primary_stem": "Instrumental"}
    cymbals = place(np.hanning(len(low)) * tone(17000, len(low) / RATE, RATE, 1, 0.2), 0.5)
    parts = separate(write_onnx(tmp_path / "a.onnx", table), low + high + cymbals)
    assert db(parts.pop("vocals") - high, high) < -45
    assert db(sum(parts.values()) - low - cymbals, cymbals) < -15


def test_with_a_karaoke_model_the_voices_that_remain_have_their_own_fader(tmp_path):
    def quarters(sound, _):
        return np.stack([sound / 4] * 4)

    (low, high), table = low_and_high(), VOCALS | {"is_karaoke": True}
    request = Request(model=write_onnx(tmp_path / "a.onnx", table), split_stems=quarters)
    lead, *_, backing = method.split(record_tape(RATE, [low + high]), request).parts
    assert (lead.name, backing.name) == ("vocals", "backing-vocals")
    assert db(lead.tape.read(0, len(low)) - low, low) < -45
    assert db(4 * backing.tape.read(0, len(low)) - high, high) < -45


@pytest.mark.parametrize(("frames", "rate"), [(0, RATE), (1, 8000), (1, 192000)])
def test_next_to_nothing_is_no_error(tmp_path, frames, rate):
    parts = separate(write_onnx(tmp_path / "a.onnx"), np.ones((frames, 2), np.float32), rate)
    assert np.isfinite(list(parts.values())).all()


def test_settings_come_from_beside_it_then_uvr_s_folder_then_the_list(tmp_path, monkeypatch):
    model = write_onnx(tmp_path / "a.onnx", None)
    (tmp_path / "model_data").mkdir()
    (tmp_path / "model_data/model_data.json").write_text(
        json.dumps({settings.hash_of(model): VOCALS})
    )
    assert settings.read_settings(model).gain == 1.25
    monkeypatch.setattr(settings, "hash_of", lambda _: "1d64a6d2c30f709b8c9b4ce1366d96ee")
    assert settings.read_settings(model) == settings.MdxSettings(5120, 1.065, "vocals", True, True)
    model.with_suffix(".json").write_text(json.dumps(VOCALS | {"compensate": 1}))
    assert settings.read_settings(model).gain == 1


def test_a_gpu_that_fails_gives_way_to_the_processor(tmp_path, monkeypatch):
    onnxruntime = pytest.importorskip("onnxruntime")

    def session(path, options, providers):
        if providers != ["CPUExecutionProvider"]:
            raise RuntimeError("The driver is too old")
        return real(path, options, providers)

    model, real = write_onnx(tmp_path / "a.onnx"), onnxruntime.InferenceSession
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(onnxruntime, "InferenceSession", session)
    network = Network(model, settings.read_settings(model), True)
    assert network.run(np.ones((1, 4, 2048, 32), np.float32)).max() == np.float32(0.8)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"table": None}, "put them in a.json"),
        ({"table": {"config_yaml": "model.yaml"}}, "are not known"),
        ({"table": ["a list"]}, "Cannot read the settings"),
        ({"table": VOCALS | {"primary_stem": "Reverb"}}, "'Reverb', which has no place"),
        ({"table": VOCALS | {"compensate": "1"}}, "compensate must be a number"),
        ({"table": VOCALS | {"mdx_n_fft_scale_set": 2048}}, "2048 bins .* do not suit"),
        ({"shape": (1, 2, 2048, 32)}, "does not take one spectrogram"),
        ({"shape": (1, 4, 2048, "hops")}, "mdx_dim_t_set is missing"),
    ],
)
def test_what_does_not_fit_is_refused_in_a_line(tmp_path, options, complaint):
    with pytest.raises(RtsepError, match=rf"^.*{complaint}.*\Z"):
        separate(write_onnx(tmp_path / "a.onnx", **options), sum(low_and_high()))


def test_a_missing_or_damaged_file_and_a_missing_package_are_named(tmp_path, monkeypatch):
    model, mix = tmp_path / "a.onnx", sum(low_and_high())
    with pytest.raises(RtsepError, match="no such file"):
        separate(model, mix)
    write_onnx(model).write_text("not a model")
    with pytest.raises(RtsepError, match="not an ONNX file"):
        separate(model, mix)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(RtsepError, match=r"run.py install onnx\Z"):
        separate(model, mix)
