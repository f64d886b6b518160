"""Automation, separate outputs and saved state, as VST3 has them."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest

from tests.signals import db, sdr
from tests.standalone.bare_vst3 import BareVst3
from tests.standalone.sounds import song, stems_engine

RATE = 48000
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def plugin(bundles):
    with BareVst3(bundles / "rtsep-stems.vst3", RATE, active_outputs=[1, 3]) as opened:
        yield opened


def test_a_switch_acts_at_its_own_frame_in_a_long_block(plugin):
    audio, engine = song(RATE), stems_engine(RATE)
    before = engine.process(audio[:20001])
    engine.sources[0].mute = True
    wanted = np.concatenate([before, engine.process(audio[20001:])])
    assert sdr(wanted, plugin.process(audio, {"Vocals mute": [(20001, 1)]})[0]) > 60


def test_a_ramp_is_followed_between_its_points(plugin):
    steady = np.full((RATE, 2), 0.5, np.float32)
    heard = plugin.process(steady, {"Mix gain": [(RATE - 1, 0.25)]})[0]  # From 0 to -40 dB.
    for frame in (12000, 24000, 36000):
        assert db(heard[frame], steady[frame]) == pytest.approx(-40 * frame / RATE, abs=0.6)


def test_a_block_with_no_frames_still_sets_parameters(plugin):
    plugin.process(np.zeros((0, 2), np.float32), {"Drums solo": [(0, 1)]})
    wanted = stems_engine(RATE, drums_solo=True).process(song(RATE))
    assert sdr(wanted, plugin.process(song(RATE))[0]) > 60


def test_only_the_outputs_that_are_switched_on_get_their_stems(plugin):
    _, vocals, drums, bass, other = plugin.process(song(RATE))
    wanted = stems_engine(RATE).split(song(RATE))
    assert min(sdr(wanted["vocals"], vocals), sdr(wanted["bass"], bass)) > 60
    assert not drums.any()
    assert not other.any()


def test_the_host_is_told_of_a_new_delay(plugin):
    assert plugin.processor.get_latency() == 540
    plugin.type_in("Latency", "live")
    plugin.type_in("Strength", "1")
    assert not plugin.handler.restarts
    plugin.type_in("Latency", "Minimal")
    assert (plugin.handler.restarts, plugin.processor.get_latency()) == ([8], 224)


@pytest.mark.parametrize(
    ("title", "typed", "shown"),
    [
        ("Bass gain", "\N{MINUS SIGN}6 dB", "-6.00"),
        ("Bass gain", "-inf", "-inf"),
        ("Bass gain", "99", "20.00"),
        ("Bass gain", "loud", "0.00"),
        ("Bass mute", "on", "On"),
        ("Bass pan", "-.25", "-0.250"),
    ],
)
def test_a_value_can_be_typed(plugin, title, typed, shown):
    plugin.type_in(title, typed)
    assert plugin.shown(title) == shown


def test_a_damaged_or_later_state_changes_nothing(plugin):
    at_rest = plugin.save()
    plugin.process(song(RATE)[:100], {"Vocals mute": [(0, 1)]})
    muted = plugin.save()
    for bad in (b"", at_rest[:-3], b"RIFF" + at_rest[4:], b"rtsp\2\0\0\0" + at_rest[8:]):
        assert not plugin.load(bad)
        assert plugin.save() == muted != at_rest
    assert plugin.load(struct.pack("<4sIIIf", b"rtsp", 1, 1, 12345, 1))  # An id that it lacks.
    assert plugin.save() == at_rest


@pytest.mark.parametrize("name", ["stems", "position"])
def test_a_state_of_version_1_opens_whole(bundles, name):
    saved = json.loads((SAVED / "plugin-states-1.json").read_text("utf-8"))[name]
    with BareVst3(bundles / f"rtsep-{name}.vst3", RATE) as plugin:
        assert plugin.class_id.hex() == saved["class_id"]
        assert plugin.load(bytes.fromhex(saved["state"]))
        assert {title: plugin.shown(title) for title in saved["shown"]} == saved["shown"]
