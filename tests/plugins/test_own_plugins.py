import re
from pathlib import Path

import numpy as np
import pytest

from rtsep.errors import RtsepError
from rtsep.plugins.catalogue import describe, register_file
from rtsep.plugins.specs import Effect
from tests.plugins.playing import RATE, delayed, noise, play, rack_with, through

PAGE = Path(__file__).parents[2] / "docs" / "plugins.md"
EXAMPLE = re.search(r"```python\n(# tremolo\.py.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
ONE_FRAME_LATE = """
from rtsep.plugins.kit import Floats, State, zeros

HAS_LATENCY = True

class Memory(State):
    last: Floats

def prepare(sample_rate):
    return Memory(last=zeros(2))

def process(ports, memory, frames):
    ports.latency_frames = 1
    for channel in range(2):
        for frame in range(frames):
            ports.outputs[channel, frame] = memory.last[channel]
            memory.last[channel] = ports.inputs[channel, frame]
"""


def test_the_example_in_the_docs_is_a_tremolo(tmp_path):
    (tmp_path / "tremolo.py").write_text(EXAMPLE)
    plugin = register_file(tmp_path / "tremolo.py")
    assert (plugin, describe(plugin).title) == ("python:tremolo", "Tremolo")
    out = through(np.ones((RATE, 2)), Effect(plugin, {"rate_hz": 4, "depth": 0.8}))
    wanted = 1 - 0.8 * np.sin(np.pi * 4 * np.arange(RATE) / RATE) ** 2
    assert np.abs(out - wanted[:, None]).max() < 0.01


def test_an_entry_point_is_found_and_may_have_latency(tmp_path, monkeypatch):
    (tmp_path / "rtsep_lag.py").write_text(ONE_FRAME_LATE)
    package = tmp_path / "rtsep_lag-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: rtsep-lag\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[rtsep.plugins]\nlag = rtsep_lag\n")
    monkeypatch.syspath_prepend(tmp_path)
    rack = rack_with(Effect("python:lag", wet=0.5))
    assert (rack.faults(0), rack.latency_frames) == ((None,), 1)
    assert np.allclose(play(rack, noise(0.1)), delayed(noise(0.1), 1), atol=1e-7)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def prepare(:", "raised SyntaxError"),
        (EXAMPLE.replace("def process", "def proceed"), "defines no function `process`"),
        (EXAMPLE.replace("ports.inputs", "ports.input"), r"attribute 'input'.*bad\.py.*line \d+"),
    ],
    ids=["syntax", "missing", "typing"],
)
def test_a_faulty_file_is_refused_with_its_reason(tmp_path, source, words):
    (tmp_path / "bad.py").write_text(source)
    with pytest.raises(RtsepError, match=words):
        register_file(tmp_path / "bad.py")
